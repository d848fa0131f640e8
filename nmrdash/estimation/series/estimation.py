"""What an estimator returns, before it is judged and reported."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nmrdash.estimation.covariance import Covariance
from nmrdash.estimation.series.curves import CurveFit
from nmrdash.estimation.series.scatter import Scatter, ScatterFit
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.spectral import SpectralModel
from nmrdash.models.temporal.acquisition import AcquiredModel
from nmrdash.reliability import Finding


@dataclass(frozen=True, eq=False)
class Estimation:
    """An estimator's numbers. Arrays are `[frames, species]`.

    Attributes:
        inputs: The values of the model's inputs, unless `parameters` holds those too.
        covariance: Of the free temporal parameters and then, if it goes on, of those of `lines`.
        amplitudes: The estimator's own amplitude for each frame.
        measured: What each frame shows with no temporal model, and `measured_stderr` its error.
        follows_model: False where the amplitudes clearly depart from the curves.
        widened: Whether the covariance allows for such a departure.
        derived: Further results by name, each a value, its standard error and, optionally, a unit.
    """

    model: AcquiredModel
    parameters: ParameterSet
    inputs: np.ndarray
    covariance: Covariance
    converged: bool
    curves: np.ndarray
    amplitudes: np.ndarray
    measured: np.ndarray
    measured_stderr: np.ndarray
    lines: SpectralModel | None = None
    scatter: Scatter | None = None
    follows_model: bool = True
    widened: bool = False
    derived: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    warnings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()

    def all_parameters(self) -> ParameterSet:
        """`parameters` with the inputs, as an `Experiment` has them."""
        if not len(self.inputs):
            return self.parameters
        inputs = zip(
            self.model.parameters()[-len(self.inputs) :], self.inputs.tolist(), strict=True
        )
        return ParameterSet([*self.parameters, *(p._replace(value=value) for p, value in inputs)])


def two_stage(
    fit: CurveFit,
    covariance: Covariance,
    floors: ScatterFit,
    stderr: np.ndarray,
    lines: SpectralModel,
) -> Estimation:
    """The result of fitting curves to amplitudes that were measured first.

    `floors` is the scatter of each species that misses its curve, which `covariance` allows for.
    """
    if floors.estimated.any() and floors.level.serial_inflation == 1:
        covariance = _with_uneven_scatter(fit, covariance, floors)
    return Estimation(
        fit.model,
        fit.parameters,
        fit.best.inputs,
        covariance.scaled(floors.inflation),
        fit.converged,
        fit.curves,
        fit.observed,
        fit.observed,
        np.broadcast_to(stderr, fit.observed.shape),
        lines,
        follows_model=not floors.estimated.any(),
        widened=True,
    )


def _with_uneven_scatter(fit: CurveFit, covariance: Covariance, floors: ScatterFit) -> Covariance:
    """Widen the errors where a species' scatter, weighed as constant, grows with its curve."""
    level = floors.level
    squares = level.curves**2 - np.mean(level.curves**2, axis=0)
    own = level.precision.diagonal(axis1=1, axis2=2) + 1e-300
    misses = (level.observed - level.curves) ** 2 * own / (level.score_variance + 1e-300)
    slopes = np.vecdot(squares.T, misses.T) / (np.vecdot(squares.T, squares.T) + 1e-300)
    most = floors.scatter.floors**2 / (np.mean(level.curves**2, axis=0) + 1e-300)
    added = np.tensordot(slopes.clip(0, most) * squares, fit.influence**2, 2)
    factors, variance = np.ones(len(covariance.matrix)), covariance.matrix.diagonal()[: len(added)]
    factors[: len(added)] = np.sqrt(1 + np.maximum(added, 0) / (np.abs(variance) + 1e-300))
    return covariance._replace(matrix=covariance.matrix * factors * factors[:, None])
