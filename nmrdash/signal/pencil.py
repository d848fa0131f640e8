"""The 1D matrix pencil (Hua and Sarkar), with its order by minimum description length."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nmrdash.errors import InputError

# Singular values this far below the first are rounding error, which is not white.
_ROUNDING = 1e-7


def mdl_order(singular_values: np.ndarray, points: int) -> int:
    """The number of lines by the criterion of Wax and Kailath, in the form that Hulse uses.

    Args:
        singular_values: All those of a Hankel matrix, falling.
        points: The length of the FID that filled the matrix.
    """
    if not singular_values[0] > 0:
        return 0
    values = np.maximum(singular_values / singular_values[0], _ROUNDING)
    order = np.arange(len(values))
    rest = len(values) - order
    log_geometric_mean = np.cumsum(np.log(values[::-1]))[::-1] / rest
    log_mean = np.log(np.cumsum(values[::-1])[::-1] / rest)
    length = points * rest * (log_mean - log_geometric_mean)
    return int(np.argmin(length + order * (2 * len(values) - order) * np.log(points) / 2))


def matrix_pencil(fids: np.ndarray, order: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Write FIDs as `Σ amplitude · pole**n`, with no starting values.

    Args:
        fids: `[points]`, or `[channels, points]` that share their poles.
        order: The number of lines; by default from `mdl_order`.

    Returns:
        The poles `[lines]` and the complex amplitudes `[channels, lines]`. A pole that would
        grow is moved on to the unit circle.
    """
    fids = np.atleast_2d(fids)
    channels, points = fids.shape
    window = points // 3 + 1
    if window < 2 or (order is not None and not 0 <= order < window):
        raise InputError(
            f"A FID of {points} points holds at most {window - 1} lines. "
            "Lower the order or widen the region."
        )
    hankel = sliding_window_view(fids, window, axis=1).reshape(-1, window)
    _, singular_values, rows = np.linalg.svd(hankel, full_matrices=False)
    if order is None:
        order = mdl_order(singular_values, points * channels)
    basis = rows[:order].T
    poles = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:])[0]).astype(complex)
    poles /= np.maximum(np.abs(poles), 1.0)
    powers = poles ** np.arange(points)[:, None]
    return poles, np.linalg.lstsq(powers, fids.T)[0].T
