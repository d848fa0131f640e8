"""The couplings that best explain a multiplet whose lines are no exact first-order pattern.

In t1 a first-order multiplet is `A exp(−Rt) Π cos(πJt)`. That is fitted to the lines' own signal,
in which a stray line counts only by its size, and lines that were not resolved still count.
"""

from typing import NamedTuple

import numpy as np

from nmrdash.estimation.pureshift.couplings import NAMES
from nmrdash.models.jresolved.lines import AMPLITUDE, DECAY1, F1, Lines

_MOST_COUPLINGS, _STARTS, _STEPS, _LIFETIMES = 7, 12, 10, 3
# A tree must leave under this share of the signal's norm, and cannot claim to leave under this.
_WORST_MISFIT, _LEAST_MISFIT = 0.16, 0.03
# A further coupling must divide the misfit by e to this power, and so must one that is told apart.
_PRICE = 0.45
_SIGMAS = 3.0


class _Tree(NamedTuple):
    """`counts` say to how many protons each of the `couplings` is."""

    couplings: np.ndarray
    counts: np.ndarray
    misfit: float
    jacobian: np.ndarray


def best_tree(
    lines: Lines, covariance: np.ndarray, duration_s: float
) -> tuple[str, np.ndarray, np.ndarray]:
    """As `find_couplings`. The errors include the misfit; `duration_s` is that of t1."""
    total, decays = lines.amplitude.sum(), lines.values[DECAY1]
    decay = float(lines.amplitude @ decays / total)
    lasting = min(duration_s, _LIFETIMES / (decay + 1e-9))
    # A drifting phase moves all f1 alike.
    f1_hz = lines.f1_hz - np.clip(lines.amplitude @ lines.f1_hz / total, -0.2, 0.2)
    times = np.linspace(0, lasting, int(4 * np.abs(f1_hz).max() * lasting) + 24)
    angles, fading = 2 * np.pi * np.outer(f1_hz, times), np.exp(-np.outer(decays, times))
    waves, shares = np.cos(angles) * fading, lines.amplitude[:, None] / total
    signal, slopes = lines.amplitude @ waves / total, np.zeros((6, *waves.shape))
    slopes[AMPLITUDE], slopes[DECAY1] = waves / total, -times * shares * waves
    slopes[F1] = -2 * np.pi * times * shares * np.sin(angles) * fading
    slopes = slopes.reshape(-1, len(times))
    noise = slopes.T @ covariance.reshape(len(slopes), -1) @ slopes
    floor = np.hypot(_LEAST_MISFIT, np.sqrt(abs(np.trace(noise))) / np.linalg.norm(signal))

    def length(tree: _Tree) -> float:
        freedom = (len(tree.counts) + tree.counts.sum()) / 2
        return float(np.log(np.hypot(tree.misfit, floor)) + _PRICE * freedom)

    spread = 2 * np.sqrt(lines.amplitude @ f1_hz**2 / total)
    trees: list[_Tree] = []
    free = None
    for count in range(min(_MOST_COUPLINGS, len(lines)) + 1):
        if trees and np.log(floor) + _PRICE * (count + 1) / 2 > min(map(length, trees)):
            break
        starts = _starts(count, spread, free)
        free = _fitted(signal, times, decay, starts, np.ones(count, int))
        trees.append(free)
        while len(trees[-1].counts) > 1 and trees[-1].misfit < _WORST_MISFIT:
            trees.append(_fitted(signal, times, decay, *_merged(trees[-1])))
    for tree in sorted(trees, key=length):
        if (
            tree.misfit > np.hypot(_WORST_MISFIT, min(floor, _WORST_MISFIT))
            or length(tree) > min(map(length, trees)) + _PRICE
        ):
            continue
        solver = np.linalg.pinv(tree.jacobian.T)[2:]
        # The misfit is one more error. A stray that falls on a line leaves less of it than it
        # does harm, so it is spread over only a quarter of the lines.
        unexplained = 4 * (tree.misfit * np.linalg.norm(signal)) ** 2 / len(lines)
        variances = np.diag(solver @ noise @ solver.T) + unexplained * np.sum(solver**2, axis=1)
        errors = np.sqrt(np.abs(variances))
        if (tree.couplings > _SIGMAS * errors).all():
            return "".join(NAMES[count] for count in tree.counts) or "s", tree.couplings, errors
    return "m", np.empty(0), np.empty(0)


def _starts(count: int, spread: float, fewer: _Tree | None) -> np.ndarray:
    """`[starts, count]` whose squares sum to that of `spread`, as the lines' second moment asks."""
    if fewer is None:
        return np.empty((1, 0))
    shares = np.random.default_rng(count).uniform(0.1, 1, (_STARTS, count))
    shares[0] = np.linspace(0.97, 1, count)
    starts = spread * shares / np.linalg.norm(shares, axis=1, keepdims=True)
    return np.vstack([starts, *(np.r_[fewer.couplings, spread * part] for part in (0.1, 0.3))])


def _merged(tree: _Tree) -> tuple[np.ndarray, np.ndarray]:
    """A start in which the two closest couplings are one, and its counts."""
    index, couplings, counts = (
        int(np.argmax(np.diff(tree.couplings))),
        tree.couplings.copy(),
        tree.counts.copy(),
    )
    pair = slice(index, index + 2)
    couplings[index], counts[index] = (
        np.average(couplings[pair], weights=counts[pair]),
        counts[pair].sum(),
    )
    return np.delete(couplings, index + 1)[None], np.delete(counts, index + 1)


def _fitted(
    signal: np.ndarray, times: np.ndarray, decay: float, starts: np.ndarray, counts: np.ndarray
) -> _Tree:
    """Damped Gauss–Newton from all `[starts, couplings]` at once, and the best that they reach."""
    values = np.column_stack([np.ones(len(starts)), np.full(len(starts), decay), starts])
    # No step may turn the last sample by more than a radian.
    limits = np.r_[0.5, 1 / times[-1], np.full(len(counts), 1 / (np.pi * times[-1]))]
    for step in range(_STEPS + 1):
        angles = np.pi * values[:, 2:, None] * times
        unit = np.exp(-values[:, 1:2] * times) * np.cos(angles).repeat(counts, axis=1).prod(axis=1)
        model = (values[:, :1] * unit)[:, None]
        by_coupling = -np.pi * times * counts[:, None] * np.tan(angles) * model
        jacobian = np.concatenate([unit[:, None], -times * model, by_coupling], axis=1)
        residual = signal - model[:, 0]
        if step < _STEPS:
            damped = jacobian @ jacobian.mT + np.diag(1e-3 / limits**2)
            change = np.linalg.solve(damped, jacobian @ residual[..., None])[..., 0]
            values += change / np.maximum(np.abs(change / limits).max(axis=1, keepdims=True), 1)
    misfits = np.linalg.norm(residual, axis=1) / np.linalg.norm(signal)
    best = int(np.argmin(misfits))
    order = np.argsort(-np.abs(values[best, 2:]))
    rows = np.r_[0, 1, order + 2]
    return _Tree(
        np.abs(values[best, order + 2]), counts[order], misfits[best], jacobian[best, rows]
    )
