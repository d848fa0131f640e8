"""Multiplets: lines that share `f2 − f1` and lie symmetrically about `f1 = 0`.

The paper groups lines within one Fourier bin. That is the upper limit here; where the standard
errors are smaller, they set the threshold, so that multiplets closer than a bin stay apart.
"""

import numpy as np

from nmrdash.models.jresolved.lines import DECAY1, F1, F2, Lines

_SIGMAS = 4.0
# Shifts within this fraction of a line width are one, since second-order effects move lines.
_WIDTH_FRACTION = 0.2
# Lines whose widths in f1 differ by this factor do not decay alike.
_UNLIKE_WIDTHS = 2.5
# Mirror lines of a multiplet differ in size by less than this factor.
_MOST_ROOFING = 5


def shift_covariance(covariance: np.ndarray) -> np.ndarray:
    """`[lines, lines]` of `f2 − f1`, from the covariance `[6, lines, 6, lines]` of everything."""
    cross = covariance[F1, :, F2]
    return covariance[F1, :, F1] + covariance[F2, :, F2] - cross - cross.T


def group_lines(
    lines: Lines,
    covariance: np.ndarray,
    resolution_hz: tuple[float, float],
    threshold_hz: float | None = None,
) -> list[np.ndarray]:
    """The indices of the lines of each multiplet. Lines that are in none are not first order.

    Args:
        covariance: `[6, lines, 6, lines]`.
        resolution_hz: The width of a Fourier bin in f1 and in f2.
        threshold_hz: A fixed threshold, as in the paper, in place of one from the errors.
    """
    if not len(lines):
        return []
    shifts, f1, bin_hz = lines.shift_hz, lines.f1_hz, resolution_hz[1]
    errors = np.sqrt(np.abs(shift_covariance(covariance).diagonal()))
    f1_errors = np.sqrt(covariance[F1, :, F1].diagonal())
    widths, widths1 = lines.width_hz, lines.values[DECAY1] / np.pi
    # A poorly determined line may miss by a bin, or by part of its own width, but no more.
    ceiling = np.maximum(bin_hz, np.minimum.outer(widths, widths) / 2)
    # The lines of a multiplet decay alike in t1. Those that do not must agree all the better.
    seen = np.log(widths1 + resolution_hz[0] / 2)
    unlike = (np.abs(seen - seen[:, None]) >= np.log(_UNLIKE_WIDTHS)) & (threshold_hz is None)
    leniency = np.where(unlike, 1 / 3, 1.0)

    def tolerance(errors: np.ndarray, floor: np.ndarray) -> np.ndarray:
        if threshold_hz is not None:
            return np.full_like(ceiling, threshold_hz)
        return np.minimum(_SIGMAS * np.hypot(errors, errors[:, None]) + floor, ceiling)

    floor = _WIDTH_FRACTION * (np.minimum.outer(widths, widths) + bin_hz / 4)
    distance = np.abs(shifts - shifts[:, None])
    together = distance / tolerance(errors, floor)
    asymmetry = np.abs(f1 + f1[:, None])
    # A phase that drifts during the experiment moves all f1 by part of a bin.
    drift = (np.minimum.outer(widths1, widths1) + resolution_hz[0]) / 2
    mirrored = asymmetry / tolerance(f1_errors, floor + drift)

    # A line and its mirror image are surely one multiplet, so they are paired first.
    ratio = np.abs(np.log(lines.amplitude / lines.amplitude[:, None]))
    loose = np.maximum(leniency * tolerance(errors, 2 * floor), 1e-12)
    mismatch = together**2 + mirrored**2 + ratio**2
    possible = (distance < loose) & (mirrored < 1) & (ratio < np.log(_MOST_ROOFING))
    groups: list[list[int]] = []
    paired = np.zeros(len(lines), bool)
    candidates = np.argwhere(np.triu(possible))
    for first, second in candidates[np.argsort(mismatch[tuple(candidates.T)])].tolist():
        if not (paired[first] or paired[second]):
            paired[[first, second]] = True
            groups.append(sorted({first, second}))

    groups = _joined(groups, shifts, errors, floor, leniency * tolerance(errors, floor))
    # Where one side of a multiplet is resolved and the other is not, lines share an image.
    for index in np.flatnonzero(~paired).tolist():
        homes = [group for group in groups if possible[index, group].any()]
        if homes:
            min(homes, key=lambda group: np.mean(distance[index, group])).append(index)
    return [np.array(sorted(group, key=lambda index: f1[index])) for group in groups]


def _joined(
    groups: list[list[int]],
    shifts: np.ndarray,
    errors: np.ndarray,
    floor: np.ndarray,
    tolerance: np.ndarray,
) -> list[list[int]]:
    """Join the two groups whose shifts agree best, until no two agree."""
    weights = 1 / (errors**2 + (floor.diagonal() / 20) ** 2)
    while len(groups) > 1:
        centres = np.array([np.average(shifts[group], weights=weights[group]) for group in groups])
        best = [group[np.argmax(weights[group])] for group in groups]
        allowed = tolerance[np.ix_(best, best)]
        distance = np.abs(centres - centres[:, None])
        distance[(distance >= allowed) | np.eye(len(groups), dtype=bool)] = np.inf
        first, second = sorted(np.unravel_index(np.argmin(distance), distance.shape))
        if np.isinf(distance[first, second]):
            break
        groups[first] += groups.pop(second)
    return groups
