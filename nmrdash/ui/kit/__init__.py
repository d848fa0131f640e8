"""What all pages are made of. A page works the same when served and in a notebook."""

from nmrdash.plots.layers import Band, Bars, Labels, Layer, Line, Points, Rule, Shade
from nmrdash.plots.maps import Contour, Image
from nmrdash.plots.palette import (
    BOUND,
    DATA,
    FIT,
    RESIDUAL,
    TRUTH,
    method_color,
    series_color,
    species_color,
)
from nmrdash.ui.kit.controls import button, choices, control, download
from nmrdash.ui.kit.gallery import Plots, show_figures
from nmrdash.ui.kit.jobs import Job, Report
from nmrdash.ui.kit.layout import grid, row, section, stack
from nmrdash.ui.kit.live import Live
from nmrdash.ui.kit.page import Page, notebook
from nmrdash.ui.kit.pins import Pins
from nmrdash.ui.kit.plot import Plot
from nmrdash.ui.kit.progress import draws_done, following, share_of
from nmrdash.ui.kit.session import on_session_end
from nmrdash.ui.kit.state import PageState
from nmrdash.ui.kit.table import Sheet, Table
from nmrdash.ui.kit.text import CodeBox, Messages, Text

__all__ = [
    "BOUND",
    "DATA",
    "FIT",
    "RESIDUAL",
    "TRUTH",
    "Band",
    "Bars",
    "CodeBox",
    "Contour",
    "Image",
    "Job",
    "Labels",
    "Layer",
    "Line",
    "Live",
    "Messages",
    "Page",
    "PageState",
    "Pins",
    "Plot",
    "Plots",
    "Points",
    "Report",
    "Rule",
    "Shade",
    "Sheet",
    "Table",
    "Text",
    "button",
    "choices",
    "control",
    "download",
    "draws_done",
    "following",
    "grid",
    "method_color",
    "notebook",
    "on_session_end",
    "row",
    "section",
    "series_color",
    "share_of",
    "show_figures",
    "species_color",
    "stack",
]
