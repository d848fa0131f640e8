"""Shots within subjects within groups: a random-effects model of estimates with known errors.

The two variances come from restricted likelihood. Intervals come from the subjects' means, by
Knapp and Hartung's method: a t interval on the number of subjects, scaled by their actual scatter.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special


class Shots(NamedTuple):
    """`[shots]` estimates of one parameter.

    Attributes:
        errors: Their own standard errors, without the shared ones.
        covariates: By name, `[shots]`.
        shared: `[shots, causes]` how far each moves with one SD of a value that all have assumed.
    """

    values: np.ndarray
    errors: np.ndarray
    subjects: Sequence[str]
    groups: Sequence[str]
    covariates: Mapping[str, np.ndarray] = {}
    shared: np.ndarray | None = None


class Effect(NamedTuple):
    """A mean, a difference or a slope, with its 95% interval and a two-sided test against zero."""

    value: float
    stderr: float
    low: float
    high: float
    p_value: float
    degrees_of_freedom: int
    subjects: int


class Contrast(NamedTuple):
    """`group` less `reference`. If `paired`, it is from the subjects that are in both."""

    group: str
    reference: str
    paired: bool
    effect: Effect


class Population(NamedTuple):
    """A spread is NaN where the design cannot show it. Means are at the covariates' means."""

    groups: dict[str, Effect]
    contrasts: list[Contrast]
    slopes: dict[str, Effect]
    between_subjects_sd: float
    within_subject_sd: float
    subject_means: dict[tuple[str, str], float]


class _Cells(NamedTuple):
    """One row for each subject in each group: the weighted means of its shots."""

    values: np.ndarray
    variances: np.ndarray
    covariates: np.ndarray
    shared: np.ndarray

    def __sub__(self, other: _Cells) -> _Cells:
        differences = (self[index] - other[index] for index in (2, 3))
        return _Cells(self.values - other.values, self.variances + other.variances, *differences)

    def rows(self, chosen: Sequence[int] | np.ndarray) -> _Cells:
        return _Cells(*(part[chosen] for part in self))


def population(shots: Shots) -> Population:
    """Groups come in the order of their first shots, and each is compared with the earlier ones."""
    names, count = list(dict.fromkeys(shots.groups)), len(shots.values)
    covariates = np.reshape(list(shots.covariates.values()), (-1, count)).T
    covariates = covariates - covariates.mean(axis=0)
    design = np.column_stack([_indicators(shots.groups), covariates])
    between, within = variance_components(shots.values, shots.errors**2, design, shots.subjects)

    keys = list(dict.fromkeys(zip(shots.subjects, shots.groups, strict=True)))
    member = _indicators(list(zip(shots.subjects, shots.groups, strict=True))).T
    weights = member / (shots.errors**2 + np.nan_to_num(within))
    variances = 1 / weights.sum(axis=1)
    weights *= variances[:, None]
    shared = np.zeros((count, 0)) if shots.shared is None else shots.shared
    cells = _Cells(weights @ shots.values, variances, weights @ covariates, weights @ shared)
    rows = {name: {s: i for i, (s, group) in enumerate(keys) if group == name} for name in names}
    if len({subject for subject, _ in keys}) == len(keys):
        groups, contrasts, slopes = _independent(cells, keys, names)
    else:
        groups, contrasts, slopes = _repeated(cells, keys, rows)
    return Population(
        groups,
        contrasts,
        dict(zip(shots.covariates, slopes, strict=True)),
        float(np.sqrt(between)),
        float(np.sqrt(within)),
        dict(zip(keys, cells.values.tolist(), strict=True)),
    )


def variance_components(
    values: np.ndarray, variances: np.ndarray, design: np.ndarray, subjects: Sequence[object]
) -> tuple[float, float]:
    """Between and within subjects, beyond the known `variances`, by restricted likelihood."""
    member = _indicators(subjects)
    design = _full_rank(design)
    rank = np.linalg.matrix_rank(np.column_stack([design, member]))
    is_shown = np.array([rank > design.shape[1], rank < len(values)])
    if not is_shown.any():
        return np.nan, np.nan
    unit = np.var(values - design @ np.linalg.lstsq(design, values)[0]) + np.median(variances)
    columns = np.column_stack([design, (values - values.mean()) / np.sqrt(unit)])

    def deviance(roots: np.ndarray) -> float:
        both = np.zeros(2)
        both[is_shown] = roots**2
        weights = 1 / (variances / unit + both[1])
        # Each subject adds a term of rank one to a diagonal covariance.
        sums, totals = member.T @ (weights[:, None] * columns), 1 + both[0] * (weights @ member)
        gram = (columns.T * weights) @ columns - (sums.T * both[0] / totals) @ sums
        volume = np.linalg.slogdet(gram[:-1, :-1])[1]
        misfit = gram[-1, -1] - gram[-1, :-1] @ np.linalg.solve(gram[:-1, :-1], gram[-1, :-1])
        return float(np.log(totals).sum() - np.log(weights).sum() + volume + misfit)

    starts = np.array(list(itertools.product([0.03, 0.3, 1.0], repeat=int(is_shown.sum()))))
    found = optimize.minimize(deviance, min(starts, key=deviance), method="BFGS")
    both = np.full(2, np.nan)
    both[is_shown] = found.x.round(4) ** 2 * unit
    return float(both[0]), float(both[1])


