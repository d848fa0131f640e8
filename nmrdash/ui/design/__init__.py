"""The `/design` page: how precise an experiment can be, and what to acquire."""

from nmrdash.ui.design.page import DesignPage
from nmrdash.ui.design.panels import paper_plots

__all__ = ["DesignPage", "paper_plots"]
