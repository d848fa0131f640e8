"""The fourth stage: the line model that describes the spectra.

Peaks close to a listed line are either lines of their own, to be set aside, or parts of a badly
shimmed one. Both readings are fitted and compared.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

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
from nmrdash.estimation.series.shape_scatter import INFLATIONS, with_shape_scatter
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
# A miss of the temporal model is common to both, and runs on, so a smaller ratio says nothing.
_LEAST_RATIO = 2.0
# In a region this many times wider, a constant baseline costs the first 4% of a line's decay time.
_WIDER = 4.0
# If scattering shapes explain less than this share of the misfit, its cause is other lines, and
# those disturb the start of the FID most.
_EXPLAINED = 0.5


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
    is_crossed = readings.is_crossed(joined)
    if joined.fit.is_white and not joined.parts and not is_crossed:
        return joined
    apart = readings.apart(joined)
    if apart is not None and is_crossed:
        return readings.scattering(apart)
    if apart is None or (joined.fit.is_white and not _fits_better(apart.fit, joined.fit)):
        return readings.scattering(joined)
    if apart.fit.is_white and readings.departure(apart.fit) < _ERRATIC:
        return apart
    joined = replace(joined, parts=joined.parts or readings.near(apart.assignment))
    joined, apart = readings.scattering(joined), readings.scattering(apart)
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

    def near(self, placed: Assignment, peaks: Sequence[DetectedPeak] = ()) -> list[DetectedPeak]:
        """Those of the `peaks`, by default the unlisted ones, that could be parts of a line."""
        if self.analysis.line_shape != "auto":
            return []
        return [
            peak
            for peak in peaks or placed.unlisted
            if any(
                abs(peak.hz - line.hz) < envelope.FARTHEST_WIDTHS * (line.width_hz + self.bin_hz)
                and peak.snr < _TALLEST_PART * line.snr
                for line in placed.placements
            )
        ]

    def joined(self) -> LineModelFit:
        """Every near peak as a part of its line."""
        placed = self.detected
        if self.is_crowded:
            pairs = zip(placed.placements, self.resolved.placements, strict=True)
            if all(coarse.seen or not fine.snr for coarse, fine in pairs) and not placed.offset_hz:
                placed = placed._replace(unlisted=self.resolved.unlisted)
            else:
                placed = self.resolved
        return self._fit(placed, self.near(placed), bool(placed.unlisted))

    def apart(self, joined: LineModelFit) -> LineModelFit | None:
        """Every peak as a line of its own; `None` if that is no other reading."""
        is_crossed, placed = self.is_crossed(joined), joined.assignment
        looks_closer = not (joined.parts or self.analysis.preset or self.analysis.baseline is False)
        if is_crossed or self.is_crowded or looks_closer:
            placed = self.resolved
        if not (self.near(placed) or is_crossed or (looks_closer and placed.unlisted)):
            return None
        return self._fit(
            placed,
            [],
            True,
            joined.fit.observation.region.regions_hz if joined.fit.is_white else (),
        )

    def is_crossed(self, reading: LineModelFit) -> bool:
        """Lines that have changed places show that the matched filters missed one."""
        peaks = [placement.peak for placement in reading.assignment.placements]
        return assignment.are_crossed(self.signal.dataset, peaks, reading.fit.lines)

    def is_cut_up(self, apart: LineModelFit, joined: LineModelFit) -> bool:
        """Whether the amplitudes are erratic with the near peaks set aside, and not with them."""
        return self.departure(apart.fit) > _ERRATIC and self._is_worse(apart.fit, joined.fit)

    def departure(self, fit: LineFit) -> float:
        """The RMS distance of the amplitudes from their curves, as a share of the curves."""
        curves = self.fit_curves(fit).curves
        return float(np.linalg.norm(fit.amplitudes - curves) / (np.linalg.norm(curves) + 1e-300))

    def _is_worse(self, fit: LineFit, other: LineFit, beyond_noise: bool = False) -> bool:
        """An F test of whether the first one's amplitudes lie further from their curves."""
        curves = self.fit_curves(fit)
        expected = self.departure(other) ** 2
        if beyond_noise:
            noise = np.sum(np.mean(fit.amplitude_stderr**2, axis=0) * curves.species_spare)
            expected += noise / (np.sum(curves.curves**2) + 1e-300)
        spare = max(curves.spare, 1)
        limit = max(f_limit(spare, spare, _SCATTER_FALSE_ALARM), _LEAST_RATIO)
        return self.departure(fit) ** 2 > limit * expected

    def scattering(self, reading: LineModelFit) -> LineModelFit:
        """Let the shapes scatter, if they do and if the start of the FIDs can be trusted.

        A flexible baseline takes away that start, so this has a wider region and a constant one.
        """
        if reading.fit.is_white or not self.analysis.moving:
            return reading
        before = reading.fit
        regions = self._regions(reading.assignment, _WIDER)
        fids = np.ascontiguousarray(before.observation.fids[:, : self.fids.shape[1]])
        region = self._limited(reading.assignment, reading.parts, regions, highest_degree=0)
        observation = Observation(fids, region)
        lines = (
            before.lines
            if before.lines.points == region.points
            else before.lines.sampled(region.points, self.signal.sweep_width_hz)
        )
        wide = fit_lines(
            observation,
            lines,
            before.residual_variance,
            before.threshold(1) / before.residual_variance / 3,
        )
        best = replace(reading, fit=wide, parametric=wide)
        found = [with_shape_scatter(wide, inflation) for inflation in INFLATIONS]
        is_sparse = wide.is_white or (found[0] is not None and found[0].explained > _EXPLAINED)
        # Where other lines do not disturb it, the less restricted reading has the benefit of doubt.
        if not (self._is_worse(before, wide) or (is_sparse and not self._is_worse(wide, before))):
            best = reading
        for fit, _ in filter(None, found):
            moved = reading.drift
            if self.analysis.drift:
                fit, phases = drift.rephased(fit)
                turns = np.column_stack([0 * phases, phases])
                moved = turns + (0.0 if moved is None else moved) if phases.any() else moved
            is_trusted = is_sparse and not (
                best.shapes_scatter or self._is_worse(fit, best.fit, True)
            )
            if is_trusted or self._is_worse(best.fit, fit):
                best = replace(reading, fit=fit, parametric=wide, drift=moved)
        return best

    @cached_property
    def fids(self) -> np.ndarray:
        """The FIDs for regions: less the few last points that would make their transforms slow."""
        white = self.signal.white
        if white.fold:
            return white.samples
        return np.ascontiguousarray(white.samples[:, : fft.prev_fast_len(white.samples.shape[1])])

    @property
    def bin_hz(self) -> float:
        return self.signal.sweep_width_hz / self.fids.shape[1]

    def _regions(self, placed: Assignment, factor: float = 1.0) -> list[Region]:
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
        hz, widths_hz = np.array(lines).T
        return chosen or regions_around(hz, widths_hz, self.bin_hz, factor)

    def _limited(
        self,
        placed: Assignment,
        parts: Sequence[DetectedPeak],
        regions: Sequence[Region],
        **options: int,
    ) -> FitRegion:
        white, sweep = self.signal.white, self.signal.sweep_width_hz
        width = max(placement.width_hz for placement in placed.placements) + self.bin_hz
        unlisted = [peak for peak in placed.unlisted if peak not in parts]
        whole, baseline = FitRegion(self.fids.shape[1], white.skipped), self.analysis.baseline
        return limited_to(
            whole, sweep, regions, width, baseline is not False, unlisted, self.colour, **options
        )

    @cached_property
    def colour(self) -> np.ndarray | None:
        return noise_colour(self.fids)

    def _fit(
        self,
        placed: Assignment,
        parts: Sequence[DetectedPeak],
        is_limited: bool,
        regions: Sequence[Region] = (),
    ) -> LineModelFit:
        """Fit the whole spectrum if the listed lines explain it, and else regions around them."""
        analysis, white, sweep = self.analysis, self.signal.white, self.signal.sweep_width_hz
        unlisted = [peak for peak in placed.unlisted if peak not in parts]
        fids, region = white.samples, FitRegion(white.samples.shape[1], white.skipped)
        if is_limited or analysis.regions_ppm or analysis.baseline is True:
            fids, region = self.fids, self._limited(placed, parts, regions or self._regions(placed))
        selection = LineSelection(fids, placed.placements, unlisted, analysis, self.model)
        observation = Observation(fids, region)
        lines = starting_lines(
            observation, placed.placements, unlisted, analysis, self.model, sweep
        )
        fit = fit_lines(observation, lines, white.noise_sd**2)
        if white.fold:  # Zero filling would have left nothing to fold.
            folded = fit_lines(observation, fit.lines.folded(white.fold), fit.residual_variance)
            fit = folded if folded.reduction.cost < fit.reduction.cost - fit.threshold(1) else fit
        first, fit = fit, selection.select(fit)
        if region.bins is None and analysis.baseline is not False and not fit.is_white:
            widths = np.maximum(first.lines.widths_hz, [p.width_hz for p in placed.placements])
            wider = [p._replace(width_hz=w) for p, w in zip(placed.placements, widths, strict=True)]
            return self._fit(placed, parts, True, self._regions(placed._replace(placements=wider)))
        return LineModelFit(fit, fit, placed, parts, selection.followers, selection.drift)
