"""The estimate of one region, from its filter to its lines and their covariance."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from nmrdash.dataset import Dataset
from nmrdash.estimation.pureshift.components import summed_components
from nmrdash.estimation.pureshift.cost import Cost, common_phase
from nmrdash.estimation.pureshift.filters import (
    Band,
    band_of,
    echo_filter,
    echo_spectra,
    exact_band,
)
from nmrdash.estimation.pureshift.line_shape import (
    LineFid,
    has_shape,
    shared_envelope,
    tallest_lines,
)
from nmrdash.estimation.pureshift.refine import Refined, covariance
from nmrdash.estimation.pureshift.regions import REACH_HZ, SignalProfile
from nmrdash.estimation.pureshift.search import Search, widest_hz
from nmrdash.estimation.pureshift.settings import FIRST_FID, Settings
from nmrdash.estimation.pureshift.tilt import sweep_widths
from nmrdash.models.jresolved.lines import PHASE, Lines
from nmrdash.signal.envelope import Envelope
from nmrdash.signal.pencil import matrix_pencil

Span = tuple[float, float]
_FEWEST_BINS = 28
# An envelope is good to this share of the tallest peak, which the noise is taken to be at least.
_ENVELOPE_ERROR = 3e-4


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
        envelope: The shape in t2 that the lines were given, if not Lorentzian.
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
    envelope: Envelope | None = None

    @property
    def is_poor(self) -> bool:
        """Whether the residual is well above the noise."""
        return self.misfit > 2


class _Searched(NamedTuple):
    search: Search
    best: Refined
    turned_rad: float
    seconds: float


class RegionFitter:
    """Fits the regions of one dataset, and holds what they share."""

    def __init__(self, dataset: Dataset, settings: Settings, profile: SignalProfile) -> None:
        self.settings, self.noise_sd, self.strengths = settings, profile.noise_sd, profile.strengths
        self.sweeps = sweep_widths(dataset)
        self.offsets_hz = dataset.offsets_hz
        self.bin_hz = self.sweeps[1] / dataset.points
        self.samples = dataset.samples
        self.envelope: Envelope | None = None
        self._searches: dict[tuple[Span, bool], _Searched] = {}

    @cached_property
    def _spectra(self) -> np.ndarray:
        """In units of the noise, so that nothing below depends on the data's scale."""
        return fft.fftshift(fft.fft(self.samples, norm="ortho"), axes=1) / self.noise_sd

    def learn_envelope(
        self, first: Span, pilots: Sequence[Span], check: Callable[[], None]
    ) -> None:
        """If the `first` region's tallest line is no Lorentzian, look for a shape in the `pilots`.

        It is kept if it shortens their description.
        """

        def lines(span: Span) -> list[LineFid]:
            search, best, *_ = self._searched(span, check)
            found = tallest_lines(search.cost, best.lines)
            return [line for line in found if span[0] <= line.shift_hz < span[1]]

        if not any(map(has_shape, lines(first))):
            return
        envelope = shared_envelope([line for span in pilots for line in lines(span)])
        plain, self.envelope = [self._searched(span, check) for span in pilots], envelope
        if envelope is not None:
            shaped = [self._searched(span, check) for span in pilots]
            savings = [_saving(*pair) for pair in zip(plain, shaped, strict=True)]
            self.envelope = envelope if np.median(savings) > 0 else None

    def _searched(self, span: Span, check: Callable[[], None]) -> _Searched:
        key = span, self.envelope is not None
        if key not in self._searches:
            started = time.perf_counter()
            band, turned = self._band(span, check)
            order = self.settings.order
            if order == FIRST_FID:
                order = len(matrix_pencil(band.sub_fid(band.spectra).samples[0, :400])[0])
            search = self._search(_shaped(band, self.envelope), check)
            best = search.run(None if order is None else int(order))
            self._searches[key] = _Searched(search, best, turned, time.perf_counter() - started)
        return self._searches[key]

    def fit(self, span: Span, limits_hz: Span, check: Callable[[], None]) -> RegionFit:
        """Fit the lines in and around `span`, for a region that owns those within `limits_hz`."""
        search, (components, value, converged), turned, seconds = self._searched(span, check)
        cost, band = search.cost, search.cost.band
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
        return RegionFit(
            limits_hz=limits_hz,
            lines=Lines(values),
            covariance=joint,
            phase_rad=phase + turned,
            hz=band.hz[inside],
            residual=residual * np.exp(1j * turned),
            envelope=self.envelope,
            misfit=float(np.sqrt(np.sum(np.abs(residual) ** 2) / max(2 * residual.size, 1))),
            widest_hz=widest_hz(band, lines),
            converged=converged,
            seconds=seconds,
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


def _shaped(band: Band, envelope: Envelope | None) -> Band:
    if envelope is None:
        return band
    noise = max(_ENVELOPE_ERROR * float(np.abs(band.spectra).max()), 1.0)
    return replace(band, spectra=band.spectra / noise, gain=band.gain / noise, envelope=envelope)


def _saving(plain: _Searched, shaped: _Searched) -> float:
    """In description length, with the noise of the second fit for both."""
    cost, lines = plain.search.cost, plain.best.lines
    noise_sd = shaped.search.cost.noise_sd * cost.band.gain / shaped.search.cost.band.gain
    value = Cost(cost.band, noise_sd, cost.penalty, cost.delay_s).value(lines)
    return plain.search.length(Refined(lines, value, True)) - shaped.search.length(shaped.best)
