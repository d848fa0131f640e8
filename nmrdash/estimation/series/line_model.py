"""The fourth stage: the line model that describes the spectra.

Peaks close to a listed line are either lines of their own, to be set aside, or parts of a badly
shimmed one. Both readings are fitted and compared.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.series import assignment, drift, envelope
from nmrdash.estimation.series.assignment import Assignment
from nmrdash.estimation.series.curves import CurveFit
from nmrdash.estimation.series.detection import resolve
from nmrdash.estimation.series.fit_region import FitRegion, Region, limited_to, regions_around
from nmrdash.estimation.series.followers import Followers
from nmrdash.estimation.series.line_fit import LineFit, Observation, fit_lines
from nmrdash.estimation.series.line_start import starting_lines
from nmrdash.estimation.series.model_selection import LineSelection
from nmrdash.estimation.series.preparation import PreparedSignal
from nmrdash.estimation.series.shape_scatter import with_shape_scatter
from nmrdash.models.analysis import Analysis
from nmrdash.models.temporal import TemporalModel
from nmrdash.signal.noise import noise_colour
from nmrdash.signal.peak_detection import DetectedPeak
from nmrdash.signal.significance import MODEL_FALSE_ALARM, f_limit

# A part of a line is at most this many times as tall as the part that the user pointed to.
_TALLEST_PART = 3.0
# Amplitudes that miss their curves by less than this share are not those of a piece of a line.
_ERRATIC = 0.02
# The false-alarm rate of the comparison between two readings by their amplitudes' scatter.
_SCATTER_FALSE_ALARM = 0.05


@dataclass(frozen=True, eq=False)
class LineModelFit:
    """The lines as chosen.

    Attributes:
        parts: The detected peaks that were taken as parts of listed lines.
        drift: `[frames, 2]` the frequency and phase that were taken out, if any.
        parametric: The fit before shapes were let scatter; otherwise the same as `fit`.
    """

    fit: LineFit
    parametric: LineFit
    assignment: Assignment
    parts: Sequence[DetectedPeak]
    followers: Followers
    drift: np.ndarray | None

    @property
    def shapes_scatter(self) -> bool:
        return self.fit.observation.region.damped is not None


def choose_lines(
    signal: PreparedSignal,
    peaks: Sequence[DetectedPeak],
    detected: Assignment,
    analysis: Analysis,
    model: TemporalModel,
    fit_curves: Callable[[LineFit], CurveFit],
) -> LineModelFit:
    """`fit_curves` fits the temporal model to a reading's amplitudes, to see how they scatter."""
    readings = _Readings(signal, detected, analysis, model, fit_curves)
    if not readings.is_crowded or readings.resolved is detected:
        assignment.check_found(signal.dataset, detected.placements, peaks, model)
    joined = readings.joined()
    if joined.fit.is_white and not joined.parts and not readings.is_crossed(joined):
        return joined
    apart = readings.apart(joined)
    if apart is not None and readings.is_crossed(joined):
        return readings.scattering(apart)
    if apart is None or (joined.fit.is_white and not _fits_better(apart.fit, joined.fit)):
        return readings.scattering(joined)
    apart = readings.scattering(apart)
    if apart.fit.is_white and not apart.shapes_scatter and readings.departure(apart.fit) < _ERRATIC:
        return apart
    joined = replace(readings.scattering(joined), parts=readings.near(apart.assignment))
    return joined if readings.is_cut_up(apart, joined) else apart


def _fits_better(larger: LineFit, smaller: LineFit) -> bool:
    """An F test between two fits to the same bins; one to other bins must be white."""
    extra = smaller.spare - larger.spare
    if larger.observation.data.shape != smaller.observation.data.shape or extra <= 0:
        return not smaller.is_white
    ratio = (smaller.squares - larger.squares) / extra / larger.residual_variance
    return ratio > f_limit(extra, larger.spare, MODEL_FALSE_ALARM)


