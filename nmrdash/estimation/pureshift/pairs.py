"""Lines that are really two, and pairs that are really one.

A line fitted to a pair at `±δ` leaves the residual `−(2π δ·t)²/2` times itself, where `t` is
`(t1, t2)`. A score test for that shape says which lines to split, and by how much.
"""

import numpy as np

from nmrdash.estimation.pureshift.cost import Cost
from nmrdash.models.jresolved.lines import AMPLITUDE, DECAY2, F1, F2, Lines

# Steps in (f1, f2). The first is the one between two lines of a multiplet.
_DIRECTIONS = np.array([[1, 1], [0, 1], [1, 0], [1, -1]])

# The indices of two lines, and the values `[6]` of the one that would replace them.
Merger = tuple[int, int, np.ndarray]


def mergers(cost: Cost, lines: Lines, most_change: float) -> list[Merger]:
    """Separate pairs that one line at their centre of gravity imitates, the best first.

    `most_change` limits half the squared difference, before any other line adapts.
    """
    count = len(lines)
    if count < 2:
        return []
    gram = cost.overlaps(lines)[0]
    likeness = np.abs(gram) / np.sqrt(gram.diagonal().real) - 1e300 * np.eye(count)
    first, second = np.arange(count), np.argmax(likeness, axis=1)
    values = lines.values
    share = np.abs(values[AMPLITUDE]) / (
        np.abs(values[AMPLITUDE]) + np.abs(values[AMPLITUDE, second])
    )
    centres = share * values + (1 - share) * values[:, second]
    centres[AMPLITUDE] = values[AMPLITUDE] + values[AMPLITUDE, second]
    gram = cost.overlaps(Lines(np.hstack([values, centres])))[0].real
    trio = np.column_stack([first, second, count + first])
    sizes = np.column_stack([values[AMPLITUDE], values[AMPLITUDE, second], -centres[AMPLITUDE]])
    changes = np.einsum("li,lij,lj->l", sizes, gram[trio[:, :, None], trio[:, None]], sizes) / 2
    found: list[Merger] = []
    used = np.zeros(count, bool)
    for index in np.argsort(changes)[: np.count_nonzero(changes < most_change)].tolist():
        pair = [index, second[index]]
        if not used[pair].any():
            used[pair] = True
            found.append((index, int(second[index]), centres[:, index]))
    return found


def merged(lines: Lines, pairs: list[Merger]) -> Lines:
    values = lines.values.copy()
    for first, _, centre in pairs:
        values[:, first] = centre
    return Lines(np.delete(values, [second for _, second, _ in pairs], axis=1))


def split_lines(cost: Cost, lines: Lines, least_saving: float) -> Lines:
    """Replace by two each line whose splitting should lower the cost by `least_saving`."""
    if not len(lines):
        return lines
    indirect, direct = cost.vectors(lines, 3)
    products = np.einsum("plk,qlk->pql", indirect @ cost.residual(lines).conj(), direct).real
    power = np.abs(indirect[0]) ** 2
    energy = power.sum(axis=1) * np.sum(np.abs(direct[0]) ** 2, axis=1)
    direct_times = np.linspace(0, 1 / cost.band.bin_hz, 128)
    spread1, bend1 = _moments(cost.times_s, power)
    spread2, bend2 = _moments(
        direct_times, np.exp(-2 * np.outer(lines.values[DECAY2], direct_times))
    )

    along1, along2 = _DIRECTIONS.T[:, :, None]
    scores = along1**2 * products[2, 0] + 2 * along1 * along2 * products[1, 1]
    scores = -np.sign(lines.amplitude) * (scores + along2**2 * products[0, 2])
    norms = along1**2 * bend1 + 4 * (along1 * along2) ** 2 * spread1 * spread2 + along2**2 * bend2
    norms = energy * norms + 1e-300
    savings = np.maximum(scores, 0) ** 2 / norms / 2

    which = np.flatnonzero(savings.max(axis=0) > least_saving)
    best = np.argmax(savings[:, which], axis=0)
    size = scores[best, which] / norms[best, which] / np.abs(lines.amplitude[which])
    step = np.sqrt(2 * size) / (2 * np.pi) * _DIRECTIONS[best].T
    values = lines.values.copy()
    values[AMPLITUDE, which] /= 2
    partners = values[:, which]
    values[[[F1], [F2]], which] += step
    partners[[F1, F2]] -= step
    return Lines(np.hstack([values, partners]))


def _moments(times: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of weights: the variance of t, and of the part of t² that is not linear."""
    weights = power / power.sum(axis=1, keepdims=True)
    centred = times - (weights @ times)[:, None]
    second, third, fourth = (np.sum(weights * centred**order, axis=1) for order in (2, 3, 4))
    return second, np.maximum(fourth - second**2 - third**2 / (second + 1e-300), 0.0)
