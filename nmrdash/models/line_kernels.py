"""The compiled loops that draw lines and their derivatives."""

import numpy as np

from nmrdash.jit import kernel

# The order of each line's parameters; the two global ones follow the last line's.
FREQUENCY, R2, G2, PHASE, WEIGHT, DELAY = range(6)
PER_LINE = 5


@kernel
def _decaying_wave(
    out: np.ndarray, scale: complex, rate: complex, g2: float, start: float, dwell: float
) -> None:
    """`scale * exp(rate t − g2 t²)` by recurrence, restarted often so that no error builds up."""
    bend = np.exp(-2.0 * g2 * dwell * dwell)
    for first in range(0, out.size, 128):
        t = start + first * dwell
        exponent = rate * t - g2 * t * t
        if exponent.real < -80.0:  # Subnormal numbers would slow every later product.
            out[first:] = 0.0
            return
        value = scale * np.exp(exponent)
        step = np.exp(rate * dwell - g2 * dwell * (2.0 * t + dwell))
        for n in range(first, min(first + 128, out.size)):
            out[n] = value
            value *= step
            step = complex(step.real * bend, step.imag * bend)


@kernel
def fill_rows(
    rows: np.ndarray,
    values: np.ndarray,
    species_of_line: np.ndarray,
    couplings: np.ndarray,
    terms: np.ndarray,
    dwell: float,
) -> None:
    """Add each line to its species' row, and each term `(row, line, kind)` to its derivative."""
    lines, points = species_of_line.size, rows.shape[1]
    species = species_of_line.max() + 1
    phase, delay = values[-2], values[-1]
    totals = np.zeros(species)
    for line in range(lines):
        totals[species_of_line[line]] += values[line * PER_LINE + WEIGHT]
    wave = np.empty(points, dtype=np.complex128)
    for line in range(lines):
        own = values[line * PER_LINE :]
        total = totals[species_of_line[line]]
        share = own[WEIGHT] / total
        rate = complex(-own[R2], 2.0 * np.pi * own[FREQUENCY])
        _decaying_wave(wave, np.exp(1j * (phase + own[PHASE])), rate, own[G2], delay, dwell)
        # Multiplets are centred on the first sample, so that `delay` leaves their pattern alone.
        for coupling in couplings[line]:
            if coupling != 0.0:
                for n in range(points):
                    wave[n] *= np.cos(np.pi * coupling * n * dwell)
        target = rows[species_of_line[line]]
        for n in range(points):
            target[n] += share * wave[n]
        for term in range(terms.shape[0]):
            if terms[term, 1] != line:
                continue
            kind = terms[term, 2]
            constant, linear, square = 0j, 0j, 0.0
            if kind == FREQUENCY:
                linear = 2j * np.pi * share
            elif kind == R2:
                linear = complex(-share)
            elif kind == G2:
                square = -share
            elif kind == PHASE:
                constant = 1j * share
            elif kind == WEIGHT:
                constant = complex(1.0 / total)
            else:
                constant, linear = rate * share, complex(-2.0 * own[G2] * share)
            target = rows[species + terms[term, 0]]
            for n in range(points):
                t = delay + n * dwell
                real = constant.real + t * (linear.real + t * square)
                target[n] += complex(real, constant.imag + t * linear.imag) * wave[n]
    for term in range(terms.shape[0]):
        if terms[term, 2] == WEIGHT:
            owner = species_of_line[terms[term, 1]]
            for n in range(points):
                rows[species + terms[term, 0], n] -= rows[owner, n] * (1.0 / totals[owner])
