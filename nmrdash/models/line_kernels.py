"""The compiled loops that draw damped oscillations, as FIDs and as spectra."""

from typing import Any

import numpy as np

from nmrdash.jit import kernel

# The recurrence restarts this often, so that no rounding error builds up.
_RESTART = 128
# Below exp(−80) numbers soon become subnormal, which would slow every later product.
_NEGLIGIBLE = -80.0


def waves(
    poles: np.ndarray, g2: Any, points: int, dwell_s: float, start_s: Any = 0.0
) -> np.ndarray:
    """`[..., points]` samples of `exp(pole t − g2 t²)` from `start_s` on. The three broadcast."""
    table = np.empty((3, *np.shape(poles)), complex)
    table[0], table[1], table[2] = poles, g2, start_s
    out = np.empty((*np.shape(poles), points), complex)
    _waves(table.reshape(3, -1), float(dwell_s), out.reshape(-1, points))
    return out


def oscillations(hz: np.ndarray, decay: Any, points: int, sweep_width_hz: float) -> np.ndarray:
    """`[lines, points]` samples of `exp((2πi hz − decay) t)`."""
    return waves(2j * np.pi * hz - decay, 0.0, points, 1 / sweep_width_hz)


@kernel
def _waves(table: np.ndarray, dwell: float, out: np.ndarray) -> None:
    points = out.shape[1]
    steps = np.empty(_RESTART, np.complex128)
    for line in range(len(out)):
        pole, g2, start, wave = table[0, line], table[1, line].real, table[2, line].real, out[line]
        bend = np.exp(-2.0 * g2 * dwell * dwell)
        for first in range(0, points, _RESTART):
            t, count = start + first * dwell, min(_RESTART, points - first)
            exponent = pole * t - g2 * t * t
            if exponent.real < _NEGLIGIBLE:
                wave[first:] = 0.0
                break
            value = np.exp(exponent)
            if g2 != 0.0 or first == 0:
                power, step = 1.0 + 0j, np.exp(pole * dwell - g2 * dwell * (2.0 * t + dwell))
                for n in range(count):
                    steps[n] = power
                    power *= step
                    step = complex(step.real * bend, step.imag * bend)
            block = wave[first : first + count]
            for n in range(count):
                block[n] = value * steps[n]


def twiddles(cycles: np.ndarray) -> np.ndarray:
    """`[2, bins]` the real and imaginary parts of `exp(−2πi cycles)`, for cycles per sample."""
    return np.array([np.cos(2 * np.pi * cycles), -np.sin(2 * np.pi * cycles)])


def line_spectra(
    poles: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    count: int,
    powers: int,
    at: np.ndarray,
    points: int,
    dwell_s: float,
) -> np.ndarray:
    """`[powers, count, bins]` unitary transforms of `weight tᵏ exp(pole t)`, added up in `rows`.

    The geometric series over the `points` of the FID is summed in closed form, at the bins whose
    `twiddles` are `at`. `powers` is at most 3.
    """
    out = np.zeros((powers, count, at.shape[1]), complex)
    _spectra(at, poles, weights, rows, points, dwell_s, out.view(float))
    return out


@kernel
def _inverse(pole: complex, cosine: float, sine: float) -> complex:
    """`1 / (1 − pole · twiddle)`: the transform of a line, but for its truncation."""
    real = 1 - pole.real * cosine + pole.imag * sine
    imag = -pole.real * sine - pole.imag * cosine
    size = 1 / (real * real + imag * imag)
    return complex(real * size, -imag * size)


@kernel
def _spectra(
    at: np.ndarray,
    poles: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    points: int,
    dwell: float,
    out: np.ndarray,
) -> None:
    """`out` holds complex numbers as pairs of reals, which the compiler can vectorise."""
    cosines, sines = at[0], at[1]
    for line in range(len(rows)):
        if weights[line] == 0:
            continue
        pole, last = np.exp(poles[line] * dwell), np.exp(poles[line] * dwell * points)
        scale = weights[line] / np.sqrt(points)
        top, end = scale * (1 - last), scale * last * dwell * points
        shape, timed, slope = out[0, rows[line]], out[min(1, len(out) - 1), rows[line]], top * dwell
        for k in range(len(cosines) if len(out) == 1 else 0):
            term = top * _inverse(pole, cosines[k], sines[k])
            shape[2 * k] += term.real
            shape[2 * k + 1] += term.imag
        for k in range(len(cosines) if len(out) > 1 else 0):
            inverse = _inverse(pole, cosines[k], sines[k])
            term, other = top * inverse, (slope * (inverse - 1) - end) * inverse
            shape[2 * k] += term.real
            shape[2 * k + 1] += term.imag
            timed[2 * k] += other.real
            timed[2 * k + 1] += other.imag
        squared = out[-1, rows[line]]
        for k in range(len(cosines) if len(out) > 2 else 0):
            inverse = _inverse(pole, cosines[k], sines[k])
            other = (slope * (inverse - 1) - end) * inverse
            term = (inverse - 1) * dwell * (2 * other + slope * inverse)
            term -= end * dwell * points * inverse
            squared[2 * k] += term.real
            squared[2 * k + 1] += term.imag
