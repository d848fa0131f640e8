"""A low-rank filter as a linear map, and the statistics that follow from that."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.filters.noise import Noise, times
from nmrdash.estimation.filters.rank import RankChoice

_BLOCK_SAMPLES = 2**19
_MOST_SAMPLES_SINGLY = 2**16
_MOST_COVARIANCES = 2**26


class LinearMap(ABC):
    """A map `T` on arrays of one shape. Its matrix is never built.

    Noise is given as the standard deviation of white noise, or as a `Noise`.
    """

    shape: tuple[int, ...]

    @abstractmethod
    def _forward(self, batch: np.ndarray) -> np.ndarray:
        """`T` on each of `[batch, *shape]`."""

    def _adjoint(self, batch: np.ndarray) -> np.ndarray:
        """`Tᴴ` on each of `[batch, *shape]`. Most of these maps are Hermitian."""
        return self._forward(batch)

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """Filter `[..., *shape]` with the subspace held fixed."""
        samples = np.asarray(samples)
        if samples.shape[-len(self.shape) :] != self.shape:
            raise InputError(
                f"This filter was made for the shape {self.shape}, not for {samples.shape}."
            )
        return self._forward(samples.reshape(-1, *self.shape)).reshape(samples.shape)

    def mean(self, signal: np.ndarray) -> np.ndarray:
        """`T μ`: the mean of the filtered data, if `signal` is that of the raw data."""
        return self.apply(signal)

    def distortion(self, signal: np.ndarray) -> np.ndarray:
        """`T μ − μ`: what the filter does to a known signal."""
        return self.apply(signal) - signal

    def variance(self, noise: Noise | float) -> np.ndarray:
        """`[*shape]` the variance of one real component of each filtered sample."""
        noise = _as_noise(noise)
        return noise.sd**2 * self._variance(noise.factors(self.shape), not noise.along).clip(0)

    def covariance(self, noise: Noise | float, where: Any, other: Any = None) -> np.ndarray:
        """Part of `T C Tᴴ`: between the samples `data[where]` and `data[other]`, each flattened.

        `numpy.s_[:, 0]` picks the first point of every frame. `other` is `where` by default.
        """
        noise = _as_noise(noise)
        positions = np.arange(math.prod(self.shape)).reshape(self.shape)
        rows = np.ravel(positions[where])
        columns = rows if other is None else np.ravel(positions[other])
        if len(rows) * len(columns) > _MOST_COVARIANCES:
            raise InputError(
                f"A covariance of {len(rows)} × {len(columns)} samples is too large to hold. "
                "Ask for a part of it."
            )
        return noise.sd**2 * self._covariance(noise.factors(self.shape), rows, columns)

    def _covariance(
        self, factors: Sequence[np.ndarray], rows: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        if len(rows) < len(columns):
            return self._covariance(factors, columns, rows).conj().T
        blocks = [
            self._forward(coloured).reshape(len(coloured), -1)[:, rows]
            for _, coloured in self._weights(factors, columns)
        ]
        return np.concatenate(blocks).T if blocks else np.zeros((len(rows), 0))

    def _variance(self, factors: Sequence[np.ndarray], white: bool) -> np.ndarray:
        """Sample by sample, for maps and noises that have no closed form."""
        size = math.prod(self.shape)
        if size > _MOST_SAMPLES_SINGLY:
            raise InputError(
                f"This variance has no closed form, and {size} samples are too many to take "
                "one by one. Ask `covariance` for the samples that you need."
            )
        blocks = [
            (weights.conj() * coloured).real.reshape(len(weights), -1).sum(axis=1)
            for weights, coloured in self._weights(factors, np.arange(size))
        ]
        return np.concatenate(blocks).reshape(self.shape)

    def _weights(
        self, factors: Sequence[np.ndarray], positions: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """`Tᴴ e` and `C Tᴴ e` for the unit vectors `e` of some positions, block by block."""
        size = math.prod(self.shape)
        step = max(1, _BLOCK_SAMPLES // size)
        for start in range(0, len(positions), step):
            block = positions[start : start + step]
            units = np.zeros((len(block), size))
            units[np.arange(len(block)), block] = 1
            coloured = weights = self._adjoint(units.reshape(-1, *self.shape))
            for axis, factor in enumerate(factors):
                coloured = times(factor, coloured, axis + 1)
            yield weights, coloured


class Chain(LinearMap):
    """Several maps, one after another."""

    def __init__(self, maps: Sequence[LinearMap]) -> None:
        self.maps, self.shape = tuple(maps), maps[0].shape

    def _forward(self, batch: np.ndarray) -> np.ndarray:
        for step in self.maps:
            batch = step._forward(batch)
        return batch

    def _adjoint(self, batch: np.ndarray) -> np.ndarray:
        for step in reversed(self.maps):
            batch = step._adjoint(batch)
        return batch


@dataclass(frozen=True, eq=False)
class Filter:
    """Filtered data, with the two linear maps that describe their noise.

    Attributes:
        filtered: Of the shape of the input.
        ranks, singular_values, automatic: One entry for each matrix that was decomposed, which
            for HOSVD is one for each axis. `automatic` is what the singular values suggest,
            whichever rank was used.
        noise_sd: Of one real component of the input: as given, or as estimated.
        fixed: The filter with its subspace held fixed, as Francischello et al. treat it. It is
            exact for other data than those that gave the subspace.
        first_order: How the output follows a small change of the input when the subspace is
            estimated again. Its variance is that of the filtered data about their mean, as long
            as all kept components stand well above the noise.
    """

    filtered: np.ndarray
    ranks: tuple[int, ...]
    singular_values: tuple[np.ndarray, ...]
    automatic: tuple[RankChoice, ...]
    noise_sd: float
    fixed: LinearMap
    first_order: LinearMap

    @property
    def rank(self) -> int:
        """The rank kept; the largest of them for HOSVD."""
        return max(self.ranks)


def _as_noise(noise: Noise | float) -> Noise:
    return noise if isinstance(noise, Noise) else Noise(float(noise))
