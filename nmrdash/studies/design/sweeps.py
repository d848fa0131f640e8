"""The bounds of any experiment over a curve or a map of true values."""

from collections.abc import Callable, Mapping

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.fisher import (
    check_settings,
    faint_jacobian,
    invert_model,
    prior_information,
)
from nmrdash.estimation.sqrt_information import Shapes
from nmrdash.models.basis_model import BasisModel
from nmrdash.models.experiment import Experiment
from nmrdash.models.metabolites import canonical
from nmrdash.models.parameters import check_names
from nmrdash.studies.design.approaches import Comparison
from nmrdash.studies.design.protocols import PROTOCOL, protocol_values, with_settings

_NUMBERS_AT_ONCE = 1_000_000


def sweep_bounds(
    experiment: Experiment,
    noise_sd: float,
    target: str,
    changes: Mapping[str, np.ndarray],
    scatter: float = 0.0,
    progress: Callable[[float], object] | None = None,
) -> Comparison:
    """The 1D and 2D bounds on one temporal parameter, as true values change at constant noise.

    The arrays in `changes` broadcast, and the bounds have their shape. For a pulsed experiment
    they may name `flip_deg` and `tr_s` too; see `protocols.with_settings`.

    Args:
        experiment: The true values and the protocol, as from `design.plan`.
        noise_sd: The SD of the noise in one real component of one sample, in the units of the data.
        target: The name of the parameter of interest.
        changes: Parameter name to an array of true values.
        scatter: The relative scatter of the amplitudes about their curves.
        progress: Called now and then with the fraction done.
    """
    check_settings(noise_sd, "2d", scatter)
    if "tr_s" in changes:
        return _by_repetition_time(experiment, noise_sd, target, changes, scatter)
    check_names(
        changes.keys() - PROTOCOL.keys(), experiment.parameters, experiment.lines.parameters
    )
    position = free_position(experiment, target, "1d")
    grids = np.broadcast_arrays(*(np.asarray(values, float) for values in changes.values()))
    points = [
        dict(zip(changes, row, strict=True)) for row in zip(*map(np.ravel, grids), strict=True)
    ]
    lines = experiment.lines
    shapes = Shapes.of(lines.basis()).along(experiment.model.schedule.axis)
    triangles: dict[tuple[float, ...], np.ndarray] = {(): shapes.triangle}
    curves: dict[tuple[float, ...], tuple[np.ndarray, np.ndarray]] = {
        (): faint_jacobian(experiment)
    }

    def parts(point: dict[str, float]) -> tuple[np.ndarray, ...]:
        of_lines = {name: value for name, value in point.items() if name in lines.parameters}
        of_model = {name: value for name, value in point.items() if name not in of_lines}
        line_key, model_key = tuple(of_lines.values()), tuple(of_model.values())
        if line_key not in triangles:
            triangles[line_key] = Shapes.of(experiment.with_values(of_lines).lines.basis()).triangle
        if model_key not in curves:
            if len(curves) * curves[()][1].size > 5 * _NUMBERS_AT_ONCE:
                curves.popitem()
            curves[model_key] = faint_jacobian(with_settings(experiment, of_model))
        return triangles[line_key], *curves[model_key]

    size = shapes.triangle.shape[-1] * (
        len(curves[()][0]) * (curves[()][1].shape[-1] + len(lines.parameters.free))
    )
    step = max(1, min(50, _NUMBERS_AT_ONCE // size))
    bounds = np.empty((2, len(points)))
    for first in range(0, len(points), step):
        if progress:
            progress(first / len(points))
        batch = [parts(point) for point in points[first : first + step]]
        triangle, amplitudes, jacobian = zip(*batch, strict=True)
        amplitudes, jacobian = np.stack(amplitudes), np.stack(jacobian)
        triangle = np.stack(triangle) if len(triangles) > 1 else shapes.triangle
        moved = shapes._replace(triangle=triangle)
        for row, approach in enumerate(("1d", "2d")):
            known = prior_information(experiment, approach)
            inverse = invert_model(moved, amplitudes, jacobian, noise_sd, approach, scatter, known)
            bounds[row, first : first + step] = inverse.sd[:, position]
    return Comparison(*bounds.reshape(2, *grids[0].shape))


def _by_repetition_time(
    experiment: Experiment,
    noise_sd: float,
    target: str,
    changes: Mapping[str, np.ndarray],
    scatter: float,
) -> Comparison:
    """Each TR has its own number of frames, and so its own sweep over the other settings."""
    grids = dict(zip(changes, np.broadcast_arrays(*changes.values()), strict=True))
    times = grids.pop("tr_s")
    bounds = np.empty((2, *times.shape))
    for tr_s in np.unique(times).tolist():
        own = times == tr_s
        others = {name: grid[own] for name, grid in grids.items()}
        others = others or {target: np.full(own.sum(), experiment.truth[target])}
        timed = with_settings(experiment, {"tr_s": tr_s})
        bounds[:, own] = sweep_bounds(timed, noise_sd, target, others, scatter)
    return Comparison(*bounds)


def unknowns(experiment: Experiment, approach: str = "2d") -> list[str]:
    """The free parameters that results list; the line shapes have a bound in 2D only."""
    sets = [experiment.parameters] + ([experiment.lines.parameters] if approach == "2d" else [])
    return [p.name for each in sets for p in each if p.reported and not p.fixed and p.tie is None]


def free_position(experiment: Experiment, name: str, approach: str) -> int:
    """Where a parameter of interest stands among the free ones."""
    if name not in unknowns(experiment, approach):
        raise InputError(
            f"{name} is not among the unknowns that can be bounded here. "
            f"Choose from: {', '.join(unknowns(experiment, approach))}."
        )
    sets = (experiment.parameters, experiment.lines.parameters)
    return [free for each in sets for free in each.free_names].index(name)


def main_parameters(experiment: Experiment) -> list[str]:
    """What the experiment is usually done for: the unknowns of the model's first kind."""
    names = unknowns(experiment, "1d")
    if not names:
        raise InputError("Every parameter of the temporal model is known. Free the one you want.")
    names = [name for name in names if name.split("_")[0] == names[0].split("_")[0]]
    if isinstance(experiment.lines, BasisModel):  # Most members are too weak to be designed for.
        return [
            name for name in names if canonical(name.rpartition("_")[2]) in ("glu", "gln")
        ] or names
    return names


def span_about(experiment: Experiment, name: str, count: int) -> tuple[np.ndarray, bool]:
    """Values about a parameter's own that are worth a look, and whether they rise by factors.

    A line's frequency runs past its nearest neighbour.
    """
    if name == "flip_deg":
        return np.geomspace(1, 90, count), True
    if name == "tr_s":
        tr_s, span = protocol_values(experiment)[name], experiment.model.schedule.span
        return np.geomspace(tr_s / 4, min(8 * tr_s, span / 4), count), True
    lines, value = experiment.lines, experiment.truth[name]
    parameter = (lines.parameters if name in lines.parameters else experiment.parameters)[name]
    if parameter.unit == "Hz" and isinstance(lines, BasisModel):
        return value + lines.widths_hz[0] * np.linspace(-1, 1, count), False
    if parameter.unit == "Hz":
        others = lines.frequencies_hz[lines.frequencies_hz != value]
        nearest = others[np.argmin(np.abs(others - value))] if len(others) else value
        return nearest + np.mean(lines.widths_hz) * np.linspace(-4, 4.01, count), False
    if parameter.unit == "s" and parameter.lower < 0:
        return value + experiment.model.schedule.span * np.linspace(-0.15, 0.15, count), False
    if value > 0 and parameter.unit != "rad":
        return value * np.geomspace(0.2, 5, count), True
    return np.linspace(0, 2 * value or 1.0, count), False
