"""The fits of `projected`, compiled for Lorentzian lines after a known boxcar injection.

That is the model of Francischello et al., whose studies need it by the hundred thousand. Its curves
and the overlaps of its lines have closed forms.

With `n` species the values are `n − 1` rates `k`, `n` rates `r1`, the injection rate, each line's
frequency and `r2`, and the phase.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nmrdash.estimation.projected import ProjectedFit, ProjectedModel, Projection
from nmrdash.estimation.solver import Evaluation, minimise
from nmrdash.jit import kernel
from nmrdash.models.experiment import Experiment
from nmrdash.models.temporal import Bolus

# The closed forms divide by rates, and by their differences (1/s).
_SLOWEST, _CLOSEST, _NARROWEST = 1e-6, 1e-6, 1e-2


def fastest_model(experiment: Experiment, noise_variance: float = 0.0) -> ProjectedModel:
    """The compiled model if the experiment is of its kind, and else the general one."""
    model, lines = experiment.model, experiment.line_model
    species, parameters = lines.species, [*experiment.parameters, *lines.parameters]
    free = [f"k_{s}" for s in species[1:]] + [f"r1_{s}" for s in species] + ["injection_rate"]
    free += [f"{kind}_{s}" for s in species for kind in ("frequency", "r2")] + ["phase"]
    suits = (
        type(model) is Bolus
        and model.options["input"] == "boxcar"
        and model.schedule.flip_deg is None
        and lines.labels == species
        and not any(lines.couplings_hz)
        and [p.name for p in parameters if not p.fixed] == free
        and not any(p.tie or p.prior for p in parameters)
        and not experiment.acquisition.lags_s
        and all(p.value == p.name.startswith("weight_") for p in lines.parameters if p.fixed)
    )
    return (
        BolusModel(experiment)
        if suits
        else ProjectedModel(experiment, noise_variance=noise_variance)
    )


class BolusModel(ProjectedModel):
    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        truth = experiment.truth
        elapsed = np.maximum(experiment.model.schedule.axis - truth["arrival"], 0)
        during = np.minimum(elapsed, truth["duration"])
        self._timing = np.array([during, elapsed - during])
        self._dwell = 1 / experiment.lines.sweep_width_hz
        widths = [name.startswith("r2_") for name in self.names]
        self._limits = np.array(
            [np.maximum(self.lower, np.where(widths, _NARROWEST, -np.inf)), self.upper]
        )

    def least_squares(
        self, data: Projection | np.ndarray, tolerance: float, start: np.ndarray | None = None
    ) -> ProjectedFit:
        return self._fit(data, False, tolerance, start)

    def maximum_likelihood(
        self, data: Projection, tolerance: float, start: np.ndarray | None = None
    ) -> ProjectedFit:
        return self._fit(data, True, tolerance, start)

    def _fit(
        self,
        data: Projection | np.ndarray,
        likelihood: bool,
        tolerance: float,
        start: np.ndarray | None,
    ) -> ProjectedFit:
        start, (lower, upper) = self.values if start is None else start, self._limits
        problem = (*_arrays(data), likelihood, self._timing, self._dwell)
        values, last, converged, _ = minimise(
            lambda at: Evaluation(*_evaluate(at, problem)), start, lower, upper, tolerance
        )
        curves = _curves(values, self._timing)[: self._species].T
        return ProjectedFit(values, last.information, converged, curves)

    def cost(
        self, data: Projection | np.ndarray, likelihood: bool
    ) -> Callable[[np.ndarray], float]:
        """The sum of squares less that of the data, for optimisers that take no derivatives."""
        problem = (*_arrays(data), likelihood, self._timing, self._dwell)
        poles = np.full(self._species, np.nan, dtype=complex)
        seen = np.zeros((self._species, self._timing.shape[1]), dtype=complex)
        return lambda values: _cost(values, poles, seen, problem)


def _arrays(data: Projection | np.ndarray) -> list[np.ndarray]:
    """The mixing matrix, its adjoint and the scores, each of the one type that is compiled."""
    mixing, scores = data if isinstance(data, Projection) else (np.eye(len(data)), data)
    return [np.require(part, complex, ["C", "W"]) for part in (mixing, mixing.conj().T, scores)]


@kernel
def _response(rate: float, during: float, after: float) -> tuple[float, float]:
    """What is left of a unit input that has lasted `during` s, and its slope by the loss rate."""
    rate = rate if abs(rate) > _SLOWEST else _SLOWEST
    filled, kept = -np.expm1(-rate * during) / rate, np.exp(-rate * after)
    return kept * filled, kept * ((during * (1 - rate * filled) - filled) / rate - after * filled)


@kernel
def _curves(values: np.ndarray, timing: np.ndarray) -> np.ndarray:
    """`[groups * species, frames]` the amplitudes, then their slopes by each temporal value."""
    count = len(values) // 4
    out = np.zeros((2 * count + 1, count, timing.shape[1]))
    loss, dose = 0.0, values[2 * count - 1]
    for s in range(count):
        loss += values[s]
    for j in range(timing.shape[1]):
        substrate, slope = _response(loss, timing[0, j], timing[1, j])
        for s in range(count):
            unit, by_loss = substrate, slope
            if s:
                k, gap = values[s - 1], loss - values[count - 1 + s]
                gap = gap if abs(gap) > _CLOSEST else _CLOSEST
                own, own_slope = _response(loss - gap, timing[0, j], timing[1, j])
                made = (own - substrate) / gap
                unit, by_loss = k * made, -k * (slope + made) / gap
                out[s, s, j] = dose * made
                out[count + s, s, j] = dose * k * (own_slope + made) / gap
            out[0, s, j], out[-1, s, j] = dose * unit, unit
            for p in range(1, count + 1):
                out[p, s, j] += dose * by_loss
    return out.reshape((2 * count + 1) * count, timing.shape[1])


@kernel
def _pole(values: np.ndarray, line: int) -> complex:
    at = len(values) // 2 + 2 * line
    return complex(-values[at + 1], 2 * np.pi * values[at])


@kernel
def _overlaps(values: np.ndarray, points: int, dwell: float) -> np.ndarray:
    """`[3, species, species]` `Σ tᵏ conj(line) line`, as geometric series."""
    count = len(values) // 4
    out = np.empty((3, count, count), dtype=np.complex128)
    for s in range(count):
        for t in range(count):
            step = (_pole(values, s).conjugate() + _pole(values, t)) * dwell
            last, inverse = np.exp(points * step), -0.5 * np.exp(-step / 2) / np.sinh(step / 2)
            plain = (1 - last) * inverse
            linear = (plain - 1 - (points - 1) * last) * inverse
            square = (2 * linear - plain + 1 - (points - 1) * (points - 1) * last) * inverse
            out[0, s, t], out[1, s, t], out[2, s, t] = plain, linear * dwell, square * dwell * dwell
    return out


@kernel
def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first @ second.T


@kernel
def _seen(values: np.ndarray, lines: range, slopes: bool, problem: tuple) -> np.ndarray:
    """The filtered FIDs' products `[rows, frames]` with each line and, if `slopes`, `t` × it."""
    _, adjoint, scores, _, _, dwell = problem
    points, powers = scores.shape[1], 2 if slopes else 1
    waves = np.zeros((len(lines) * powers, points), dtype=np.complex128)
    for line in lines:
        row, done = (line - lines.start) * powers, 1
        wave, step = waves[row], _pole(values, line).conjugate() * dwell
        wave[0] = 1
        while done < points and step.real * done > -80:  # Subnormal numbers are slow.
            factor, later = np.exp(step * done), wave[done:]
            for n in range(min(done, points - done)):
                later[n] = wave[n] * factor
            done *= 2
        for n in range(points * (powers - 1)):
            waves[row + 1, n] = complex(wave[n].real * n * dwell, wave[n].imag * n * dwell)
    return _inner(_inner(waves, scores), adjoint)


