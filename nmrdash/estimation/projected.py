"""Fits and bounds for a series of which a low-rank filter has left only a few mixtures of frames.

The data are `scores = mixing @ Y`, with white noise. The model's frame vectors become complex, but
each derivative is still a frame vector times a point vector, so no Jacobian is formed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.filters import Filter
from nmrdash.estimation.fisher import Bounds
from nmrdash.estimation.gram import Gram
from nmrdash.estimation.objective import Objective, prior
from nmrdash.estimation.solver import Evaluation, minimise
from nmrdash.models.experiment import Experiment
from nmrdash.models.lines import LineModel
from nmrdash.models.spectral import Basis

_PROBE_POINTS = 12

MOST_GROWTH = 4.0
"""A filter that multiplies a bound by more has taken most of what the data say of it."""


class Projection(NamedTuple):
    """Filtered data: `[rank, frames]` orthonormal `mixing` rows, and `[rank, points]` `scores`."""

    mixing: np.ndarray
    scores: np.ndarray

    @classmethod
    def onto(cls, basis: np.ndarray, samples: np.ndarray) -> Projection:
        """What truncation to the subspace `[frames, rank]` keeps of `[frames, points]`."""
        mixing = basis.conj().T
        return cls(mixing, mixing @ samples)

    @classmethod
    def whitened(cls, made: Filter) -> Projection:
        """The output of a truncation or a shrinkage, weighted by its own covariance.

        Weighting by the pseudo-inverse of `T Tᴴ` undoes any factor that `T` puts on a component
        which it keeps. That is why the two filters have the same likelihood.
        """
        if len(made.ranks) > 1 or made.filtered.ndim != 2:
            raise InputError("This needs a series filtered by truncated_svd or shrunk_svd.")
        variances, directions = np.linalg.eigh(made.fixed.covariance(1.0, np.s_[:, 0]))
        kept = variances > 1e-12 * variances[-1]
        mixing = directions[:, kept].conj().T
        return cls(mixing, mixing @ made.filtered / np.sqrt(variances[kept, None]))


class ProjectedFit(NamedTuple):
    """An optimum, by the free temporal and then the free line parameters.

    `information` is that of the cost, at unit noise, and `curves` is `[frames, species]`.
    """

    values: np.ndarray
    information: np.ndarray
    converged: bool
    curves: np.ndarray


class ProjectedModel:
    """The model of an experiment, to be fitted to filtered data from the values that it holds.

    `view` is any linear map along the points that the data have been through. Priors count
    beside data of `noise_variance`.
    """

    def __init__(
        self,
        experiment: Experiment,
        view: Callable[[Basis], Basis] = lambda basis: basis,
        noise_variance: float = 0.0,
    ) -> None:
        self._experiment, self._view = experiment, view
        sets = (experiment.parameters, experiment.lines.parameters)
        self.names = tuple(name for parameters in sets for name in parameters.free_names)
        self.values, self.lower, self.upper, kinked = (
            np.concatenate([parameters.free_field(field) for parameters in sets])
            for field in ("value", "lower", "upper", "kinked")
        )
        self._kinked, self._count = kinked > 0, len(sets[0].free)
        self._prior = prior(*sets, noise_variance=noise_variance)
        self._basis = experiment.lines.basis()
        self._species = self._basis.species
        self._distinct, self._multiples = _distinct_rows(experiment.line_model)

    def _inner_products(
        self, values: np.ndarray, scores: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`rows @ rowsᴴ` and `scores @ rowsᴴ`, from one pass over the distinct rows."""
        basis = self._view(self._experiment.line_model.basis(values[self._count :]))
        rows = basis.rows[self._distinct]
        conjugate, back = rows.conj().T, self._multiples.conj().T
        products = self._multiples @ (rows @ conjugate) @ back
        return products, products[:0] if scores is None else scores @ conjugate @ back

    def _curves(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model, parameters = self._experiment.acquired, self._experiment.parameters
        return parameters.differentiate(model.jacobian, values[: self._count])

    def _likelihood(
        self, values: np.ndarray, mixing: np.ndarray, scores: np.ndarray | None
    ) -> Evaluation:
        (curves, jacobian), species, count = self._curves(values), self._species, self._count
        products, seen = self._inner_products(values, scores)
        sizes = mixing @ curves
        # Each derivative of the filtered model, as `[rank, rows]` multiples of the basis's rows.
        slopes = np.zeros((len(mixing), len(products), len(values)), dtype=complex)
        slopes[:, :species, :count] = np.tensordot(mixing, jacobian, 1)
        slopes[:, species:, count:] = (
            sizes[:, self._basis.species_index, None] * self._basis.parameter_jacobian
        )
        modelled, adjoint = sizes @ products[:species], slopes.reshape(-1, len(values)).conj().T
        seen = modelled if scores is None else seen
        cost = np.vdot(sizes, modelled[:, :species] - 2 * seen[:, :species]).real
        information = adjoint @ (products.T @ slopes).reshape(-1, len(values))
        return Evaluation(
            cost, (adjoint @ (seen - modelled).ravel()).real, information.real, curves
        )

    def _squares(
        self, values: np.ndarray, data: Projection | np.ndarray, scatter: np.ndarray | None = None
    ) -> Evaluation:
        curves, jacobian = self._curves(values)
        if isinstance(data, Projection):
            products, seen = self._inner_products(values, data.scores)
            seen = data.mixing.conj().T @ seen
        else:
            products, seen = self._inner_products(values, data)
        rows = (self._basis.species_index, self._basis.parameter_jacobian)
        gram = Gram(products.real[None].copy(), seen.real.copy(), *rows)
        reduction = gram.reduce(curves, scatter)
        return Evaluation(reduction.cost, *reduction.normal_equations(jacobian), curves)

    def _minimise(
        self,
        evaluate: Callable[[np.ndarray], Evaluation],
        start: np.ndarray | None,
        tolerance: float,
    ) -> ProjectedFit:
        start = self.values if start is None else start
        objective = Objective(evaluate) + self._prior
        found = minimise(objective, start, self.lower, self.upper, tolerance, self._kinked)
        last = found.evaluation
        return ProjectedFit(found.values, last.information, found.converged, last.detail)

    def least_squares(
        self, data: Projection | np.ndarray, tolerance: float, start: np.ndarray | None = None
    ) -> ProjectedFit:
        """Minimise `‖P Y − F‖²`, or `‖Y − F‖²` for raw samples. See `minimise` for `tolerance`."""
        return self._minimise(lambda values: self._squares(values, data), start, tolerance)

    def maximum_likelihood(
        self, data: Projection, tolerance: float, start: np.ndarray | None = None
    ) -> ProjectedFit:
        """Minimise `‖P (Y − F)‖²`."""
        return self._minimise(lambda values: self._likelihood(values, *data), start, tolerance)

    def hierarchical(
        self, samples: np.ndarray, scatter: np.ndarray, tolerance: float, start: np.ndarray
    ) -> ProjectedFit:
        """Fit raw samples as `hml` does, at a known `scatter`. See `Gram.reduce` for that."""
        return self._minimise(lambda at: self._squares(at, samples, scatter), start, tolerance)

    def information(self, mixing: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """The Fisher matrix of the filtered data at unit noise, with the filter held fixed."""
        objective = Objective(lambda at: self._likelihood(at, mixing, None)) + self._prior
        return objective(self.values if values is None else values).information


def _distinct_rows(lines: LineModel) -> tuple[np.ndarray, np.ndarray]:
    """Indices and a matrix such that `rows = matrix @ rows[indices]` at any parameter values.

    The derivatives by a line's frequency and width differ only by a constant, as do a shape and
    its derivative by the phase. Two arbitrary points of a short basis tell which rows are such.
    """
    short = lines.sampled(_PROBE_POINTS, 1.0)
    arbitrary = np.random.default_rng(0).uniform(0.01, 0.1, (2, len(lines.parameters.free)))
    rows = np.hstack([short.basis(values).rows for values in arbitrary])
    norms = np.linalg.norm(rows, axis=1)
    factors = rows @ rows.conj().T / np.maximum(norms, 1e-100) ** 2
    apart = np.linalg.norm(rows[:, None] - factors[..., None] * rows, axis=2)
    alike = (apart < 1e-12 * norms[:, None]) | np.eye(len(rows), dtype=bool)
    first = alike.argmax(axis=1)
    indices = np.unique(first)
    np.fill_diagonal(factors, 1)
    return indices, factors[:, indices] * (first[:, None] == indices)


def crlb_after_filter(experiment: Experiment, noise_sd: float, basis: np.ndarray) -> Bounds:
    """The Cramér–Rao bounds from data truncated to the subspace `[frames, rank]`.

    They are never below those of `crlb`, since a filter can only discard information.
    """
    frames = len(experiment.model.schedule.axis)
    if not noise_sd > 0 or basis.ndim != 2 or len(basis) != frames:
        raise InputError(f"Give a positive noise level and a subspace of shape [{frames}, rank].")
    model = ProjectedModel(experiment, noise_variance=noise_sd**2)
    information = model.information(basis.conj().T)
    covariance = invert_information(information).scaled(noise_sd**2)
    settings = {"noise_sd": noise_sd, "rank": basis.shape[1]}
    return Bounds(model.names, covariance, experiment, settings)


def shifted_covariance(raw: Covariance, shift: np.ndarray) -> Covariance:
    """The mean square error of an estimate that lies `shift` away from the fit to the raw data.

    The raw fit is efficient, so its error is uncorrelated with its distance from another estimate
    (Hausman), and the two add in squares. That takes in the filter's bias as well as its noise.
    """
    shift = np.where(raw.identifiable, shift, 0.0)
    return raw._replace(matrix=raw.matrix + np.outer(shift, shift))
