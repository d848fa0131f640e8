"""The rows of a line model as combinations of a few atoms for each line.

Every derivative of a line is the line times a polynomial in time, or times a component of the
envelope. The atoms are those products, and a small matrix mixes them into rows.
"""

import numpy as np

from nmrdash.jit import kernel, vector_kernel

# The order of each line's parameters; the two global ones follow the last line's.
FREQUENCY, R2, G2, PHASE, WEIGHT, DELAY = range(6)
PER_LINE = 5
# The four parameters of each envelope component are kinds of their own, from this one on.
ENVELOPE = 6
REAL, IMAGINARY, SHIFT, BROADENING = range(4)
PER_COMPONENT = 4

# A moving line is interpolated between a few frames to this share of its size.
_INTERPOLATION_ERROR = 1e-5
# It is probed at this many times, and at two more for each radian by which frames differ.
_FEWEST_PROBES, _MOST_PROBES = 24, 256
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

    `exp(change t)` times the line is a smooth function of the change, so a pivoted Gram–Schmidt
    process at some times finds frames that span all frames.

    Returns:
        The nodes `[lines, nodes]` and each frame's weights on them, `[frames, lines, nodes]`.
    """
    found = [
        _spanning(np.ascontiguousarray(change), rate, gaussian, duration_s)
        for change, rate, gaussian in zip(changes.T, rates, g2, strict=True)
    ]
    count = max(len(own) for own, _ in found)
    nodes = np.zeros((len(found), count), complex)
    weights = np.zeros((len(changes), len(found), count), complex)
    for line, (own, solved) in enumerate(found):
        nodes[line, : len(own)], weights[:, line, : len(own)] = own, solved
    return nodes, weights


@vector_kernel
def _spanning(
    changes: np.ndarray, rate: float, g2: float, duration_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """One line's nodes, and `[frames, nodes]` weights."""
    slowest = max(rate - changes.real.max(), 0.0) + np.sqrt(_DECAYED * max(g2, 0.0))
    end = min(duration_s, _DECAYED / max(slowest, 1e-300))
    probes = int(
        min(_FEWEST_PROBES + 2 * end * np.abs(changes - changes.mean()).max(), _MOST_PROBES)
    )
    frames, most, step = len(changes), min(len(changes), probes), end / (probes - 1)
    rest, sizes = np.empty((frames, probes), np.complex128), np.zeros(frames)
    bell = np.exp(-g2 * (step * np.arange(probes)) ** 2)
    for j in range(frames):
        value, factor = 1.0 + 0j, np.exp((changes[j] - rate) * step)
        for n in range(probes):
            rest[j, n] = value * bell[n]
            sizes[j] += rest[j, n].real ** 2 + rest[j, n].imag ** 2
            value *= factor
    least, rank = _INTERPOLATION_ERROR**2 * sizes.max(), 0
    weights, chosen = np.zeros((frames, most), np.complex128), np.zeros(most, np.int64)
    while rank < most and (rank == 0 or sizes.max() > least):
        chosen[rank] = np.argmax(sizes)
        unit = rest[chosen[rank]] / np.sqrt(sizes.max())
        for j in range(frames):
            along, sizes[j] = 0j, 0.0
            for n in range(probes):
                along += np.conj(unit[n]) * rest[j, n]
            for n in range(probes):
                rest[j, n] -= along * unit[n]
                sizes[j] += rest[j, n].real ** 2 + rest[j, n].imag ** 2
            weights[j, rank] = along
        rank += 1
    triangle = weights[chosen[:rank]]
    for j in range(frames):
        for a in range(rank - 1, -1, -1):
            weights[j, a] /= triangle[a, a]
            for b in range(a):
                weights[j, b] -= weights[j, a] * triangle[a, b]
    return changes[chosen[:rank]], weights[:, :rank]
