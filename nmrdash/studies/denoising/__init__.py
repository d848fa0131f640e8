"""What low-rank filters do to spectra, noise and fitted parameters."""

from nmrdash.moved import forward
from nmrdash.studies.denoising.advice import Advice, would_filtering_help
from nmrdash.studies.denoising.grid import Grid, filter_grid
from nmrdash.studies.denoising.inspection import Inspection, inspect_filter

__all__ = [
    "Advice",
    "Grid",
    "Inspection",
    "filter_grid",
    "inspect_filter",
    "powell_study",
    "would_filtering_help",
]

__getattr__ = forward(__name__, "nmrdash.papers.francischello.powell", "powell_study")
