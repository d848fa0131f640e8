"""`auc`: phase, correct the baseline, integrate a window per line, and fit the areas.

It shares the aligned frames with the other estimators, and nothing of their line shapes. What
other lines put inside a window stays there: that is its weakness, and the result warns of it.
"""

import dataclasses

import numpy as np

from nmrdash.estimation.series.curves import CurveFit, first_curves
from nmrdash.estimation.series.effects import Effect, main_parameters
from nmrdash.estimation.series.estimation import Estimation, two_stage
from nmrdash.estimation.series.integration import Areas, Integrator
from nmrdash.estimation.series.scatter import fit_floors
from nmrdash.estimation.series.stages import Series
from nmrdash.models.temporal.conversion import ConversionModel
from nmrdash.reliability import Finding


def estimate(series: Series) -> Estimation:
    seen, chosen, start = series.observation, series.chosen, series.start
    placements, model = chosen.assignment.placements, start.model
    unlisted = [peak for peak in chosen.assignment.unlisted if peak not in chosen.parts]
    region, sweep = seen.region, series.signal.sweep_width_hz
    integrator = Integrator(
        seen.fids, sweep, placements, chosen.parts, unlisted, region.skipped, region.has_baseline
    )
    areas = integrator.areas(model.temporal, series.analysis, start.curves)
    noise = series.line_fit.noise_variance * areas.covariance
    weights = np.ones(len(seen.fids)) if seen.weights is None else seen.weights
    precision = weights[:, None, None] * np.diag(1 / np.diag(noise))
    fits = [
        first_curves(model, start.parameters, series.analysis, areas.values, precision),
        start.refitted(areas.values, precision),
    ]
    floors = fit_floors(min(fits, key=lambda fit: np.nan_to_num(fit.cost, nan=np.inf)))
    fit = floors.level
    stderr = np.sqrt(np.diag(noise) * (series.kinetics.weights / weights)[:, None])
    estimation = two_stage(fit, fit.covariance, floors, stderr, series.lines)
    derived = {}
    if isinstance(model.temporal, ConversionModel):
        kept = series.kinetics.weights == 1
        derived = _ratios(model.species, areas.values[kept], noise)
    notes = [
        f"An unlisted line is close to {series.lines.labels[line]}, and may add to its area."
        for line in areas.crowded[:1]
    ]
    warnings = _leak_warnings(fit, floors.inflation, areas, series.unseen)
    return dataclasses.replace(estimation, derived=derived, warnings=warnings, notes=tuple(notes))


def _leak_warnings(
    fit: CurveFit, inflation: float, areas: Areas, unseen: tuple[str, ...]
) -> tuple[Finding, ...]:
    shift = -np.tensordot(fit.curves @ areas.leaks, fit.influence, 2)
    stderr = fit.covariance.stderr * np.sqrt(inflation)
    effect = Effect.largest(fit.parameters, shift, stderr, main_parameters(fit.parameters, unseen))
    if not effect.matters:
        return ()
    text = (
        f"The tails of other lines lie in the windows, and without them {effect}. "
        "Use hml, which fits overlapping lines."
    )
    return (Finding("window_overlap", text, effect.reliability),)


def _ratios(
    species: tuple[str, ...], areas: np.ndarray, noise: np.ndarray
) -> dict[str, tuple[float, float]]:
    """Each product's time-summed area over the substrate's, which needs no kinetic model."""
    totals, ratios = areas.sum(axis=0), {}
    for i, name in enumerate(species[1:], start=1):
        ratio = totals[i] / totals[0]
        variance = len(areas) * (noise[i, i] - 2 * ratio * noise[0, i] + ratio**2 * noise[0, 0])
        ratios[f"area_ratio_{name}"] = (ratio, np.sqrt(max(variance, 0.0)) / abs(totals[0]))
    return ratios
