"""The noise that goes into a filter, in factored form."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nmrdash.errors import InputError


@dataclass(frozen=True, eq=False)
class Noise:
    """Noise whose covariance is `sd²` times a Kronecker product with one factor for each axis.

    Variances and covariances are those of one real component: `E[e eᴴ] / 2` for complex noise.

    Attributes:
        along: For each axis that is not white, its `[n]` relative variances or its `[n, n]`
            relative covariance. A window `w` on the FIDs of a series is `{1: w**2}`.
    """

    sd: float = 1.0
    along: Mapping[int, np.ndarray] = field(default_factory=dict)

    def factors(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        """One `[n]` or `[n, n]` factor for each axis of data of this shape."""
        if not (math.isfinite(self.sd) and self.sd >= 0):
            raise InputError(f"The noise level is {self.sd:g}; it must be 0 or more.")
        factors = [np.ones(length) for length in shape]
        for axis, given in self.along.items():
            factor = np.asarray(given)
            if not -len(shape) <= axis < len(shape):
                raise InputError(f"The noise names axis {axis}, but the data have shape {shape}.")
            length = shape[axis]
            if factor.shape not in ((length,), (length, length)):
                raise InputError(
                    f"The noise along axis {axis} has shape {factor.shape}. Give {length} "
                    f"variances or a {length} × {length} covariance."
                )
            tolerance = 1e-9 * np.abs(factor).max()
            hermitian = np.allclose(factor, factor.conj().T, rtol=0, atol=tolerance)
            if not (hermitian and (diagonal(factor) >= 0).all()):
                raise InputError(
                    f"The noise along axis {axis} is no covariance. It must be finite and "
                    "Hermitian, with no negative variance."
                )
            factors[axis] = factor
        return factors


def diagonal(factor: np.ndarray) -> np.ndarray:
    """`[n]` the variances of a factor."""
    return (factor if factor.ndim == 1 else factor.diagonal()).real


def times(factor: np.ndarray, array: np.ndarray, axis: int = 0) -> np.ndarray:
    """Multiply one axis of an array by a matrix, or by the diagonal matrix that a vector holds."""
    if factor.ndim == 1:
        return np.moveaxis(np.moveaxis(array, axis, -1) * factor, -1, axis)
    return np.moveaxis(np.tensordot(factor, array, (1, axis)), 0, axis)