@kernel
def _frame_products(vectors: np.ndarray, problem: tuple) -> np.ndarray:
    """The inner products of `[vectors, frames]`: after the filter, if the model is filtered too."""
    mixing, _, _, likelihood, _, _ = problem
    mixed = vectors.astype(np.complex128)
    if likelihood:
        mixed = _inner(mixed, mixing)
    return _inner(np.conj(mixed), mixed)


@kernel
def _cost(values: np.ndarray, poles: np.ndarray, seen: np.ndarray, problem: tuple) -> float:
    """`poles` and `seen` remember each line's pass over the data until that line moves."""
    _, _, scores, _, timing, dwell = problem
    curves, turn, cost = _curves(values, timing)[: len(poles)], np.exp(-1j * values[-1]), 0.0
    products, overlaps = _frame_products(curves, problem), _overlaps(values, scores.shape[1], dwell)
    for s in range(len(poles)):
        if _pole(values, s) != poles[s]:
            poles[s], fresh = _pole(values, s), _seen(values, range(s, s + 1), False, problem)
            for j in range(seen.shape[1]):
                seen[s, j] = fresh[0, j]
        for t in range(len(poles)):
            cost += (products[s, t] * overlaps[0, s, t]).real
        for j in range(seen.shape[1]):
            cost -= 2 * curves[s, j] * (turn * seen[s, j]).real
    return cost if abs(cost) < 1e150 else 1e150


@kernel
def _term(index: int, s: int, count: int) -> tuple[int, int, complex]:
    """Species `s`'s part of the derivative by one value: frame vector, power of `t` and factor."""
    if index < 2 * count:
        return (index + 1) * count + s, 0, 1 + 0j
    if index == 4 * count:
        return s, 0, 1j
    return s, 1, (index // 2 == count + s) * (-1 + 0j if index % 2 else 2j * np.pi)


@kernel
def _evaluate(values: np.ndarray, problem: tuple) -> tuple[float, np.ndarray, np.ndarray]:
    """The first three fields of `solver.Evaluation`."""
    _, _, scores, _, timing, dwell = problem
    size, count, vectors = len(values), len(values) // 4, _curves(values, timing)
    seen, turn = _seen(values, range(count), True, problem), np.exp(-1j * values[-1])
    products, overlaps = (
        _frame_products(vectors, problem),
        _overlaps(values, scores.shape[1], dwell),
    )
    cost, slope, information = 0.0, np.zeros(size), np.zeros((size, size))
    for p in range(size):
        for s in range(count):
            vector, power, factor = _term(p, s, count)
            if factor == 0:
                continue
            measured, modelled = 0j, 0j
            for j in range(vectors.shape[1]):
                measured += vectors[vector, j] * seen[2 * s + power, j]
            for t in range(count):
                modelled += products[vector, t] * overlaps[power, s, t]
                for q in range(p + 1):
                    other, more, weight = _term(q, t, count)
                    product = products[vector, other] * overlaps[power + more, s, t]
                    information[p, q] += (factor.conjugate() * weight * product).real
                    information[q, p] = information[p, q]
            slope[p] += (factor.conjugate() * (turn * measured - modelled)).real
            if p == size - 1:  # The terms of the phase are those of the model itself.
                cost += (modelled - 2 * turn * measured).real
    return cost, slope, information
