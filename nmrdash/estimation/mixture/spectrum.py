"""The data as the fit sees them: Fourier coefficients near the listed groups, in units of noise.

The discrete Fourier transform is unitary, and that of a decaying line has a closed form. Least
squares on its coefficients is therefore the time-domain fit, truncation included, and leaving out
the far coefficients removes the far lines.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from nmrdash.models.line_kernels import line_spectra, twiddles

OVERSAMPLING = 4


@dataclass(frozen=True, eq=False)
class Bins:
    """Some Fourier coefficients of an FID of `points` samples that lasts `duration_s`.

    `indices` count from 0 Hz and may be negative.
    """

    indices: np.ndarray
    points: int
    duration_s: float

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def hz(self) -> np.ndarray:
        return self.indices / self.duration_s

    @cached_property
    def twiddles(self) -> np.ndarray:
        return twiddles(self.indices / self.points)

    def lines(self, hz: np.ndarray, decay: np.ndarray) -> np.ndarray:
        """`[2, lines, bins]` transforms of `exp((2πi hz − decay) t)`, and of `t` times it."""
        count = len(hz)
        return self.sums(2j * np.pi * hz - decay, np.ones(count, complex), np.arange(count), count)

    def sums(
        self,
        exponents: np.ndarray,
        weights: np.ndarray,
        rows: np.ndarray,
        count: int,
        timed: bool = True,
    ) -> np.ndarray:
        """`[1 + timed, count, bins]` as `lines`, each with a complex weight, added up in `rows`."""
        axis = self.twiddles, self.points, self.duration_s / self.points
        return line_spectra(exponents, weights, rows, count, 1 + timed, *axis)

    def transform(self, fids: np.ndarray) -> np.ndarray:
        """`[..., bins]` coefficients of `[..., points]` signals."""
        return fft.fft(fids, norm="ortho")[..., self.indices]

    @cached_property
    def grid_hz(self) -> np.ndarray:
        """`[cells]` the frequencies at which `correlate` answers."""
        cells = np.arange(OVERSAMPLING * len(self)) / OVERSAMPLING
        return (self.indices[0] + cells) / self.duration_s

    def correlate(
        self, vectors: np.ndarray, decay: float, offsets: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """`[vectors, cells]` inner products with a multiplet at every frequency of `grid_hz`.

        The bins must be adjacent. They are the spectrum of a short, slowly sampled FID, so this
        is one small FFT. The trapezoid rule makes it accurate to about a part in a thousand.
        """
        count = fft.next_fast_len(2 * len(self))
        times = np.linspace(0, self.duration_s, count + 1)
        window = shares @ np.exp(np.outer(-2j * np.pi * offsets - decay, times))
        window[[0, -1]] /= 2
        slow = fft.ifft(vectors, count)
        weighted = np.concatenate([slow, slow[:, :1]], axis=1) * (window * self.points**0.5)
        integral = fft.fft(weighted, OVERSAMPLING * count)[:, : OVERSAMPLING * len(self)]
        # A sum over samples counts the first one in full, and an integral only half.
        return integral + vectors.sum(axis=1, keepdims=True) / (2 * self.points**0.5)
