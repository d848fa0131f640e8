"""Time-domain NMR estimation with honest error bars."""

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.version import __version__

__all__ = ["Dataset", "InputError", "__version__"]
