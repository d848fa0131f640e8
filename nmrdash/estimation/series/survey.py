"""A quick look for the lines of a series, which needs no phasing and no model."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

_MOST_CHANNELS = 6
_STRONG_BINS = 20


class Sighting(NamedTuple):
    """A line at `hz`, its full width, its SNR over the series, and the mean frame of its power."""

    hz: float
    width_hz: float
    snr: float
    mean_frame: float = 0.0


def survey(fids: np.ndarray, sweep_width_hz: float, noise_sd: float) -> list[Sighting]:
    """The resolved lines in `[frames, points]`, the strongest first.

    The windows start at zero, `t exp(−rate t)`: the magnitude of the spectrum then has no long
    tails and no baseline. The SNR is highest where `rate` is three times the line's own.
    """
    frames, points = fids.shape
    courses = _time_courses(fids, noise_sd)
    channels = courses.conj().T @ fids / (np.sqrt(2) * noise_sd)
    n = np.arange(points)
    rates = np.geomspace(1 / points, 0.5, int(np.log2(points)))
    ramp = n * np.cos(np.pi / 2 * n / points) ** 2
    size = fft.next_fast_len(2 * points)

    def spectra(rate: float) -> np.ndarray:
        window = ramp * np.exp(-np.minimum(rate * n, 60))
        return fft.fftshift(fft.fft(channels * (window / np.linalg.norm(window)), size), axes=1)

    windows = ramp * np.exp(-np.minimum(rates[:, None] * n, 60))
    windows /= np.linalg.norm(windows, axis=1, keepdims=True)

    def best_rate(position: float) -> float:
        """The first maximum from the narrow side, which a neighbour cannot pull wider."""
        wave = channels * np.exp(-2j * np.pi * position * n)
        power = np.sum((wave.real @ windows.T) ** 2 + (wave.imag @ windows.T) ** 2, axis=0)
        falls = np.flatnonzero((power[1:] < power[:-1]) & (power[:-1] > 0.1 * power.max()))
        top = int(np.clip(falls[0] if len(falls) else len(rates), 1, len(rates) - 2))
        low, middle, high = np.log(power[top - 1 : top + 2] + 1e-300)
        shift = np.clip((high - low) / (2 * max(2 * middle - low - high, 1e-9)), -1, 1)
        return float(rates[top] * (rates[1] / rates[0]) ** shift)

    rate = rates[len(rates) // 3]
    for _ in range(2):
        strongest = np.argmax(np.sum(np.abs(spectra(rate)) ** 2, axis=0))
        rate = best_rate((strongest - size // 2) / size) / 2
    seen = spectra(rate)
    height = np.sqrt(np.sum(np.abs(seen) ** 2, axis=0))
    threshold = np.sqrt(gammainccinv(len(channels), 1e-4 / points))
    reach = int(3 * rate * size / np.pi) + 6
    sightings = []
    for index in _summits(height, max(threshold, 3e-4 * height.max()), reach)[:40]:
        low, middle, high = height.take([index - 1, index, index + 1], mode="wrap") ** -1.0
        position = (index + (low - high) / (2 * (low - 2 * middle + high)) - size // 2) / size
        # A weak line's own width is too uncertain to start from.
        own = np.clip(best_rate(position), rate / 2, 8 * rate) if height[index] > 10 else 2 * rate
        course = np.abs(courses @ seen[:, index]) ** 2
        sightings.append(
            Sighting(
                position * sweep_width_hz,
                own / 3 * sweep_width_hz / np.pi,
                np.sqrt(2) * height[index],
                course @ np.arange(frames) / course.sum(),
            )
        )
    return sightings


def _time_courses(fids: np.ndarray, noise_sd: float) -> np.ndarray:
    """`[frames, channels]` orthonormal weights that gather the signal of the strongest bins."""
    frames = len(fids)
    if frames <= 2:
        return np.eye(frames)
    spectra = fft.fft(fids, norm="ortho")
    parts = spectra.view(float)
    power = np.einsum("jn,jn->n", parts, parts).reshape(-1, 2).sum(axis=1)
    summits = np.where((power > np.roll(power, 1)) & (power > np.roll(power, -1)), power, 0)
    strong = spectra[:, np.union1d(*(np.argsort(-p)[:_STRONG_BINS] for p in (power, summits)))]
    energies, vectors = np.linalg.eigh(strong.conj().T @ strong)
    edge = 3.2 * noise_sd**2 * (np.sqrt(frames) + np.sqrt(strong.shape[1])) ** 2
    count = min(np.count_nonzero(energies > max(edge, 1e-10 * energies[-1])), _MOST_CHANNELS)
    if count:
        return strong @ vectors[:, -count:] / np.sqrt(energies[-count:])
    return smooth_courses(frames, 3)


def smooth_courses(frames: int, count: int) -> np.ndarray:
    """`[frames, count]` the slowest orthonormal cosines."""
    cosines = np.cos(np.pi * np.outer(np.arange(frames) + 0.5, range(min(count, frames))) / frames)
    return cosines / np.linalg.norm(cosines, axis=0)


def _summits(height: np.ndarray, threshold: float, reach: int) -> list[int]:
    """The maxima that stand above the threshold and clear of the slope that they sit on."""
    tops = (height > threshold) & (height > np.roll(height, 1)) & (height >= np.roll(height, -1))
    summits = []
    for index in sorted(np.flatnonzero(tops), key=lambda index: -height[index])[:200]:
        floors = []
        for direction in (-1, 1):
            side = height.take(index + direction * np.arange(1, reach), mode="wrap")
            higher = np.flatnonzero(side > height[index])
            floors.append(side[: higher[0] if len(higher) else None].min())
        if height[index] - max(floors) > max(2.5, 0.1 * height[index]):
            summits.append(int(index))
    return summits
