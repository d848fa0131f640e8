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
from nmrdash.estimation.series import assignment, drift
from nmrdash.estimation.series.assignment import Assignment
from nmrdash.estimation.series.curves import CurveFit
from nmrdash.estimation.series.detection import resolve
from nmrdash.estimation.series.fit_region import FitRegion, Region
from nmrdash.estimation.series.followers import Followers
from nmrdash.estimation.series.line_fit import LineFit, Observation, fit_lines
from nmrdash.estimation.series.line_regions import Regions
from nmrdash.estimation.series.line_start import starting_lines
from nmrdash.estimation.series.model_selection import LineSelection
from nmrdash.estimation.series.preparation import PreparedSignal
from nmrdash.estimation.series.shape_scatter import INFLATIONS, with_shape_scatter
from nmrdash.models.analysis import Analysis
from nmrdash.models.temporal import TemporalModel
from nmrdash.signal.peak_detection import DetectedPeak
from nmrdash.signal.significance import MODEL_FALSE_ALARM, f_limit

# The first fit may end a standard error from its optimum: score tests and estimators allow for it.
_FIRST_PRECISION = 1.0
# Amplitudes that miss their curves by less than this share are not those of a piece of a line.
_ERRATIC = 0.02
# A line that leaves more than this share of its own energy unexplained is several lines.
_UNEXPLAINED = 0.25
# The false-alarm rate of the comparison between two readings by their amplitudes' scatter.
_SCATTER_FALSE_ALARM = 0.05
# A miss of the temporal model is common to both, and runs on, so a smaller ratio says nothing.
_LEAST_RATIO = 2.0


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
    apart = readings.scattering(apart)
    if readings.departure(apart.fit) < _ERRATIC or joined.fit.misfit_share > _UNEXPLAINED:
        return apart
    parts = joined.parts or readings.regions.near(apart.assignment)
    joined = readings.scattering(replace(joined, parts=parts))
    # A few frames give the test little power, so it is enough that only `apart` is erratic.
    departure = readings.departure(joined.fit)
    is_smooth = departure < min(_ERRATIC, readings.departure(apart.fit) / _LEAST_RATIO**0.5)
    return joined if is_smooth or readings.is_worse(apart.fit, joined.fit) else apart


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

    @cached_property
    def regions(self) -> Regions:
        return Regions(self.signal, self.analysis)

    def joined(self) -> LineModelFit:
        """Every near peak as a part of its line."""
        placed = self.detected
        if self.is_crowded:
            pairs = zip(placed.placements, self.resolved.placements, strict=True)
            if all(coarse.seen or not fine.snr for coarse, fine in pairs) and not placed.offset_hz:
                placed = placed._replace(unlisted=self.resolved.unlisted)
            else:
                placed = self.resolved
        return self._fit(placed, self.regions.near(placed), bool(placed.unlisted))

    def apart(self, joined: LineModelFit) -> LineModelFit | None:
        """Every peak as a line of its own; `None` if that is no other reading."""
        is_crossed, placed = self.is_crossed(joined), joined.assignment
        looks_closer = not (joined.parts or self.analysis.preset or self.analysis.baseline is False)
        if is_crossed or self.is_crowded or looks_closer:
            placed = self.resolved
        if not (
            self.regions.near(placed)
            or is_crossed
            or (placed.unlisted and not joined.assignment.unlisted)
        ):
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

    def departure(self, fit: LineFit, species: Sequence[int] | slice = slice(None)) -> float:
        """The RMS distance of the amplitudes from their curves, as a share of the curves."""
        curves = self.fit_curves(fit).curves
        distance = np.linalg.norm((fit.amplitudes - curves)[:, species])
        return float(distance / (np.linalg.norm(curves[:, species]) + 1e-300))

    def is_worse(
        self,
        fit: LineFit,
        other: LineFit,
        species: Sequence[int] | slice = slice(None),
        beyond_noise: bool = False,
    ) -> bool:
        """An F test of whether the first one's amplitudes lie further from their curves."""
        curves, expected = self.fit_curves(fit), self.departure(other, species) ** 2
        if beyond_noise:
            noise = np.mean(fit.amplitude_stderr**2, axis=0) * curves.species_spare
            expected += noise[species].sum() / (np.sum(curves.curves[:, species] ** 2) + 1e-300)
        spare = max(curves.species_spare[species].sum(), 1)
        limit = max(f_limit(spare, spare, _SCATTER_FALSE_ALARM), _LEAST_RATIO)
        return self.departure(fit, species) ** 2 > limit * expected

    def scattering(self, reading: LineModelFit) -> LineModelFit:
        """Let the shapes of lines scatter, if they do and if the start of the FIDs can be trusted.

        A flexible baseline takes away that start, so lines that stand alone get a wider region
        and a constant one. Each step is kept unless it makes their amplitudes more erratic.
        """
        before, placed = reading.fit, reading.assignment
        alone = self.regions.isolated(placed, reading.parts)
        if before.is_white or not self.analysis.moving or not alone:
            return reading
        region = self.regions.widened(placed, reading.parts, alone)
        lines = before.lines
        if lines.points != region.points:
            lines = lines.sampled(region.points, lines.sweep_width_hz)
        fids = np.ascontiguousarray(before.observation.fids[:, : region.points])
        precision = before.threshold(1) / before.residual_variance / 3
        wide = fit_lines(Observation(fids, region), lines, before.residual_variance, precision)
        species = sorted(set(lines.species_of_line[alone].tolist()))
        if not self.fit_curves(wide).is_tested[species].any():  # A substrate shows in its products.
            species = list(range(len(lines.species)))
        best = reading
        if not self.is_worse(wide, before, species):
            best = replace(reading, fit=wide, parametric=wide)
        for inflation in INFLATIONS:
            if (fit := with_shape_scatter(wide, alone, inflation)) is None:
                break
            moved = reading.drift
            if self.analysis.drift and len(alone) == len(lines.labels):
                fit, phases = drift.rephased(fit)
                turns = np.column_stack([0 * phases, phases])
                moved = turns + (0.0 if moved is None else moved) if phases.any() else moved
            if best.shapes_scatter and not self.is_worse(best.fit, fit, species):
                break
            if not self.is_worse(fit, best.fit, species, beyond_noise=True):
                best = replace(reading, fit=fit, parametric=wide, drift=moved)
        return best

    def _fit(
        self,
        placed: Assignment,
        parts: Sequence[DetectedPeak],
        is_limited: bool,
        spans: Sequence[Region] = (),
    ) -> LineModelFit:
        """Fit the whole spectrum if the listed lines explain it, and else regions around them."""
        analysis, white, sweep = self.analysis, self.signal.white, self.signal.sweep_width_hz
        unlisted = [peak for peak in placed.unlisted if peak not in parts]
        fids, region = (
            white.samples,
            FitRegion(white.samples.shape[1], white.skipped, white.noise_sd),
        )
        if is_limited or analysis.regions_ppm or analysis.baseline is True:
            fids, region = self.regions.fids, self.regions.limited(placed, parts, spans)
        selection = LineSelection(fids, placed.placements, unlisted, analysis, self.model)
        observation = Observation(fids, region)
        lines = starting_lines(
            observation, placed.placements, unlisted, analysis, self.model, sweep
        )
        fit = fit_lines(observation, lines, white.noise_sd**2, _FIRST_PRECISION)
        if white.fold:  # Zero filling would have left nothing to fold.
            folded = fit_lines(observation, fit.lines.folded(white.fold), fit.residual_variance)
            fit = folded if folded.reduction.cost < fit.reduction.cost - fit.threshold(1) else fit
        first, fit = fit, selection.select(fit)
        if region.bins is None and analysis.baseline is not False and not fit.is_white:
            widths = np.maximum(first.lines.widths_hz, [p.width_hz for p in placed.placements])
            wider = [p._replace(width_hz=w) for p, w in zip(placed.placements, widths, strict=True)]
            return self._fit(
                placed, parts, True, self.regions.spans(placed._replace(placements=wider))
            )
        if fit.lines.components and not fit.is_white and self.is_worse(fit, first):
            # Among unlisted lines an envelope can take up their misfit, and leave the area open.
            selection = LineSelection(fids, placed.placements, unlisted, analysis, self.model)
            fit = selection.select(first, envelope=False)
        return LineModelFit(fit, fit, placed, parts, selection.followers, selection.drift)
