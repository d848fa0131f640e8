"""`varpro`: shared line shapes with free amplitudes, then ordinary least squares on those."""

import dataclasses

import numpy as np
from scipy.linalg import block_diag

from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.series.blur import unless_blurred
from nmrdash.estimation.series.curves import fit_curves
from nmrdash.estimation.series.estimation import Estimation, two_stage
from nmrdash.estimation.series.line_fit import fit_lines
from nmrdash.estimation.series.preparation import Series


def estimate(series: Series) -> Estimation:
    variance = series.line_fit.noise_variance
    shapes = fit_lines(series.observation, series.lines, variance, precision=1e-3)
    observed, noise = shapes.amplitudes, invert_information(shapes.precision)
    uniform = np.eye(len(noise.matrix)) * np.diag(shapes.precision).mean()
    fit = fit_curves(series.start.model, series.start.parameters, observed, uniform)
    # The estimate is linear in the amplitudes, which err with the noise and with the line shapes.
    gain = uniform[0, 0] * fit.jacobian @ fit.covariance.matrix
    flat = gain.reshape(observed.size, -1)
    of_lines = invert_information(shapes.reduction.line_information).scaled(variance)
    sensitivity = shapes.gram.amplitude_sensitivity(shapes.reduction)
    by_lines = flat.T @ sensitivity.reshape(observed.size, -1)
    cross = by_lines @ of_lines.matrix
    own = flat.T @ (noise.matrix @ gain).reshape(flat.shape) + cross @ by_lines.T
    covariance = Covariance(
        np.block([[own, cross], [cross.T, of_lines.matrix]]),
        block_diag(fit.covariance.null_directions, of_lines.null_directions),
    )
    best = fit_curves(fit.model, fit.parameters, observed, shapes.precision)
    estimation = two_stage(fit, covariance, best.cost, noise.stderr, shapes.lines)
    converged = fit.converged and shapes.converged
    return unless_blurred(dataclasses.replace(estimation, converged=converged), series)
