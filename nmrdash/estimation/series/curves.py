"""Fitting a temporal model to amplitudes whose errors are known."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.solver import Evaluation, minimise
from nmrdash.models.analysis import Analysis
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.temporal import TemporalModel

CLEAR_RUNS = 3.2


class Runs(NamedTuple):
    """The correlation of successive residuals, and the evidence for it in standard deviations."""

    evidence: float
    correlation: float


@dataclass(frozen=True, eq=False)
class CurveFit:
    """Generalised least squares on amplitudes `observed`, `[frames, species]`.

    Attributes:
        precision: `[frames, species, species]` the inverse covariance of each frame.
        jacobian: `[frames, species, free parameters]`.
        noise_precision: The part of `precision` that is not scatter, if they differ.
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
    noise_precision: np.ndarray | None = None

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

    @cached_property
    def is_tested(self) -> np.ndarray:
        """`[species]` false for one that the model leaves free in every frame."""
        own = np.einsum("jss->js", self.precision) + 1e-300
        share = np.mean(self.score_variance / own, axis=0)
        return share >= 0.3 * share.max()

    @property
    def spare(self) -> int:
        """The degrees of freedom that the fit leaves."""
        return self.observed.size - len(self.information) + self.covariance.null_directions.shape[1]

    @cached_property
    def runs(self) -> Runs:
        """Whether residuals run on from frame to frame, the mark of a model that misses."""
        if self.cost < 1e-2 * self.spare:  # There is no noise, only rounding.
            return Runs(0.0, 0.0)
        order = np.argsort(self.model.schedule.axis, kind="stable")
        root = np.sqrt(np.einsum("jss->js", self.precision) + 1e-300)
        seen = root if self.noise_precision is None else np.sqrt(np.diag(self.noise_precision))
        residuals, size = (self.scores / root)[order], (np.abs(self.curves) * seen)[order]
        # Frames with no signal cannot show a miss, and would dilute those that do.
        counted = (size >= np.minimum(3, 0.5 * size.max(axis=0))) & self.is_tested
        clipped = np.zeros(residuals.shape)
        for column in np.flatnonzero(counted.any(axis=0)):
            # Clipping keeps a few wild frames from hiding what all the others show.
            own = residuals[counted[:, column], column]
            clipped[counted[:, column], column] = own / (
                np.sort(np.abs(own))[len(own) // 2] + 1e-300
            )
        clipped = clipped.clip(-2, 2)
        products = clipped[1:] * clipped[:-1]
        sums, squares = products.sum(axis=0), np.sum(products**2, axis=0) + 1e-300
        scores = sums / np.sqrt(squares)
        evidence = max(sums.sum() / np.sqrt(squares.sum()), scores.max() - 0.5)
        # Species that miss must not hide behind those that fit.
        missing = scores >= min(2.0, scores.max())
        return Runs(
            float(evidence),
            float(sums[missing].sum() / (np.sum(clipped[:, missing] ** 2) + 1e-300)),
        )

    @property
    def serial_inflation(self) -> float:
        """How much the variances grow through such runs; 1 unless they are clear."""
        evidence, correlation = self.runs
        if evidence < CLEAR_RUNS:
            return 1.0
        return min((1 + correlation) / (1 - correlation), max(len(self.curves) / 3, 1))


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
    overlap = precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)) + 1e-300)
    if np.linalg.eigvalsh(overlap)[0] < 0.02:
        # Lines this close give only their sum well, which misleads starts from single amplitudes.
        starts.append(starts[0] | typical_rates(model))
    fits = [fit_curves(model, parameters.starting_at(s), observed, precision) for s in starts]
    return min(
        fits, key=lambda fit: np.nan_to_num(fit.cost, nan=np.inf) + 0.1 * (not fit.converged)
    )


def typical_rates(model: TemporalModel) -> dict[str, float]:
    """The model's own typical rates; it knows nothing of the signal's size."""
    return {p.name: p.value for p in model.parameters() if p.unit == "1/s"}
