"""Lines that lie under one peak: a second start for them, and a check of their names.

With free amplitudes such lines can trade places or shapes at no cost, and the curves fitted to
them then end in a false minimum. Only the temporal model tells which arrangement is right.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from nmrdash.estimation.series.assignment import Placement
from nmrdash.estimation.series.curves import CurveFit, first_curves, fit_curves, typical_rates
from nmrdash.estimation.series.likelihood import solve
from nmrdash.estimation.series.line_fit import LineFit, fit_lines
from nmrdash.models.analysis import Analysis
from nmrdash.models.lines import LineModel
from nmrdash.models.temporal import TemporalModel
from nmrdash.models.temporal.conversion import ConversionModel
from nmrdash.signal.significance import VERDICT_FALSE_ALARM, normal_limit

# The curves may steer the lines if they miss by less than this many thresholds.
_TOLERATED_MISS = 50
# A size or a distance is told from zero at this many standard errors.
_CLEAR = normal_limit(VERDICT_FALSE_ALARM)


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
        # A line that starts on the common peak takes all, and the other's rate sticks at zero.
        solve(
            seen,
            moved,
            model,
            curves.parameters.starting_at(typical_rates(model.temporal)),
            variance,
        ),
        key=lambda optimum: optimum.cost,
    )
    if best.cost - fit.reduction.cost > _TOLERATED_MISS * fit.threshold(fit.amplitudes.size):
        return fit, lines, start  # The curves miss so much that they would bend the lines.
    fit = LineFit(seen, best.lines, best.gram, best.gram.project(), best.converged)
    return fit, best.lines, fit_curves(model, best.parameters, fit.amplitudes, fit.precision)


def sharing_pairs(placements: Sequence[Placement], model: TemporalModel) -> list[tuple[str, str]]:
    """The species under one peak that play the same part in the model, as two products do."""
    alike = model.species[isinstance(model, ConversionModel) :]
    sharing = [p for p in placements if p.snr and not p.seen and p.peak.name in alike]
    apart = {p.peak.name for p in placements if p.seen}
    pairs = [(a.peak.name, b.peak.name) for a, b in combinations(sharing, 2) if a.snr == b.snr]
    return [(a, b) for a, b in dict.fromkeys(pairs) if a != b and not apart & {a, b}]


def is_confused(pair: tuple[str, str], found: Mapping[str, tuple]) -> bool:
    """Whether the two could be swapped or merged: they are known by their positions alone."""
    sizes = [found.get(f"k_{name}", found.get(f"amplitude_{name}")) for name in pair]
    if any(size and not abs(size[0]) > _CLEAR * np.nan_to_num(size[1]) for size in sizes):
        return True
    first, second = (found.get(f"frequency_{name}") for name in pair)
    if not (first and second):
        return False
    return not abs(first[0] - second[0]) > _CLEAR * np.hypot(*np.nan_to_num([first[1], second[1]]))
