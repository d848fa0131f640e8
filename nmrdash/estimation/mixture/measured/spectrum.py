"""The phased real spectrum of a measured FID: as it is for the fit, and smoothed for the search."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, ndimage, signal, special

from nmrdash.signal.absorption import (
    find_phasing,
    frequencies,
    line_decay,
    lower_envelope,
    transform,
)
from nmrdash.signal.peak_detection import tallest_line
from nmrdash.signal.regions import region_mask

FWHM_PER_SD = 2 * np.sqrt(2 * np.log(2))
# Tables give couplings to about this, so the search does not look closer.
_COUPLING_ERROR_HZ = 1.0
# After this many decay times the sharpest line has nothing left but noise.
_LIFETIMES = 9
_TAPER = 0.12
# A peak shows its width from this height up, if this share of that is its prominence.
_SHOWS_WIDTH, _LONE = 20, 0.9
# A peak stands this many noise SDs, and this share of its height, above the dips beside it.
_PEAK_SDS, _RESOLVED = 4.5, 0.04
# The baseline is smooth over this many line widths, and over more than any multiplet.
_BASELINE_WIDTHS, _WIDEST_MULTIPLET_HZ = 40, 100
# The 13C satellites of a proton line have 0.55% of its height and lie within this distance.
_SATELLITE_SHARE, _SATELLITE_HZ = 0.008, 90


class RealSpectrum:
    """An FID in units of its noise SD.

    Attributes:
        decay: That of the sharper lines (1/s).
        hz, values: `[2 points]` the absorption spectrum, with independent noise of unit variance.
            A line whose FID starts at `a` sums to `a √points`.
        grid, smooth: The same after a Gaussian window and less a baseline, in its own noise SDs.
    """

    def __init__(self, fid: np.ndarray, sweep_width_hz: float, inside: np.ndarray) -> None:
        """`inside` are `[regions, 2]` limits in Hz, within which the line width is measured."""
        mask = region_mask(frequencies(len(fid), sweep_width_hz), *inside.T)
        first = tallest_line(fid, len(fid) / sweep_width_hz, mask, True)[0]
        self.decay = line_decay(fid, sweep_width_hz, inside, first)
        self.fid, self.sweep_width_hz = fid, sweep_width_hz
        self.points = min(len(fid), max(int(_LIFETIMES * sweep_width_hz / self.decay), 128))
        self.duration_s = self.points / sweep_width_hz
        self.phasing = find_phasing(fid, sweep_width_hz, self.decay)
        self.hz = frequencies(2 * self.points, sweep_width_hz)
        times = np.arange(self.points) / sweep_width_hz
        self.values = self._phased(fid[: self.points] * self.taper(times), self.hz)
        self.values /= np.sqrt(self.points)

        self.blur_hz = max(0.7 * self.decay / np.pi, 1.3 / self.duration_s, _COUPLING_ERROR_HZ)
        window = np.exp(-2 * (np.pi * self.blur_hz / FWHM_PER_SD * times) ** 2)
        size = fft.next_fast_len(int(5 * sweep_width_hz / self.width_hz()))
        self.grid, self.step_hz = frequencies(size, sweep_width_hz), sweep_width_hz / size
        self._unit = sweep_width_hz / 2 / np.linalg.norm(window)
        smooth = self._phased((fid[: self.points] * window)[:size], self.grid)
        smooth /= np.linalg.norm(window)
        stretch = max(_BASELINE_WIDTHS * self.width_hz(), _WIDEST_MULTIPLET_HZ) / self.step_hz
        self.smooth = smooth - lower_envelope(smooth, int(stretch), 1.0)
        self._narrow_decay()

    def _narrow_decay(self) -> None:
        """A Gaussian line fades late like a far wider Lorentzian one. Go by the widths seen."""
        places, widths = self.peaks
        heights = self.smooth[places]
        is_lone = signal.peak_prominences(self.smooth, places, 201)[0] > _LONE * heights
        if len(widths := widths[is_lone & (heights > _SHOWS_WIDTH)]):
            decays = self.decay * np.linspace(0.5, 1, 11)
            seen = np.quantile(widths, 0.3) / _LONE
            self.decay = float(np.interp(seen, voigt_width(decays / np.pi, self.blur_hz), decays))

    def taper(self, times_s: np.ndarray) -> np.ndarray:
        """The end of the FID fades out, or a solvent that has not decayed would ring everywhere."""
        return np.sin(np.pi / 2 * ((1 - times_s / self.duration_s) / _TAPER).clip(0, 1)) ** 2

    def _phased(self, fid: np.ndarray, hz: np.ndarray) -> np.ndarray:
        return (transform(fid, len(hz)) * self.phasing.factors(hz, bent=True)).real

    def width_hz(self, broadening_hz: float = 0.0) -> float:
        """The full width of a line in `smooth` that has this Gaussian width of its own."""
        return voigt_width(self.decay / np.pi, np.hypot(self.blur_hz, broadening_hz))

    def pattern(
        self, offsets: np.ndarray, shares: np.ndarray, broadening_hz: float, at_hz: np.ndarray
    ) -> np.ndarray:
        """What `smooth` shows at these distances from a multiplet whose FID starts at 1."""
        sd = np.hypot(self.blur_hz, broadening_hz) / FWHM_PER_SD
        lines = special.voigt_profile(at_hz[..., None] - offsets, sd, self.decay / (2 * np.pi))
        return self._unit * lines @ shares

    @cached_property
    def satellites(self) -> np.ndarray:
        """`[grid]` the height up to which a peak may only be a satellite of a tall one nearby."""
        size = int(2 * _SATELLITE_HZ / self.step_hz) + 1
        return _SATELLITE_SHARE * ndimage.maximum_filter1d(self.smooth, size).clip(0)

    @cached_property
    def peaks(self) -> tuple[np.ndarray, np.ndarray]:
        """The indices in `grid` of the resolved peaks, and their full widths in Hz."""
        places, found = signal.find_peaks(
            self.smooth, _PEAK_SDS, prominence=_PEAK_SDS, width=0, wlen=201
        )
        is_clear = found["prominences"] > _RESOLVED * self.smooth[places]
        return places[is_clear], found["widths"][is_clear] * self.step_hz


def voigt_width(lorentzian_hz: Any, gaussian_hz: float) -> Any:
    """The full width at half height, by Olivero and Longbothum's formula."""
    return 0.5346 * lorentzian_hz + np.sqrt(0.2166 * lorentzian_hz**2 + gaussian_hz**2)
