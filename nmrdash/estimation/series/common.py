"""Parameters that many series have in common, fitted to all their amplitudes at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.inputs import best_curves
from nmrdash.estimation.series.result import FitResult
from nmrdash.estimation.solver import Evaluation, minimise
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.temporal.acquisition import AcquiredModel
from nmrdash.signal.significance import VERDICT_FALSE_ALARM, chi2_limit

_TOLERANCE = 1e-3
_SINGULAR = 1e-10


class Curves(NamedTuple):
    """What a joint fit needs of one series. Arrays are `[frames, species]`."""

    model: AcquiredModel
    parameters: ParameterSet
    observed: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, result: FitResult) -> Curves:
        """The measured amplitudes, weighted by their errors and by what the fit has left."""
        present = np.isfinite(result.measured) & (result.measured_stderr > 0)
        variances = result.measured_stderr**2 + ((result.scatter or 0) * result.curves) ** 2
        weights = np.where(present, 1 / variances, 0.0)
        observed, (model, parameters) = np.nan_to_num(result.measured), result.temporal
        misses = np.sum(weights * (observed - result.curves) ** 2, axis=0)
        spare = present.sum(axis=0) - len(parameters.free) / len(result.species)
        return cls(model, parameters, observed, weights / np.maximum(misses / spare.clip(1), 1))


class Common(NamedTuple):
    """`[names]` values and their covariance, which is wider if the series `disagree`."""

    values: np.ndarray
    covariance: np.ndarray
    disagree: bool
    converged: bool


def fit_common(series: Sequence[Curves], names: Sequence[str]) -> Common:
    """For each trial of the common values, every series' own parameters are fitted again."""
    for name in names:
        if not any(name in each.parameters.free_names for each in series):
            free = ", ".join(series[0].parameters.free_names)
            raise InputError(
                f"{name} is no free parameter, so it cannot be common. Choose from: {free}."
            )
    profiles = [_Profile(each, names) for each in series]
    listed = [
        [each.parameters[n] for each in series if n in each.parameters.free_names] for n in names
    ]
    start = np.array([np.median([p.value for p in own]) for own in listed])
    lower = np.array([max(p.lower for p in own) for own in listed])
    upper = np.array([min(p.upper for p in own) for own in listed])
    means, sds = np.transpose([own[0].prior or (0.0, np.inf) for own in listed])

    def evaluate(values: np.ndarray) -> Evaluation:
        parts, pull = [each(values) for each in profiles], (means - values) / sds**2
        cost, gradient, information = (
            np.sum(each, axis=0) for each in [*zip(*parts, strict=True)][:3]
        )
        cost += pull @ (means - values)
        return Evaluation(cost, gradient + pull, information + np.diag(sds**-2.0), parts)

    found = minimise(evaluate, start.clip(lower, upper), lower, upper, _TOLERANCE)
    parts = found.evaluation.detail
    # Cochran's Q: what the series would gain with values of their own.
    gains = sum(p.negative_gradient @ _inverse(p.information) @ p.negative_gradient for p in parts)
    freedom = sum(np.count_nonzero(p.information.diagonal()) for p in parts) - len(names)
    scale = max(gains / freedom, 1.0) if freedom > 0 else 1.0
    disagree = freedom > 0 and gains > chi2_limit(freedom, VERDICT_FALSE_ALARM)
    information = sum(part.information for part in parts) / scale + np.diag(sds**-2.0)
    if np.linalg.matrix_rank(_unit_diagonal(information)[0], _SINGULAR) < len(names):
        raise InputError(f"The files do not determine {', '.join(names)}, even together. Fix one.")
    return Common(found.values, _inverse(information), bool(disagree), found.converged)


class _Profile:
    """One series' cost as a function of the common values alone."""

    def __init__(self, curves: Curves, names: Sequence[str]) -> None:
        self.curves, free = curves, curves.parameters.free_names
        self.has = np.array([name in free for name in names])
        self.common = np.array([free.index(name) for name in names if name in free], int)
        self.own = np.setdiff1d(np.arange(len(free)), self.common)
        self.values, self.lower, self.upper = curves.parameters.search_space()
        root, target = curves.parameters.prior_root
        # A prior on a common parameter counts once, and not in every series.
        kept = ~root[:, self.common].any(axis=1)
        self.prior = root[kept], target[kept]

    def _evaluate(self, own: np.ndarray) -> Evaluation:
        model, parameters, observed, weights = self.curves
        self.values[self.own], (root, target) = own, self.prior
        precision = weights[..., None] * np.eye(weights.shape[1])
        fitted = best_curves(model, parameters, self.values, precision, weights * observed)
        scale = np.sqrt(weights).ravel()
        slopes = np.vstack([fitted.jacobian.reshape(len(scale), -1) * scale[:, None], root])
        rest = np.r_[(observed - fitted.amplitudes).ravel() * scale, target - root @ self.values]
        mine = slopes[:, self.own]
        return Evaluation(rest @ rest, rest @ mine, mine.T @ mine, (slopes, rest))

    def __call__(self, common: np.ndarray) -> Evaluation:
        self.values[self.common] = common[self.has]
        limits = self.lower[self.own], self.upper[self.own]
        found = minimise(self._evaluate, self.values[self.own], *limits, _TOLERANCE / 10)
        self.values[self.own], (slopes, rest) = found.values, found.evaluation.detail
        inside = (limits[0] < found.values) & (found.values < limits[1])
        mine, left = slopes[:, self.own[inside]], np.zeros((len(rest), len(common)))
        left[:, self.has] = slopes[:, self.common]
        left -= mine @ _inverse(mine.T @ mine) @ (mine.T @ left)
        return Evaluation(found.evaluation.cost, rest @ left, left.T @ left)


def _unit_diagonal(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sizes = np.sqrt(information.diagonal()) + 1e-150
    return information / sizes / sizes[:, None], sizes


def _inverse(information: np.ndarray) -> np.ndarray:
    scaled, sizes = _unit_diagonal(information)
    return np.linalg.pinv(scaled, _SINGULAR, hermitian=True) / sizes / sizes[:, None]
