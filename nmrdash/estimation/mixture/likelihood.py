"""The likelihood with the amplitudes integrated out, and its course along one parameter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.mixture.problem import Problem
from nmrdash.signal.regions import without

GLOBAL_PARAMETERS = ("phase", "delay", "decay", "noise")
_MOST_NUMBERS = 500_000  # in one block of spectra


class Profile(NamedTuple):
    """`[samples]` log marginal likelihoods, less their maximum, along an `axis`.

    `held` is the parameter's value at the point through which the profile runs.
    """

    axis: np.ndarray
    log_likelihood: np.ndarray
    label: str
    held: float


def log_marginal_likelihood(
    problem: Problem, points: np.ndarray, noise: np.ndarray | float = 1.0, only: int | None = None
) -> np.ndarray:
    """`[points]` the linear Gaussian model's evidence, over amplitudes of either sign.

    `points` is `[points, parameters]`, and `noise` the noise SD relative to the estimated one. A
    flat prior has unit density. If `only` names a region, the others are taken at the last point.
    """
    count = problem.species
    lines = [problem.lines(point) for point in points]
    exponents, weights = np.moveaxis(np.array(lines), 1, 0)
    weights *= (problem.intensities * (1 + points[:, problem.own_gain]))[:, problem.line_group]
    rows = count * np.arange(len(points))[:, None] + problem.species_index[problem.line_group]
    gram, match = np.zeros((len(points), count, count)), np.zeros((len(points), count))
    data = problem.project(problem.data)
    for index, region in enumerate(problem.regions):
        block = max(_MOST_NUMBERS // (count * len(region.bins)), 1)
        is_held = only not in (None, index)
        for first in [len(points) - 1] if is_held else range(0, len(points), block):
            some = slice(first, first + block)
            size = len(rows[some])
            arguments = exponents[some].ravel(), weights[some].ravel(), rows[:size].ravel()
            design = region.bins.sums(*arguments, count * size, timed=False)[0]
            design = without(design, region.background).view(float).reshape(size, count, -1)
            gram[np.s_[:] if is_held else some] += design @ design.mT
            match[np.s_[:] if is_held else some] += design @ data[region.span].view(float)

    variance = np.reshape(noise, (-1, 1)) ** 2
    prior, mean = problem.precision[problem.amplitude], problem.mean[problem.amplitude]
    precision = gram * (1 + 1e-13 * np.eye(count)) / variance[..., None] + np.diag(prior + 1e-30)
    target = match / variance + prior * mean
    freedom = len(data) - sum(len(region.background) for region in problem.regions)
    return (
        0.5 * np.vecdot(target, np.linalg.solve(precision, target[..., None])[..., 0])
        - 0.5 * np.vdot(data, data).real / variance[:, 0]
        - freedom * np.log(2 * np.pi * variance[:, 0])
        - 0.5 * prior @ mean**2
        + 0.5 * np.log(np.where(prior > 0, prior, 2 * np.pi)).sum()
        - 0.5 * np.linalg.slogdet(precision)[1]
    )


def profile(problem: Problem, values: np.ndarray, parameter: int | str, noise_sd: float) -> Profile:
    """Vary one of `GLOBAL_PARAMETERS`, or the frequency (Hz) of the group of that index."""
    if parameter == "noise":
        scales = np.geomspace(0.7, 1.6, 60)
        heights = log_marginal_likelihood(problem, values[None], scales)
        return Profile(scales * noise_sd, heights - heights.max(), "Noise SD (a.u.)", noise_sd)
    home = None
    if isinstance(parameter, int) and 0 <= parameter < problem.groups:
        index, label, scale = problem.hz[parameter], "Shift (ppm)", 1.0
        home, widths = problem.homes[parameter], problem.decays(values) / np.pi
        reach = 8 * problem.reach_hz[parameter] / max(widths[parameter], 1 / problem.duration_s)
        axis = np.linspace(
            problem.lower[index], problem.upper[index], int(np.clip(reach, 200, 1500))
        )
    elif parameter == "phase":
        index, label, scale = problem.phase, "Phase (rad)", 1.0
        # Half a turn only changes the sign of the amplitudes.
        axis = values[index] + np.linspace(-np.pi / 2, np.pi / 2, 120)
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
    axis = np.r_[axis, values[index]]
    points = np.tile(values, (len(axis), 1))
    points[:, index] = axis
    heights, order = log_marginal_likelihood(problem, points, only=home), np.argsort(axis)
    shown = np.exp(axis) if parameter == "decay" else scale * axis
    return Profile(shown[order], heights[order] - heights.max(), label, float(shown[-1]))
