"""What all pages are made of. A page works the same when served and in a notebook."""

from nmrdash import plots
from nmrdash.plots import *  # noqa: F403
from nmrdash.ui.kit.controls import button, choices, control, download
from nmrdash.ui.kit.explorer import explore
from nmrdash.ui.kit.gallery import Plots, show_figures
from nmrdash.ui.kit.jobs import Job, Report
from nmrdash.ui.kit.layout import Component, grid, row, section, stack
from nmrdash.ui.kit.live import Live
from nmrdash.ui.kit.outputs import clear
from nmrdash.ui.kit.page import Page, notebook
from nmrdash.ui.kit.pins import Pins
from nmrdash.ui.kit.plot import Plot
from nmrdash.ui.kit.progress import draws_done, following, share_of
from nmrdash.ui.kit.session import on_session_end
from nmrdash.ui.kit.state import DataState, PageState
from nmrdash.ui.kit.table import Sheet, Table
from nmrdash.ui.kit.text import CodeBox, Messages, Text

__all__ = [
    "CodeBox",
    "Component",
    "DataState",
    "Job",
    "Live",
    "Messages",
    "Page",
    "PageState",
    "Pins",
    "Plot",
    "Plots",
    "Report",
    "Sheet",
    "Table",
    "Text",
    "button",
    "choices",
    "clear",
    "control",
    "download",
    "draws_done",
    "explore",
    "following",
    "grid",
    "notebook",
    "on_session_end",
    "row",
    "section",
    "share_of",
    "show_figures",
    "stack",
]
__all__ += plots.__all__
