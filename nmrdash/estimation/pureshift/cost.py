"""The cost `‖Y − X‖² + weight · Var(φ)` of lines in a band, and its derivatives.

Every derivative of a line is an outer product of an indirect and a direct vector. So the
gradient takes one pass over the residual, the Hessian comes from small Gram matrices, and the
Jacobian is never formed. Parameters are ordered as `Lines.values.ravel()`.
"""

import numpy as np

from nmrdash.estimation.pureshift.filters import Band
from nmrdash.models.jresolved.lines import (
    AMPLITUDE,
    DECAY1,
    DECAY2,
    F1,
    F2,
    PHASE,
    Lines,
)
from nmrdash.models.line_kernels import oscillations

OUT_OF_PHASE = 0.5

# For each kind of parameter: the powers of t1 and t2, and the factor, that its derivative brings.
_POWER1 = np.array([0, 1, 0, 0, 1, 0])
_POWER2 = np.array([0, 0, 1, 0, 0, 1])
_FACTOR = np.array([1, -1, -1, 1j, 2j * np.pi, 2j * np.pi])


class Cost:
    """Half the cost in units of the noise variance, so that its Gauss–Newton Hessian is `JᵀJ`.

    Args:
        noise_sd: A scalar, or `[bins]`. The band's baseline is projected out of data and lines.
        penalty: The weight of the phases' circular variance, in units of `‖Y‖²`. The paper's is 1.
        delay_s: The t1 of the first increment.
    """

    def __init__(
        self, band: Band, noise_sd: float | np.ndarray, penalty: float = 1.0, delay_s: float = 0.0
    ) -> None:
        self.band, self.penalty, self.delay_s = band, penalty, delay_s
        self.noise_sd = np.broadcast_to(noise_sd, band.hz.shape)
        self._baseline = np.linalg.qr(band.baseline / self.noise_sd[:, None])[0].astype(complex)
        self.data = self._whitened(band.spectra)
        self.weight = penalty * np.vdot(self.data, self.data).real / 2
        self.times_s = delay_s + np.arange(len(band.spectra)) / band.sweep_widths_hz[0]

    def _whitened(self, spectra: np.ndarray) -> np.ndarray:
        rows = spectra.reshape(-1, len(self.noise_sd)) * (1 / self.noise_sd)
        return (rows - (rows @ self._baseline) @ self._baseline.T).reshape(spectra.shape)

    def vectors(self, lines: Lines, powers: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """`[powers, lines, increments]` with the phase, and `[powers, lines, bins]`."""
        values, band = lines.values, self.band
        indirect = oscillations(
            values[F1], values[DECAY1], len(self.times_s), band.sweep_widths_hz[0]
        )
        start = 1j * values[PHASE] + (2j * np.pi * values[F1] - values[DECAY1]) * self.delay_s
        indirect = indirect * np.exp(start)[:, None]
        ramps = self.times_s ** np.arange(powers)[:, None, None]
        return indirect * ramps, self._whitened(band.shapes(values[F2], values[DECAY2], powers))

    def residual(self, lines: Lines) -> np.ndarray:
        indirect, direct = self.vectors(lines)
        return self.data - (indirect[0].T * lines.amplitude) @ direct[0]

    def value(self, lines: Lines) -> float:
        return self._value(lines, self.residual(lines), None)

    def with_best_amplitudes(self, lines: Lines) -> Lines:
        """The lines with their amplitudes solved again."""
        (indirect,), (direct,) = self.vectors(lines)
        gram = ((indirect.conj() @ indirect.T) * (direct.conj() @ direct.T)).real
        products = np.sum((indirect.conj() @ self.data) * direct.conj(), axis=1).real
        damped = gram + np.diag(1e-5 * gram.diagonal() + 1e-30)
        values = lines.values.copy()
        values[AMPLITUDE] += np.linalg.solve(damped, products - gram @ lines.amplitude)
        return Lines(values)

    def overlaps(self, lines: Lines) -> tuple[np.ndarray, np.ndarray]:
        """Inner products of lines of amplitude one: with each other, and with the data."""
        (indirect,), (direct,) = self.vectors(lines)
        gram = (indirect.conj() @ indirect.T) * (direct.conj() @ direct.T)
        return gram, np.sum((indirect.conj() @ self.data) * direct.conj(), axis=1)

    def derivatives(
        self, lines: Lines, exact: bool = False, tied: np.ndarray | None = None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, the gradient, and the Gauss–Newton or the exact Hessian.

        `tied` `[lines]` marks the phases that the penalty holds; by default, those `in_phase`.
        """
        count = len(lines)
        indirect, direct = self.vectors(lines, 3 if exact else 2)
        residual = self.data - (indirect[0].T * lines.amplitude) @ direct[0]
        # [power of t1, power of t2, line]: the residual's inner product with each outer product.
        products = np.einsum("plk,qlk->pql", indirect @ residual.conj(), direct)
        sizes = np.vstack([np.ones(count), np.tile(lines.amplitude, (5, 1))])
        gradient = -(_FACTOR[:, None] * products[_POWER1, _POWER2]).real * sizes
        hessian = _information(indirect[:2], direct[:2], lines.amplitude)
        if exact:
            _add_second_derivatives(hessian, products, lines.amplitude)
        slope, curvature = self.penalty_derivatives(lines, exact, tied)
        gradient[PHASE] += slope
        phases = slice(PHASE * count, (PHASE + 1) * count)
        hessian[phases, phases] += curvature
        return self._value(lines, residual, tied), gradient.ravel(), hessian

    def penalty_derivatives(
        self, lines: Lines, exact: bool, tied: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Gradient and Hessian of the penalty; unless `exact`, the Hessian at equal phases."""
        tied = in_phase(lines) if tied is None else tied
        angles = lines.values[PHASE] - np.angle(np.sum(np.exp(1j * lines.values[PHASE, tied])))
        cosines = tied * (np.cos(angles) if exact else 1.0)
        curvature = np.diag(cosines) - np.outer(cosines, cosines) / np.sum(cosines)
        share = self.weight / np.count_nonzero(tied)
        return share * tied * np.sin(angles), share * curvature

    def _value(self, lines: Lines, residual: np.ndarray, tied: np.ndarray | None) -> float:
        phases = lines.values[PHASE, in_phase(lines) if tied is None else tied]
        variance = 1 - abs(np.mean(np.exp(1j * phases))) if len(phases) else 0.0
        return float(np.vdot(residual, residual).real / 2 + self.weight * variance)


def in_phase(lines: Lines) -> np.ndarray:
    """`[lines]` the largest set of lines of nearly one phase.

    The others, such as what is left of a suppressed solvent, are spared the penalty.
    """
    near = np.cos(lines.values[PHASE] - lines.values[PHASE, :, None]) > np.cos(OUT_OF_PHASE)
    return near[np.argmax(near @ np.abs(lines.amplitude) ** 0.25)] if len(lines) else near.any(0)


def common_phase(lines: Lines) -> float:
    """The phase (rad) that the lines share."""
    shared = lines[in_phase(lines)]
    return float(np.angle(np.sum(np.abs(shared.amplitude) * np.exp(1j * shared.values[PHASE]))))


def _information(indirect: np.ndarray, direct: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """`JᵀJ`. Amplitude and decays share three shapes with phase and frequencies, but for an i."""
    count = len(amplitudes)
    indirect, direct = indirect.reshape(2 * count, -1), direct.reshape(2 * count, -1)
    gram1 = (indirect.conj() @ indirect.T).reshape(2, count, 2, count)
    gram2 = (direct.conj() @ direct.T).reshape(2, count, 2, count)
    blocks = np.empty((2, 3, count, 2, 3, count))
    for row in range(3):
        for column in range(3):
            gram = gram1[_POWER1[row], :, _POWER1[column]] * gram2[_POWER2[row], :, _POWER2[column]]
            blocks[0, row, :, 0, column] = blocks[1, row, :, 1, column] = gram.real
            blocks[0, row, :, 1, column] = -gram.imag
            blocks[1, row, :, 0, column] = gram.imag
    sizes = np.outer(_FACTOR.real + _FACTOR.imag, amplitudes)
    sizes[AMPLITUDE] = 1.0
    information = blocks.reshape(6 * count, 6 * count)
    information *= sizes.reshape(-1, 1)
    information *= sizes.reshape(1, -1)
    return information


def _add_second_derivatives(
    hessian: np.ndarray, products: np.ndarray, amplitudes: np.ndarray
) -> None:
    count = len(amplitudes)
    line = np.arange(count)
    for row in range(6):
        for column in range(6):
            if (row, column) != (AMPLITUDE, AMPLITUDE):
                product = products[_POWER1[row] + _POWER1[column], _POWER2[row] + _POWER2[column]]
                size = 1.0 if AMPLITUDE in (row, column) else amplitudes
                term = (_FACTOR[row] * _FACTOR[column] * product).real * size
                hessian[row * count + line, column * count + line] -= term
