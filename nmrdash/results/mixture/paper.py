"""The names of `papers.wilson.figures`."""

from nmrdash.moved import forward

__getattr__ = forward(__name__, "nmrdash.papers.wilson.figures")
