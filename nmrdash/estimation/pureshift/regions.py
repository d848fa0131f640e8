"""The noise level and the regions that hold signal, found from the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.pureshift.tilt import sweep_widths, tilted
from nmrdash.signal.noise import estimate_noise
from nmrdash.signal.peak_detection import local_maxima
from nmrdash.signal.regions import Bins, merge_regions, moving_mean, runs, split_at_valleys

# Lines reach this far from the centre of their multiplet, at most.
REACH_HZ = 26.0
_LONGEST_HZ = 120.0
_SLACK = 1.3
# Noise is taken to be at least this fraction of the highest peak.
_DYNAMIC_RANGE = 2e-5
# A peak has this many times the power at its foot, and more height than noise adds there.
_ABOVE_FOOT, _NOISE_ON_FOOT = 1.5, 0.45
# A peak's flanks reach down by this factor in power.
_FLANK_RANGE = 100
# A bin with this power, four times that of noise, holds signal.
_SIGNAL_POWER = 8


@dataclass(frozen=True)
class SignalProfile:
    """A first look at the data.

    Attributes:
        profile: `[points]` the power at each shift, over the largest that noise would give.
        strengths: `[points]` roughly the squared amplitude at each f2, over the noise variance.
    """

    noise_sd: float
    profile: np.ndarray
    strengths: np.ndarray
    bin_hz: float

    def signal_regions(self) -> list[Bins]:
        """The stretches of signal, cut between multiplets into pieces that are quick to fit."""
        reach = int(np.ceil(3 + 6 / self.bin_hz))
        longest = max(round(_LONGEST_HZ / self.bin_hz), 24)
        valleys = moving_mean(np.sqrt(self.profile), 2 * round(1 / self.bin_hz) + 1)
        found = runs(self._signal(), reach)
        regions: list[Bins] = []
        for start, stop in found:
            near = regions and (start - regions[-1][1]) * self.bin_hz < REACH_HZ
            if near and stop - regions[-1][0] <= longest:
                start = regions.pop()[0]
            # Cutting a stretch that is barely too long would only part it from its tail.
            fits = stop - start <= _SLACK * longest
            regions += (
                [(start, stop)] if fits else split_at_valleys(valleys, (start, stop), longest)
            )
        return regions

    def _signal(self) -> np.ndarray:
        """`[points]` the peaks above the noise and their flanks, but not their long tails."""
        profile, reach = self.profile, round(REACH_HZ / self.bin_hz) + 2
        padded = np.pad(profile, reach, "wrap")
        signal = np.zeros(len(profile), bool)
        for top in np.flatnonzero(local_maxima(profile) & (profile > 1)).tolist():
            near = padded[top : top + 2 * reach + 1]
            foot = max(near[:reach].min(), near[reach:].min())
            # Noise on the tail of a strong line makes small peaks of its own.
            if profile[top] > max(_ABOVE_FOOT * foot, (np.sqrt(foot) + _NOISE_ON_FOOT) ** 2):
                around = slice(max(top - reach, 0), top + reach + 1)
                signal[around] |= profile[around] > max(profile[top] / _FLANK_RANGE, 1)
        return signal


def signal_profile(dataset: Dataset) -> SignalProfile:
    """Look at the 2D spectrum through windows that suit narrow lines, and then broader ones."""
    samples = dataset.samples
    increments, points = samples.shape
    sweep1, sweep2 = sweep_widths(dataset)
    noise_sd = max(
        estimate_noise(samples).sd,
        _DYNAMIC_RANGE * np.abs(fft.fft(samples[0], norm="ortho")).max(),
        1e-100,
    )
    profile = np.zeros(points)
    for seconds in (4.0, 1.2, 0.4):
        length1 = np.clip(1.5 * seconds * sweep1, min(8, increments), 2 * increments)
        length2 = np.clip(seconds * sweep2, 16, points)
        power = _power(samples, _window(increments, length1, 0.3), _window(points, length2, 0.5))
        profile = np.maximum(profile, tilted(power, sweep1, sweep2).max(axis=0))
    chance = noise_sd**2 * (np.log(samples.size) + 5)
    return SignalProfile(
        float(noise_sd), profile / chance, _strengths(dataset, noise_sd), sweep2 / points
    )


def _strengths(dataset: Dataset, noise_sd: float) -> np.ndarray:
    points = dataset.points
    window = (
        _window(points, np.clip(0.25 * dataset.require("sweep_width_hz"), 16, points), 0.7) ** 2
    )
    window /= np.linalg.norm(window)
    early = dataset.samples[: max(dataset.frames // 8, 4)] / noise_sd
    power = fft.fftshift(np.mean(np.abs(fft.fft(early * window)) ** 2, axis=0))
    # A line spreads `points` times its squared amplitude over the bins, less what has decayed.
    return np.where(power > _SIGNAL_POWER, 8 * power / points, 0.0)


def _window(points: int, length: float, skew: float) -> np.ndarray:
    """A bell of unit energy from 0 to `length`; a `skew` below one moves its top earlier."""
    bell = (
        np.sin(np.pi * np.minimum((np.arange(points) + 0.5 * (skew != 0.5)) / length, 1) ** skew)
        ** 2
    )
    return bell / np.linalg.norm(bell)


def _power(samples: np.ndarray, window1: np.ndarray, window2: np.ndarray) -> np.ndarray:
    """The 2D power spectrum, which averages to the variance of one real component of noise."""
    rows = np.count_nonzero(window1 > 1e-12)
    spectra = fft.fft(samples[:rows] * window2, overwrite_x=True) * window1[:rows, None]
    return fft.fftshift(np.abs(fft.fft(spectra, len(samples), axis=0)) ** 2) / 2


def checked_regions(dataset: Dataset, regions_ppm: Sequence[Sequence[float]]) -> np.ndarray:
    """`[regions, 2]` rising offsets in Hz, cut to the spectrum and joined where they overlap."""
    first, last = dataset.offsets_hz[[0, -1]]
    extent = f"{dataset.to_ppm(first):.4g} to {dataset.to_ppm(last):.4g} ppm"
    regions = []
    for low_ppm, high_ppm in sorted(sorted(region) for region in regions_ppm):
        low, high = dataset.to_hz(low_ppm), dataset.to_hz(high_ppm)
        name = f"The region {low_ppm:g}:{high_ppm:g} ppm"
        if not (np.isfinite([low, high]).all() and low < high):
            raise InputError(f"{name} has no width. Give two different shifts within {extent}.")
        if high <= first or low >= last:
            raise InputError(f"{name} lies outside the spectrum. Choose one within {extent}.")
        regions.append((max(low, first), min(high, last)))
    return np.array(merge_regions(regions, touching=False))
