"""Tal, "The Future is 2D": its figures, and its two approaches carried out on noisy spectra."""

from nmrdash.papers.tal.figures import paper_figure
from nmrdash.papers.tal.fits import fit_approaches

__all__ = ["fit_approaches", "paper_figure"]
