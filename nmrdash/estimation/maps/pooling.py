"""Spatial pooling: a Gaussian-process prior with an exponential kernel, fitted to the map itself.

Its size and length maximise the marginal likelihood of a few compact blocks. Each voxel is then
kriged from its nearest neighbours, so the cost grows only as fast as the image.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, spatial

from nmrdash import cancellation
from nmrdash.signal.significance import chi2_limit

FEWEST_VOXELS = 10
_CONTRADICTS = 0.05  # The level of the intervals themselves.
_BLOCK, _MOST_BLOCKS, _NEIGHBOURS, _CHUNK = 250, 4, 48, 512


class Pooled(NamedTuple):
    """`[voxels]` posterior means and SDs, and the prior's SD and length."""

    values: np.ndarray
    errors: np.ndarray
    sd: float
    length: float


def pool(places: np.ndarray, values: np.ndarray, errors: np.ndarray) -> Pooled:
    """`places` is `[voxels, 3]`, in a unit in which the nearest neighbours are 1 apart."""
    unit, tree = float(np.median(errors)), spatial.KDTree(places)
    values, variances = values / unit, (errors / unit) ** 2 + 1e-9
    count = min(max(len(places) // _BLOCK, 1), _MOST_BLOCKS)
    centres = places[((np.arange(count) + 0.5) * len(places) / count).astype(int)]
    size = len(places) if len(places) < 2 * _BLOCK else _BLOCK
    blocks = tree.query(centres, size)[1]
    distances = [spatial.distance_matrix(places[block], places[block]) for block in blocks]

    def deviance(logs: np.ndarray) -> float:
        total, sums = 0.0, np.zeros((2, 2))
        for block, apart in zip(blocks, distances, strict=True):
            covariance = np.exp(2 * logs[0] - apart / np.exp(logs[1])) + np.diag(variances[block])
            root = linalg.cholesky(covariance, lower=True, check_finite=False)
            columns = np.column_stack([np.ones(len(block)), values[block]])
            white = linalg.solve_triangular(root, columns, lower=True, check_finite=False)
            total, sums = total + 2 * np.log(root.diagonal()).sum(), sums + white.T @ white
        return total + np.log(sums[0, 0]) + sums[1, 1] - sums[0, 1] ** 2 / sums[0, 0]

    spread = np.log(max(np.subtract(*np.quantile(values, [0.84, 0.16])) / 2, 0.1))
    bounds = [(-4.0, spread + 4), (np.log(0.3), np.log(2 * np.ptp(places, axis=0).max() + 1))]
    options = {
        "xatol": 0.05,
        "fatol": 0.05,
        "initial_simplex": [[spread, 0.7], [spread - 0.7, 0.7], [spread, 1.4]],
    }
    found = optimize.minimize(
        deviance, [spread, 0.7], method="Nelder-Mead", bounds=bounds, options=options
    )
    sd, length = np.exp(found.x)

    weights = 1 / (sd**2 + variances)
    mean, mean_variance = weights @ values / weights.sum(), 1 / weights.sum()
    pooled, errors = np.empty((2, len(values)))
    for first in range(0, len(values), _CHUNK):
        cancellation.check()
        part = slice(first, first + _CHUNK)
        away, near = tree.query(places[part], min(_NEIGHBOURS, len(values)))
        local = places[near] - places[part, None]
        squares = away[:, None] ** 2 + away[..., None] ** 2 - 2 * local @ local.mT
        covariance = sd**2 * np.exp(-np.sqrt(np.abs(squares)) / length)
        covariance += variances[near][..., None] * np.eye(near.shape[1])
        own = sd**2 * np.exp(-away / length)
        shares = np.linalg.solve(covariance, own[..., None])[..., 0]
        pooled[part] = mean + np.vecdot(shares, values[near] - mean)
        errors[part] = (
            sd**2 - np.vecdot(shares, own) + (1 - shares.sum(axis=1)) ** 2 * mean_variance
        )
    # The prior is too smooth for a small lesion. Where a voxel contradicts it, either may be right.
    moved = (values - pooled) ** 2
    errors += np.where(moved > chi2_limit(1, _CONTRADICTS) * (variances - errors), moved, 0)
    return Pooled(unit * pooled, unit * np.sqrt(np.abs(errors)), float(unit * sd), float(length))