def _independent(
    cells: _Cells, keys: list[tuple[str, str]], names: list[str]
) -> tuple[dict[str, Effect], list[Contrast], list[Effect]]:
    """Each subject is in one group, and all groups share the spread."""
    member = _indicators([group for _, group in keys])
    fit, counts = _Regression(cells, member), member.sum(axis=0).astype(int)
    unit = np.eye(member.shape[1] + cells.covariates.shape[1])
    contrasts = [
        Contrast(names[b], names[a], False, fit.effect(unit[b] - unit[a], counts[a] + counts[b]))
        for a, b in itertools.combinations(range(len(names)), 2)
    ]
    means = {name: fit.effect(unit[index], counts[index]) for index, name in enumerate(names)}
    return means, contrasts, [fit.effect(row, len(keys)) for row in unit[len(names) :]]


def _repeated(
    cells: _Cells, keys: list[tuple[str, str]], rows: dict[str, dict[str, int]]
) -> tuple[dict[str, Effect], list[Contrast], list[Effect]]:
    """Some subjects are in several groups, so each mean and each difference stands alone."""
    contrasts = []
    for (reference, first), (group, second) in itertools.combinations(rows.items(), 2):
        if len(both := [subject for subject in first if subject in second]) > 1:
            changes = cells.rows([second[s] for s in both]) - cells.rows([first[s] for s in both])
            contrasts.append(Contrast(group, reference, True, _mean(changes)))
        else:
            chosen = [*first.values(), *second.values()]
            own = _independent(cells.rows(chosen), [keys[i] for i in chosen], [reference, group])
            contrasts += own[1]
    member = _indicators([subject for subject, _ in keys]).T
    weights = member / member.sum(axis=1, keepdims=True)
    subjects = _Cells(*(weights @ part for part in cells))
    fit = _Regression(subjects, np.ones((len(member), 1)))
    slopes = [fit.effect(row, len(member)) for row in np.eye(1 + cells.covariates.shape[1])[1:]]
    return (
        {name: _mean(cells.rows([*own.values()])) for name, own in rows.items()},
        contrasts,
        slopes,
    )


def _mean(cells: _Cells) -> Effect:
    fit = _Regression(cells, np.ones((len(cells.values), 1)))
    return fit.effect(np.eye(1 + cells.covariates.shape[1])[0], len(cells.values))


class _Regression:
    """Weighted least squares over independent cells, with a variance of their own."""

    def __init__(self, cells: _Cells, member: np.ndarray) -> None:
        self.cells, design = cells, np.column_stack([member, cells.covariates])
        count = len(cells.values)
        self.freedom = count - int(np.linalg.matrix_rank(design))
        spread = variance_components(cells.values, cells.variances, design, range(count))[0]
        root = (cells.variances + np.nan_to_num(spread)) ** -0.5
        self.solver = np.linalg.pinv(design * root[:, None])
        self.estimable = self.solver @ (design * root[:, None])
        residual = root * cells.values - root * (design @ self.solver @ (root * cells.values))
        self.root, self.scale = root, residual @ residual / self.freedom if self.freedom else np.nan

    def effect(self, weights: np.ndarray, subjects: int) -> Effect:
        if not np.allclose(weights @ self.estimable, weights, atol=1e-6):
            return Effect(np.nan, np.nan, np.nan, np.nan, np.nan, 0, int(subjects))
        row = weights @ self.solver
        value = float(row * self.root @ self.cells.values)
        own, shared = self.scale * row @ row, np.sum((row * self.root @ self.cells.shared) ** 2)
        stderr = float(np.sqrt(own + shared))
        # A shared error is known and not estimated, which adds degrees of freedom (Satterthwaite).
        freedom = self.freedom * ((own + shared) / own) ** 2 if own > 0 else np.nan
        half = stderr * special.stdtrit(freedom, 0.975)
        p_value = 2 * special.stdtr(freedom, -abs(value) / stderr) if stderr > 0 else np.nan
        limits = float(value - half), float(value + half)
        return Effect(value, stderr, *limits, float(p_value), self.freedom, int(subjects))


def _indicators(labels: Sequence[object]) -> np.ndarray:
    """`[labels, distinct]`, in the order of first appearance."""
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    return np.eye(len(places))[[places[label] for label in labels]]


def _full_rank(design: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the same span."""
    basis, sizes, _ = np.linalg.svd(design / (np.linalg.norm(design, axis=0) + 1e-300), False)
    return basis[:, sizes > 1e-8]
