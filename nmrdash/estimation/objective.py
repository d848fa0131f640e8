"""Costs that add: the data's, and a prior's."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from nmrdash.estimation.solver import Evaluation, Solution, minimise
from nmrdash.models.parameters import ParameterSet

Term = Callable[[np.ndarray], Evaluation]


class Objective:
    """A sum of terms in the same values and units. The first term's `detail` is the sum's."""

    def __init__(self, *terms: Term) -> None:
        self.terms = terms

    def __add__(self, other: Objective) -> Objective:
        return Objective(*self.terms, *other.terms)

    def __call__(self, values: np.ndarray) -> Evaluation:
        total = self.terms[0](values)
        for term in self.terms[1:]:
            cost, slope, information, *_ = term(values)
            total = Evaluation(
                total.cost + cost,
                total.negative_gradient + slope,
                total.information + information,
                total.detail,
            )
        return total

    def minimise(
        self, *sets: ParameterSet, tolerance: float, most_evaluations: int = 200
    ) -> Solution:
        """Search from the free values of these sets, side by side, and within their bounds."""
        spaces = [parameters.search_space() for parameters in sets]
        start, lower, upper = map(np.concatenate, zip(*spaces, strict=True))
        kinked = np.concatenate([parameters.free_field("kinked") for parameters in sets]) > 0
        return minimise(self, start, lower, upper, tolerance, kinked, most_evaluations)


def prior_root(*sets: ParameterSet) -> tuple[np.ndarray, np.ndarray]:
    """`ParameterSet.prior_root` for the free values of several sets, side by side."""
    roots, targets = zip(*(parameters.prior_root for parameters in sets), strict=True)
    return block_diag(*roots), np.concatenate(targets)


def prior(*sets: ParameterSet, noise_variance: float = 1.0) -> Objective:
    """The Gaussian priors of these sets, beside a cost that is not divided by `noise_variance`."""
    if not any(len(parameters.prior_root[1]) for parameters in sets):
        return Objective()
    root, target = (part * np.sqrt(noise_variance) for part in prior_root(*sets))

    information = root.T @ root

    def term(values: np.ndarray) -> Evaluation:
        residual = target - root @ values
        return Evaluation(residual @ residual, residual @ root, information)

    return Objective(term)
