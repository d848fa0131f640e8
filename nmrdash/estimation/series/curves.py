"""Fitting a temporal model to amplitudes whose errors are known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.inputs import Curves, best_curves
from nmrdash.estimation.objective import Objective, prior
from nmrdash.estimation.solver import Evaluation
from nmrdash.models.analysis import Analysis
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.temporal import TemporalModel
from nmrdash.models.temporal.acquisition import AcquiredModel, Acquisition
from nmrdash.signal.significance import MODEL_FALSE_ALARM, chi2_limit, normal_limit

CLEAR_RUNS = normal_limit(2 * MODEL_FALSE_ALARM)
"""The evidence for serial correlation, a one-sided test, from which it counts."""
# A frame can show a miss from this SNR up, or from half of its species' best.
_SHOWS_MISS = 3
# Residuals are clipped at this many medians, so that a few wild frames do not hide the others.
_WINSORISED = 2
# The best of several species' evidence is this much above a single one's, by chance.
_BEST_OF_SEVERAL = 0.5
# A species whose scores keep less than this share of the others' variance is free in every frame.
_TESTED_SHARE = 0.3
# Lines are coincident, for the choice of starts, below this eigenvalue of their correlations.
_COINCIDENT = 0.02
# A chi-squared below this share of its degrees of freedom is rounding, not noise.
_NO_NOISE = 1e-2
# A species counts among those that miss at this false-alarm rate.
_MISSING_RATE = 0.05
# The share of a weight that a missing value keeps, so that an input which only it shows is defined.
_NO_WEIGHT = 1e-10


class Runs(NamedTuple):
    """The correlation of successive residuals, and the evidence for it in standard deviations."""

    evidence: float
    correlation: float


@dataclass(frozen=True, eq=False)
class CurveFit:
    """Generalised least squares on amplitudes `observed`, `[frames, species]`.

    Attributes:
        parameters: Without the model's inputs, which are in `best`.
        precision: `[frames, species, species]` the inverse covariance of each frame.
        information, cost: With any priors.
        noise_precision: The part of `precision` that is not scatter, if they differ.
        missing: `[frames, species]` true where `observed` only stands in for a value that a table
            lacks, and has no weight.
    """

    model: AcquiredModel
    parameters: ParameterSet
    observed: np.ndarray
    precision: np.ndarray
    best: Curves
    information: np.ndarray
    cost: float
    converged: bool
    noise_precision: np.ndarray | None = None
    missing: np.ndarray | None = None

    @property
    def curves(self) -> np.ndarray:
        return self.best.amplitudes

    @property
    def present(self) -> np.ndarray:
        return np.ones(self.observed.shape, bool) if self.missing is None else ~self.missing

    @cached_property
    def covariance(self) -> Covariance:
        return invert_information(self.information)

    @cached_property
    def scores(self) -> np.ndarray:
        """`[frames, species]` the residuals times their precision."""
        return (self.precision @ (self.observed - self.curves)[..., None])[..., 0]

    @cached_property
    def influence(self) -> np.ndarray:
        """`[frames, species, free parameters]` how each estimate moves with each amplitude."""
        weighted = self.precision @ self.best.jacobian
        return (weighted.reshape(self.observed.size, -1) @ self.covariance.matrix).reshape(
            weighted.shape
        )

    @cached_property
    def curve_covariance(self) -> np.ndarray:
        """`[frames, species, species]` of the fitted curves."""
        jacobian, smoother = self.best.jacobian, self.best.smoother
        flat = jacobian.reshape(self.observed.size, -1) @ self.covariance.matrix
        covariance = flat.reshape(jacobian.shape) @ jacobian.mT
        return covariance if smoother is None else covariance + smoother.covariance()

    @cached_property
    def score_variance(self) -> np.ndarray:
        """`[frames, species]` of the scores, less what the fitted parameters take up."""
        own = self.precision.diagonal(axis1=1, axis2=2)
        taken = np.vecdot(self.precision @ self.curve_covariance, self.precision)
        return np.maximum(own - taken, 1e-12 * own)

    @cached_property
    def species_spare(self) -> np.ndarray:
        """`[species]` the degrees of freedom that the fit leaves to each."""
        own = self.precision.diagonal(axis1=1, axis2=2) + 1e-300
        return np.sum(self.score_variance / own * self.present, axis=0)

    @property
    def is_tested(self) -> np.ndarray:
        """`[species]` false for one that the model leaves free in every frame."""
        return self.species_spare >= _TESTED_SHARE * self.species_spare.max()

    @property
    def spare(self) -> int:
        """The degrees of freedom that the fit leaves."""
        unknowns = len(self.information) - self.covariance.null_directions.shape[1]
        priors = len(self.parameters.prior_root[1])
        return int(np.count_nonzero(self.present)) + priors - unknowns - self.model.inputs

    @property
    def misses(self) -> bool:
        """Whether the chi-squared is larger than the precision allows."""
        return misfit_is_clear(self.cost, self.spare)

    @cached_property
    def runs(self) -> Runs:
        """Whether residuals run on from frame to frame, the mark of a model that misses."""
        if self.cost < _NO_NOISE * self.spare:
            return Runs(0.0, 0.0)
        order = np.argsort(self.model.schedule.axis, kind="stable")
        root = np.sqrt(self.precision.diagonal(axis1=1, axis2=2) + 1e-300)
        noise = self.precision if self.noise_precision is None else self.noise_precision
        residuals = (self.scores / root)[order]
        size = (np.abs(self.curves) * np.sqrt(noise.diagonal(axis1=1, axis2=2)))[order]
        # Frames with no signal cannot show a miss, and would dilute those that do.
        counted = (size >= np.minimum(_SHOWS_MISS, size.max(axis=0) / 2)) & self.is_tested
        if self.missing is not None:  # Each species' values close ranks.
            ranks = np.argsort(self.missing[order], axis=0, kind="stable")
            counted = np.take_along_axis(counted & self.present[order], ranks, 0)
            residuals = np.take_along_axis(residuals, ranks, 0)
        ranked = np.sort(np.where(counted, np.abs(residuals), np.inf), axis=0)
        medians = ranked[counted.sum(axis=0) // 2, np.arange(counted.shape[1])]
        clipped = (counted * residuals / (medians + 1e-300)).clip(-_WINSORISED, _WINSORISED)
        products = clipped[1:] * clipped[:-1]
        sums, squares = products.sum(axis=0), np.sum(products**2, axis=0) + 1e-300
        scores = sums / np.sqrt(squares)
        evidence = max(sums.sum() / np.sqrt(squares.sum()), scores.max() - _BEST_OF_SEVERAL)
        # Species that miss must not hide behind those that fit.
        missing = scores >= min(normal_limit(_MISSING_RATE), scores.max())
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

    def refitted(self, observed: np.ndarray, precision: np.ndarray) -> CurveFit:
        """The same model fitted to other amplitudes or weights, from these values."""
        return fit_curves(self.model, self.parameters, observed, precision, self.missing)


def misfit_is_clear(cost: float, spare: float) -> bool:
    """Whether a chi-squared lies beyond what its degrees of freedom allow."""
    return bool(cost > chi2_limit(max(spare, 1), MODEL_FALSE_ALARM / 10))


def fit_curves(
    model: AcquiredModel,
    parameters: ParameterSet,
    observed: np.ndarray,
    precision: np.ndarray,
    missing: np.ndarray | None = None,
) -> CurveFit:
    """Fit from the values in `parameters`. One `precision` matrix may serve for all frames."""
    if precision.shape[:-1] != observed.shape or precision.ndim != 3:
        precision = np.broadcast_to(precision, (*observed.shape, observed.shape[1])).copy()
    if missing is not None:
        own = precision.diagonal(axis1=1, axis2=2)
        least = _NO_WEIGHT * np.min(own, axis=0, where=~missing, initial=np.inf)
        precision = np.where(missing, least, own)[:, None, :] * np.eye(own.shape[1])
    pull = (precision @ observed[..., None])[..., 0]

    def squares(values: np.ndarray) -> Evaluation:
        best = best_curves(model, parameters, values, precision, pull)
        residuals = observed - best.amplitudes
        scores = (precision @ residuals[..., None]).ravel()
        flat = best.jacobian.reshape(observed.size, -1)
        information = flat.T @ (precision @ best.jacobian).reshape(flat.shape)
        return Evaluation(residuals.ravel() @ scores, scores @ flat, information, best)

    # A hundredth of a standard error, or what rounding allows.
    tolerance = 1e-4 + 1e-15 * np.vdot(observed, pull)
    solution = (Objective(squares) + prior(parameters)).minimise(parameters, tolerance=tolerance)
    cost, _, information, best, _ = solution.evaluation
    fitted = parameters.at(solution.values)
    return CurveFit(
        model,
        fitted,
        observed,
        precision,
        best,
        information,
        cost,
        solution.converged,
        missing=missing,
    )


def acquired(model: TemporalModel, analysis: Analysis) -> AcquiredModel:
    """The model with the user's lags, and with `flip_scale` or `lag` if the settings name them."""
    return AcquiredModel(model, Acquisition(analysis.lags_s).estimating(*analysis.named))


