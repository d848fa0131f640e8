"""From FIDs or spectra, as they were processed, back to FIDs with white noise.

Apodisation and zero filling make neighbouring spectral points share their noise. In time that is
a noise level which changes along the FID, so it can be measured and undone.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.jit import kernel
from nmrdash.models.lines import Fold

FEWEST_POINTS = 16
_QUANTILE = 0.3
_WEAKEST_WINDOW = 0.02
_FRAMES_USED = 16
_SAMPLES_AT_FIRST = 16384


class WhiteFids(NamedTuple):
    """FIDs `[frames, points]`, a first estimate of their noise, and what was done to get them.

    The first `skipped` points carry no information. `fold` is what taking the real part of a
    spectrum may have done to them.
    """

    samples: np.ndarray
    noise_sd: float
    skipped: int
    notes: tuple[str, ...]
    fold: Fold | None = None


def white_fids(dataset: Dataset) -> WhiteFids:
    samples, skipped, notes = dataset.samples, 0, []
    if dataset.domain == "spectrum":
        is_real = not samples.imag.any()
        samples = fft.ifft(fft.ifftshift(samples, axes=1))
        if is_real:
            # The second half mirrors the first, and the first point has lost its imaginary part.
            samples, skipped = 2 * samples[:, : dataset.points // 2], 1
    if samples.shape[1] < FEWEST_POINTS:
        raise InputError(
            f"{dataset.name} has {dataset.frames} frames of only {dataset.points} points. "
            "Are the samples transposed? Give them as [frames, points]."
        )
    energy = np.vecdot(samples.view(float), samples.view(float))
    if not energy.any():
        raise InputError(f"{dataset.name} holds only zeros. Export the data again.")
    quiet = samples[np.argsort(energy)[np.count_nonzero(energy == 0) :][:_FRAMES_USED]]
    window, noise_sd = _noise_window(quiet[: max(4, _SAMPLES_AT_FIRST // samples.shape[1])])
    if not energy.all() and noise_sd > 1e-5 * np.abs(samples).max():
        raise InputError(
            f"Frame {np.argmin(energy) + 1} of {dataset.name} holds only zeros, not even noise, so "
            "it was not acquired. Remove the empty frames."
        )
    if window[-1] != 1 and len(quiet) >= 4:
        window, noise_sd = _noise_window(_without_signal(quiet))
    if len(window) < samples.shape[1] or window[-1] != 1:
        notes.append(
            "The noise fades along the FID, as after apodisation or zero filling. That was undone, "
            f"leaving {len(window)} points with independent noise; line widths are those before it."
        )
        samples = samples[:, : len(window)] / window
    fold = _fold(window, dataset.points) if skipped and len(window) == dataset.points // 2 else None
    return WhiteFids(np.ascontiguousarray(samples), noise_sd, skipped, tuple(notes), fold)


def _fold(level: np.ndarray, points: int) -> Fold:
    """The apodisation need only be about right: the line widths take up the rest."""
    n, quarter = np.arange(len(level)), len(level) // 2
    rate = -np.log(level[quarter]) / quarter
    return Fold(points, np.exp(-rate * n) / level, np.exp(-rate * (points - n)) / level)


def _without_signal(fids: np.ndarray) -> np.ndarray:
    """The mixtures of frames in which the signal cancels: a crowded one can pass for noise."""
    energies, mixtures = np.linalg.eigh(fids @ fids.conj().T)
    return mixtures[:, energies <= 2 * energies[len(energies) // 3]].conj().T @ fids


def _noise_window(fids: np.ndarray) -> tuple[np.ndarray, float]:
    """The noise level along the usable points, relative to the first, and that first level."""
    power = column_power(fids) / len(fids)
    points = max(np.flatnonzero(power > 1e-14 * power.max())[-1] + 1, FEWEST_POINTS)
    fading = False
    while True:
        levels, length, error = _block_levels(fids[:, :points])
        blocks = len(levels)
        logs = np.log(levels + 1e-300)
        fall = logs[:-2] - logs[2:]
        cliffs = np.flatnonzero((fall[2:] > 9) & (np.abs(fall[:-2]) < 3))
        if len(cliffs):  # Zero filling.
            points = (cliffs[0] + 3) * length
            continue
        if not levels.all():  # There is no noise to measure.
            return np.ones(fids.shape[1]), 1e-6 * float(np.sqrt(power.max()))
        # Signal raises the early blocks too, so only a fall in the later ones is a window.
        later = logs[blocks // 3 :]
        drop = -np.polyfit(np.linspace(0, 1, len(later)), later, 1)[0] if blocks > 3 else 0
        fading = fading or drop > max(0.15, 4.5 * error * np.sqrt(12 / len(later)))
        if not fading:
            return np.ones(points), float(np.sqrt(np.median(levels[blocks // 2 :])))
        usable = np.count_nonzero(levels > _WEAKEST_WINDOW**2 * levels[0])
        if usable >= blocks - 1 or usable * length < 4 * FEWEST_POINTS:
            return _smooth_window(logs, length, points, error)
        points = usable * length


def _block_levels(fids: np.ndarray) -> tuple[np.ndarray, int, float]:
    """The noise variance in successive blocks, their length, and the error of each logarithm.

    Signal fills few frequencies, so a low quantile of a block's spectrum is its noise.
    """
    frames, points = fids.shape
    blocks = int(np.clip(min(points // 64, frames * points // 512), 1, 24))
    length = fft.prev_fast_len(points // blocks)
    cut = fids[:, : blocks * length].reshape(frames, blocks, length).transpose(1, 0, 2)
    spectra = fft.fft(cut * _taper(length)).reshape(blocks, -1)
    power = spectra.real**2 + spectra.imag**2
    rank = int(_QUANTILE * power.shape[1])
    levels = np.partition(power, rank, axis=1)[:, rank] / (-2 * np.log1p(-_QUANTILE))
    levels[levels < 1e-11 * power.max(axis=1)] = 0.0  # The taper's own leakage.
    return levels, length, 1.4 / np.sqrt(rank + 1)


@cache
def _taper(length: int) -> np.ndarray:
    taper = np.kaiser(length, 14)
    return taper / np.linalg.norm(taper)


def _smooth_window(
    logs: np.ndarray, length: int, points: int, error: float
) -> tuple[np.ndarray, float]:
    """The polynomial of lowest degree through the logarithms: 1 is exponential, 2 Gaussian."""
    centres = (np.arange(len(logs)) + 0.5) * length / points
    for degree in range(min(1, len(logs) - 1), min(len(logs), 6)):
        coefficients = np.polyfit(centres, logs, degree)
        misfit = np.sum((np.polyval(coefficients, centres) - logs) ** 2) / error**2
        if misfit < len(logs) + 2 * np.sqrt(2 * len(logs)):
            break
    level = np.exp(np.polyval(coefficients, np.arange(points) / points) / 2)
    return level / level[0], float(level[0])


def noise_colour(fids: np.ndarray) -> np.ndarray | None:
    """`[points]` the relative noise level by FFT bin, or `None` where it is flat."""
    points = fids.shape[1]
    late = fids[:64, points // 2 :]
    bands = min(late.size // 1024, late.shape[1] // 32, 32)
    if bands < 4:
        return None
    power = np.abs(fft.fft(late * np.hanning(late.shape[1]))) ** 2
    levels = np.sqrt([np.quantile(band, _QUANTILE) for band in np.array_split(power, bands, 1)])
    if not levels.all() or np.std(np.log(levels)) < 2.5 / np.sqrt(late.size / bands):
        return None
    relative = np.maximum(levels / np.median(levels), 0.05)
    return np.interp(
        np.arange(points) / points, (np.arange(bands) + 0.5) / bands, relative, period=1
    )


def column_power(values: np.ndarray) -> np.ndarray:
    """`[points]` the squared magnitudes of complex `[frames, points]`, summed over the frames."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    squares = np.einsum("jn,jn->n", parts, parts)
    return squares[::2] + squares[1::2]


