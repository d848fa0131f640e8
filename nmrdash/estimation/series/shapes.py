"""The line shapes of a series: where to look, with what drift, and with which parameters."""

import contextlib
from collections.abc import Sequence

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series import assignment
from nmrdash.estimation.series.drift import Drift, has_drift, remove_drift
from nmrdash.estimation.series.line_choice import LineChoice
from nmrdash.estimation.series.line_fit import LineFit, Observation, fit_lines
from nmrdash.estimation.series.looking import closer_look
from nmrdash.estimation.series.noise import WhiteFids, noise_colour
from nmrdash.estimation.series.survey import Sighting
from nmrdash.estimation.series.view import View, region_view, regions_around
from nmrdash.models.analysis import Analysis, Peak
from nmrdash.models.lines import LineModel
from nmrdash.models.temporal import TemporalModel
from nmrdash.models.temporal.conversion import ConversionModel


def find_lines(
    dataset: Dataset,
    analysis: Analysis,
    white: WhiteFids,
    peaks: Sequence[Peak],
    sightings: list[Sighting],
    model: TemporalModel,
) -> tuple[LineChoice, LineFit, Drift | None, list[str]]:
    """Put the peaks on the sighted lines and fit them; look closer where that is not enough."""

    placed = assignment.place(dataset, peaks, sightings)

    def attempt(lines: list[Sighting]) -> tuple[LineChoice, LineFit, Drift | None, list[str]]:
        placements, unlisted, notes = (
            placed if lines is sightings else assignment.place(dataset, peaks, lines)
        )
        needed = model.species[:1] if isinstance(model, ConversionModel) else model.species
        assignment.check_found(dataset, placements, lines, needed)
        choice = LineChoice(placements, unlisted, analysis, model.signed)
        return choice, *_fit_shapes(dataset, analysis, white, choice), notes

    if not analysis.preset and placed[1]:
        return attempt(closer_look(dataset, white) or sightings)
    first = attempt(sightings)
    fit = first[1]
    # Lines that have changed places show that the survey missed one, and so may a misfit.
    crossed = assignment.are_crossed(dataset, peaks, fit.lines)
    if crossed or not (analysis.preset or analysis.baseline is False or fit.is_white):
        with contextlib.suppress(InputError):
            second = attempt(closer_look(dataset, white) or sightings)
            if crossed or second[1].is_white:
                return second
    return first


def _fit_shapes(
    dataset: Dataset,
    analysis: Analysis,
    white: WhiteFids,
    choice: LineChoice,
) -> tuple[LineFit, Drift | None]:
    """Fit the whole spectrum if the listed lines explain it, and else regions around them."""
    sweep_width_hz, points = dataset.require("sweep_width_hz"), white.samples.shape[1]
    whole, unlisted = View(points, white.skipped), choice.unlisted
    spans = np.array([sum(map(abs, p.peak.j_hz)) for p in choice.placements])

    def regional(hz: np.ndarray, widths_hz: np.ndarray) -> View:
        regions = _chosen_regions(dataset, analysis, choice)
        regions = regions or regions_around(hz, widths_hz + spans / 10, sweep_width_hz / points)
        width = float(np.max(widths_hz)) + sweep_width_hz / points
        colour, baseline = noise_colour(white.samples), analysis.baseline is not False
        return region_view(whole, sweep_width_hz, regions, width, baseline, unlisted, colour)

    def fitted(view: View, lines: LineModel | None) -> tuple[LineFit, Drift | None]:
        observation = Observation(white.samples, view)
        lines = lines or choice.start(observation, sweep_width_hz)
        fit, drift = fit_lines(observation, lines, white.noise_sd**2), None
        if white.fold and not lines.fold:  # Zero filling would have left nothing to fold.
            folded = fit_lines(observation, fit.lines.folded(white.fold), fit.residual_variance)
            if folded.reduction.cost < fit.reduction.cost - fit.threshold(0):
                fit = folded
        fit = choice.settle(fit)
        if analysis.drift and (analysis.drift is True or has_drift(fit)):
            fit, drift = remove_drift(fit, choice.signed, _room_hz(fit.lines, unlisted))
            fit = choice.settle(fit)
        return fit, drift

    if unlisted or analysis.regions_ppm or analysis.baseline is True:
        starts = np.array([(p.hz, p.width_hz) for p in choice.placements])
        return fitted(regional(*starts.T), None)
    fit, drift = fitted(whole, None)
    if analysis.baseline is False or fit.is_white:
        return fit, drift
    return fitted(regional(fit.lines.frequencies_hz, fit.lines.widths_hz), fit.lines)


def _chosen_regions(
    dataset: Dataset, analysis: Analysis, choice: LineChoice
) -> list[tuple[float, float]]:
    regions = [(dataset.to_hz(low), dataset.to_hz(high)) for low, high in analysis.regions_ppm]
    for placement in choice.placements:
        if regions and not any(low <= placement.hz <= high for low, high in regions):
            raise InputError(
                f"The line of {placement.peak.name} at {dataset.to_ppm(placement.hz):.3f} ppm is "
                "in none of the regions. Add a region for it, or remove the peak."
            )
    return regions


def _room_hz(lines: LineModel, unlisted: Sequence[Sighting]) -> float:
    """How far a frame can move before one line could be taken for another."""
    hz, width = lines.frequencies_hz, float(np.median(lines.widths_hz))
    width += lines.sweep_width_hz / lines.points
    gaps = np.abs(hz[:, None] - np.append(hz, [line.hz for line in unlisted]))
    return float(np.clip(gaps[gaps > 0].min(initial=np.inf) / 2, width / 2, 6 * width))
