"""Finding lines with matched filters, which need no phasing and no model.

The filters are windows `n exp(−rate n)`. One that starts at zero leaves the magnitude spectrum no
long tails and no baseline, and it matches a line best where `rate` is three times the line's own.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from nmrdash.jit import vector_kernel
from nmrdash.signal.noise import column_power
from nmrdash.signal.significance import DETECTION_FALSE_ALARM, chi2_limit

MATCHED = 3
"""The rate of the best filter over that of its line."""
LOCATED_SNR = 5.5
"""Noise alone reaches this matched-filter SNR in about one of 10⁶ independent cells."""

# Frames are combined into at most this many channels, by the time courses of the strongest bins.
_MOST_CHANNELS, _STRONG_BINS = 6, 12
# Bins chosen for their power exceed the Marchenko–Pastur edge of noise by up to this factor.
_SELECTED_NOISE = 1.6
_MOST_PEAKS = 40
# Each further look is this much coarser, up to a filter that lasts about seven points.
_COARSER, _FASTEST_RATE = 5, 0.15
# The tails of a filter itself reach this share of the tallest peak.
_SIDE_LOBES = 3e-4
# A peak stands clear of its valleys by this many noise SDs, and by this share of its height.
_PROMINENCE, _RELATIVE_PROMINENCE = 3.5, 0.1
# Below this SNR the best filter says more about the noise than about the line's width.
_WIDTH_SNR = 10
# A filter ends after this many time constants, where it has fallen to 5e-6 of its top.
_FILTER_LENGTH = 16
# A filter whose rate changes by a factor between these is matched well enough.
_SETTLED_LOW, _SETTLED_HIGH = 0.25, 2
# A filter that resolves a multiplet's lines keeps about this share of its SNR.
_SPLIT_SHARE = 0.75
# A maximum over the rates counts from this share of the peak's power.
_NEAR_TOP = 0.7
# At a coarser look, a peak within this many filter widths of a known one is that one.
_SAME_PEAK = 1.5


class DetectedPeak(NamedTuple):
    """A line at `hz`, its full width, and its matched-filter SNR over the whole series."""

    hz: float
    width_hz: float
    snr: float


def local_maxima(heights: np.ndarray) -> np.ndarray:
    """Which points top both neighbours along the last axis, which is taken as circular."""
    padded = np.concatenate([heights[..., -1:], heights, heights[..., :1]], axis=-1)
    return (heights >= padded[..., :-2]) & (heights > padded[..., 2:])


def detect_peaks(fids: np.ndarray, sweep_width_hz: float, noise_sd: float) -> list[DetectedPeak]:
    """The resolved lines in `[frames, points]`, the strongest first.

    It looks at the strongest line's resolution, and then at coarser ones for broader lines. Noise
    alone gives a peak with the probability `DETECTION_FALSE_ALARM`.
    """
    courses = _time_courses(fids, noise_sd)
    bank = _FilterBank(courses.conj().T / noise_sd @ fids)
    rate = bank.rates[len(bank.rates) // 3]
    for _ in range(2):
        height = bank.heights(rate)
        top = int(np.argmax(height))
        before, rate = rate, bank.best_rate(top / len(height) - 0.5, height[top] / 2) / 2
        if _SETTLED_LOW < rate / before < _SETTLED_HIGH:
            break
    limit = np.sqrt(chi2_limit(2 * courses.shape[1], DETECTION_FALSE_ALARM / fids.shape[1]))
    found: list[DetectedPeak] = []
    coarser = [rate * _COARSER**step for step in (1, 2) if rate * _COARSER**step < _FASTEST_RATE]
    for scale in (rate, *coarser):
        height, blur_hz, finer = bank.heights(scale), scale * sweep_width_hz / np.pi, list(found)
        reach = int(MATCHED * scale * len(height) / np.pi) + 6
        for index in _prominent(height, max(limit, _SIDE_LOBES * height.max()), reach):
            low, middle, high = (1 / height[(index + step) % len(height)] for step in (-1, 0, 1))
            position = (index + (low - high) / (2 * (low - 2 * middle + high))) / len(height) - 0.5
            hz, snr = float(position * sweep_width_hz), float(height[index])
            if any(abs(hz - line.hz) < _SAME_PEAK * blur_hz for line in finer):
                continue
            tails = sum(
                p.snr / (1 + (2 * (hz - p.hz) / (p.width_hz + blur_hz)) ** 2) for p in found
            )
            if snr < limit + (np.sqrt(2) * tails if finer else min(tails, _PROMINENCE + 1)):
                continue  # Noise on the tail of a stronger line.
            own = bank.best_rate(position, snr) if snr > _WIDTH_SNR else 0.0
            if own < scale / MATCHED or (own > MATCHED * scale and not bank.is_peak(position, own)):
                own = 2 * scale  # Noise or a strong neighbour hides the line's own width.
            found.append(DetectedPeak(hz, float(own / MATCHED * sweep_width_hz / np.pi), snr))
    return sorted(found, key=lambda line: -line.snr)


def tallest_line(
    fid: np.ndarray, duration_s: float, inside: np.ndarray, split: bool
) -> tuple[float, np.ndarray]:
    """The decay rate (1/s) of the tallest line `inside` a mask, and `[points]` the SNRs at it.

    `fid` is in units of the noise. If lines are `split`, a broad filter matches a whole multiplet,
    so a narrower one with three quarters of its SNR is preferred.
    """
    progress = np.arange(len(fid)) / len(fid)
    rates = 2.5 ** np.arange(np.log(len(fid) / 8) / np.log(2.5))
    filters = progress * (1 - progress) * np.exp(-np.outer(rates, progress))
    heights = fft.fftshift(_filtered(fid, filters, len(fid)), axes=1)
    tallest = (heights * (inside & local_maxima(heights))).max(axis=1)
    best = int(np.argmax(tallest >= (_SPLIT_SHARE if split else 1) * tallest.max()))
    if tallest.max() < LOCATED_SNR:
        best = min(2, len(rates) - 1)
    return float((rates[best] + 2) / MATCHED / duration_s), heights[best]


def is_noise(residual: np.ndarray) -> bool:
    """Whether a `[points]` FID in units of noise holds no line of any width."""
    points = len(residual)
    rates = 4.0 ** np.arange(np.log(4 * points) / np.log(4))
    filters = np.exp(-np.minimum(np.outer(rates, np.arange(points) / points), 50))
    tallest = _filtered(residual, filters, fft.next_fast_len(points)).max(axis=1)
    # The residual measures the noise better than the first estimate did, if it is near that.
    variance = np.clip(np.vdot(residual, residual).real / (2 * points), 1, 1.25)
    limits = chi2_limit(2, DETECTION_FALSE_ALARM / (points / rates + 2))
    return bool((tallest**2 < variance * limits).all())


def _filtered(fid: np.ndarray, filters: np.ndarray, size: int) -> np.ndarray:
    """`[filters, size]` the matched-filter SNR at each frequency, in the order of an FFT."""
    return np.abs(fft.fft(filters / np.linalg.norm(filters, axis=1, keepdims=True) * fid, size))


class _FilterBank:
    """FIDs `[channels, points]` with unit noise, filtered. Positions are in sweep widths."""

    def __init__(self, channels: np.ndarray) -> None:
        self.channels = channels
        self.ramp, self.rates, self.filters, self.lengths = _filters(channels.shape[1])

    def heights(self, rate: float) -> np.ndarray:
        """`[bins]` the SNR from −½ to just below ½."""
        window = _window(self.ramp, rate)
        size = 2 * fft.next_fast_len(len(window))
        weighted = (self.channels[:, : len(window)] * window).astype(np.complex64)
        power = column_power(fft.fft(weighted, size))
        return np.sqrt(np.concatenate([power[size // 2 :], power[: size // 2]]), dtype=float)

    def best_rate(self, position: float, height: float) -> float:
        """The first maximum from the narrow side, which a neighbour cannot pull wider."""
        power = _filter_powers(self.channels, self.filters, self.lengths, position).tolist()
        falls = (
            i for i in range(len(power) - 1) if power[i] > max(power[i + 1], _NEAR_TOP * height**2)
        )
        top = min(max(next(falls, len(power)), 1), len(power) - 2)
        low, middle, high = np.log(np.add(power[top - 1 : top + 2], 1e-300)).tolist()
        shift = min(max((high - low) / (2 * max(2 * middle - low - high, 1e-9)), -1), 1)
        return float(self.rates[top] * (self.rates[1] / self.rates[0]) ** shift)

    def is_peak(self, position: float, rate: float) -> bool:
        """Whether at this resolution the spectrum falls within a line width to both sides."""
        window = _window(self.ramp, rate)[None]
        low, middle, high = (
            _filter_powers(self.channels, window, np.array([window.size]), position + step)[0]
            for step in np.array([-1, 0, 1]) * rate / (MATCHED * np.pi)
        )
        return bool(middle > max(low, high))


def _window(ramp: np.ndarray, rate: float) -> np.ndarray:
    window = ramp[: int(_FILTER_LENGTH / rate)]
    window = window * np.exp(-rate * np.arange(len(window)))
    return window / np.sqrt(window @ window)


@lru_cache(maxsize=2)
def _filters(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """What all filters have in common, rates about an octave apart, their filters and lengths."""
    n = np.arange(points)
    ramp = n * np.cos(np.pi / 2 * n / points) ** 2
    rates = np.geomspace(1 / points, 0.5, int(np.log2(points)))
    windows = [_window(ramp, rate) for rate in rates]
    padded = np.array([np.pad(window, (0, points - len(window))) for window in windows])
    return ramp, rates, padded, np.array([len(window) for window in windows])


@vector_kernel
def _filter_powers(
    channels: np.ndarray, filters: np.ndarray, lengths: np.ndarray, position: float
) -> np.ndarray:
    """`[filters]` the squared SNR of each filter at one position."""
    points = lengths.max()
    turns, real, imag = np.empty(points, np.complex128), np.empty(points), np.empty(points)
    turns[0], done = 1, 1
    while done < points:
        factor = np.exp(-2j * np.pi * position * done)
        for n in range(min(done, points - done)):
            turns[done + n] = turns[n] * factor
        done *= 2
    power = np.zeros(len(filters))
    for channel in channels:
        for n in range(points):
            value = channel[n] * turns[n]
            real[n], imag[n] = value.real, value.imag
        for f in range(len(filters)):
            first, second, weights = 0.0, 0.0, filters[f]
            for n in range(lengths[f]):
                first += weights[n] * real[n]
                second += weights[n] * imag[n]
            power[f] += first * first + second * second
    return power


def _time_courses(fids: np.ndarray, noise_sd: float) -> np.ndarray:
    """`[frames, channels]` orthonormal weights that gather the signal of the strongest bins."""
    frames = len(fids)
    if frames <= 2:
        return np.eye(frames)
    # Most of the signal is in the first half, and single precision is enough to find it.
    early = fids[:, : max(512, fids.shape[1] // 2)]
    scaled = np.empty(early.shape, np.complex64)
    np.multiply(early.view(float), 1 / noise_sd, out=scaled.view(np.float32), casting="same_kind")
    spectra = fft.fft(scaled, norm="ortho", overwrite_x=True)
    power = column_power(spectra)
    most = min(_STRONG_BINS, len(power) - 1)
    tops = np.argpartition(-np.array([power, power * local_maxima(power)]), most)[:, :most]
    strong = spectra[:, sorted(set(tops.ravel().tolist()))].astype(complex)
    energies, vectors = np.linalg.eigh(strong.conj().T @ strong)
    edge = _SELECTED_NOISE * 2 * (np.sqrt(frames) + np.sqrt(strong.shape[1])) ** 2
    count = min(int(np.sum(energies > max(edge, 1e-10 * energies[-1]))), _MOST_CHANNELS)
    if not count:
        return smooth_courses(frames, 3)
    courses = strong @ vectors[:, -count:] / np.sqrt(energies[-count:])
    # A weak product may have no strong bin, and little in common with the substrate's course.
    return np.linalg.qr(np.column_stack([courses, np.ones(frames)]))[0] if count == 1 else courses


def smooth_courses(frames: int, count: int) -> np.ndarray:
    """`[frames, count]` the slowest orthonormal cosines."""
    cosines = np.cos(np.pi * np.outer(np.arange(frames) + 0.5, range(min(count, frames))) / frames)
    return cosines / np.linalg.norm(cosines, axis=0)


def _prominent(height: np.ndarray, threshold: float, reach: int) -> list[int]:
    """The maxima above the threshold that stand clear of the slope that they sit on."""
    indices = np.flatnonzero((height > threshold) & local_maxima(height))
    indices = indices[np.argsort(-height[indices], kind="stable")[: 5 * _MOST_PEAKS]]
    own = height[indices]
    clear = own - _valleys(height, indices, reach) > np.maximum(
        _PROMINENCE, _RELATIVE_PROMINENCE * own
    )
    return indices[clear][:_MOST_PEAKS].tolist()


@vector_kernel
def _valleys(height: np.ndarray, indices: np.ndarray, reach: int) -> np.ndarray:
    """For each maximum, the higher of its two valleys before any taller point within `reach`."""
    floors = np.zeros(len(indices))
    for i, top in enumerate(indices):
        for way in (-1, 1):
            lowest = height[top]
            for step in range(1, reach):
                value = height[(top + way * step) % len(height)]
                if value > height[top]:
                    break
                lowest = min(lowest, value)
            floors[i] = max(floors[i], lowest)
    return floors
