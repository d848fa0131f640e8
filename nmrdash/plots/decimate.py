"""Thinning of curves and maps to what a screen can show, without losing a peak."""

import numpy as np

_BINS_PER_LINE = 600
_BINS_PER_LAYER = 4000
_FEWEST_BINS = 150


def decimate(
    x: np.ndarray, y: np.ndarray, window: tuple[float, float] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the lowest and highest point of each bin of `[lines, points]` curves, and their ends.

    The stretch of `x` inside `window` gets bins of its own. Curves that double back, or that
    have gaps in `x`, are returned whole.
    """
    lines, points = y.shape
    bins = int(np.clip(_BINS_PER_LAYER // max(lines, 1), _FEWEST_BINS, _BINS_PER_LINE))
    if lines == 0 or points <= 2 * bins + 2:
        return x, y
    steps = np.diff(x[0])
    if not ((steps >= 0).all() or (steps <= 0).all()):
        return x, y
    keep = _extremes(y, bins)
    if window is not None:
        inside = np.flatnonzero(((x >= window[0]) & (x <= window[1])).any(axis=0))
        if inside.size:
            first, last = max(inside[0] - 1, 0), inside[-1] + 2
            keep = np.hstack([keep, first + _extremes(y[:, first:last], bins)])
    keep.sort(axis=1)
    return np.take_along_axis(x, keep, 1), np.take_along_axis(y, keep, 1)


def _extremes(y: np.ndarray, bins: int) -> np.ndarray:
    lines, points = y.shape
    size = -(-points // bins)
    binned = np.pad(y, ((0, 0), (0, -points % size)), mode="edge").reshape(lines, -1, size)
    starts = np.arange(0, points, size)
    gap = np.isnan(binned)
    lowest = starts + np.where(gap, np.inf, binned).argmin(axis=2)
    highest = starts + np.where(gap, -np.inf, binned).argmax(axis=2)
    return np.hstack([lowest, highest, np.tile([0, points - 1], (lines, 1))])


def shrink(z: np.ndarray, most: int, axis: int) -> np.ndarray:
    """At most `most` cells along `axis`, each the value of its block that is furthest from 0."""
    cells = z.shape[axis]
    if cells <= most:
        return z
    starts = np.arange(most) * cells // most
    high, low = np.fmax.reduceat(z, starts, axis), np.fmin.reduceat(z, starts, axis)
    return np.where(np.abs(high) >= np.abs(low), high, low)
