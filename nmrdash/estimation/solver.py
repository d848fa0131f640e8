"""Levenberg–Marquardt with bounds, on normal equations that the caller supplies."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv


class Evaluation(NamedTuple):
    """A sum of squares near one point: `cost − 2 descentᵀ step + stepᵀ information step`.

    `detail` is for the caller, who gets it back for the last point.
    """

    cost: float
    descent: np.ndarray
    information: np.ndarray
    detail: Any = None


class Solution(NamedTuple):
    values: np.ndarray
    evaluation: Evaluation
    converged: bool
    evaluations: int


def minimise(
    evaluate: Callable[[np.ndarray], Evaluation],
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    tolerance: float,
    kinked: np.ndarray | None = None,
    most_evaluations: int = 200,
) -> Solution:
    """Minimise until a full step would gain less than `tolerance`, in the cost's units.

    A tolerance of 1e-4 noise variances ends within a hundredth of a standard error. A minimum may
    lie on a corner of the `kinked` parameters, where the slope never vanishes: once they stop
    gaining they are held, and the others must meet the test.
    """
    values = np.minimum(np.maximum(start, lower), upper)
    with np.errstate(all="ignore"):
        here = evaluate(values)
        if not _is_finite(here):
            return Solution(values, here, False, 1)
        held = np.zeros(len(values), dtype=bool)
        damping, growth, recent_gain = 1e-6, 4.0, np.inf
        for count in range(1, most_evaluations):
            step, promised = bounded_step(here, values, lower, upper, held)
            if 0 <= promised <= tolerance:
                return Solution(values, here, True, count)
            if damping > 1e-6 or not promised > 0:
                step, promised = bounded_step(here, values, lower, upper, held, damping)
            if damping > 1e8 or recent_gain < tolerance:
                if kinked is None or held.any() or not kinked.any():
                    # A long flat valley counts as a minimum only if the slope along it is slight.
                    slope = bounded_step(here, values, lower, upper, held, 1e-3)[1]
                    return Solution(values, here, bool(0 <= slope < 1e3 * tolerance), count)
                held, damping, recent_gain = kinked, 1e-6, np.inf
                continue
            trial = np.minimum(np.maximum(values + step, lower), upper)
            there = evaluate(trial) if promised > 0 else here
            gain = here.cost - there.cost
            if gain > 0 and _is_finite(there):
                values, here, growth = trial, there, 4.0
                damping *= max(0.1, 1 - (2 * gain / promised - 1) ** 3)
                recent_gain = gain if recent_gain == np.inf else 0.3 * recent_gain + gain
            else:
                damping, growth = max(damping * growth, 1e-4), 2 * growth
    return Solution(values, here, False, most_evaluations)


def _is_finite(evaluation: Evaluation) -> bool:
    return bool(np.isfinite(evaluation.cost + evaluation.information.trace()))


def bounded_step(
    here: Evaluation,
    values: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    held: np.ndarray,
    damping: float = 1e-10,
) -> tuple[np.ndarray, float]:
    """The damped step that stays within the bounds, and the gain that it promises."""
    descent, information = here.descent, here.information
    diagonal = information.diagonal()
    blocked = np.where(descent > 0, values >= upper, values <= lower)
    moving = ~(held | blocked) & (diagonal > 1e-290)
    step = np.zeros(len(values))
    while moving.any():
        matrix = information.copy() if moving.all() else information[moving][:, moving]
        matrix.flat[:: len(matrix) + 1] *= 1 + damping
        step[moving] = 0.0
        _, step[moving], failed = dposv(matrix, (descent - information @ step)[moving])
        if failed:
            return np.zeros(len(values)), -1.0
        allowed = np.minimum(np.maximum(step, lower - values), upper - values)
        outside = allowed != step
        if not outside.any():
            break
        # Stop at its bound the parameter that gets there first, and solve again for the rest.
        first = np.flatnonzero(outside)[np.argmin(allowed[outside] / step[outside])]
        step[first], moving[first] = allowed[first], False
    return step, float(step @ (2 * descent - information @ step))