@dataclass(frozen=True, eq=False)
class _Readings:
    signal: PreparedSignal
    detected: Assignment
    analysis: Analysis
    model: TemporalModel
    fit_curves: Callable[[LineFit], CurveFit]

    @cached_property
    def resolved(self) -> Assignment:
        """The assignment to the peaks of the matrix pencil, where that finds the listed lines."""
        dataset, peaks = self.signal.dataset, [p.peak for p in self.detected.placements]
        if found := resolve(self.signal):
            with contextlib.suppress(InputError):
                placed = assignment.place(dataset, peaks, found)
                assignment.check_found(dataset, placed.placements, found, self.model)
                return placed
        return self.detected

    @property
    def is_crowded(self) -> bool:
        return bool(self.detected.unlisted) and not self.analysis.preset

    def near(self, placed: Assignment) -> list[DetectedPeak]:
        """The unlisted peaks that could be parts of a listed line."""
        if self.analysis.line_shape != "auto":
            return []
        bin_hz = self.signal.sweep_width_hz / self.signal.white.samples.shape[1]
        return [
            peak
            for peak in placed.unlisted
            if any(
                abs(peak.hz - line.hz) < envelope.FARTHEST_WIDTHS * (line.width_hz + bin_hz)
                and peak.snr < _TALLEST_PART * line.snr
                for line in placed.placements
            )
        ]

    def joined(self) -> LineModelFit:
        """Every near peak as a part of its line."""
        placed = self.resolved if self.is_crowded else self.detected
        parts = self.near(placed)
        return self._fit(placed, parts, self._regions(placed) if placed.unlisted else None)

    def apart(self, joined: LineModelFit) -> LineModelFit | None:
        """Every peak as a line of its own; `None` if that is no other reading."""
        placed = joined.assignment
        if self.is_crossed(joined) or not (joined.parts or self.analysis.preset):
            placed = self.resolved if self.analysis.baseline is not False else placed
        if not (joined.parts or self.near(placed) or self.is_crossed(joined)):
            return None
        same = placed is joined.assignment and joined.fit.observation.region.regions_hz
        return self._fit(placed, [], same or self._regions(placed))

    def is_crossed(self, reading: LineModelFit) -> bool:
        """Lines that have changed places show that the matched filters missed one."""
        peaks = [placement.peak for placement in reading.assignment.placements]
        return assignment.are_crossed(self.signal.dataset, peaks, reading.fit.lines)

    def is_cut_up(self, apart: LineModelFit, joined: LineModelFit) -> bool:
        """Whether the amplitudes are erratic with the near peaks set aside, and not with them."""
        first, second = self.departure(apart.fit), self.departure(joined.fit)
        spare = max(self.fit_curves(joined.fit).spare, 1)
        limit = f_limit(spare, spare, _SCATTER_FALSE_ALARM)
        return first > _ERRATIC and first**2 > limit * second**2

    def departure(self, fit: LineFit) -> float:
        """The RMS distance of the amplitudes from their curves, as a share of the curves."""
        curves = self.fit_curves(fit).curves
        return float(np.linalg.norm(fit.amplitudes - curves) / (np.linalg.norm(curves) + 1e-300))

    def scattering(self, reading: LineModelFit) -> LineModelFit:
        """Let the shapes scatter, if they do, unless that makes the amplitudes more erratic."""
        if reading.fit.is_white or not self.analysis.moving:
            return reading
        fit, moved = with_shape_scatter(reading.fit), reading.drift
        if fit is None:
            return reading
        if moved is not None:
            fit, phases = drift.rephased(fit)
            moved = moved + np.column_stack([0 * phases, phases])
        spare = max(self.fit_curves(fit).spare, 1)
        limit = f_limit(spare, spare, _SCATTER_FALSE_ALARM)
        if self.departure(fit) ** 2 > limit * self.departure(reading.fit) ** 2:
            return reading
        return replace(reading, fit=fit, drift=moved)

    def _regions(self, placed: Assignment) -> list[Region]:
        """The user's regions, or some line widths around each listed line and its near peaks."""
        dataset = self.signal.dataset
        chosen = [
            (dataset.to_hz(low), dataset.to_hz(high)) for low, high in self.analysis.regions_ppm
        ]
        for placement in placed.placements:
            if chosen and not any(low <= placement.hz <= high for low, high in chosen):
                raise InputError(
                    f"The line of {placement.peak.name} at {dataset.to_ppm(placement.hz):.3f} ppm "
                    "is in none of the regions. Add a region for it, or remove the peak."
                )
        lines = [(p.hz, p.width_hz + sum(map(abs, p.peak.j_hz)) / 10) for p in placed.placements]
        widest = max(width for _, width in lines)
        lines += [(peak.hz, min(peak.width_hz, widest) / 2) for peak in self.near(placed)]
        bin_hz = self.signal.sweep_width_hz / self.signal.white.samples.shape[1]
        return chosen or regions_around(*np.array(lines).T, bin_hz)

    def _fit(
        self, placed: Assignment, parts: Sequence[DetectedPeak], regions: Sequence[Region] | None
    ) -> LineModelFit:
        """Fit the whole spectrum if the listed lines explain it, and else regions around them."""
        analysis, white, sweep = self.analysis, self.signal.white, self.signal.sweep_width_hz
        unlisted = [peak for peak in placed.unlisted if peak not in parts]
        selection = LineSelection(white.samples, placed.placements, unlisted, analysis, self.model)
        whole = FitRegion(white.samples.shape[1], white.skipped)

        def limited(regions: Sequence[Region]) -> FitRegion:
            width = max(p.width_hz for p in placed.placements) + sweep / whole.points
            colour, baseline = noise_colour(white.samples), analysis.baseline is not False
            return limited_to(whole, sweep, regions, width, baseline, unlisted, colour)

        if regions is None and (analysis.regions_ppm or analysis.baseline is True):
            regions = self._regions(placed)
        observation = Observation(white.samples, whole if regions is None else limited(regions))
        lines = starting_lines(
            observation, placed.placements, unlisted, analysis, self.model, sweep
        )
        fit = fit_lines(observation, lines, white.noise_sd**2)
        if white.fold:  # Zero filling would have left nothing to fold.
            folded = fit_lines(observation, fit.lines.folded(white.fold), fit.residual_variance)
            fit = folded if folded.reduction.cost < fit.reduction.cost - fit.threshold(1) else fit
        first, fit = fit, selection.select(fit)
        if regions is None and analysis.baseline is not False and not fit.is_white:
            widths = np.maximum(first.lines.widths_hz, [p.width_hz for p in placed.placements])
            wider = [p._replace(width_hz=w) for p, w in zip(placed.placements, widths, strict=True)]
            return self._fit(placed, parts, self._regions(placed._replace(placements=wider)))
        return LineModelFit(fit, fit, placed, parts, selection.followers, selection.drift)
