"""The mixture page."""

from nmrdash.ui.mixture.page import MixturePage

__all__ = ["MixturePage"]
