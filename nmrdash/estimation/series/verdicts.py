"""Judging an estimator's numbers: which of them may be shown, and with what warning."""

from collections.abc import Container, Sequence

import numpy as np
from scipy.linalg import block_diag

from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.result import Estimate, Verdicts
from nmrdash.models.parameters import Parameter


def estimates(
    estimation: Estimation, meaningless: Container[str]
) -> tuple[dict[str, Estimate], np.ndarray, tuple[str, ...]]:
    """Every reported parameter, and the covariance of the free ones with their names."""
    sets = {"temporal": estimation.parameters}
    covariance = estimation.covariance
    if estimation.lines and len(covariance.matrix) > len(estimation.parameters.free):
        sets["line"] = estimation.lines.parameters
    chain = block_diag(*(parameters.matrix for parameters in sets.values()))
    variances = np.abs(np.sum((chain @ covariance.matrix) * chain, axis=1))
    variances[(chain != 0) @ ~covariance.identifiable] = np.inf
    listed = [(kind, p) for kind, parameters in sets.items() for p in parameters]
    variances[[p.name in meaningless and p.tie is None for _, p in listed]] = np.inf
    found = {
        p.name: _judged(p, float(np.sqrt(variance)), kind, estimation.converged)
        for (kind, p), variance in zip(listed, variances, strict=True)
        if p.reported and not (kind == "line" and p.fixed and p.value in (0, 1))
    }
    for name, (value, stderr) in estimation.derived.items():
        found[name] = Estimate(float(value), float(stderr), kind="derived")
    free = [parameters.names[i] for parameters in sets.values() for i in parameters.free]
    kept = [i for i, name in enumerate(free) if name in found]
    known = np.where([np.isfinite(found[free[i]].stderr) for i in kept], 1.0, np.nan)
    matrix = covariance.matrix[np.ix_(kept, kept)] * known * known[:, None]
    return found, matrix, tuple(free[i] for i in kept)


def _judged(parameter: Parameter, stderr: float, kind: str, converged: bool) -> Estimate:
    value, status = float(parameter.value), "free"
    # A time constant or a duration that may well be zero is not known to any useful degree.
    vague = kind == "temporal" and parameter.unit == "s" and 0 < parameter.lower <= value < stderr
    if parameter.fixed:
        stderr, status = np.nan, "fixed"
    elif vague or not stderr < (parameter.upper - parameter.lower) / 2 or not np.isfinite(value):
        value, stderr, status = np.nan, np.nan, "not identifiable"
    elif not converged:
        stderr, status = np.nan, "not converged"
    elif parameter.tie is not None:
        stderr, status = stderr or np.nan, "tied"
    elif min(value - parameter.lower, parameter.upper - value) <= 1e-6 * stderr:
        status = "at bound"
    return Estimate(value, stderr, parameter.unit, status, kind)


def judge(
    estimation: Estimation, found: dict[str, Estimate], white: bool, unseen: Sequence[str]
) -> tuple[Verdicts, tuple[str, ...]]:
    """The verdicts, and a warning with advice for each that is not good."""
    # A Voigt line that turns out purely Lorentzian or purely Gaussian is no cause for alarm.
    at_bound = tuple(
        name
        for name, e in found.items()
        if e.status == "at bound" and not (e.kind == "line" and e.value == 0)
    )
    open_ = tuple(name for name, e in found.items() if e.status == "not identifiable")
    warnings = []
    if not estimation.converged:
        warnings.append(
            "The fit did not converge, so it gives no errors. Check the peaks and the model, or "
            "fix the parameters that you know."
        )
    if open_:
        warnings.append(
            f"The data cannot determine {', '.join(open_)}. Fix or tie one of them, or acquire "
            "data that tell them apart."
        )
    # Nor is the rate of a product that is simply not there.
    if stopped := [name for name in at_bound if name.removeprefix("k_") not in unseen]:
        warnings.append(
            f"{', '.join(stopped)} stopped at a bound, where an error bar holds on one side only."
        )
    if not estimation.follows_model:
        remedy = "The errors are too small: use hml, and let it estimate the scatter."
        if estimation.widened:
            remedy = "The errors were widened for it; check the model and its fixed values."
        warnings.append(f"The amplitudes depart from the model's curves. {remedy}")
    if not white:
        warnings.append(
            "The residuals are not white: the model misses part of the spectra, and the errors "
            "leave that out. Look at the residuals for lines to add, or for poor line shapes."
        )
    verdicts = Verdicts(estimation.converged, at_bound, open_, white, estimation.follows_model)
    return verdicts, (*warnings, *estimation.warnings)
