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

from nmrdash.jit import kernel

OVERSAMPLING = 4


@kernel
def _inverse(pole: complex, cosine: float, sine: float) -> complex:
    """`1 / (1 − pole · twiddle)`: the transform of a line, but for its truncation."""
    real = 1 - pole.real * cosine + pole.imag * sine
    imag = pole.real * sine + pole.imag * cosine
    size = 1 / (real * real + imag * imag)
    return complex(real * size, imag * size)


@kernel
def _transforms(
    twiddles: np.ndarray,
    exponents: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    points: int,
    dwell_s: float,
    out: np.ndarray,
) -> None:
    """Add each line to its row of `out[0]`, and `t` times it to that of any `out[1]`.

    `out` holds complex numbers as pairs of reals, which the compiler can vectorise.
    """
    cosines, sines = twiddles[0], twiddles[1]
    for line in range(len(rows)):
        if weights[line] == 0:
            continue
        pole, last = np.exp(exponents[line] * dwell_s), np.exp(exponents[line] * dwell_s * points)
        scale = weights[line] / np.sqrt(points)
        top, end = scale * (1 - last), scale * last * dwell_s * points
        shape, timed, slope = out[0, rows[line]], out[-1, rows[line]], top * dwell_s
        for k in range(len(cosines) if len(out) == 1 else 0):
            term = top * _inverse(pole, cosines[k], sines[k])
            shape[2 * k] += term.real
            shape[2 * k + 1] += term.imag
        for k in range(len(cosines) if len(out) == 2 else 0):
            inverse = _inverse(pole, cosines[k], sines[k])
            term, other = top * inverse, (slope * (inverse - 1) - end) * inverse
            shape[2 * k] += term.real
            shape[2 * k + 1] += term.imag
            timed[2 * k] += other.real
            timed[2 * k + 1] += other.imag


def estimate_noise(spectrum: np.ndarray) -> tuple[float, bool]:
    """The noise SD of a unitary `[points]` spectrum, and whether the FID was tapered.

    Short blocks of the spectrum go back to the time domain. Most hold no line, so a low quantile
    over the blocks gives the noise power against time. Where it falls, the FID was apodised or
    zero-filled, and the early noise is what counts.
    """
    length = int(np.clip(len(spectrum) // 32, 16, 64))
    blocks = spectrum[: len(spectrum) // length * length].reshape(-1, length)
    window = np.hanning(length + 1)[:-1]
    power = np.abs(fft.ifft(blocks * window, norm="forward")) ** 2 / (2 * window @ window)
    levels = power[:, 2:-2].mean(axis=1)
    power = power[levels <= 4 * np.median(levels)]
    rank = int(0.4 * len(power))
    expected = np.sum(1 / np.arange(len(power) - rank, len(power) + 1))
    profile = np.partition(power, rank, axis=0)[rank] / expected
    early, late = profile[length // 8 : length // 2].mean(), profile[-length // 3 : -2].mean()
    tapered = bool(early > (2 + 40 / len(blocks)) * late)
    variance = profile[2:5].mean() if tapered else profile[length // 8 : -2].mean()
    floor = 1e-5 * np.abs(spectrum).max()
    return float(max(np.sqrt(variance), floor)), tapered and variance > floor**2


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
        """`[2, bins]` the real and imaginary parts of `exp(−2πi index / points)`."""
        angles = -2 * np.pi * self.indices / self.points
        return np.array([np.cos(angles), np.sin(angles)])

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
        out = np.zeros((1 + timed, count, len(self)), complex)
        dwell_s = self.duration_s / self.points
        _transforms(self.twiddles, exponents, weights, rows, self.points, dwell_s, out.view(float))
        return out

    def transform(self, fids: np.ndarray) -> np.ndarray:
        """`[..., bins]` coefficients of `[..., points]` signals."""
        return fft.fft(fids, norm="ortho")[..., self.indices]

    def polynomials(self, terms: int) -> np.ndarray:
        """`[terms, bins]` baseline shapes."""
        axis = np.linspace(-1, 1, len(self))
        return np.cos(np.arange(terms)[:, None] * np.arccos(axis)).astype(complex)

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


def orthonormal(vectors: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the rows of `vectors`, less any that depend on the others."""
    norms = np.linalg.norm(vectors, axis=1)
    vectors = vectors[norms > 0] / norms[norms > 0, None]
    values, rotation = np.linalg.eigh(vectors @ vectors.conj().T)
    kept = values > 1e-9
    basis = (rotation[:, kept] / np.sqrt(values[kept])).conj().T @ vectors
    return 1.5 * basis - 0.5 * (basis @ basis.conj().T) @ basis


def without(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """`[..., bins]` vectors less their part in the span of an orthonormal `[rows, bins]` basis."""
    return vectors - (vectors.conj() @ basis.T).conj() @ basis if len(basis) else vectors


def survey(
    fid: np.ndarray, duration_s: float, inside: np.ndarray, split: bool
) -> tuple[float, np.ndarray]:
    """A first decay rate (1/s) for the tallest line `inside` a mask, and `[points]` SNRs at it.

    The filters start and end at zero, which suppresses the tails of far lines. If lines are
    `split`, a broad filter matches a whole multiplet, so a narrow one nearly as good is preferred.
    """
    progress = np.arange(len(fid)) / len(fid)
    rates = 2.5 ** np.arange(np.log(len(fid) / 8) / np.log(2.5))
    filters = progress * (1 - progress) * np.exp(-np.outer(rates, progress))
    filters /= np.linalg.norm(filters, axis=1, keepdims=True)
    heights = fft.fftshift(np.abs(fft.fft(filters * fid)), axes=1)
    summits = inside & (heights >= np.roll(heights, 1, 1)) & (heights >= np.roll(heights, -1, 1))
    tallest = (heights * summits).max(axis=1)
    best = int(np.argmax(tallest >= (0.75 if split else 1) * tallest.max()))
    if tallest.max() < 5.5:
        best = min(2, len(rates) - 1)
    return float((rates[best] + 2) / 3 / duration_s), heights[best]


def is_noise(residual: np.ndarray) -> bool:
    """Whether a `[points]` FID in units of noise holds no line of any width."""
    points = len(residual)
    rates = 4.0 ** np.arange(np.log(4 * points) / np.log(4))
    filters = np.exp(-np.minimum(np.outer(rates, np.arange(points) / points), 50))
    filters /= np.linalg.norm(filters, axis=1, keepdims=True)
    tallest = np.abs(fft.fft(filters * residual, fft.next_fast_len(points))).max(axis=1)
    # The residual measures the noise better than the first estimate did.
    variance = np.clip(np.vdot(residual, residual).real / (2 * points), 1, 1.25)
    return bool((tallest**2 < variance * (2 * np.log(points / rates + 2) + 19)).all())
