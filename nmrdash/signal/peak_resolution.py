"""Peaks proposed for any FID, spectrum or series, by the matrix pencil on its bands of signal.

It is slower than the matched filters of `peak_detection`, and parts lines that they merge.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.signal.fids import as_fids
from nmrdash.signal.noise import noise_floor
from nmrdash.signal.pencil import matrix_pencil
from nmrdash.signal.regions import Bins, moving_mean, runs, split_at_valleys, tapered_fid

# The pencil sees at most three mixtures of at most 256 frames: those with most of the signal.
_CHANNELS, _MOST_FRAMES = 3, 256
# A mixture with this many times the median energy holds signal.
_CLEAR_CHANNEL = 1.5
# Its cost is cubic in the bins of a band. A line wider than a fifth of one is left to a shorter
# FID.
_BAND_BINS, _MARGIN_BINS, _WIDEST_BINS = 96, 24, 20
# Lines further below the largest sample are not told from the strong lines' imperfections.
_DYNAMIC_RANGE = 1e4
# Two peaks are resolved if the valley between them lies below this share of both.
_CLEAR_DIP = 0.7
# A broad line is only the sum of the narrow ones under it if they have this share of its size.
_EXPLAINED_SHARE = 0.3
# A component with this share of a peak gives it its place and width.
_DOMINANT_SHARE = 0.8


class _Line(NamedTuple):
    """Position and width as fractions of the sweep width, and complex amplitudes `[channels]`."""

    position: float
    width: float
    amplitudes: np.ndarray


@dataclass(frozen=True)
class ProposedPeak:
    """A line that stands out of the noise.

    Attributes:
        hz: Offset from the centre of the spectrum.
        ppm: Its shift; `None` without a spectrometer frequency.
        width_hz: Full width at half height.
        amplitude: Size at the start of the FID; in a series, in the frame where it is largest.
        phase_rad: Phase in that frame.
        snr: Matched-filter signal-to-noise ratio, over all frames.
    """

    hz: float
    ppm: float | None
    width_hz: float
    amplitude: float
    phase_rad: float
    snr: float


def propose_peaks(
    dataset: Dataset, *, limit: int | None = None, min_snr: float = 6.0
) -> list[ProposedPeak]:
    """Find the lines of a dataset, the clearest first. The data need no phasing.

    These are starting values: a line that is not Lorentzian is summed from several components.

    Args:
        dataset: The data, as `load` returns them.
        limit: The most peaks to return.
        min_snr: The matched-filter SNR over all frames from which a line is listed.
    """
    sweep_width_hz = dataset.require("sweep_width_hz")
    weights, fids = _leading_channels(dataset)
    points = fids.shape[1]
    if points < 16 or not fids.any():
        return []
    lines, noise_sd = _lines_of_all_widths(fids)
    peaks = []
    for position, width, sizes in lines:
        snr = float(np.linalg.norm(sizes) * min(points, 1 / (2 * np.pi * width)) ** 0.5 / noise_sd)
        if snr >= min_snr:
            per_frame = weights @ sizes
            largest = per_frame[np.argmax(np.abs(per_frame))]
            hz, width_hz = float(position * sweep_width_hz), float(width * sweep_width_hz)
            ppm = float(dataset.to_ppm(hz)) if dataset.frequency_mhz else None
            size, phase = float(abs(largest)), float(np.angle(largest))
            peaks.append(ProposedPeak(hz, ppm, width_hz, size, phase, snr))
    return sorted(peaks, key=lambda peak: -peak.snr)[:limit]


def _leading_channels(dataset: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Weights `[frames, channels]` and FIDs `[channels, points]` whose product is the signal."""
    frames = np.linspace(0, dataset.frames - 1, min(dataset.frames, _MOST_FRAMES)).astype(int)
    samples = as_fids(dataset, [0] if dataset.indirect_sweep_width_hz else frames)[0]
    energies, weights = np.linalg.eigh(samples @ samples.conj().T)
    clear = np.count_nonzero(energies > _CLEAR_CHANNEL * np.median(energies))
    weights = weights[:, ::-1][:, : np.clip(clear, min(len(samples) - 1, 2) or 1, _CHANNELS)]
    return weights, weights.conj().T @ samples


