"""From the areas of its groups to the amount of a species, so that no bad group outvotes the rest.

An area is Gaussian about the amount, with its own error and a relative scatter that all species
share, or else it is an outlier. The posterior is summed on a grid of amounts and scatters.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

# The scatter has a half-t prior of two degrees of freedom. Its scale is that of careful work,
# and its tail reaches what incomplete relaxation does.
_SCATTER_SCALE = 0.015
_SCATTERS = np.geomspace(0.002, 0.5, 24)
_THEIR_LOG_PRIOR = np.log(_SCATTERS) - 1.5 * np.log1p((_SCATTERS / _SCATTER_SCALE) ** 2 / 2)
_OUTLIER_SD = 0.5  # relative to the larger of area and amount
_GRID_POINTS = 81


class Areas(NamedTuple):
    """`[groups]` of one species: areas for each nucleus, errors, and the odds of an outlier."""

    values: np.ndarray
    errors: np.ndarray
    outlier_odds: np.ndarray
    prior_mean: float = 0.0
    prior_precision: float = 0.0


class Amounts(NamedTuple):
    """`[species]` posterior means, `[draws, species]` draws, and the scatter's median."""

    means: np.ndarray
    draws: np.ndarray
    scatter: float


def combine(species: Sequence[Areas], draws: int, generator: np.random.Generator) -> Amounts:
    grids = [_grid(each) for each in species]
    masses = [_log_masses(each, grid) for each, grid in zip(species, grids, strict=True)]
    totals = [logsumexp(each, axis=1) for each in masses]
    weights = np.sum([_THEIR_LOG_PRIOR, *totals], axis=0)
    weights = np.exp(weights - logsumexp(weights))
    levels = np.searchsorted(np.cumsum(weights)[:-1], _stratified(draws, generator))
    means, drawn = np.empty(len(species)), np.empty((draws, len(species)))
    for index, (grid, mass, total) in enumerate(zip(grids, masses, totals, strict=True)):
        shares, uniform = np.exp(mass - total[:, None]), _stratified(draws, generator)
        means[index] = weights @ shares @ grid
        for level in np.unique(levels):
            below = np.cumsum(shares[level]) - shares[level] / 2
            drawn[levels == level, index] = np.interp(uniform[levels == level], below, grid)
    return Amounts(means, drawn, float(np.median(_SCATTERS[levels])))


def draw_from(
    grid: np.ndarray, log_masses: np.ndarray, draws: int, generator: np.random.Generator
) -> np.ndarray:
    """`[draws]` from a rising, positive `grid`, whose first point stands for all below."""
    below = np.cumsum(np.exp(log_masses - logsumexp(log_masses)))
    return np.interp(_stratified(draws, generator), np.r_[0, below], np.r_[0, grid])


def _stratified(draws: int, generator: np.random.Generator) -> np.ndarray:
    return (generator.permutation(draws) + 0.5) / draws


def _grid(areas: Areas) -> np.ndarray:
    """Amounts of zero or more, dense near the areas and the prior's mean."""
    values, errors = areas.values, areas.errors
    chosen = np.argsort(values)[np.unique(np.linspace(0, len(values) - 1, 7).astype(int))]
    error = np.sum(errors**-2.0) ** -0.5
    centres = [(value, error) for value in values[chosen]]
    if areas.prior_precision:
        centres.append((areas.prior_mean, min(error, areas.prior_precision**-0.5)))
    reach = 2 * np.abs(values).max() + 6 * errors.min()
    steps = np.linspace(-1, 1, _GRID_POINTS)
    points = [at + scale * np.sinh(np.arcsinh(reach / scale) * steps) for at, scale in centres]
    return np.unique(np.clip(points, 0, None))


def _log_masses(areas: Areas, grid: np.ndarray) -> np.ndarray:
    """`[scatters, grid]` given that at least one group is no outlier."""
    values, errors, odds = (each[:, None] for each in areas[:3])
    own = errors**2 + (_SCATTERS[:, None, None] * (grid + values.clip(0)) / 2) ** 2
    wide = 9 * errors**2 + (_OUTLIER_SD * np.maximum(grid, values)) ** 2
    inlier, outlier = (-0.5 * ((values - grid) ** 2 / v + np.log(v)) for v in (own, wide))
    outlier = outlier + np.log(odds)
    gain = np.logaddexp(0, inlier - outlier).sum(axis=1).clip(1e-300)
    likelihood = outlier.sum(axis=0) + gain + np.log(-np.expm1(-gain))
    prior = -0.5 * areas.prior_precision * (grid - areas.prior_mean) ** 2
    return likelihood + prior + np.log(np.gradient(grid))
