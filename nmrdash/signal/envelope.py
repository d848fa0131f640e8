"""The line shape that an imperfect field gives to every line of a spectrum, as a factor `e(t)`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

_DEGREE = 3
# Knots lie closer early on, where the signal is. The first is at this share of the last.
_FIRST_KNOT = 0.08
_ROUGHNESS = 0.01  # the share of a coefficient's prior variance that is its own


class Envelope(NamedTuple):
    """A complex cubic spline with `e(0) = 1`, so that it changes no area. It ends level."""

    knots_s: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def flat(cls, lasting_s: float, knots: int = 7) -> Envelope:
        inner = lasting_s * np.r_[0, np.geomspace(_FIRST_KNOT, 1, knots)]
        return cls(np.pad(inner, _DEGREE, "edge"), np.zeros(knots + _DEGREE - 1, complex))

    @classmethod
    def even(cls, lasting_s: float, knots: int) -> Envelope:
        """Flat, with knots at equal steps: for a shape with ripples that last."""
        inner = np.linspace(0, lasting_s, knots + 1)
        return cls(np.pad(inner, _DEGREE, "edge"), np.zeros(knots + _DEGREE - 1, complex))

    def basis(self, times_s: np.ndarray) -> np.ndarray:
        """`[coefficients, times]`; each is zero at time zero."""
        within = np.minimum(times_s, self.knots_s[-1])
        return BSpline.design_matrix(within, self.knots_s, _DEGREE).toarray().T[1:]

    def __call__(self, times_s: np.ndarray) -> np.ndarray:
        return 1 + self.coefficients @ self.basis(times_s)

    def prior_precision(self, sd: float, smooth_s: float) -> np.ndarray:
        """`[coefficients, coefficients]` of a smooth function that leaves 1 by about `sd`."""
        times = np.convolve(self.knots_s, np.ones(_DEGREE) / _DEGREE, "valid")[1:-1]
        near = np.exp(-0.5 * ((times - times[:, None]) / smooth_s) ** 2)
        covariance = near[1:, 1:] - np.outer(near[0, 1:], near[0, 1:])
        return np.linalg.inv(covariance + _ROUGHNESS * np.diag(covariance.diagonal())) / sd**2
