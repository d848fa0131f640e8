"""What fitting all frames at once gains, as one line is moved towards another."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from nmrdash.errors import InputError
from nmrdash.estimation.fisher import faint_jacobian, invert_model
from nmrdash.estimation.sqrt_information import Shapes
from nmrdash.models.experiment import Experiment
from nmrdash.models.lines import LineModel


def separation_ratios(
    experiment: Experiment, separations_hz: ArrayLike, line: str = "lactate"
) -> dict[str, np.ndarray]:
    """The 1D bound over the 2D bound of each unknown temporal parameter, `[separations]`.

    `line` is put that far above the first line. The bounds are those without amplitude scatter,
    so their ratio does not depend on the noise. It is infinite where only the 2D fit can
    determine the parameter, and NaN where neither can.
    """
    lines, name = experiment.line_model, f"frequency_{line}"
    if line not in lines.labels[1:]:
        raise InputError(f"Cannot move {line}. Choose from: {', '.join(lines.labels[1:])}.")
    positions = lines.frequencies_hz[0] + np.array(separations_hz, dtype=float, ndmin=1)
    others = tuple(parameter for parameter in lines.parameters if parameter.name != name)
    key = (others, lines.parameters[name].fixed, lines.couplings_hz, lines.points)
    shapes = _shapes(_Moved(name, tuple(positions), (*key, lines.sweep_width_hz), lines))
    amplitudes, jacobian = faint_jacobian(experiment)
    names = experiment.parameters.free_names
    alone, together = (
        invert_model(shapes, amplitudes, jacobian, 1.0, approach).sd[:, : len(names)]
        for approach in ("1d", "2d")
    )
    ratios = alone / np.where(np.isfinite(together), together, np.nan)
    return dict(zip(names, ratios.T, strict=True))


@dataclass(frozen=True)
class _Moved:
    """Lines of which one moves. Equal ones share their shapes, whatever the kinetics are."""

    name: str
    positions_hz: tuple[float, ...]
    rest: tuple[object, ...]
    lines: LineModel = field(compare=False)


@lru_cache(maxsize=32)
def _shapes(moved: _Moved) -> Shapes:
    lines = moved.lines
    each = [
        Shapes.of(lines.with_parameters(lines.parameters.with_values({moved.name: hz})).basis())
        for hz in moved.positions_hz
    ]
    return each[0]._replace(triangle=np.stack([shapes.triangle for shapes in each]))
