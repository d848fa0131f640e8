"""`varpro`: shared line shapes with free amplitudes, then ordinary least squares on those."""

import dataclasses

import numpy as np
from scipy.linalg import block_diag

from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.series.blur import unless_blurred
from nmrdash.estimation.series.estimation import Estimation, two_stage
from nmrdash.estimation.series.line_fit import fit_lines
from nmrdash.estimation.series.scatter import fit_floors
from nmrdash.estimation.series.stages import Series


def estimate(series: Series) -> Estimation:
    variance, seen = series.line_fit.noise_variance, series.observation
    is_simple = series.line_fit.is_white and not (series.lines.components or series.lines.trends)
    precision = 1e-3 if is_simple else series.line_fit.residual_variance / variance
    shapes = fit_lines(seen, series.held(series.lines), variance, precision)
    shapes = dataclasses.replace(shapes, known_variance=variance)
    observed, level = shapes.amplitudes, series.kinetics.hierarchy.level
    floors = fit_floors(level.refitted(observed, shapes.precision))
    uniform = np.einsum("jss->j", shapes.precision)[:, None, None] * np.eye(observed.shape[1])
    if seen.weights is None:
        uniform = uniform.mean(axis=0)
    fit = floors.level.refitted(observed, uniform / observed.shape[1])
    # The estimate is linear in the amplitudes, which err with the noise and with the line shapes.
    flat = fit.influence.reshape(observed.size, -1)
    root = shapes.lines.parameters.prior_root[0]
    of_lines = invert_information(shapes.reduction.line_equations()[1] / variance + root.T @ root)
    by_lines = flat.T @ shapes.gram.amplitude_sensitivity(shapes.reduction).reshape(len(flat), -1)
    cross = by_lines @ of_lines.matrix
    noise = shapes.amplitude_covariance + np.diag(floors.scatter.floors**2)
    by_priors = fit.parameters.prior_root[0] @ fit.covariance.matrix
    own = flat.T @ (noise @ fit.influence).reshape(flat.shape) + by_priors.T @ by_priors
    covariance = Covariance(
        np.block([[own + cross @ by_lines.T, cross], [cross.T, of_lines.matrix]]),
        block_diag(fit.covariance.null_directions, of_lines.null_directions),
    )
    lines, covariance = series.with_held_lines(shapes.lines, covariance)
    estimation = two_stage(fit, covariance, floors, series.amplitude_stderr, lines)
    converged = fit.converged and (shapes.converged or not is_simple)
    return unless_blurred(dataclasses.replace(estimation, converged=converged), series)
