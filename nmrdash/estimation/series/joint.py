"""`joint` (2D): least squares on all the data, in line shapes and kinetics at once."""

from nmrdash.estimation.series.curves import misfit_is_clear
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.likelihood import solve
from nmrdash.estimation.series.stages import Series


def estimate(series: Series) -> Estimation:
    start, known = series.start, series.line_fit
    variance, lines = known.noise_variance, series.held(series.lines)
    fit = solve(series.observation, lines, start.model, start.parameters, variance, known=known)
    free = fit.gram.project()
    lines, covariance = series.with_held_lines(fit.lines, fit.covariance)
    return Estimation(
        start.model,
        fit.parameters,
        fit.best.inputs,
        covariance,
        fit.converged,
        fit.best.amplitudes,
        fit.best.amplitudes,
        free.amplitudes,
        series.amplitude_stderr,
        lines,
        follows_model=not misfit_is_clear((fit.cost - free.cost) / variance, start.spare),
    )
