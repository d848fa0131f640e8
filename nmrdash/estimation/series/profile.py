"""Intervals from the profile likelihood, for parameters whose likelihood is far from Gaussian."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nmrdash.estimation.inputs import best_curves
from nmrdash.estimation.series.curves import CurveFit, fit_curves
from nmrdash.estimation.series.estimates import Estimate
from nmrdash.signal.significance import normal_limit

Z = normal_limit(0.05)
# A likelihood is far from Gaussian if an end of its interval is off by this many half widths.
_FAR = 0.2
_MOST_STEPS, _CLOSE = 14, 0.02
# With no end within this many times the value, or this many errors, there is none.
_FARTHEST = 1e3


class Interval(NamedTuple):
    """A 95% interval. `kind` is `"gaussian"` or `"profile"`. An end that is open is infinite."""

    low: float
    high: float
    kind: str = "gaussian"

    @classmethod
    def gaussian(cls, estimate: Estimate) -> Interval:
        return cls(estimate.value - Z * estimate.stderr, estimate.value + Z * estimate.stderr)

    def __str__(self) -> str:
        if np.isinf(self.high):
            return f"above {self.low:.3g}"
        return (
            f"below {self.high:.3g}" if np.isinf(self.low) else f"{self.low:.3g} to {self.high:.3g}"
        )


def interval(level: CurveFit, name: str, estimate: Estimate, inflation: float) -> Interval:
    """The profile's, unless that is the Gaussian one within a fifth, or open at both ends.

    `level` is the fit to the amplitudes, with their scatter. Whatever has widened the estimate's
    error widens the profile alike.
    """
    usual, parameter = Interval.gaussian(estimate), level.parameters[name]
    column = level.parameters.free_names.index(name)
    stderr = level.covariance.stderr[column]
    widening = estimate.stderr / stderr if np.isfinite(estimate.stderr * stderr) else inflation**0.5
    wanted = Z * max(widening, 1.0)
    if np.isfinite(estimate.stderr) and _is_quadratic(level, column, wanted):
        return usual
    step = wanted * stderr if stderr < np.inf else abs(parameter.value) or 1.0
    low, high = (_end(level, name, way * step, wanted) for way in (-1, 1))
    if np.isfinite(estimate.stderr):
        low, high = (end + (estimate.value - parameter.value) * (end != 0) for end in (low, high))
        if np.abs([low - usual.low, high - usual.high]).max() < _FAR * Z * estimate.stderr:
            return usual
    is_open = low in (-np.inf, parameter.lower) and high in (np.inf, parameter.upper)
    return usual if is_open else Interval(float(low), float(high), "profile")


def _is_quadratic(level: CurveFit, column: int, wanted: float) -> bool:
    """Whether the cost rises as it should where the covariance says that the interval ends."""
    values, lower, upper = level.parameters.search_space()
    matrix, (root, target) = level.covariance.matrix, level.parameters.prior_root
    pull = (level.precision @ level.observed[..., None])[..., 0]
    # Any other parameter that is at its bound stays there, which can only add to the cost.
    for way in (-1, 1):
        moved = values + way * wanted * matrix[column] / np.sqrt(matrix[column, column])
        if not lower[column] <= moved[column] <= upper[column]:
            return False
        moved = moved.clip(lower, upper)
        with np.errstate(all="ignore"):
            found = best_curves(level.model, level.parameters, moved, level.precision, pull)
            rest = level.observed - found.amplitudes
            cost = np.vdot(rest, level.precision @ rest[..., None]) + np.sum(
                (target - root @ moved) ** 2
            )
        if not abs(np.sqrt(max(cost - level.cost, 0.0)) / wanted - 1) < _FAR / 2:
            return False
    return True


def _end(level: CurveFit, name: str, step: float, wanted: float) -> float:
    """Where the root of the profile's rise reaches `wanted`, in the direction of a first `step`."""
    parameter, fit = level.parameters[name], level
    limit = parameter.upper if step > 0 else parameter.lower
    inside, outside = (parameter.value, 0.0), None
    farthest, trial = _FARTHEST * max(abs(step), abs(parameter.value)), parameter.value + step
    for _ in range(_MOST_STEPS):
        if (trial - limit) * step >= 0:
            # A time constant cannot be zero, so it approaches its limit by factors.
            is_far = 0 < 4 * limit < inside[0] and step < 0
            trial = inside[0] / 4 if is_far else limit
        held = fit.parameters.changed({name: {"value": trial, "fixed": True}})
        there = fit_curves(level.model, held, level.observed, level.precision, level.missing)
        mean, sd = parameter.prior or (0.0, np.inf)
        rise = np.sqrt(max(there.cost + ((trial - mean) / sd) ** 2 - level.cost, 0.0))
        if abs(rise / wanted - 1) < _CLOSE:
            return trial
        if rise < wanted:
            inside, fit = (trial, rise), there
            if trial == limit or abs(trial - parameter.value) > farthest:
                # Only zero is a limit of nature; the others keep a search in range.
                return limit if limit == 0 or parameter.unit == "" else np.sign(step) * np.inf
        else:
            outside = trial, min(np.nan_to_num(rise, nan=np.inf), 10 * wanted)
        if outside is None:
            reach = min(max(1.1 * wanted / max(rise, 1e-9), 1.5), 6.0)
            trial = parameter.value + reach * (trial - parameter.value)
        else:
            share = np.clip((wanted - inside[1]) / (outside[1] - inside[1]), 0.1, 0.9)
            trial = inside[0] + share * (outside[0] - inside[0])
    return trial
