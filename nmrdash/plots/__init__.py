"""Figures in HoloViews, which Bokeh draws on pages and in notebooks, and Matplotlib in files."""

from nmrdash.plots.figure import Figure
from nmrdash.plots.layers import Band, Bars, Labels, Layer, Line, Points, Rule, Shade
from nmrdash.plots.look import Look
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

__all__ = [
    "BOUND",
    "DATA",
    "FIT",
    "RESIDUAL",
    "TRUTH",
    "Band",
    "Bars",
    "Contour",
    "Figure",
    "Image",
    "Labels",
    "Layer",
    "Line",
    "Look",
    "Points",
    "Rule",
    "Shade",
    "method_color",
    "series_color",
    "species_color",
]
