"""`ls-svd` and `mle-svd`: fits to data that a truncated SVD has filtered."""

import dataclasses

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.covariance import invert_information
from nmrdash.estimation.filters import decompose
from nmrdash.estimation.gram import Gram
from nmrdash.estimation.series import joint
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.line_fit import Observation
from nmrdash.estimation.series.preparation import Series
from nmrdash.estimation.solver import Evaluation, minimise
from nmrdash.models.lines import Basis


def _subspace(series: Series) -> np.ndarray:
    """`[frames, rank]` the leading left singular vectors."""
    data = series.observation.data
    rank = series.analysis.rank or len(series.lines.species) - len(series.unseen)
    if rank > min(data.shape):
        raise InputError(f"The rank is {rank}, but these data allow at most {min(data.shape)}.")
    return decompose(data).basis(int(rank))


def least_squares(series: Series) -> Estimation:
    """Fit the model to the filtered data, as if their noise were still white."""
    subspace, seen = _subspace(series), series.observation
    filtered = Observation(subspace @ (subspace.conj().T @ seen.fids), seen.view)
    line_fit = dataclasses.replace(series.line_fit, observation=filtered)
    vars(line_fit)["noise_variance"] = series.line_fit.noise_variance
    estimation = joint.estimate(dataclasses.replace(series, line_fit=line_fit))
    return dataclasses.replace(estimation, follows_model=True)


def maximum_likelihood(series: Series) -> Estimation:
    """Filter the model too: minimise `‖P (Y − F)‖²`."""
    project = _subspace(series).conj().T
    seen, lines, start = series.observation, series.lines, series.start
    data, count = project @ seen.data, len(start.parameters.free)
    species, variance = len(lines.species), series.line_fit.noise_variance

    def evaluate(values: np.ndarray) -> Evaluation:
        curves, jacobian = start.parameters.differentiate(start.model.jacobian, values[:count])
        rows, owner, chain = seen.view.basis(lines.basis(values[count:]))
        # The projected amplitudes are complex, so each species appears again, times i.
        shapes, slopes = rows[:species], rows[species:]
        doubled = Basis(
            np.concatenate([shapes, 1j * shapes, slopes, 1j * slopes]),
            np.concatenate([owner, owner + species]),
            np.concatenate([chain, chain]),
        )
        sizes, size_slopes = project @ curves, np.tensordot(project, jacobian, 1)
        reduction = Gram.of(doubled, data).reduce(np.hstack([sizes.real, sizes.imag]))
        equations = reduction.normal_equations(np.hstack([size_slopes.real, size_slopes.imag]))
        return Evaluation(reduction.cost, *equations, curves)

    first, lower, upper, kinked = (
        np.concatenate([start.parameters.free_field(f), lines.parameters.free_field(f)])
        for f in ("value", "lower", "upper", "kinked")
    )
    tolerance = 1e-3 * variance + seen.rounding
    values, last, converged, _ = minimise(evaluate, first, lower, upper, tolerance, kinked > 0)
    return Estimation(
        start.parameters.at(values[:count]),
        invert_information(last.information).scaled(variance),
        converged,
        last.detail,
        last.detail,
        start.observed,
        np.broadcast_to(series.line_fit.amplitude_stderr, start.observed.shape),
        lines.at(values[count:]),
    )
