"""`hml`: hierarchical maximum likelihood. The true amplitudes scatter about their curves.

With no scatter this is `joint`; with a great deal, the line shapes are those of `varpro`.
"""

import numpy as np

from nmrdash.estimation.series.curves import fit_curves
from nmrdash.estimation.series.estimation import Estimation, misfit_is_clear
from nmrdash.estimation.series.likelihood import solve
from nmrdash.estimation.series.preparation import Series
from nmrdash.estimation.series.scatter import fit_scatter, refit_scatter

_MOST_ROUNDS = 6
# A constant scatter beyond this share of a curve's maximum means that the curve is wrong.
_LARGE_FLOOR = 0.1


def estimate(series: Series) -> Estimation:
    """Alternate between the scatter, which needs only amplitudes, and the fit to all the data."""
    noise_variance, given = series.line_fit.noise_variance, series.analysis.scatter
    model, lines = series.start.model, series.lines
    found = fit_scatter(series.start, series.line_fit.precision, given)
    for _ in range(_MOST_ROUNDS):
        level, scatter, settled, _estimated = found
        variance = scatter.variance(level.curves)
        fit = solve(series.observation, lines, model, level.parameters, noise_variance, variance)
        lines, measured = fit.lines, fit.gram.project().amplitudes
        moved = measured - level.observed
        if np.einsum("js,jst,jt->", moved, level.precision, moved) < 1.0:
            break
        precision = fit.gram.overlaps / noise_variance
        level = fit_curves(model, fit.parameters, measured, precision)
        found = refit_scatter(found, level, precision)
    inflation = level.serial_inflation if given is None else 1.0
    stderr, sizes = series.line_fit.amplitude_stderr, np.abs(measured).max(axis=0)
    shares = np.where(scatter.floors > stderr, scatter.floors / (sizes + 1e-300), 0.0)
    floors = [f"{s} {100 * x:.2g}%" for s, x in zip(model.species, shares, strict=True) if x]
    misses = inflation > 1 or np.any((shares > _LARGE_FLOOR) & (scatter.floors > 3 * stderr))
    notes = [
        "A relative scatter does not explain the amplitudes, so they were given a constant one, "
        f"as a share of each maximum: {', '.join(floors)}."
    ] * bool(floors)
    return Estimation(
        fit.parameters,
        fit.covariance.scaled(inflation),
        fit.converged and settled,
        fit.curves,
        fit.amplitudes,
        measured,
        np.broadcast_to(stderr, measured.shape),
        lines,
        scatter,
        follows_model=not (misses or misfit_is_clear(level.cost, level.spare)),
        widened=given is None,
        notes=tuple(notes),
    )
