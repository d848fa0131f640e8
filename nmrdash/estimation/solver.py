"""Levenberg–Marquardt with bounds, on normal equations that the caller supplies."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from nmrdash import cancellation
from nmrdash.jit import vector_kernel

# Dampings, relative to the diagonal of the information matrix.
_UNDAMPED = 1e-10  # Only keeps a singular matrix factorable.
_FIRST_DAMPING = 1e-6
_AFTER_REJECTION = 1e-4
_HOPELESS_DAMPING = 1e8
# A flat valley is a minimum if a step of this damping promises under 1000 tolerances.
_VALLEY_DAMPING = 1e-3
# The weight of earlier gains in the running sum that tells when progress has stopped.
_GAIN_MEMORY = 0.3


class Evaluation(NamedTuple):
    """A cost near one point: `cost − 2 negative_gradientᵀ step + stepᵀ information step`.

    For a sum of squares the two are `Jᵀr` and `JᵀJ`. `detail` is for the caller, who gets it
    back for the last point. `values` says where it holds, if the objective has moved there from
    the point asked for, as when it solves for linear parameters itself.
    """

    cost: float
    negative_gradient: np.ndarray
    information: np.ndarray
    detail: Any = None
    values: np.ndarray | None = None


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
    damping: float = _FIRST_DAMPING,
    clips: bool = False,
) -> Solution:
    """Minimise until a full step would gain less than `tolerance`, in the cost's units.

    A tolerance of 1e-4 noise variances ends within a hundredth of a standard error. A minimum may
    lie on a corner of the `kinked` parameters, where the slope never vanishes: once they stop
    gaining they are held, and the others must meet the test. A poor start needs more `damping`.
    Where many parameters overshoot their bounds at once, `clips` keeps the others from following.
    """
    search = _search(start, lower, upper, tolerance, kinked, most_evaluations, damping, clips)
    values = next(search)
    with np.errstate(all="ignore"):
        while True:
            cancellation.check()
            here = evaluate(values)
            try:
                values = search.send(here)
            except StopIteration as end:
                return end.value


def minimise_each(
    evaluate: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]],
    starts: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    tolerance: float,
    most_evaluations: int = 200,
) -> list[Solution]:
    """Solve independent problems, one for each row of `starts`, with one evaluation for all.

    `evaluate(problems, values)` gets the indices of those still open and their values. It returns
    the fields of `Evaluation`, each with a first axis over those problems.
    """
    searches = [
        _search(start, lower, upper, tolerance, None, most_evaluations, _FIRST_DAMPING, False)
        for start in starts
    ]
    waiting = {problem: next(search) for problem, search in enumerate(searches)}
    solutions: dict[int, Solution] = {}
    with np.errstate(all="ignore"):
        while problems := list(waiting):
            cancellation.check()
            fields = evaluate(np.array(problems), np.array(list(waiting.values())))
            for problem, *own in zip(problems, *fields, strict=True):
                try:
                    waiting[problem] = searches[problem].send(Evaluation(*own))
                except StopIteration as end:
                    solutions[problem] = end.value
                    del waiting[problem]
    return [solutions[problem] for problem in range(len(starts))]


def _search(
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    tolerance: float,
    kinked: np.ndarray | None,
    most_evaluations: int,
    damping: float,
    clips: bool,
) -> Generator[np.ndarray, Evaluation, Solution]:
    """Yield each point to try, and be sent its evaluation. The damping follows Nielsen's rule."""
    values = np.minimum(np.maximum(start, lower), upper)
    here = yield values
    values = values if here.values is None else here.values
    if not _is_finite(here):
        return Solution(values, here, False, 1)
    held = np.zeros(len(values), dtype=bool)
    growth, recent_gain = 4.0, np.inf
    for count in range(1, most_evaluations):
        is_damped = damping > _FIRST_DAMPING
        step, promised = bounded_step(
            here, values, lower, upper, held, damping if is_damped else 0.0, clips
        )
        if not is_damped and not promised >= 0:
            step, promised = bounded_step(here, values, lower, upper, held, damping, clips)
        elif 0 <= promised <= tolerance:
            full = bounded_step(here, values, lower, upper, held)[1] if is_damped else promised
            if 0 <= full <= tolerance:
                return Solution(values, here, True, count)
        if damping > _HOPELESS_DAMPING or recent_gain < tolerance:
            if kinked is None or held.any() or not kinked.any():
                slope = bounded_step(here, values, lower, upper, held, _VALLEY_DAMPING)[1]
                return Solution(values, here, bool(0 <= slope < tolerance / _VALLEY_DAMPING), count)
            held, damping, recent_gain = kinked, _FIRST_DAMPING, np.inf
            continue
        trial = np.minimum(np.maximum(values + step, lower), upper)
        there = (yield trial) if promised > 0 else here
        gain = here.cost - there.cost
        if gain > 0 and _is_finite(there):
            values, here, growth = trial if there.values is None else there.values, there, 4.0
            damping *= max(0.1, 1 - (2 * min(gain / promised, 1.0) - 1) ** 3)
            recent_gain = gain if recent_gain == np.inf else _GAIN_MEMORY * recent_gain + gain
        else:
            damping, growth = max(damping * growth, _AFTER_REJECTION), 2 * growth
    return Solution(values, here, False, most_evaluations)


