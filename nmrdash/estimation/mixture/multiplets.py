"""The multiplets of a spectrum with no table: their places, and patterns that a table can hold."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import ndimage, optimize, special

from nmrdash.dataset import Dataset
from nmrdash.estimation.mixture.measured.spectrum import RealSpectrum
from nmrdash.estimation.mixture.preparation import single_fid, whitened
from nmrdash.models.mixture import MAX_COUPLINGS, MAX_LINES, Group
from nmrdash.signal.regions import Bins, runs, split_at_valleys

# A peak counts from this share of the tallest, and this many noise SDs, up.
_LEAST_HEIGHT, _LEAST_SNR = 0.004, 8
# Lines further apart than this are not one multiplet, and no part is wider than the second.
LARGEST_GAP_HZ, _WIDEST_PART_HZ = 12.0, 90.0
_STICKS_IN_A_WIDTH, _LEAST_SHARE = 3, 0.002
# Roofing changes the logarithm of a first-order line's height by up to this.
_ROOFING = 0.4
_MOST = 60


def whole_spectrum(dataset: Dataset, frame: int | None = None) -> RealSpectrum:
    """Phased, with its line width measured anywhere."""
    dataset.require("frequency_mhz")
    sweep = dataset.require("sweep_width_hz")
    fid = whitened(single_fid(dataset, frame))[0]
    return RealSpectrum(fid, sweep, np.array([[-sweep / 2, sweep / 2]]))


def multiplets(spectrum: RealSpectrum) -> list[Bins]:
    """Stretches of `spectrum.grid` round peaks that lie close, and are no satellites.

    They are the largest few dozen, in falling order of shift.
    """
    smooth, (peaks, widths) = spectrum.smooth, spectrum.peaks
    heights = smooth[peaks]
    least = max(_LEAST_SNR, _LEAST_HEIGHT * np.quantile(np.r_[heights, 0], 0.98))
    is_kept = (heights > least) & (heights > 3 * spectrum.satellites[peaks])
    covered = np.zeros(len(smooth), bool)
    for peak, width in zip(peaks[is_kept], widths[is_kept], strict=True):
        reach = round(max(LARGEST_GAP_HZ / 2, 1.5 * width) / spectrum.step_hz)
        covered[max(peak - reach, 0) : peak + reach + 1] = True
    widest = max(_WIDEST_PART_HZ, 8 * spectrum.width_hz()) / spectrum.step_hz
    level = ndimage.uniform_filter1d(smooth, 15)
    parts = [part for run in runs(covered) for part in split_at_valleys(level, run, int(widest))]
    parts = [part for part in parts if smooth[slice(*part)].max() > least]
    return sorted(sorted(parts, key=lambda part: -smooth[slice(*part)].sum())[:_MOST], reverse=True)


def pattern(dataset: Dataset, spectrum: RealSpectrum, part: Bins, species: str) -> Group:
    """The fewest sharp lines of positive size that give this stretch, and their sum's size."""
    hz, heights = spectrum.grid[slice(*part)], spectrum.smooth[slice(*part)]
    count = min(round(_STICKS_IN_A_WIDTH * np.ptp(hz) / spectrum.width_hz()) + 1, MAX_LINES)
    sticks = np.linspace(hz[0], hz[-1], count)
    shapes = spectrum.pattern(np.zeros(1), np.ones(1), 0.0, hz[:, None] - sticks)
    sizes = optimize.nnls(shapes, heights, maxiter=30 * count)[0]
    kept = sizes > _LEAST_SHARE * sizes.sum()
    centre = float(np.average(sticks[kept], weights=sizes[kept]))
    shares = sizes[kept] / sizes[kept].sum()
    lines = tuple(zip((sticks[kept] - centre).round(2), shares.round(4), strict=True))
    return Group(species, round(float(dataset.to_ppm(centre)), 4), float(sizes.sum()), lines=lines)


def proposed_groups(dataset: Dataset, spectrum: RealSpectrum) -> list[Group]:
    """A row for each multiplet, with its area as the intensity: first order where that fits."""
    rows, peaks = [], spectrum.peaks[0]
    for start, stop in multiplets(spectrum):
        row = pattern(dataset, spectrum, (start, stop), "unnamed")
        own = peaks[(start <= peaks) & (peaks < stop)]
        couplings = _couplings(spectrum.grid[own], spectrum.smooth[own], spectrum.width_hz() / 2)
        if couplings is not None:
            ppm = round(float(dataset.to_ppm(spectrum.grid[own].mean())), 4)
            row = dataclasses.replace(row, ppm=ppm, j_hz=couplings, lines=())
        rows.append(row)
    return rows


def _couplings(hz: np.ndarray, heights: np.ndarray, slack_hz: float) -> tuple[float, ...] | None:
    """Of a singlet, a binomial multiplet or a doublet of doublets, if the peaks are one."""
    count, gaps = len(hz), np.diff(hz)
    if not 0 < count <= MAX_COUPLINGS:
        return None

    def agree(shares: np.ndarray | float) -> bool:
        return bool(np.ptp(np.log(heights / shares)) < 2 * _ROOFING)

    if count == 1:
        return ()
    if np.ptp(gaps) < slack_hz and agree(special.comb(count - 1, np.arange(count))):
        return (round(float(gaps.mean()), 1),) * (count - 1)
    if count == 4 and abs(gaps[0] - gaps[2]) < slack_hz and agree(1.0):
        small = float(gaps[::2].mean())
        return round(small, 1), round(small + float(gaps[1]), 1)
    return None
