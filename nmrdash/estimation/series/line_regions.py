"""Where to look at the listed lines, and which other peaks are near enough to matter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from nmrdash.errors import InputError
from nmrdash.estimation.series.assignment import Assignment
from nmrdash.estimation.series.envelope import FARTHEST_WIDTHS
from nmrdash.estimation.series.fit_region import FitRegion, Region, limited_to, regions_around
from nmrdash.estimation.series.preparation import PreparedSignal
from nmrdash.models.analysis import Analysis
from nmrdash.signal.noise import noise_colour
from nmrdash.signal.peak_detection import DetectedPeak

# A part of a line is at most this many times as tall as the part that the user pointed to.
_TALLEST_PART = 3.0
# In a region this many times wider, a constant baseline costs the first 4% of a line's decay time.
_WIDER = 4.0
# A line stands alone if the tails of unlisted lines reach less than this share of its height.
_ALONE = 0.03
# A listed line under this share of a neighbour's height goes with that neighbour.
_FAINT = 0.1


@dataclass(frozen=True, eq=False)
class Regions:
    signal: PreparedSignal
    analysis: Analysis

    @cached_property
    def fids(self) -> np.ndarray:
        """The FIDs for regions: less the few last points that would make their transforms slow."""
        white = self.signal.white
        if white.fold:
            return white.samples
        return np.ascontiguousarray(white.samples[:, : fft.prev_fast_len(white.samples.shape[1])])

    @cached_property
    def _colour(self) -> np.ndarray | None:
        return noise_colour(self.fids)

    @property
    def _bin_hz(self) -> float:
        return self.signal.sweep_width_hz / self.signal.white.samples.shape[1]

    def near(self, placed: Assignment) -> list[DetectedPeak]:
        """The unlisted peaks that could be parts of a listed line."""
        if self.analysis.line_shape != "auto":
            return []
        return [
            peak
            for peak in placed.unlisted
            if any(
                abs(peak.hz - line.hz) < FARTHEST_WIDTHS * (line.width_hz + self._bin_hz)
                and peak.snr < _TALLEST_PART * line.snr
                for line in placed.placements
            )
        ]

    def isolated(self, placed: Assignment, parts: Sequence[DetectedPeak]) -> list[int]:
        """The listed lines that no unlisted one disturbs, even in a wide region."""
        hz, widths, snr = np.array([p[1:4] for p in placed.placements]).T
        others = np.array([peak for peak in placed.unlisted if peak not in parts]).reshape(-1, 3)
        distances = np.abs(hz[:, None] - others[:, 0]) + widths[:, None]
        areas = others[:, 2] * np.sqrt(others[:, 1] + self._bin_hz)
        tails = np.sum(areas / distances, axis=1) * np.sqrt(widths + self._bin_hz) / 2
        reach = 10 * _WIDER * widths
        neighbours = np.max(snr * (np.abs(hz[:, None] - hz) < reach), axis=1)
        return np.flatnonzero(tails < _ALONE * np.maximum(snr, _FAINT * neighbours)).tolist()

    def spans(self, placed: Assignment, alone: Sequence[int] = ()) -> list[Region]:
        """The user's regions, or some line widths around each listed line and its near peaks."""
        dataset, chosen = self.signal.dataset, self.analysis.regions_ppm
        for placement in placed.placements:
            ppm = dataset.to_ppm(placement.hz) if chosen else 0.0
            if chosen and not any(low <= ppm <= high for low, high in chosen):
                raise InputError(
                    f"The line of {placement.peak.name} at {ppm:.3f} ppm is in none of the "
                    "regions. Add a region for it, or remove the peak."
                )
        if chosen:
            return [(dataset.to_hz(low), dataset.to_hz(high)) for low, high in chosen]
        lines = [(p.hz, p.width_hz + sum(map(abs, p.peak.j_hz)) / 10) for p in placed.placements]
        widest = max(width for _, width in lines)
        lines += [(peak.hz, min(peak.width_hz, widest) / 2) for peak in self.near(placed)]
        factors = np.where(np.isin(np.arange(len(lines)), alone), _WIDER, 1.0)
        hz, widths_hz = np.array(lines).T
        return regions_around(hz, widths_hz, self._bin_hz, factors)

    def limited(
        self,
        placed: Assignment,
        parts: Sequence[DetectedPeak],
        spans: Sequence[Region] = (),
        crowded_hz: Sequence[float] | None = None,
    ) -> FitRegion:
        """The `spans`, less baselines and the unlisted peaks that are no `parts`."""
        return limited_to(
            FitRegion(self.fids.shape[1], self.signal.white.skipped, self.signal.white.noise_sd),
            self.signal.sweep_width_hz,
            spans or self.spans(placed),
            max(placement.width_hz for placement in placed.placements) + self._bin_hz,
            self.analysis.baseline is not False,
            [peak for peak in placed.unlisted if peak not in parts],
            self._colour,
            crowded_hz,
        )

    def widened(
        self, placed: Assignment, parts: Sequence[DetectedPeak], alone: Sequence[int]
    ) -> FitRegion:
        """The same, wider and with a constant baseline around the lines that stand `alone`."""
        crowded = [p.hz for line, p in enumerate(placed.placements) if line not in alone]
        return self.limited(placed, parts, self.spans(placed, alone), crowded)
