"""`hml`: hierarchical maximum likelihood. The true amplitudes scatter about their curves.

With no scatter this is `joint`; with a great deal, the line shapes are those of `varpro`.
"""

import dataclasses

import numpy as np

from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.likelihood import solve
from nmrdash.estimation.series.scatter import ScatterFit, refit_scatter
from nmrdash.estimation.series.stages import Series

_MOST_ROUNDS = 6
# A constant scatter beyond this share of a curve's maximum, and this many times the noise, means
# that the curve is wrong.
_LARGE_FLOOR, _ABOVE_NOISE = 0.1, 3


def estimate(series: Series) -> Estimation:
    """Alternate between the scatter, which needs only amplitudes, and the fit to all the data."""
    known, given = series.line_fit, series.analysis.scatter
    found, lines = series.kinetics.hierarchy, series.held(series.lines)
    seen, model, noise_variance = known.observation, found.level.model, known.noise_variance
    for _ in range(_MOST_ROUNDS):
        level, used = found.level, found
        variance = found.scatter.variance(level.curves)
        fit = solve(seen, lines, model, level.parameters, noise_variance, variance, known)
        lines, measured = fit.lines, fit.gram.project().amplitudes
        moved = measured - level.observed
        if np.vdot(moved, level.precision @ moved[..., None]) < 1.0:
            break
        precision = np.broadcast_to(
            fit.gram.overlaps / noise_variance, level.precision.shape
        ).copy()
        found = refit_scatter(found, level.refitted(measured, precision), precision)
    lines, covariance = series.with_held_lines(lines, fit.covariance.scaled(found.inflation))
    estimation = Estimation(
        *(model, fit.parameters, fit.best.inputs, covariance, fit.converged),
        *(fit.best.amplitudes, fit.amplitudes, measured, series.amplitude_stderr, lines),
    )
    return with_scatter(estimation, used, given)


def with_scatter(estimation: Estimation, found: ScatterFit, given: float | None) -> Estimation:
    """Say what the scatter means for a fit that was made with it. `given` is the user's own."""
    level, scatter, settled, _estimated = found
    noise, sizes = estimation.measured_stderr.min(axis=0), np.abs(estimation.measured).max(axis=0)
    shares = np.where(scatter.floors > noise, scatter.floors / (sizes + 1e-300), 0.0)
    is_large = np.any((shares > _LARGE_FLOOR) & (scatter.floors > _ABOVE_NOISE * noise))
    runs_on = given is None and level.serial_inflation > 1
    notes, pairs = [], zip(level.model.species, shares, strict=True)
    if floors := [f"{name} {100 * share:.2g}%" for name, share in pairs if share]:
        notes.append(
            "A relative scatter does not explain the amplitudes, so they were given a constant "
            f"one, as a share of each maximum: {', '.join(floors)}."
        )
    return dataclasses.replace(
        estimation,
        converged=estimation.converged and settled,
        scatter=scatter,
        follows_model=not (runs_on or is_large or level.misses),
        widened=given is None,
        notes=tuple(notes),
    )
