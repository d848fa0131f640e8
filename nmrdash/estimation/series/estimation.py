"""What an estimator returns, before it is judged and reported."""

from dataclasses import dataclass, field

import numpy as np

from nmrdash.estimation.covariance import Covariance
from nmrdash.estimation.series.curves import CurveFit
from nmrdash.estimation.series.scatter import Scatter
from nmrdash.models.lines import LineModel
from nmrdash.models.parameters import ParameterSet


@dataclass(frozen=True, eq=False)
class Estimation:
    """An estimator's numbers. Arrays are `[frames, species]`.

    Attributes:
        covariance: Of the free temporal parameters and then, if it goes on, of those of `lines`.
        amplitudes: The estimator's own amplitude for each frame.
        measured: What each frame shows with no temporal model, and `measured_stderr` its error.
        follows_model: False where the amplitudes clearly depart from the curves.
        widened: Whether the covariance allows for such a departure.
        derived: Further results by name, each a value and its standard error.
    """

    parameters: ParameterSet
    covariance: Covariance
    converged: bool
    curves: np.ndarray
    amplitudes: np.ndarray
    measured: np.ndarray
    measured_stderr: np.ndarray
    lines: LineModel | None = None
    scatter: Scatter | None = None
    follows_model: bool = True
    widened: bool = False
    derived: dict[str, tuple[float, float]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def misfit_is_clear(cost: float, spare: int) -> bool:
    """Whether a chi-squared lies far beyond what its degrees of freedom allow."""
    return cost > spare + 5 * np.sqrt(2 * max(spare, 1)) + 10


def two_stage(
    fit: CurveFit, covariance: Covariance, cost: float, stderr: np.ndarray, lines: LineModel
) -> Estimation:
    """The result of fitting curves to amplitudes that were measured first.

    `cost` is their chi-squared about the curves; where it is too large, so are the errors made.
    """
    departs = misfit_is_clear(cost, fit.spare)
    inflation = cost / max(fit.spare, 1) * fit.serial_inflation if departs else 1.0
    return Estimation(
        fit.parameters,
        covariance.scaled(inflation),
        fit.converged,
        fit.curves,
        fit.observed,
        fit.observed,
        np.broadcast_to(stderr, fit.observed.shape),
        lines,
        follows_model=not departs,
        widened=True,
    )
