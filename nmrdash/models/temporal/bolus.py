"""A substrate that arrives as a boxcar or a gamma variate, and its products."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy.special import digamma, gammainc, gammaln

from nmrdash.models.parameters import Parameter
from nmrdash.models.temporal.conversion import ConversionModel
from nmrdash.models.temporal.propagation import propagate_doses, unit_quadrature

_NODES, _WEIGHTS = unit_quadrature(6)
_TYPICAL_SHAPE = 3.0
# Arrivals and durations to start from, in units of the time that the substrate takes to rise.
_LEADS, _LENGTHS = np.geomspace(0.7, 3.1, 12), np.geomspace(0.6, 4.1, 12)
# Edges of the pieces of a gamma variate, in units of its mean: closest where it starts.
_GAMMA_EDGES = np.array([0, 1e-4, 2e-3, 0.02, 0.1, 0.3, 0.6, 0.8, 1, 1.2, 1.5, 2, 3, 5, 9, 16])


class Bolus(ConversionModel):
    """`dP/dt = u − (r1_P + Σk) P` and `dX/dt = k_X P − r1_X X`.

    The input `u` delivers `injection_rate * duration`, on average `duration / 2` after `arrival`.
    With `input="gamma"` it is a gamma variate, which at `shape` 3 has the boxcar's spread too.
    """

    name = "bolus"
    choices: ClassVar = {"input": ("boxcar", "gamma")}

    @property
    def _is_gamma(self) -> bool:
        return self.options["input"] == "gamma"

    def parameters(self) -> list[Parameter]:
        first, last, span = self.schedule.axis[0], self.schedule.axis[-1], self.schedule.span
        parameters = [
            *self.rate_parameters(),
            Parameter("injection_rate", 1.0, "a.u./s", 0.0),
            Parameter("arrival", first, "s", min(first, 0) - span / 2, last, kinked=True),
            Parameter("duration", span / 10, "s", 1e-4 * span, 2 * span, kinked=not self._is_gamma),
        ]
        return parameters + (
            [Parameter("shape", _TYPICAL_SHAPE, "", 1.5, 50.0)] if self._is_gamma else []
        )

    def amplitudes(self, values: np.ndarray) -> np.ndarray:
        return self.jacobian(values)[0]

    def jacobian(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inputs = values[2 * len(self.species) - 1 :]
        times, doses = self._gamma(*inputs) if self._is_gamma else self._boxcar(*inputs)
        return propagate_doses(values, self.schedule.axis, self.read, self.left, times, doses)

    def _quadrature(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights over pieces, which are split again wherever a pulse falls."""
        axis = self.schedule.axis
        edges = np.sort(np.concatenate([edges, axis[(axis > edges[0]) & (axis < edges[-1])]]))
        lengths = (edges[1:] - edges[:-1])[:, None]
        return (edges[:-1, None] + lengths * _NODES).ravel(), (lengths * _WEIGHTS).ravel()

    def _boxcar(self, rate: float, arrival: float, duration: float) -> tuple[np.ndarray, ...]:
        nodes, weights = self._quadrature(arrival + duration * np.array([0, 0.5, 1]))
        doses = np.zeros((len(nodes) + 2, 4))
        doses[1:-1, 0], doses[1:-1, 1] = rate * weights, weights
        # Moving an edge adds or removes a dose just there.
        doses[0, 2], doses[-1, 2:] = -rate, rate
        return np.concatenate([[arrival], nodes, [arrival + duration]]), doses

    def _gamma(
        self, rate: float, arrival: float, duration: float, shape: float
    ) -> tuple[np.ndarray, ...]:
        nodes, weights = self._quadrature(arrival + duration / 2 * _GAMMA_EDGES)
        scale = duration / (2 * shape)
        x = np.maximum((nodes - arrival) / scale, 1e-30)
        log_x = np.log(x)
        unit = weights * 2 * shape * np.exp((shape - 1) * log_x - x - gammaln(shape))
        dose = rate * unit
        by_arrival = dose * (1 - (shape - 1) / x) / scale
        by_duration = dose * (x - shape + 1) / duration
        by_shape = dose * (1 + log_x - x / shape - digamma(shape))
        return nodes, np.column_stack([dose, unit, by_arrival, by_duration, by_shape])

    def starts(self, observed: np.ndarray, fixed: Mapping[str, float]) -> list[dict[str, float]]:
        """Regress the substrate on `rate ∫ input − loss ∫ substrate` over a grid of timings."""
        before, restored, integral = self.balance(observed)
        start = self.product_starts(restored, integral, fixed)
        arrival, duration = self._timings(before[:, 0], fixed)
        elapsed = np.maximum(self.schedule.axis - arrival[:, None], 0) / duration[:, None]
        if self._is_gamma:
            shape = fixed.get("shape", _TYPICAL_SHAPE)
            delivered = gammainc(shape, 2 * shape * elapsed) * duration[:, None]
        else:
            delivered = np.minimum(elapsed, 1) * duration[:, None]
        area, target = integral[:, 0], restored[:, 0]
        input_power, cross = np.sum(delivered**2, axis=1) + 1e-300, delivered @ area
        with np.errstate(all="ignore"):
            loss = (cross * (delivered @ target) / input_power - area @ target) / (
                area @ area - cross**2 / input_power
            )
        loss = np.clip(np.nan_to_num(loss), 0.1 / self.schedule.span, self.fastest_rate)
        rate = (delivered @ target + loss * cross) / input_power
        misfit = np.sum((rate[:, None] * delivered - loss[:, None] * area - target) ** 2, axis=1)
        conversion = sum(start[f"k_{name}"] for name in self.species[1:])
        return [
            start
            | {
                "injection_rate": abs(rate[best]),
                "arrival": arrival[best],
                "duration": duration[best],
                f"r1_{self.species[0]}": max(loss[best] - conversion, 0.05 * loss[best]),
            }
            for best in np.argsort(misfit)[:3]
        ]

    def _timings(self, substrate: np.ndarray, fixed: Mapping[str, float]) -> list[np.ndarray]:
        axis, step = self.schedule.axis, self.steps.min()
        top = axis[np.argmax(substrate)]
        rise = max(top - axis[np.argmax(substrate > 0.3 * substrate.max())], step)
        arrivals = top - rise * _LEADS
        durations = rise * _LENGTHS
        grids = np.meshgrid(fixed.get("arrival", arrivals), fixed.get("duration", durations))
        return [grid.ravel() for grid in grids]