def _is_finite(evaluation: Evaluation) -> bool:
    return bool(abs(evaluation.cost + evaluation.information.trace()) < np.inf)


def bounded_step(
    here: Evaluation,
    values: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    held: np.ndarray,
    damping: float = 0.0,
    clips: bool = False,
) -> tuple[np.ndarray, float]:
    """The damped step that stays within the bounds, and the gain that it promises.

    The gain is −1 if the damped information matrix is not positive definite.
    """
    slope, information = map(np.ascontiguousarray, here[1:3])
    return _bounded_step(
        slope,
        information,
        lower - values,
        upper - values,
        held,
        float(max(damping, _UNDAMPED)),
        clips,
    )


@vector_kernel
def _bounded_step(
    slope: np.ndarray,
    information: np.ndarray,
    least: np.ndarray,
    most: np.ndarray,
    held: np.ndarray,
    damping: float,
    clips: bool,
) -> tuple[np.ndarray, float]:
    size = len(slope)
    step, moving, count = np.zeros(size), np.empty(size, np.int64), 0
    for i in range(size):
        blocked = most[i] <= 0 if slope[i] > 0 else least[i] >= 0
        if not (held[i] or blocked) and abs(information[i, i]) > 1e-290:
            moving[count], count = i, count + 1
    factor, solved = np.empty((count, count)), np.empty(count)
    for a in range(count):  # Cholesky, row by row.
        row, given = factor[a], information[moving[a]]
        for b in range(a + 1):
            total, other = given[moving[b]], factor[b]
            if a == b:
                total += damping * abs(total)
            for k in range(b):
                total -= row[k] * other[k]
            if a == b and not total > 0:
                return np.zeros(size), -1.0
            row[b] = np.sqrt(total) if a == b else total / other[b]
    rest = slope.copy()
    while count:
        for a in range(count):
            total, row = rest[moving[a]], factor[a]
            for k in range(a):
                total -= row[k] * solved[k]
            solved[a] = total / factor[a, a]
        first, share = -1, 1.0
        for a in range(count - 1, -1, -1):
            row = factor[a]
            own = solved[a] = solved[a] / row[a]
            for k in range(a):
                solved[k] -= row[k] * own
            allowed = min(max(solved[a], least[moving[a]]), most[moving[a]])
            if allowed != solved[a] and allowed / solved[a] <= share:
                first, share = a, allowed / solved[a]
        if first < 0 or clips:
            for a in range(count):
                step[moving[a]] = min(max(solved[a], least[moving[a]]), most[moving[a]])
            break
        # Stop at its bound the parameter that gets there first, and solve again for the rest.
        stopped = moving[first]
        step[stopped] = min(max(solved[first], least[stopped]), most[stopped])
        for k in range(size):
            rest[k] -= information[stopped, k] * step[stopped]
        count -= 1
        for a in range(first, count):
            moving[a] = moving[a + 1]
        _drop_row(factor, first, count)
    gain = 0.0
    for i in range(size):
        total = 2 * slope[i]
        for k in range(size):
            total -= information[i, k] * step[k]
        gain += step[i] * total
    return step, gain


@vector_kernel
def _drop_row(factor: np.ndarray, first: int, count: int) -> None:
    """Take a parameter out of a Cholesky factor by Givens rotations, which leaves `count` rows."""
    for a in range(first, count):
        for k in range(a + 2):
            factor[a, k] = factor[a + 1, k]
    for k in range(first, count):
        size = np.hypot(factor[k, k], factor[k, k + 1])
        cosine, sine = factor[k, k] / size, factor[k, k + 1] / size
        for a in range(k, count):
            left, right = factor[a, k], factor[a, k + 1]
            factor[a, k] = cosine * left + sine * right
            factor[a, k + 1] = cosine * right - sine * left
