"""One draw of a study: its generator, what its trial returns, and how that is kept."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nmrdash.warning_classes import quiet_warnings

if TYPE_CHECKING:
    from nmrdash.estimation.series.result import FitResult

_NORMAL_95 = 1.959963984540054
# How a fit fails on unlucky data. Any other exception is a mistake in the trial, and is raised.
_FAILURES = (ArithmeticError, ValueError, RuntimeError)


class Outcome(NamedTuple):
    """One estimate from one draw.

    `low` and `high` bound its 95% interval, which is `value ± 1.96 stderr` if they are left out.
    `failed` marks a fit that did not converge or is not identifiable; a value that is not finite
    counts as failed too.
    """

    value: float | None
    stderr: float | None = None
    low: float | None = None
    high: float | None = None
    failed: bool = False


Trial = Callable[[np.random.Generator], Mapping[str, Outcome | float]]


class Draw(NamedTuple):
    """`numbers` is `[names, 5]`, in the order of `Outcome`. `error` is empty if the trial ran."""

    names: tuple[str, ...]
    numbers: np.ndarray
    error: str
    cpu_seconds: float


def fit_outcomes(
    result: FitResult, parameters: Iterable[str] | None = None, label: str | None = None
) -> dict[str, Outcome]:
    """A fit's parameters (all, by default) as outcomes named `label/parameter`.

    Args:
        result: A fit, as `fit` returns it.
        parameters: Their names; by default all.
        label: By default the fit's method.
    """
    estimates = result.parameters
    return {
        f"{label or result.method}/{name}": Outcome(
            estimates[name].value, estimates[name].stderr, failed=not result.converged
        )
        for name in (estimates if parameters is None else parameters)
    }


def make_draw(trial: Trial, seed: int, cell: int, index: int) -> Draw:
    """Run a trial on a generator that depends on nothing but these three numbers."""
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(cell, index)))
    start = time.thread_time()
    try:
        with quiet_warnings():
            outcomes, error = trial(generator), ""
    except _FAILURES as failure:
        outcomes, error = {}, f"{type(failure).__name__}: {failure}"
    numbers = np.array([_row(outcome) for outcome in outcomes.values()], float).reshape(-1, 5)
    return Draw(tuple(outcomes), numbers, error, time.thread_time() - start)


def _row(outcome: Outcome | float) -> tuple[float, ...]:
    if not isinstance(outcome, Outcome):
        outcome = Outcome(outcome)
    value, stderr, low, high = (math.nan if x is None else float(x) for x in outcome[:4])
    if outcome.low is None and outcome.high is None and math.isfinite(stderr):
        low, high = value - _NORMAL_95 * stderr, value + _NORMAL_95 * stderr
    return value, stderr, low, high, outcome.failed or not math.isfinite(value)
