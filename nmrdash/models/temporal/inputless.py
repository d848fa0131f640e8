"""Products that follow from the measured substrate, with no model of its input."""

from collections.abc import Mapping

import numpy as np

from nmrdash.errors import InputError
from nmrdash.models.parameters import Parameter
from nmrdash.models.temporal.conversion import ConversionModel
from nmrdash.models.temporal.propagation import propagate_measured, unit_quadrature

_NODES, _WEIGHTS = unit_quadrature(12)
_MOST_FRAMES = 2000


class Inputless(ConversionModel):
    """The substrate's Mz is free in every frame, and `dX/dt = k_X P − r1_X X`.

    `initial_<product>` is the product's Mz at the first frame. The substrate's `r1` only bends
    its curve between two frames, so the data cannot give it and it is fixed.
    """

    name = "inputless"

    def parameters(self) -> list[Parameter]:
        substrate, *products = self.species
        frames = len(self.schedule.axis)
        if not products:
            raise InputError("The inputless model needs a substrate and a product. Add a peak.")
        if frames > _MOST_FRAMES:
            raise InputError(
                f"The inputless model has an unknown for each frame and takes at most "
                f"{_MOST_FRAMES}, not {frames}. Average neighbouring frames, or use bolus."
            )
        return [
            *(p._replace(fixed=p.name == f"r1_{substrate}") for p in self.rate_parameters()),
            *(Parameter(f"initial_{name}", 0.0, "a.u.") for name in products),
            *(Parameter(f"mz_{frame}", 1.0, "a.u.", reported=False) for frame in range(frames)),
        ]

    def amplitudes(self, values: np.ndarray) -> np.ndarray:
        return self.jacobian(values)[0]

    def jacobian(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return propagate_measured(values, self.steps, self.read, self.left, _NODES, _WEIGHTS)

    def starts(self, observed: np.ndarray, fixed: Mapping[str, float]) -> list[dict[str, float]]:
        before, restored, integral = self.balance(observed)
        substrate = {f"mz_{frame}": mz for frame, mz in enumerate(before[:, 0])}
        return [self.product_starts(restored, integral, fixed) | substrate]
