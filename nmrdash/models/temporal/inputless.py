"""Products that follow from the measured substrate, with no model of its input."""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np

from nmrdash.errors import InputError
from nmrdash.models.parameters import Parameter
from nmrdash.models.temporal.base import StateSpace
from nmrdash.models.temporal.conversion import ConversionModel
from nmrdash.models.temporal.propagation import propagate_measured, substrate_taps, unit_quadrature

_RULE = np.array(unit_quadrature(12))
# The whole Jacobian has a column for each frame; at this many it takes 32 MB for each species.
_MOST_DENSE_FRAMES = 2000
# The state holds the substrate in the next frame, this one and the last, and then the products.
_SUBSTRATE_STATES = 3


class Inputless(ConversionModel):
    """The substrate's Mz is free in every frame, and `dX/dt = k_X P − r1_X X`.

    `initial_<product>` is the product's Mz at the first frame. The substrate's `r1` only bends
    its curve between two frames, so the data cannot give it and it is fixed.
    """

    name = "inputless"
    _lags_s: np.ndarray | None = None

    def parameters(self) -> list[Parameter]:
        substrate, *products = self.species
        if not products:
            raise InputError("The inputless model needs a substrate and a product. Add a peak.")
        return [
            *(p._replace(fixed=p.name == f"r1_{substrate}") for p in self.rate_parameters()),
            *(Parameter(f"initial_{name}", 0.0, "a.u.") for name in products),
            *(
                Parameter(f"mz_{frame}", 1.0, "a.u.", reported=False)
                for frame in range(self.inputs)
            ),
        ]

    @property
    def inputs(self) -> int:
        return len(self.schedule.axis)

    def lagged(self, lags_s: np.ndarray) -> Inputless:
        other = copy.copy(self)
        other._lags_s = lags_s[1:] - lags_s[0]
        if np.abs(other._lags_s).max() >= self.steps.min():
            raise InputError(
                f"The inputless model takes lags shorter than the {self.steps.min():g} s between "
                "frames. Correct them, or pair each product with the nearest substrate frame."
            )
        return other

    def _taps(self, values: np.ndarray) -> np.ndarray:
        lags_s = np.zeros(len(self.species) - 1) if self._lags_s is None else self._lags_s
        return substrate_taps(values, self.steps, self.left, lags_s, _RULE)

    def amplitudes(self, values: np.ndarray) -> np.ndarray:
        return self.rate_jacobian(values)[0]

    def rate_jacobian(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return propagate_measured(values, self.steps, self.read, self.left, self._taps(values))

    def state_space(self, values: np.ndarray) -> StateSpace:
        frames, count = self.read.shape
        k, r1, initial = np.split(np.delete(values, count - 1), 3)
        products = np.arange(_SUBSTRATE_STATES, _SUBSTRATE_STATES + count - 1)
        kept = self.left[:-1, 1:] * np.exp(-r1 * self.steps[:, None])
        taps = self._taps(values)[..., 0] * k[:, None]
        # The first tap is on the newest input. It goes into the output, and a step later into the
        # state, so that an input only ever sets the state's first entry.
        transition = np.zeros((frames + 1, products[-1] + 1, products[-1] + 1))
        transition[:, [1, 2], [0, 1]] = 1.0
        transition[1:, _SUBSTRATE_STATES:, :_SUBSTRATE_STATES] = taps[..., 1:]
        transition[2:, _SUBSTRATE_STATES:, 0] += kept * taps[:-1, :, 0]
        transition[2:, products, products] = kept
        output = np.zeros((frames, count, products[-1] + 1))
        output[:, 0, 1], output[:, np.arange(1, count), products] = 1.0, 1.0
        output[:, 1:, 0] = taps[..., 0]
        offset = np.zeros((frames, count))
        offset[0, 1:], offset[1:, 1:] = initial, initial * np.cumprod(kept, axis=0)
        return StateSpace(transition, output * self.read[..., None], offset * self.read)

    def jacobian(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        frames = self.inputs
        if frames > _MOST_DENSE_FRAMES:
            raise InputError(
                f"Bounds and filtered fits of the inputless model take at most "
                f"{_MOST_DENSE_FRAMES} frames, not {frames}. Average neighbouring frames."
            )
        amplitudes, slopes = self.rate_jacobian(values)
        system = self.state_space(values[:-frames])
        state, by_input = np.zeros((system.output.shape[2], frames + 1)), []
        for step, transition in enumerate(system.transition):
            state = transition @ state
            state[0, step] = 1.0
            by_input.append(state)
        responses = system.output @ np.array(by_input[1:])
        return amplitudes, np.concatenate([slopes, responses[..., :frames]], axis=2)

    def starts(self, observed: np.ndarray, fixed: Mapping[str, float]) -> list[dict[str, float]]:
        before, restored, integral = self.balance(observed)
        substrate = {f"mz_{frame}": mz for frame, mz in enumerate(before[:, 0].tolist())}
        return [self.product_starts(restored, integral, fixed) | substrate]
