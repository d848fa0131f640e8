"""The estimate of one region, from its filter to its lines and their covariance."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from nmrdash.dataset import Dataset
from nmrdash.estimation.pureshift.components import summed_components
from nmrdash.estimation.pureshift.cost import common_phase
from nmrdash.estimation.pureshift.filters import (
    Band,
    band_of,
    echo_filter,
    echo_spectra,
    exact_band,
)
from nmrdash.estimation.pureshift.refine import covariance
from nmrdash.estimation.pureshift.regions import REACH_HZ, SignalProfile
from nmrdash.estimation.pureshift.search import Search
from nmrdash.estimation.pureshift.settings import FIRST_FID, Settings
from nmrdash.estimation.pureshift.tilt import sweep_widths
from nmrdash.models.jresolved.lines import PHASE, Lines
from nmrdash.signal.pencil import matrix_pencil

_FEWEST_BINS = 28
# Among much narrower ones, a line broader than this only mends the baseline.
_WIDEST_HZ = 15.0


@dataclass(frozen=True, eq=False)
class RegionFit:
    """The lines in and around a region.

    Attributes:
        limits_hz: The region; it owns the multiplets whose centres it holds.
        lines: With phases counted from `phase_rad`, the one that they share.
        covariance: `[6, lines, 6, lines]`.
        hz, residual: `[bins]`, `[increments, bins]`: data minus fit, in units of the noise.
        misfit: The residual's RMS within the region; 1 if only noise is left.
        widest_hz: A line broader than this cannot be told from the baseline.
    """

    limits_hz: tuple[float, float]
    lines: Lines
    covariance: np.ndarray
    phase_rad: float
    hz: np.ndarray
    residual: np.ndarray
    misfit: float
    widest_hz: float
    converged: bool
    seconds: float
    # Groupings already made, since every partial result asks for them again.
    groupings: dict[tuple[int, ...], Any] = field(default_factory=dict, repr=False)

    @property
    def is_poor(self) -> bool:
        """Whether the residual is well above the noise."""
        return self.misfit > 2


class RegionFitter:
    """Fits the regions of one dataset, and holds what they share."""

    def __init__(self, dataset: Dataset, settings: Settings, profile: SignalProfile) -> None:
        self.settings, self.noise_sd, self.strengths = settings, profile.noise_sd, profile.strengths
        self.sweeps = sweep_widths(dataset)
        self.offsets_hz = dataset.offsets_hz
        self.bin_hz = self.sweeps[1] / dataset.points
        self.samples = dataset.samples

    @cached_property
    def _spectra(self) -> np.ndarray:
        """In units of the noise, so that nothing below depends on the data's scale."""
        return fft.fftshift(fft.fft(self.samples, norm="ortho"), axes=1) / self.noise_sd

    def fit(self, limits_hz: tuple[float, float], check: Callable[[], None]) -> RegionFit:
        started = time.perf_counter()
        band, turned = self._band(limits_hz, check)
        order = self.settings.order
        if order == FIRST_FID:
            order = len(matrix_pencil(band.sub_fid(band.spectra).samples[0, :400])[0])
        search = self._search(band, check)
        components, value, converged = search.run(None if order is None else int(order))

        cost = search.cost
        freedom = 2 * len(band.spectra) * (len(band.hz) - band.baseline.shape[1])
        scale = max(2 * value / max(freedom - 5 * len(components), 1), 1.0)
        count = len(components)
        lines, joint = summed_components(
            components,
            scale * covariance(cost, components, search.exact).reshape(6, count, 6, count),
            (self.sweeps[0] / len(band.spectra), self.bin_hz),
            np.interp(components.f2_hz, band.hz, cost.noise_sd),
        )
        phase = common_phase(lines)
        units = np.array([self.noise_sd, 1, 1, 1, 1, 1])
        values = lines.values * units[:, None]
        values[PHASE] = np.angle(np.exp(1j * (values[PHASE] - phase)))
        joint = joint * np.outer(units, units)[:, None, :, None]
        inside = np.abs(band.hz - np.mean(limits_hz)) <= np.ptp(limits_hz) / 2 + self.bin_hz / 2
        residual = (cost.residual(components) * cost.noise_sd)[:, inside]
        narrow_hz = np.quantile(lines.width_hz, 0.25) if len(lines) else 0.0
        return RegionFit(
            limits_hz=limits_hz,
            lines=Lines(values),
            covariance=joint,
            phase_rad=phase + turned,
            hz=band.hz[inside],
            residual=residual * np.exp(1j * turned),
            misfit=float(np.sqrt(np.mean(np.abs(residual) ** 2) / 2)),
            widest_hz=float(min(np.ptp(band.hz) / 4, max(_WIDEST_HZ, 5 * narrow_hz))),
            converged=converged,
            seconds=time.perf_counter() - started,
        )

    def _search(self, band: Band, check: Callable[[], None]) -> Search:
        return Search(band, self.settings.phase_penalty, self.settings.hessian == "exact", check)

    def _band(
        self, limits_hz: tuple[float, float], check: Callable[[], None]
    ) -> tuple[Band, float]:
        """The filtered data, and the phase that was taken out of them."""
        start, stop = np.searchsorted(self.offsets_hz, limits_hz).tolist()
        region = start, max(stop, start + 1)
        least = max((_FEWEST_BINS - region[1] + region[0]) // 2, 0)
        reach = round(min(self.sweeps[0] / 2, REACH_HZ) / self.bin_hz)
        # An order that the user counted is for the region alone, so little else may enter.
        counted = self.settings.order is not None
        margin = max(least, reach // 4 if counted else reach, 4)
        band = exact_band(self._spectra, self.sweeps, region, margin, self.strengths)
        if self.settings.filter == "exact":
            return band, 0.0
        phase = common_phase(self._search(band, check).start())
        echoes = echo_spectra(self.samples * (np.exp(-1j * phase) / self.noise_sd))
        extra = min(least if counted else margin, band.margin)
        top_up = 1.0 if self.settings.filter == "super-gaussian" else None
        fid = echo_filter(echoes, self.sweeps, (region[0] - extra, region[1] + extra), top_up)
        return band_of(fid, len(self.offsets_hz)), phase
