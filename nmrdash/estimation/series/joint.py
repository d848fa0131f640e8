"""`joint` (2D): least squares on all the data, in line shapes and kinetics at once."""

import numpy as np

from nmrdash.estimation.series.estimation import Estimation, misfit_is_clear
from nmrdash.estimation.series.likelihood import solve
from nmrdash.estimation.series.preparation import Series


def estimate(series: Series) -> Estimation:
    start, variance = series.start, series.line_fit.noise_variance
    fit = solve(series.observation, series.lines, start.model, start.parameters, variance)
    free = fit.gram.project()
    return Estimation(
        fit.parameters,
        fit.covariance,
        fit.converged,
        fit.curves,
        fit.curves,
        free.amplitudes,
        np.broadcast_to(series.line_fit.amplitude_stderr, fit.curves.shape),
        fit.lines,
        follows_model=not misfit_is_clear((fit.cost - free.cost) / variance, start.spare),
    )
