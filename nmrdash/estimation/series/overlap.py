"""A second start for lines that lie under one summit.

With free amplitudes such lines can trade places or shapes at no cost, and the curves fitted to
them then end in a false minimum. Only the temporal model tells which arrangement is right.
"""

from nmrdash.estimation.series.curves import CurveFit, first_curves, fit_curves, typical_rates
from nmrdash.estimation.series.likelihood import solve
from nmrdash.estimation.series.line_fit import LineFit, fit_lines
from nmrdash.models.analysis import Analysis
from nmrdash.models.lines import LineModel


def untangle(
    fit: LineFit, lines: LineModel, start: CurveFit, as_given: LineModel, analysis: Analysis
) -> tuple[LineFit, LineModel, CurveFit]:
    """Move the first three arguments to the better joint optimum: theirs, or `as_given`'s."""
    seen, variance, model = fit.observation, fit.noise_variance, start.model
    spaced = fit_lines(seen, as_given, variance)
    curves = first_curves(model, start.parameters, analysis, spaced.amplitudes, spaced.precision)
    moved = lines.with_parameters(lines.parameters.starting_at(spaced.lines.parameters.as_dict()))
    best = min(
        solve(seen, lines, model, start.parameters, variance),
        solve(seen, moved, model, curves.parameters, variance),
        # A line that starts on the common summit takes all, and the other's rate sticks at zero.
        solve(seen, moved, model, curves.parameters.starting_at(typical_rates(model)), variance),
        key=lambda optimum: optimum.cost,
    )
    if best.cost - fit.reduction.cost > 20 * fit.threshold(fit.amplitudes.size):
        return fit, lines, start  # The curves miss so much that they would bend the lines.
    fit = LineFit(seen, best.lines, best.gram, best.gram.project(), best.converged)
    return fit, best.lines, fit_curves(model, best.parameters, fit.amplitudes, fit.precision)
