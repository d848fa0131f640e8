"""What low-rank filters do to spectra, noise and fitted parameters."""

from nmrdash.studies.denoising.grid import Grid, filter_grid

__all__ = ["Grid", "filter_grid"]
