"""The optimum of line shapes and kinetics together, on all the data."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.gram import Gram
from nmrdash.estimation.inputs import Curves, best_curves
from nmrdash.estimation.objective import Objective, prior
from nmrdash.estimation.series.line_fit import LineFit, Observation
from nmrdash.estimation.solver import Evaluation, bounded_step
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.spectral import SpectralModel
from nmrdash.models.temporal.acquisition import AcquiredModel

# The search ends within about a thirtieth of a standard error.
_TOLERANCE = 1e-3
# Lines that miss the data, or have an envelope, converge slowly; a quarter of an error must do.
_ROUGH_TOLERANCE, _MOST_EVALUATIONS = 0.06, 25
# The cost is taken as quadratic in the lines within this chi-squared of a known fit.
_QUADRATIC = 2.0
# With the lines held in a flat valley, the curves must be within this many tolerances.
_VALLEY_TOLERANCES = 10

Lines = TypeVar("Lines", bound=SpectralModel)


class JointFit(NamedTuple, Generic[Lines]):
    """The optimum. `cost` is less the data's energy, and `amplitudes` are the posterior means."""

    parameters: ParameterSet
    lines: Lines
    covariance: Covariance
    converged: bool
    cost: float
    best: Curves
    amplitudes: np.ndarray
    gram: Gram


def solve(
    observation: Observation,
    lines: Lines,
    model: AcquiredModel,
    parameters: ParameterSet,
    noise_variance: float,
    scatter_variance: np.ndarray | None = None,
    known: LineFit | None = None,
    precision: float = _TOLERANCE,
) -> JointFit[Lines]:
    """Maximise the likelihood, for amplitudes that scatter by a given `[frames, species]`.

    A `known` fit of the same lines to the same data saves passing over them while the lines
    stay close to it. The search ends when a step would gain less than `precision` variances.
    """
    count = len(parameters.free)
    scatter = None if scatter_variance is None else scatter_variance / noise_variance
    near = known if known and known.lines is lines else None
    if near is not None:
        origin, curvature = lines.parameters.free_field("value"), near.reduction.line_equations()[1]

    def squares(values: np.ndarray) -> Evaluation:
        step = values[count:] - origin if near else None
        if near and step is not None and step @ curvature @ step < _QUADRATIC * noise_variance:
            gram = near.gram
        else:
            gram, step = observation.gram(lines, values[count:]), None
        if model.inputs:
            empty = gram.reduce(np.zeros((model.inputs, gram.species)), scatter)
            quadratic = empty.curve_information, empty.curve_score
            best = best_curves(model, parameters, values[:count], *quadratic)
        else:
            best = Curves(*parameters.differentiate(model.jacobian, values[:count]))
        reduction = gram.reduce(best.amplitudes, scatter, noise_variance)
        score, information = reduction.normal_equations(best.jacobian)
        if best.smoother is not None:
            cross = reduction.cross_information
            followed = best.smoother.solve(cross)[0]
            information[count:, count:] -= np.tensordot(cross, followed, ((0, 1), (0, 1)))
        cost = reduction.cost
        if step is not None:
            change = information[:, count:] @ step
            cost += step @ (change[count:] - 2 * score[count:])
            score = score - change
        return Evaluation(cost, score, information, (best, reduction.amplitudes, gram))

    sets = parameters, lines.parameters
    objective = Objective(squares) + prior(*sets, noise_variance=noise_variance)
    tolerance = precision * noise_variance + observation.rounding
    if known and (lines.has_envelope or not known.is_white):
        tolerance = _ROUGH_TOLERANCE * known.residual_variance + observation.rounding
    most = _MOST_EVALUATIONS if known and lines.has_envelope else 200
    values, last, converged, _ = objective.minimise(
        *sets, tolerance=tolerance, most_evaluations=most
    )
    if not converged and lines.has_envelope:
        # The envelope's components can trade places along a flat valley, which moves no amplitude.
        held = np.arange(len(values)) >= count
        lower, upper = (np.append(edge, values[held]) for edge in parameters.search_space()[1:])
        converged = (
            0 <= bounded_step(last, values, lower, upper, held)[1] < _VALLEY_TOLERANCES * tolerance
        )
    return JointFit(
        parameters.at(values[:count]),
        lines.at(values[count:]),
        invert_information(last.information).scaled(noise_variance),
        converged,
        last.cost,
        *last.detail,
    )
