"""A quick look for the lines of a series, which needs no phasing and no model."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from nmrdash.estimation.series.noise import column_power, rough_spectra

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

    It looks at the strongest line's resolution, and then at coarser ones for broader lines.
    """
    frames, points = fids.shape
    courses = _time_courses(fids, noise_sd)
    weights = courses.conj().T / (np.sqrt(2) * noise_sd)
    channels, timed = (np.vstack([weights, weights * np.arange(frames)]) @ fids).reshape(
        2, -1, points
    )
    bank = _Windows(channels)
    rate = bank.rates[len(bank.rates) // 3]
    for _ in range(2):
        height = np.linalg.norm(bank.spectra(rate), axis=0)
        rate = bank.best_rate(np.argmax(height) / len(height) - 0.5, 0.5 * height.max()) / 2
    threshold = np.sqrt(gammainccinv(courses.shape[1], 1e-4 / points))
    found: list[Sighting] = []
    for scale in [rate] + [coarser for coarser in (5 * rate, 25 * rate) if coarser < 0.15]:
        seen, blur_hz = bank.spectra(scale), scale * sweep_width_hz / np.pi
        height, size, finer = np.linalg.norm(seen, axis=0), seen.shape[1], list(found)
        reach = int(3 * scale * size / np.pi) + 6
        for index in _summits(height, max(threshold, 3e-4 * height.max()), reach)[:40]:
            low, middle, high = 1 / height.take([index - 1, index, index + 1], mode="wrap")
            position = (index + (low - high) / (2 * (low - 2 * middle + high))) / size - 0.5
            hz = position * sweep_width_hz
            if any(abs(hz - line.hz) < 1.5 * blur_hz for line in finer):
                continue
            tails = sum(
                s.snr / (1 + (2 * (hz - s.hz) / (s.width_hz + blur_hz)) ** 2) for s in found
            )
            if height[index] < threshold + (tails if finer else min(tails / np.sqrt(2), 3)):
                continue  # Noise on the tail of a stronger line.
            own = bank.best_rate(position, height[index])
            if (
                height[index] < 7
                or own < scale / 3
                or (own > 3 * scale and not bank.is_summit(position, own))
            ):
                own = 2 * scale  # Noise or a strong neighbour hides the line's own width.
            wave = bank.wave(index / size - 0.5, scale)
            moment = np.vdot(seen[:, index], timed[:, : len(wave)] @ wave).real
            mean_frame = float(moment / height[index] ** 2)
            width_hz, snr = own / 3 * sweep_width_hz / np.pi, np.sqrt(2) * height[index]
            found.append(Sighting(float(hz), float(width_hz), float(snr), mean_frame))
    return sorted(found, key=lambda line: -line.snr)


class _Windows:
    """FIDs `[channels, points]` with unit noise, seen through windows `n exp(−rate n)`.

    A window that starts at zero leaves the magnitude spectrum no long tails and no baseline. The
    SNR is highest where `rate` is three times the line's own. Positions are in sweep widths.
    """

    def __init__(self, channels: np.ndarray) -> None:
        self.channels = channels
        self.ramp, self.rates, self.bank = _window_bank(channels.shape[1])

    def window(self, rate: float) -> np.ndarray:
        return _window(self.ramp, rate)

    def wave(self, position: float, rate: float) -> np.ndarray:
        """The weights of the first points that give the spectrum at a position."""
        window = self.window(rate)
        return window * _turns(position, len(window))

    def spectra(self, rate: float) -> np.ndarray:
        """`[channels, bins]` from −½ to just below ½."""
        window = self.window(rate)
        size = 2 * fft.next_fast_len(len(window))
        return fft.fftshift(fft.fft(self.channels[:, : len(window)] * window, size), axes=1)

    def best_rate(self, position: float, height: float) -> float:
        """The first maximum from the narrow side, which a neighbour cannot pull wider."""
        wave = self.channels * _turns(position, len(self.ramp))
        power = np.sum((np.concatenate([wave.real, wave.imag]) @ self.bank.T) ** 2, axis=0)
        falls = np.flatnonzero((power[1:] < power[:-1]) & (power[:-1] > 0.7 * height**2))
        top = min(max(falls[0] if len(falls) else len(power), 1), len(power) - 2)
        low, middle, high = np.log(power[top - 1 : top + 2] + 1e-300)
        shift = min(max((high - low) / (2 * max(2 * middle - low - high, 1e-9)), -1), 1)
        return float(self.rates[top] * (self.rates[1] / self.rates[0]) ** shift)

    def is_summit(self, position: float, rate: float) -> bool:
        """Whether at this resolution the spectrum falls to both sides of the position."""
        waves = np.array([self.wave(position + rate * step, rate) for step in (-0.11, 0, 0.11)]).T
        low, middle, high = np.linalg.norm(self.channels[:, : len(waves)] @ waves, axis=0)
        return bool(middle > max(low, high))


def _window(ramp: np.ndarray, rate: float) -> np.ndarray:
    window = ramp[: int(16 / rate)]
    window = window * np.exp(-rate * np.arange(len(window)))
    return window / np.sqrt(window @ window)


@lru_cache(maxsize=2)
def _window_bank(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What all windows have in common, rates about an octave apart, and their windows."""
    n = np.arange(points)
    ramp = n * np.cos(np.pi / 2 * n / points) ** 2
    rates = np.geomspace(1 / points, 0.5, int(np.log2(points)))
    windows = [_window(ramp, rate) for rate in rates]
    return ramp, rates, np.array([np.pad(window, (0, points - len(window))) for window in windows])


def _turns(position: float, points: int) -> np.ndarray:
    """`exp(−2πi position n)` as an outer product, which needs few exponentials."""
    step = -2j * np.pi * position
    coarse, fine = np.exp(step * np.arange(0, points, 64)), np.exp(step * np.arange(64))
    return (coarse[:, None] * fine).ravel()[:points]


def _time_courses(fids: np.ndarray, noise_sd: float) -> np.ndarray:
    """`[frames, channels]` orthonormal weights that gather the signal of the strongest bins."""
    frames = len(fids)
    if frames <= 2:
        return np.eye(frames)
    # Most of the signal is in the first half.
    spectra = rough_spectra(fids[:, : max(512, fids.shape[1] // 2)], noise_sd)
    power = column_power(spectra)
    summits = np.where((power > np.roll(power, 1)) & (power > np.roll(power, -1)), power, 0)
    most = min(_STRONG_BINS, len(power) - 1)
    bins = np.union1d(*(np.argpartition(-p, most)[:most] for p in (power, summits)))
    strong = spectra[:, bins].astype(complex)
    energies, vectors = np.linalg.eigh(strong.conj().T @ strong)
    edge = 3.2 * (np.sqrt(frames) + np.sqrt(strong.shape[1])) ** 2
    count = min(int(np.sum(energies > max(edge, 1e-10 * energies[-1]))), _MOST_CHANNELS)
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
    indices = np.flatnonzero(tops)
    indices = indices[np.argsort(-height[indices], kind="stable")[:200]]
    steps = np.array([[-1], [1]]) * np.arange(1, reach)
    sides, own = height.take(indices[:, None, None] + steps, mode="wrap"), height[indices]
    passed = np.logical_or.accumulate(sides > own[:, None, None], axis=2)
    floors = np.where(passed, np.inf, sides).min(axis=2).max(axis=1)
    return indices[own - floors > np.maximum(2.5, 0.1 * own)].tolist()
