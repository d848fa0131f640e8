"""Whether residuals are white: whether no stretch of time or frequency has more than its share."""

from functools import lru_cache

import numpy as np
from scipy import fft

from nmrdash.jit import vector_kernel
from nmrdash.signal.noise import column_power
from nmrdash.signal.significance import DETECTION_FALSE_ALARM, chi2_limit

# The stretches are single points, about a line, and about a baseline's hump.
_STRETCHES = np.array([1, 8, 64])
_BLOCK = 256


def is_white(power: np.ndarray, frames: int, pooled: np.ndarray) -> bool:
    """Test residuals by their `power` `[points]`, summed over the frames, and by its transform.

    That is taken of `pooled`, a few orthonormal mixtures of the frames. A line that is missing or
    misshapen follows some species or stays as it is, so such mixtures hold most of it.
    """
    mean = power.mean() / frames
    spectrum = column_power(fft.fft(pooled, norm="ortho"))
    widths, *limits = _limits(len(power), frames, len(pooled))
    tallest = _largest_sums(power, widths), _largest_sums(spectrum, widths)
    return not (np.array(tallest) > mean / 2 * np.array(limits)).any()


@lru_cache(maxsize=16)
def _limits(points: int, *rows: int) -> tuple[np.ndarray, ...]:
    """The stretches, and their chi-squared limits for sums over each number of `rows`."""
    widths = _STRETCHES[points >= 4 * _STRETCHES]
    rates = DETECTION_FALSE_ALARM / (2 * len(widths)) * widths / points
    return widths, *(chi2_limit(2 * count * widths, rates) for count in rows)


@vector_kernel
def _largest_sums(values: np.ndarray, widths: np.ndarray) -> np.ndarray:
    largest = np.zeros(len(widths))
    for i, width in enumerate(widths):
        for first in range(0, len(values) - width + 1, width):
            total = 0.0
            for n in range(first, first + width):
                total += values[n]
            largest[i] = max(largest[i], total)
    return largest


def residual_sums(
    data: np.ndarray, amplitudes: np.ndarray, shapes: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `column_power` of `data − amplitudes @ shapes`, and real `weights` times it."""
    rows, sizes = np.ascontiguousarray(shapes).view(float), np.ascontiguousarray(amplitudes)
    squares, pooled = _residual_sums(data.view(float), sizes, rows, np.ascontiguousarray(weights))
    return squares[::2] + squares[1::2], pooled.view(complex)


@vector_kernel
def _residual_sums(
    data: np.ndarray, amplitudes: np.ndarray, shapes: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In blocks, whose matrix products stay in the processor's cache."""
    frames, size = data.shape
    squares, pooled = np.zeros(size), np.empty((len(weights), size))
    for first in range(0, size, _BLOCK):
        sums = squares[first : first + _BLOCK]
        rest = amplitudes @ np.ascontiguousarray(shapes[:, first : first + _BLOCK])
        for j in range(frames):
            frame, own = data[j, first : first + _BLOCK], rest[j]
            for n in range(own.size):
                own[n] = frame[n] - own[n]
                sums[n] += own[n] * own[n]
        block = weights @ rest
        for row in range(len(block)):
            target = pooled[row, first : first + _BLOCK]
            for n in range(target.size):
                target[n] = block[row, n]
    return squares, pooled
