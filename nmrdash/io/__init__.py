"""Data in and results out. `load` reads every known format, and `save` writes .npz or NIfTI-MRS."""

from nmrdash.io.loading import expand, load
from nmrdash.io.writers import save

__all__ = ["expand", "load", "save"]
