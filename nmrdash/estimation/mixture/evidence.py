"""Is a species there? The Bayes factor of the model with it against the model without."""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from nmrdash.estimation.mixture.problem import Problem
from nmrdash.estimation.mixture.scan import phasings, scan

MAX_LOG10 = 99.0
_PHASINGS = 32
# Phasings with less than this share of the largest weight add nothing.
_NEGLIGIBLE = 1e-9


def log10_bayes_factor(
    problem: Problem, values: np.ndarray, species: int, variances: np.ndarray
) -> float:
    """Sum the likelihood over the species' frequencies and amplitude, the phase and the delay.

    Given the last three, separate groups are independent, so the sum over all their frequencies
    is a product of sums over scans. The widths stay at their best values. Unless a Gaussian prior
    was given, the amplitude is uniform up to that of the whole mixture. `variances` is
    `[regions]`.
    """
    groups = np.flatnonzero(problem.species_index == species)
    scans, noise = scan(problem, values, groups), variances[problem.homes[groups]]
    sd = sum(each.energy.max() / v for each, v in zip(scans, noise, strict=True)) ** -0.5
    amplitudes, log_prior = _amplitude_grid(problem, values, species, sd)

    grid = phasings(problem, values, groups)
    cumulative = np.cumsum(np.exp(grid.log_weights))
    quantiles = (np.arange(_PHASINGS) + 0.5) / _PHASINGS * cumulative[-1]
    # Likely phasings by systematic sampling; those near the fit, where the peak is, one by one.
    hz = values[problem.hz[groups]]
    fitted = problem.phases(values)[groups] - values[problem.own_phase[groups]]
    agreement = np.cos(grid.phases[:, None] + np.outer(grid.slopes, hz) - fitted).sum(axis=1)
    counts = np.bincount(np.searchsorted(cumulative, quantiles), minlength=len(cumulative))
    weights = counts / _PHASINGS
    near = np.argsort(-agreement)[:12]
    weights[near] = np.exp(grid.log_weights[near]) / cumulative[-1]
    used = np.flatnonzero(weights > _NEGLIGIBLE * weights.max())

    total = np.log(weights[used] / weights.sum())[:, None] + log_prior
    for each, variance in zip(scans, noise, strict=True):
        prior = each.log_prior - _log_sum(each.log_prior)
        each = each.subset(np.isfinite(prior))
        scores = each.scores(amplitudes, grid.phases[used], grid.slopes[used])
        total += _log_sum((scores - each.log_prior) / variance + prior[np.isfinite(prior)])
    return float(np.clip(_log_sum(total.ravel()) / np.log(10), -MAX_LOG10, MAX_LOG10))


def _amplitude_grid(
    problem: Problem, values: np.ndarray, species: int, sd: float
) -> tuple[np.ndarray, np.ndarray]:
    """Amplitudes near zero and near the fit, and the log of the prior mass that each stands for."""
    best = values[species]
    cells = np.unique(np.r_[np.arange(8), np.round(best / sd) + np.arange(-4, 5)])
    amplitudes = (cells[cells >= 0] + 0.5) * sd
    precision, mean = problem.precision[species], problem.mean[species]
    if precision:
        log_density = 0.5 * (np.log(precision / (2 * np.pi)) - precision * (amplitudes - mean) ** 2)
        return amplitudes, np.log(sd) + log_density - log_ndtr(mean * precision**0.5)
    most = max(values[problem.amplitude].sum(), amplitudes[-1], 20 * sd)
    return amplitudes, np.full(len(amplitudes), np.log(sd / most))


def _log_sum(values: np.ndarray) -> np.ndarray:
    top = values.max(axis=-1, keepdims=True)
    return np.log(np.exp(np.maximum(values - top, -60)).sum(axis=-1)) + top[..., 0]
