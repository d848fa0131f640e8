"""The couplings of a first-order multiplet, from the f1 and the amplitudes of its lines."""

import itertools

import numpy as np

from nmrdash.models.jresolved.lines import AMPLITUDE, DECAY1, F1, Lines

_MOST_COUPLINGS = 7
_SIGMAS = 3.0
NAMES = {1: "d", 2: "t", 3: "q", 4: "quint", 5: "sext", 6: "sept", 7: "oct"}
# Roofing changes the logarithm of an amplitude by up to this.
_ROOFING = 0.45
# Lines within this many widths trade their amplitudes.
_CLOSE_WIDTHS = 0.6


def find_couplings(lines: Lines, covariance: np.ndarray) -> tuple[str, np.ndarray, np.ndarray]:
    """The pattern (such as `"dt"`), and one coupling and its error (Hz) for each of its letters.

    n couplings to single protons make 2ⁿ equal sticks. The least n is taken whose sticks fall on
    the lines in the right numbers, with couplings clear of zero. If none does, the pattern is
    `"m"` and there are no couplings.

    Args:
        lines: In rising order of f1.
        covariance: `[6, lines, 6, lines]`.
    """
    if len(lines) == 1:
        return "s", np.empty(0), np.empty(0)
    f1_hz, errors = lines.f1_hz, np.sqrt(np.abs(np.einsum("klkl->kl", covariance)))
    shares, share_errors = np.array([lines.amplitude, errors[AMPLITUDE]]) / lines.amplitude.sum()
    width_hz = np.median(lines.values[DECAY1]) / np.pi
    close = (np.abs(f1_hz - f1_hz[:, None]) <= _CLOSE_WIDTHS * width_hz).astype(float)
    # How far a stick may lie from the line that it is part of.
    floor_hz = 0.1 + 0.3 * width_hz
    for count in range(int(np.ceil(np.log2(len(lines)))), min(_MOST_COUPLINGS + 1, len(lines))):
        sticks = 2**count
        line_index = np.searchsorted(np.cumsum(shares), (np.arange(sticks) + 0.5) / sticks)
        line_index = np.arange(sticks) if sticks == len(lines) else line_index
        numbers = np.bincount(line_index, minlength=len(shares))
        if not numbers.all():
            continue
        # Roofing changes amplitudes by tens of per cent, and close lines trade theirs.
        unequal = np.abs(np.log(close @ shares * sticks / (close @ numbers))) > _ROOFING
        if (unequal & (np.abs(shares - numbers / sticks) > _SIGMAS * share_errors)).any():
            continue
        signs = np.array(list(itertools.product([-0.5, 0.5], repeat=count)))
        couplings = _peeled(f1_hz[line_index], count)
        for _ in range(3):
            signs = signs[np.argsort(signs @ couplings, kind="stable")]
            couplings = np.linalg.lstsq(signs, f1_hz[line_index])[0]
        misses = np.abs(signs @ couplings - f1_hz[line_index] + f1_hz[line_index].mean())
        allowed = floor_hz + _SIGMAS * np.maximum(errors[F1], np.median(errors[F1]))
        if (misses < allowed[line_index]).all() and couplings.min() > floor_hz / 4:
            # Each line lies at the mean of its sticks.
            design = (line_index == np.arange(len(shares))[:, None]) @ signs / numbers[:, None]
            pattern, values, stderrs = _fitted(f1_hz, covariance[F1, :, F1], design, couplings)
            if (values > _SIGMAS * stderrs).all():
                return pattern, values, stderrs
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
    weights = 1 / np.sqrt(np.abs(covariance.diagonal()))
    # A common offset in f1 is free, so that a drifting phase does not enter the couplings.
    design = np.column_stack([design, np.ones(len(design))])
    solver = (np.linalg.pinv(design * weights[:, None]) * weights)[:-1]
    values = solver @ f1_hz
    errors = np.sqrt(np.abs(np.diag(solver @ covariance @ solver.T)))
    return "".join(NAMES[len(members)] for members in sets), values, errors
