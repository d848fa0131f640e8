"""The couplings of a first-order multiplet, from the f1 and the amplitudes of its lines."""

import itertools

import numpy as np

_MOST_COUPLINGS = 7
_NAMES = {1: "d", 2: "t", 3: "q", 4: "quint", 5: "sext", 6: "sept", 7: "oct"}


def find_couplings(
    f1_hz: np.ndarray, amplitudes: np.ndarray, covariance: np.ndarray, tolerance_hz: float
) -> tuple[str, np.ndarray, np.ndarray]:
    """The pattern (such as `"dt"`), and one coupling and its error (Hz) for each of its letters.

    n couplings to single protons make 2ⁿ equal sticks. The least n is taken whose sticks fall on
    the lines in the right numbers. If none does, the pattern is `"m"` and there are no couplings.

    Args:
        f1_hz: `[lines]`, rising.
        covariance: `[lines, lines]` of `f1_hz`.
        tolerance_hz: How far a stick may lie from the line that it is part of.
    """
    if len(f1_hz) == 1:
        return "s", np.empty(0), np.empty(0)
    shares = amplitudes / amplitudes.sum()
    for count in range(int(np.ceil(np.log2(len(f1_hz)))), min(_MOST_COUPLINGS + 1, len(f1_hz))):
        sticks = 2**count
        owners = np.searchsorted(np.cumsum(shares), (np.arange(sticks) + 0.5) / sticks)
        numbers = np.bincount(owners, minlength=len(shares))
        if not numbers.all() or (np.abs(np.log(shares * sticks / numbers)) > 0.45).any():
            continue
        signs = np.array(list(itertools.product([-0.5, 0.5], repeat=count)))
        couplings = _peeled(f1_hz[owners], count)
        for _ in range(3):
            signs = signs[np.argsort(signs @ couplings, kind="stable")]
            couplings = np.linalg.lstsq(signs, f1_hz[owners])[0]
        # Each line lies at the mean of its sticks.
        design = (owners == np.arange(len(shares))[:, None]) @ signs / numbers[:, None]
        near = np.abs(signs @ couplings - f1_hz[owners]).max() < tolerance_hz
        if near and couplings.min() > tolerance_hz / 4:
            return _fitted(f1_hz, covariance, design, couplings)
    return "m", np.empty(0), np.empty(0)


def _peeled(sticks: np.ndarray, count: int) -> np.ndarray:
    """The first stick that the couplings so far do not explain gives the next coupling."""
    unexplained = (sticks[1:] - sticks[0]).tolist()
    explained, couplings = [0.0], []
    for _ in range(count):
        couplings.append(unexplained[0])
        added = [position + couplings[-1] for position in explained]
        for position in added:
            unexplained.pop(int(np.argmin(np.abs(np.subtract(unexplained, position)))))
        explained += added
    return np.array(couplings)


def _fitted(
    f1_hz: np.ndarray, covariance: np.ndarray, design: np.ndarray, couplings: np.ndarray
) -> tuple[str, np.ndarray, np.ndarray]:
    """Weighted least squares. Couplings that move the lines alike are one, such as a triplet's."""
    sets: list[list[int]] = []
    for index in np.argsort(-couplings).tolist():
        if sets and np.allclose(design[:, index], design[:, sets[-1][0]]):
            sets[-1].append(index)
        else:
            sets.append([index])
    design = np.column_stack([design[:, members].sum(axis=1) for members in sets])
    weights = 1 / np.sqrt(covariance.diagonal())
    solver = np.linalg.pinv(design * weights[:, None]) * weights
    values = solver @ f1_hz
    errors = np.sqrt(np.abs(np.diag(solver @ covariance @ solver.T)))
    return "".join(_NAMES[len(members)] for members in sets), values, errors