def temporal_parameters(
    model: AcquiredModel, analysis: Analysis, unseen: Sequence[str] = ()
) -> ParameterSet:
    """The model's parameters under the user's constraints."""
    parameters = ParameterSet(model.rate_parameters())
    if held := [name for s in unseen for name in model.temporal.undetermined_without(s)]:
        parameters = parameters.changed({name: {"fixed": True} for name in held})
    return parameters.constrained(analysis.fix, analysis.bounds, analysis.tie, analysis.priors)


def first_curves(
    model: AcquiredModel,
    parameters: ParameterSet,
    analysis: Analysis,
    observed: np.ndarray,
    precision: np.ndarray,
    missing: np.ndarray | None = None,
) -> CurveFit:
    """The best fit from the model's own starts, and from the user's if there are any."""
    known = {p.name: p.value for p in parameters if p.fixed or p.prior}
    starts = model.temporal.starts(observed, known)
    if analysis.start.keys() & set(parameters.names):
        starts = [starts[0] | dict(analysis.start), *starts]
    typical = precision if precision.ndim == 2 else precision.mean(axis=0)
    size = np.sqrt(np.diag(typical) + 1e-300)
    if np.linalg.eigvalsh(typical / size / size[:, None])[0] < _COINCIDENT:
        # Lines this close give only their sum well, which misleads starts from single amplitudes.
        starts.append(starts[0] | typical_rates(model.temporal))
    fits = [
        fit_curves(model, parameters.starting_at(s), observed, precision, missing) for s in starts
    ]
    # Of two fits to the same optimum, the one that has converged is wanted.
    return min(fits, key=lambda f: f.cost + 0.1 * (not f.converged) if f.cost < np.inf else np.inf)


def typical_rates(model: TemporalModel) -> dict[str, float]:
    """The model's own typical rates; it knows nothing of the signal's size."""
    return {p.name: p.value for p in model.parameters() if p.unit == "1/s"}
