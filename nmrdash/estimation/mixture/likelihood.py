"""The likelihood with the amplitudes integrated out, and its course along one parameter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.mixture.problem import Problem
from nmrdash.estimation.mixture.search import amplitude_posterior

GLOBAL_PARAMETERS = ("phase", "delay", "decay", "noise")


class Profile(NamedTuple):
    """`[samples]` log marginal likelihoods, less their maximum, along an `axis`.

    `held` is the parameter's value at the point through which the profile runs.
    """

    axis: np.ndarray
    log_likelihood: np.ndarray
    label: str
    held: float


def log_marginal_likelihood(problem: Problem, values: np.ndarray, noise: float = 1.0) -> float:
    """The linear Gaussian model's evidence, over amplitudes of either sign.

    `noise` is the noise SD relative to the estimated one. A flat prior has unit density.
    """
    mean, precision = amplitude_posterior(problem, values, noise)
    best = values.copy()
    best[problem.amplitude] = mean
    residual = problem.residual(best) / noise
    prior = problem.precision[problem.amplitude]
    freedom = len(residual) - sum(len(region.background) for region in problem.regions)
    return float(
        -0.5 * np.vdot(residual, residual).real
        - freedom * np.log(2 * np.pi * noise**2)
        - 0.5 * prior @ (mean - problem.mean[problem.amplitude]) ** 2
        + 0.5 * np.log(np.where(prior > 0, prior, 2 * np.pi)).sum()
        - 0.5 * np.linalg.slogdet(precision)[1]
    )


def profile(problem: Problem, values: np.ndarray, parameter: int | str, noise_sd: float) -> Profile:
    """Vary one of `GLOBAL_PARAMETERS`, or the frequency (Hz) of the group of that index."""
    if parameter == "noise":
        scales = np.geomspace(0.7, 1.6, 60)
        heights = np.array([log_marginal_likelihood(problem, values, each) for each in scales])
        return Profile(scales * noise_sd, heights - heights.max(), "Noise SD (a.u.)", noise_sd)
    if isinstance(parameter, int) and 0 <= parameter < problem.groups:
        index, label, scale = problem.hz[parameter], "Shift (ppm)", 1.0
        axis = np.linspace(problem.lower[index], problem.upper[index], 300)
    elif parameter == "phase":
        index, label, scale = problem.phase, "Phase (rad)", 1.0
        axis = values[index] + np.linspace(-np.pi, np.pi, 120)
    elif parameter == "delay":
        index, label, scale = problem.delay, "Delay (µs)", 1e6 * problem.dwell_s
        axis = np.linspace(problem.lower[index], problem.upper[index], 300)
    elif parameter == "decay":
        index, label, scale = problem.log_decay, "Decay rate (1/s)", 1.0
        axis = values[index] + np.linspace(-2.5, 1.5, 80)
    else:
        raise InputError(
            f"There is no parameter {parameter!r}. Give a group's index from 0 to "
            f"{problem.groups - 1}, or one of {', '.join(GLOBAL_PARAMETERS)}."
        )
    axis = np.sort(np.r_[axis, values[index]])
    points = np.tile(values, (len(axis), 1))
    points[:, index] = axis
    heights = np.array([log_marginal_likelihood(problem, point) for point in points])
    shown = np.r_[axis, values[index]] * scale
    shown = np.exp(shown) if parameter == "decay" else shown
    return Profile(shown[:-1], heights - heights.max(), label, float(shown[-1]))
