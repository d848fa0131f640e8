"""The rows of a line model as combinations of a few atoms for each line.

Every derivative of a line is the line times a polynomial in time, or times a component of the
envelope. The atoms are those products, and a small matrix mixes them into rows.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from nmrdash.jit import kernel

# The order of each line's parameters; the two global ones follow the last line's.
FREQUENCY, R2, G2, PHASE, WEIGHT, DELAY = range(6)
PER_LINE = 5
# The four parameters of each envelope component are kinds of their own, from this one on.
ENVELOPE = 6
REAL, IMAGINARY, SHIFT, BROADENING = range(4)
PER_COMPONENT = 4

# A moving line is interpolated between a few frames to this share of its size.
_INTERPOLATION_ERROR = 2e-6
_PROBES = 64
# It is probed until it has decayed by this many time constants.
_DECAYED = 14.0


@kernel
def fill_mixing(
    mixing: np.ndarray, values: np.ndarray, species_of_line: np.ndarray, terms: np.ndarray
) -> None:
    """Fill `[sets, rows, lines, atoms]` for `values` `[sets, parameters]`.

    Each term `(row, line, kind, atom)` adds a line's part to a derivative. A line's atoms are its
    wave times 1, τ and τ², for the time τ since the first sample, and from `atom` on the two of
    an envelope component.
    """
    lines, species = species_of_line.size, species_of_line.max() + 1
    for own, out in zip(values, mixing):  # noqa: B905  (numba has no `strict`.)
        phase, delay = own[lines * PER_LINE], own[lines * PER_LINE + 1]
        totals = np.zeros(species)
        for line in range(lines):
            totals[species_of_line[line]] += own[line * PER_LINE + WEIGHT]
        for line in range(lines):
            share = own[line * PER_LINE + WEIGHT] / totals[species_of_line[line]]
            turn = np.exp(1j * (phase + own[line * PER_LINE + PHASE]))
            out[species_of_line[line], line, 0] = share * turn
        for term in range(len(terms)):
            line, kind, atom = terms[term, 1], terms[term, 2], terms[term, 3]
            index, first = species_of_line[line], line * PER_LINE
            row, size = out[species + terms[term, 0]], out[index, line, 0]
            if kind in (FREQUENCY, R2):
                row[line, 1] = (2j * np.pi if kind == FREQUENCY else -1 + 0j) * size
                row[line, 0] = delay * row[line, 1]
            elif kind == G2:
                row[line, 0], row[line, 1] = -delay * delay * size, -2 * delay * size
                row[line, 2] = -size
            elif kind == PHASE:
                row[line, 0] = 1j * size
            elif kind == WEIGHT:
                for other in range(lines):
                    row[other, 0] = -out[index, other, 0] / totals[index]
                row[line, 0] += np.exp(1j * (phase + own[first + PHASE])) / totals[index]
            elif kind == DELAY:
                row[line, 1] = -2 * own[first + G2] * size
                pole = complex(-own[first + R2], 2 * np.pi * own[first + FREQUENCY])
                row[line, 0] = pole * size + delay * row[line, 1]
            else:
                part = (kind - ENVELOPE) % PER_COMPONENT
                at = lines * PER_LINE + 2 + kind - ENVELOPE - part
                weight = complex(own[at + REAL], own[at + IMAGINARY])
                if part in (REAL, IMAGINARY):
                    row[line, atom] = size if part == REAL else 1j * size
                else:
                    row[line, atom + 1] = (2j * np.pi if part == SHIFT else -1 + 0j) * weight * size


def interpolated_poles(
    changes: np.ndarray, rates: np.ndarray, g2: np.ndarray, duration_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """A few of each line's pole `changes`, `[frames, lines]`, between which the others lie.

    `exp(change t)` times the line is a smooth function of the change, so a pivoted QR
    decomposition at some times finds frames that span all frames.

    Returns:
        The nodes `[lines, nodes]` and each frame's weights on them, `[frames, lines, nodes]`.
    """
    found = []
    for change, rate, gaussian in zip(changes.T, rates, g2, strict=True):
        slowest = max(rate - change.real.max(), 0.0) + np.sqrt(_DECAYED * max(gaussian, 0.0))
        end = min(duration_s, _DECAYED / max(slowest, 1e-300))
        times = end * np.sin(np.linspace(0, np.pi / 2, _PROBES)[:, None]) ** 2
        probes = np.exp(np.minimum((change - rate) * times - gaussian * times**2, _DECAYED))
        triangle, order = qr(probes, mode="r", pivoting=True, check_finite=False)
        sizes = np.abs(triangle.diagonal())
        rank = max(int(np.count_nonzero(sizes > _INTERPOLATION_ERROR * sizes[0])), 1)
        solved = solve_triangular(triangle[:rank, :rank], triangle[:rank], check_finite=False)
        found.append((change[order[:rank]], solved.T[np.argsort(order)]))
    count = max(len(own) for own, _ in found)
    nodes = np.zeros((len(found), count), complex)
    weights = np.zeros((len(changes), len(found), count), complex)
    for line, (own, solved) in enumerate(found):
        nodes[line, : len(own)], weights[:, line, : len(own)] = own, solved
    return nodes, weights