def _lines_of_all_widths(fids: np.ndarray) -> tuple[list[_Line], float]:
    """The lines in `[channels, points]`, and the noise of one real component.

    The whole FID shows the narrow lines, and ever shorter starts of it the broader ones.
    """
    found: list[_Line] = []
    noise_sd = np.abs(fids).max() / _DYNAMIC_RANGE
    points = fids.shape[1]
    while points == fids.shape[1] or points >= 128:
        # A window that starts at zero removes baselines and the tails of large lines.
        window = np.sin(np.pi * np.sqrt(np.arange(points) / points)) ** 2
        power = np.abs(np.fft.fftshift(np.fft.fft(fids[:, :points] * window), axes=1)) ** 2
        power /= 2 * np.sum(window**2)
        if points == fids.shape[1] or points >= 512:
            noise_sd = max(noise_sd, np.sqrt(noise_floor(power.ravel(), 0.2)))
        profile = power.max(axis=0) / noise_sd**2
        valleys = moving_mean(profile, 5)
        spectra = np.fft.fftshift(np.fft.fft(fids[:, :points]), axes=1)
        narrowest = 0 if points == fids.shape[1] else _WIDEST_BINS / 10
        for run in runs(profile > np.log(points) + 4, reach=8):
            for band in split_at_valleys(valleys, run, _BAND_BINS):
                for line in _band_lines(spectra, band):
                    if line.width * points >= narrowest and _shows(line, profile):
                        found = _with_broader(found, line) if narrowest else [*found, line]
        points //= 4
    return found, float(noise_sd)


def _shows(line: _Line, profile: np.ndarray) -> bool:
    """Whether the data have a top at the line, clear of the filter's edge."""
    points = len(profile)
    reach = round(1.5 + line.width * points / 2)
    centre = round(line.position * points) + points // 2
    near = profile.take(np.arange(centre - reach, centre + reach + 1), mode="wrap")
    top = near[1:-1].max() > max(near[0], near[-1], np.log(points))
    return bool(top) and abs(line.position) + 2 * line.width < 0.5


def _with_broader(found: list[_Line], line: _Line) -> list[_Line]:
    """Add a line seen in a shorter FID, unless it is a blur of those already found."""
    under = [other for other in found if abs(other.position - line.position) < 2 * line.width]
    size = np.linalg.norm(line.amplitudes)
    if sum(np.linalg.norm(other.amplitudes) for other in under) > _EXPLAINED_SHARE * size:
        return found
    return [*found, line]


def _band_lines(spectra: np.ndarray, band: Bins) -> list[_Line]:
    points = spectra.shape[1]
    margin = min(_MARGIN_BINS, (points - band[1] + band[0]) // 2)
    start, bins = band[0] - margin, band[1] - band[0] + 2 * margin
    cut = spectra.take(np.arange(start, start + bins), axis=1, mode="wrap")
    fids, dropped = tapered_fid(cut, margin)
    poles, amplitudes = matrix_pencil(fids)
    positions = start + bins // 2 + np.angle(poles) * bins / (2 * np.pi)
    widths = -np.log(np.maximum(np.abs(poles), 1e-9)) * bins / np.pi
    lines = []
    for position, width, sizes in _visible_peaks(positions, widths, amplitudes):
        if band[0] <= position < band[1] and width < _WIDEST_BINS:
            step = np.pi * (2j * (position - start - bins // 2) - width) / bins
            at_start = sizes * np.exp(-step * dropped) * bins / points
            lines.append(_Line((position - points // 2) / points, width / points, at_start))
    return lines


def _visible_peaks(
    positions: np.ndarray, widths: np.ndarray, amplitudes: np.ndarray
) -> Iterator[tuple[float, float, np.ndarray]]:
    """Sum the components of each peak, and give its position, width (bins) and amplitudes.

    The size of a Lorentzian's slope has its absorption shape whatever its phase. Components
    are one peak if, in that picture of their sum, no clear dip parts them.
    """
    if not len(positions):
        return
    broadened = widths + 1
    grid = np.sort((positions + broadened * np.linspace(-1.5, 1.5, 13)[:, None]).ravel())

    def slope(at: np.ndarray) -> np.ndarray:
        distance = broadened[:, None] / 2 + 1j * (at - positions[:, None])
        return amplitudes @ distance**-2

    height = np.linalg.norm(slope(grid), axis=0)
    dips = grid[_clear_dips(height)]
    peak_index = np.searchsorted(dips, positions)
    for peak in np.unique(peak_index):
        group = np.flatnonzero(peak_index == peak)
        heights = np.linalg.norm(amplitudes[:, group], axis=0) / broadened[group] ** 2
        head = group[np.argmax(heights)]
        if heights.max() > _DOMINANT_SHARE * heights.sum():
            yield positions[head], max(widths[head], 0.25), amplitudes[:, head]
            continue
        near = positions[head] + broadened[head] * np.linspace(-3, 3, 241)
        near = near[np.searchsorted(dips, near) == peak]
        shapes = slope(near)
        sizes = np.linalg.norm(shapes, axis=0)
        top = np.argmax(sizes)
        width = np.count_nonzero(sizes > sizes[top] / 2) * broadened[head] / 40
        yield near[top], max(width - 1, 0.25), shapes[:, top] * width**2 / 4


def _clear_dips(height: np.ndarray) -> list[int]:
    """The minima that lie well below the tops on both sides."""
    dips, top, lowest = [], 0, 0
    for index, value in enumerate(height.tolist()):
        if height[lowest] < _CLEAR_DIP * min(height[top], value):
            dips.append(lowest)
            top = lowest = index
        elif value > height[top]:
            top = lowest = index
        elif value < height[lowest]:
            lowest = index
    return dips
