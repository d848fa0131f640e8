"""Pure-shift spectra from 2D J-resolved data, after CUPID (Hulse and others)."""

from nmrdash.estimation.pureshift.estimate import pure_shift
from nmrdash.estimation.pureshift.multiplets import Line, Multiplet
from nmrdash.estimation.pureshift.psyche import psyche_fid
from nmrdash.estimation.pureshift.result import PureShiftResult
from nmrdash.estimation.pureshift.tilt import magnitude_spectrum, tilt_projection

__all__ = [
    "Line",
    "Multiplet",
    "PureShiftResult",
    "magnitude_spectrum",
    "psyche_fid",
    "pure_shift",
    "tilt_projection",
]