def rough_spectra(fids: np.ndarray, unit: float) -> np.ndarray:
    """The orthonormal FFT of `fids / unit` in single precision, which is enough to look at."""
    scaled = np.empty(fids.shape, np.complex64)
    np.multiply(fids.view(float), 1 / unit, out=scaled.view(np.float32), casting="same_kind")
    return fft.fft(scaled, norm="ortho", overwrite_x=True)


def is_white(data: np.ndarray, amplitudes: np.ndarray, shapes: np.ndarray, sd: float) -> bool:
    """Whether no stretch of the residuals, or of their transform, has more than its share.

    They are `data − amplitudes @ shapes`, `[frames, points]`, and of about the size `sd`.
    """
    rough = np.empty(data.shape, np.complex64)
    rows = np.ascontiguousarray(shapes).view(float)
    _subtract(data.view(float), np.ascontiguousarray(amplitudes), rows, sd, rough.view(np.float32))
    along = column_power(rough)
    for power in (along, column_power(fft.fft(rough, norm="ortho", overwrite_x=True))):
        mean = power.mean()
        for width in (1, 8, 64):
            if width * 4 <= len(power):
                sums = power[: len(power) // width * width].reshape(-1, width).sum(axis=1)
                # The cube root of a chi-squared variable is close to normal.
                spread = 1 / (9 * len(data) * width)
                if sums.max() > width * mean * (1 - spread + 5.2 * np.sqrt(spread)) ** 3:
                    return False
    return True


@kernel
def _subtract(
    data: np.ndarray, amplitudes: np.ndarray, shapes: np.ndarray, unit: float, out: np.ndarray
) -> None:
    rest = np.empty(data.shape[1])
    for j in range(len(data)):
        for n in range(rest.size):
            rest[n] = data[j, n]
        for s in range(len(shapes)):
            size = amplitudes[j, s]
            for n in range(rest.size):
                rest[n] -= size * shapes[s, n]
        for n in range(rest.size):
            out[j, n] = rest[n] * (1 / unit)
