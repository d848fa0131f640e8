"""Fitting a temporal model to amplitudes whose errors are known."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.solver import Evaluation, minimise
from nmrdash.models.analysis import Analysis
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.temporal import TemporalModel


@dataclass(frozen=True, eq=False)
class CurveFit:
    """Generalised least squares on amplitudes `observed`, `[frames, species]`.

    Attributes:
        precision: `[frames, species, species]` the inverse covariance of each frame.
        jacobian: `[frames, species, free parameters]`.
    """

    model: TemporalModel
    parameters: ParameterSet
    observed: np.ndarray
    precision: np.ndarray
    curves: np.ndarray
    jacobian: np.ndarray
    information: np.ndarray
    cost: float
    converged: bool

    @cached_property
    def covariance(self) -> Covariance:
        return invert_information(self.information)

    @cached_property
    def scores(self) -> np.ndarray:
        """`[frames, species]` the residuals times their precision."""
        return (self.precision @ (self.observed - self.curves)[..., None])[..., 0]

    @cached_property
    def score_variance(self) -> np.ndarray:
        """`[frames, species]` of the scores, less what the fitted parameters take up."""
        weighted = self.precision @ self.jacobian
        flat = weighted.reshape(self.observed.size, -1)
        taken = np.sum((flat @ self.covariance.matrix) * flat, axis=1).reshape(self.observed.shape)
        own = np.einsum("jss->js", self.precision)
        return np.maximum(own - taken, 1e-12 * own)

    @property
    def spare(self) -> int:
        """The degrees of freedom that the fit leaves."""
        return self.observed.size - len(self.information) + self.covariance.null_directions.shape[1]

    @cached_property
    def serial_inflation(self) -> float:
        """How much the variances grow because residuals run on from frame to frame.

        That is the mark of a model that misses the curves. It is 1 unless the mark is clear.
        """
        order = np.argsort(self.model.schedule.axis, kind="stable")
        own = np.einsum("jss->js", self.precision) + 1e-300
        residuals = (self.scores / np.sqrt(own))[order]
        products = residuals[1:] * residuals[:-1]
        if products.sum() <= 3 * np.sqrt(np.sum(products**2)):
            return 1.0
        correlation = products.sum() / np.sum(residuals**2)
        return float(min((1 + correlation) / (1 - correlation), max(len(order) / 3, 1)))


def fit_curves(
    model: TemporalModel, parameters: ParameterSet, observed: np.ndarray, precision: np.ndarray
) -> CurveFit:
    """Fit from the values in `parameters`. One `precision` matrix may serve for all frames."""
    precision = np.broadcast_to(precision, (*observed.shape, observed.shape[1]))

    def evaluate(values: np.ndarray) -> Evaluation:
        curves, jacobian = parameters.differentiate(model.jacobian, values)
        residuals = observed - curves
        scores = (precision @ residuals[..., None]).ravel()
        flat = jacobian.reshape(observed.size, -1)
        information = flat.T @ (precision @ jacobian).reshape(flat.shape)
        return Evaluation(
            residuals.ravel() @ scores, scores @ flat, information, (curves, jacobian)
        )

    size = np.einsum("js,jss,js->", observed, precision, observed)
    solution = minimise(
        evaluate,
        *parameters.search_space(),
        tolerance=1e-4 + 1e-15 * size,
        kinked=parameters.free_field("kinked"),
    )
    cost, _, information, (curves, jacobian) = solution.evaluation
    fitted = parameters.at(solution.values)
    return CurveFit(
        model, fitted, observed, precision, curves, jacobian, information, cost, solution.converged
    )


def first_curves(
    model: TemporalModel,
    parameters: ParameterSet,
    analysis: Analysis,
    observed: np.ndarray,
    precision: np.ndarray,
) -> CurveFit:
    """The best fit from the model's own starts, and from the user's if there are any."""
    known = {p.name: p.value for p in parameters if p.fixed}
    starts = model.starts(observed, known)
    if analysis.start.keys() & set(parameters.names):
        starts = [starts[0] | dict(analysis.start), *starts]
    fits = [fit_curves(model, parameters.starting_at(s), observed, precision) for s in starts]
    return min(
        fits, key=lambda fit: np.nan_to_num(fit.cost, nan=np.inf) + 0.1 * (not fit.converged)
    )
