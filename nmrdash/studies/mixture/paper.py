"""The names of `papers.wilson.simulations`."""

from nmrdash.moved import forward

__getattr__ = forward(__name__, "nmrdash.papers.wilson.simulations")
