"""An estimator's numbers, parameter by parameter: which of them can be given at all."""

import math
from collections.abc import Callable, Container, Mapping
from typing import Any, NamedTuple

import numpy as np

from nmrdash.estimation.covariance import TAKES_PART
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.models.parameters import Parameter

# A value within this many standard errors of a limit has stopped there.
_AT_BOUND = 1e-6


class Estimate(NamedTuple):
    """A parameter's value and standard error; NaN where there is none to give.

    `status` is `"free"`, `"fixed"`, `"tied"`, `"at bound"`, `"not identifiable"` or
    `"not converged"`. `kind` is `"temporal"`, `"line"` or `"derived"`.
    """

    value: float
    stderr: float
    unit: str = ""
    status: str = "free"
    kind: str = "temporal"

    def __str__(self) -> str:
        if not np.isfinite(self.value):
            return self.status
        error = f" ± {self.stderr:.2g}" if np.isfinite(self.stderr) else ""
        status = "" if self.status == "free" else f" ({self.status})"
        return f"{self.value:.5g}{error} {self.unit}".rstrip() + status

    def reciprocal(self) -> "Estimate | None":
        """The time constant of a fitted rate, with its error to first order.

        `None` if the rate's 95% interval reaches zero, where that error means nothing.
        """
        if not self.value > 2 * self.stderr:
            return None
        return Estimate(1 / self.value, self.stderr / self.value**2, "s", self.status, "derived")


def estimates(
    estimation: Estimation, meaningless: Container[str]
) -> tuple[dict[str, Estimate], np.ndarray, tuple[str, ...]]:
    """Every reported parameter, and the covariance of the free ones with their names."""
    sets = {"temporal": estimation.parameters}
    covariance = estimation.covariance
    if estimation.lines and len(covariance.matrix) > len(estimation.parameters.free):
        sets["line"] = estimation.lines.parameters
    stderr, first, errors = covariance.stderr, 0, []
    for parameters in sets.values():
        errors.append(parameters.spread(stderr[first : first + len(parameters.free)]))
        first += len(parameters.free)
    listed = [(kind, p) for kind, parameters in sets.items() for p in parameters]
    found = {
        p.name: _judged(
            p,
            np.inf if p.name in meaningless and p.tie is None else error,
            kind,
            estimation.converged,
        )
        for (kind, p), error in zip(listed, np.concatenate(errors).tolist(), strict=True)
        if p.reported and not (kind == "line" and p.fixed and p.value in (0, 1))
    }
    # A model's own are positive ratios, of which an error above the value says nothing.
    own = propagated(estimation.model.temporal.derived, estimation)
    own = {
        name: (x, error if error < x else np.inf, unit) for name, (x, error, unit) in own.items()
    }
    for name, (value, error, *unit) in (own | estimation.derived).items():
        if unit:
            error = np.inf if name in meaningless else error
            derived = Parameter(name, value, unit[0], fixed=error == 0)
            found[name] = _judged(derived, error, "derived", estimation.converged)
        else:
            found[name] = Estimate(float(value), float(error), kind="derived")
    free = [name for parameters in sets.values() for name in parameters.free_names]
    kept = [i for i, name in enumerate(free) if name in found]
    known = np.where([math.isfinite(found[free[i]].stderr) for i in kept], 1.0, np.nan)
    matrix = covariance.matrix[np.ix_(kept, kept)] * known * known[:, None]
    return found, matrix, tuple(free[i] for i in kept)


def propagated(
    derive: Callable[[Mapping[str, Any]], Mapping[str, tuple[Any, str]]], estimation: Estimation
) -> dict[str, tuple[float, float, str]]:
    """The values, first-order errors and units of functions of the temporal parameters.

    `derive` is given arrays, and returns each function's values and its unit by name.
    """
    parameters, count = estimation.parameters, len(estimation.parameters.free)
    with np.errstate(all="ignore"):
        if not (found := derive(parameters.as_dict())):
            return {}
        matrix, null = (each[:count] for each in estimation.covariance)
        steps = 1e-6 * np.sqrt(np.abs(matrix.diagonal()[:count])) + 1e-200
        values = parameters.free_field("value")
        steps = np.maximum(steps, 1e-8 * np.abs(values))
        moved = derive(
            dict(zip(parameters.names, parameters.expand(values + np.diag(steps)).T, strict=True))
        )
        is_open = np.vecdot(null, null) >= TAKES_PART
        results = {}
        for name, (value, unit) in found.items():
            slopes = (moved[name][0] - value) / steps
            error = np.sqrt(abs(slopes @ matrix[:, :count] @ slopes))
            results[name] = (float(value), np.inf if slopes[is_open].any() else float(error), unit)
    return results


def _judged(parameter: Parameter, stderr: float, kind: str, converged: bool) -> Estimate:
    value, status = float(parameter.value), "free"
    # A time constant or a duration that may well be zero is not known to any useful degree.
    vague = kind == "temporal" and parameter.unit == "s" and 0 < parameter.lower <= value < stderr
    if parameter.fixed:
        stderr, status = np.nan, "fixed"
    elif vague or not stderr < (parameter.upper - parameter.lower) / 2 or not math.isfinite(value):
        value, stderr, status = np.nan, np.nan, "not identifiable"
    elif not converged:
        stderr, status = np.nan, "not converged"
    elif parameter.tie is not None:
        stderr, status = stderr or np.nan, "tied"
    elif min(value - parameter.lower, parameter.upper - value) <= _AT_BOUND * stderr:
        status = "at bound"
    return Estimate(value, stderr, parameter.unit, status, kind)
