"""`hml`: hierarchical maximum likelihood. The true amplitudes scatter about their curves.

With no scatter this is `joint`; with a great deal, the line shapes are those of `varpro`.
"""

import numpy as np

from nmrdash.estimation.series import joint
from nmrdash.estimation.series.curves import fit_curves
from nmrdash.estimation.series.estimation import Estimation, misfit_is_clear
from nmrdash.estimation.series.preparation import Series
from nmrdash.estimation.series.scatter import fit_scatter

_MOST_ROUNDS = 6


def estimate(series: Series) -> Estimation:
    """Alternate between the scatter, which needs only amplitudes, and the fit to all the data."""
    noise_variance, given = series.line_fit.noise_variance, series.analysis.scatter
    model, lines = series.start.model, series.lines
    level, scatter, settled = fit_scatter(series.start, series.line_fit.precision, given)
    for _ in range(_MOST_ROUNDS):
        variance = scatter.variance(level.curves)
        fit = joint.solve(
            series.observation, lines, model, level.parameters, noise_variance, variance
        )
        lines, measured = fit.lines, fit.gram.project().amplitudes
        precision = fit.gram.overlaps / noise_variance
        moved = measured - level.observed
        if np.einsum("js,jst,jt->", moved, level.precision, moved) < 1.0:
            break
        level = fit_curves(model, fit.parameters, measured, precision)
        level, scatter, settled = fit_scatter(level, precision, given, scatter)
    inflation = level.serial_inflation if given is None else 1.0
    notes = [
        f"The amplitudes of {name} depart from their curve by more than a relative scatter "
        f"explains, so they were given a further {floor / np.abs(curve).max():.1%} of its maximum."
        for name, floor, curve in zip(model.species, scatter.floors, fit.curves.T, strict=True)
        if floor and curve.any()
    ]
    return Estimation(
        fit.parameters,
        fit.covariance.scaled(inflation),
        fit.converged and settled,
        fit.curves,
        fit.amplitudes,
        measured,
        np.broadcast_to(series.line_fit.amplitude_stderr, measured.shape),
        lines,
        scatter,
        follows_model=inflation == 1 and not misfit_is_clear(level.cost, level.spare),
        widened=given is None,
        notes=tuple(notes),
    )
