"""What fitting all frames at once gains, as one line is moved towards another."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from nmrdash.estimation.fisher import faint_jacobian, invert_model
from nmrdash.estimation.roots import Shapes
from nmrdash.models.experiment import Experiment
from nmrdash.models.lines import LineModel


def separation_ratios(
    experiment: Experiment, separations_hz: ArrayLike, line: str = "lactate"
) -> dict[str, np.ndarray]:
    """The 1D bound over the 2D bound of each unknown temporal parameter, `[separations]`.

    `line` is put that far above the first line. With no amplitude scatter the ratio does not
    depend on the noise. It is infinite where only the 2D fit can determine the parameter, and NaN
    where neither can.
    """
    lines = experiment.lines
    positions = lines.frequencies_hz[0] + np.array(separations_hz, dtype=float, ndmin=1)
    name = f"frequency_{line}"
    each = [_shapes(_Moved(lines, name, hz)) for hz in positions.tolist()]
    shapes = each[0]._replace(triangle=np.stack([shape.triangle for shape in each]))
    amplitudes, jacobian = faint_jacobian(experiment)
    names = experiment.parameters.free_field("name").tolist()
    alone, together = (
        invert_model(shapes, amplitudes, jacobian, 1.0, approach).sd[:, : len(names)]
        for approach in ("1d", "2d")
    )
    ratios = alone / np.where(np.isfinite(together), together, np.nan)
    return dict(zip(names, ratios.T, strict=True))


class _Moved:
    """Lines with one moved. Equal lines share their shapes, whatever the kinetics are."""

    def __init__(self, lines: LineModel, name: str, hz: float) -> None:
        self.lines, self.name, self.hz = lines, name, hz
        others = tuple(parameter for parameter in lines.parameters if parameter.name != name)
        fixed = lines.parameters[name].fixed if name in lines.parameters else None
        self._key = (hz, fixed, others, lines.couplings_hz, lines.points, lines.sweep_width_hz)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Moved) and self._key == other._key


@lru_cache(maxsize=256)
def _shapes(moved: _Moved) -> Shapes:
    parameters = moved.lines.parameters.with_values({moved.name: moved.hz})
    return Shapes.of(moved.lines.with_parameters(parameters).basis())
