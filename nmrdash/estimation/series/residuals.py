"""Whether residuals are white: whether no stretch of time or frequency has more than its share."""

import numpy as np
from scipy import fft

from nmrdash.jit import vector_kernel
from nmrdash.signal.noise import column_power
from nmrdash.signal.significance import DETECTION_FALSE_ALARM, chi2_limit

# The stretches are single points, about a line, and about a baseline's hump.
_STRETCHES = np.array([1, 8, 64])


def is_white(power: np.ndarray, frames: int, pooled: np.ndarray) -> bool:
    """Test residuals by their `power` `[points]`, summed over the frames, and by its transform.

    That is taken of `pooled`, a few orthonormal mixtures of the frames. A line that is missing or
    misshapen follows some species or stays as it is, so such mixtures hold most of it.
    """
    mean = power.mean() / frames
    spectrum = column_power(fft.fft(pooled, norm="ortho"))
    widths = _STRETCHES[len(power) >= 4 * _STRETCHES]
    rates = DETECTION_FALSE_ALARM / (2 * len(widths)) * widths / len(power)
    for values, rows in ((power, frames), (spectrum, len(pooled))):
        sums = np.cumsum(np.append(0.0, values))
        limits = mean / 2 * chi2_limit(2 * rows * widths, rates)
        for width, limit in zip(widths.tolist(), limits.tolist(), strict=True):
            ends = sums[::width]
            if (ends[1:] - ends[:-1]).max() > limit:
                return False
    return True


def residual_power(data: np.ndarray, amplitudes: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """`column_power(data − amplitudes @ shapes)` in one pass, for real amplitudes."""
    rows = np.ascontiguousarray(shapes).view(float)
    squares = _residual_squares(data.view(float), np.ascontiguousarray(amplitudes), rows)
    return squares[::2] + squares[1::2]


@vector_kernel
def _residual_squares(data: np.ndarray, amplitudes: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    rest, squares = np.empty(data.shape[1]), np.zeros(data.shape[1])
    for j in range(len(data)):
        frame = data[j]
        for n in range(rest.size):
            rest[n] = frame[n]
        for s in range(len(shapes)):
            size, shape = amplitudes[j, s], shapes[s]
            for n in range(rest.size):
                rest[n] -= size * shape[n]
        for n in range(rest.size):
            squares[n] += rest[n] * rest[n]
    return squares
