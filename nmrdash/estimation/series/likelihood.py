"""The optimum of line shapes and kinetics together, on all the data."""

from typing import NamedTuple

import numpy as np

from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.gram import Gram
from nmrdash.estimation.series.line_fit import Observation
from nmrdash.estimation.solver import Evaluation, minimise
from nmrdash.models.lines import LineModel
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.temporal import TemporalModel


class JointFit(NamedTuple):
    """The optimum. `cost` is less the data's energy, and `amplitudes` are the posterior means."""

    parameters: ParameterSet
    lines: LineModel
    covariance: Covariance
    converged: bool
    cost: float
    curves: np.ndarray
    amplitudes: np.ndarray
    gram: Gram


def solve(
    observation: Observation,
    lines: LineModel,
    model: TemporalModel,
    parameters: ParameterSet,
    noise_variance: float,
    scatter_variance: np.ndarray | None = None,
) -> JointFit:
    """Maximise the likelihood, for amplitudes that scatter by a given `[frames, species]`."""
    count = len(parameters.free)
    scatter = None if scatter_variance is None else scatter_variance / noise_variance

    def evaluate(values: np.ndarray) -> Evaluation:
        curves, jacobian = parameters.differentiate(model.jacobian, values[:count])
        gram = observation.gram(lines, values[count:])
        reduction = gram.reduce(curves, scatter, noise_variance)
        detail = (curves, reduction.amplitudes, gram)
        return Evaluation(reduction.cost, *reduction.normal_equations(jacobian), detail)

    start, lower, upper, kinked = (
        np.concatenate([parameters.free_field(field), lines.parameters.free_field(field)])
        for field in ("value", "lower", "upper", "kinked")
    )
    tolerance = 1e-3 * noise_variance + observation.rounding
    values, last, converged, _ = minimise(evaluate, start, lower, upper, tolerance, kinked > 0)
    return JointFit(
        parameters.at(values[:count]),
        lines.at(values[count:]),
        invert_information(last.information).scaled(noise_variance),
        converged,
        last.cost,
        *last.detail,
    )
