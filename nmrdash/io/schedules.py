"""A protocol as a table of frames, and as the lists that a Bruker pulse program reads."""

import re
from collections.abc import Iterable

import numpy as np

from nmrdash.errors import InputError, MissingMetadataError
from nmrdash.io.nuclei import b_values
from nmrdash.io.tables import Table
from nmrdash.models.experiment import Experiment
from nmrdash.models.temporal import Block, Glm

# A spectrometer cannot make a delay of no length.
_SHORTEST_DELAY_S = 1e-6


def schedule_table(experiment: Experiment) -> Table:
    """One row for each frame: its time or b-value, its flip angles, and any stimulus."""
    model, truth = experiment.model, experiment.truth
    axis = model.schedule.axis
    columns = {"time_s" if model.axis_field == "times_s" else "b_s_m2": axis}
    columns |= {
        f"flip_deg_{name}".rstrip("_"): each for name, each in flip_angles(experiment).items()
    }
    rows: list[list[float | str]]
    rows = [[float(f"{value:.6g}") for value in row] for row in zip(*columns.values(), strict=True)]
    names = ["frame", *columns]
    if model.name == "block":
        names.append("stimulus")
        for row, time in zip(rows, axis, strict=True):
            row.append(int(truth["onset"] <= time < truth["offset"]))
    elif isinstance(model, Glm) and (events := model.events):
        names.append("stimulus")
        for row, time in zip(rows, axis, strict=True):
            row.append("+".join(name for at, lasts, name in events if at <= time < at + lasts))
    return Table(names, [[frame, *row] for frame, row in enumerate(rows, 1)])


def bruker_lists(
    experiment: Experiment,
    *,
    pulse_90_us: float | None = None,
    loop_s: float | None = None,
    gradient_s: tuple[float, float] | None = None,
) -> dict[str, str]:
    """File name to text, with one entry on each line.

    `vdlist` holds the delays; for a hyperpolarized series the time from each pulse to the next, and
    for a block the rest, the stimulus and the time after it.

    Args:
        pulse_90_us: The length of a 90° pulse. Flip angles become the lengths in `vplist`.
        loop_s: The length of one CPMG loop. Echo times become the counts in `vclist` too.
        gradient_s: δ and Δ of a rectangular gradient pair. b-values become G/cm in `difflist`.
    """
    model, truth = experiment.model, experiment.truth
    axis = model.schedule.axis
    if model.axis_field != "times_s":
        return {"difflist": _lines(_gradients(experiment, gradient_s), "{:.4f}")}
    steps = np.diff(axis)
    last = float(np.median(steps)) if len(steps) else 0.0
    if isinstance(model, Block | Glm):
        events = model.events if isinstance(model, Glm) else []
        edges = [edge for at, lasts, _ in sorted(events) for edge in (at, at + lasts)]
        edges = [truth["onset"], truth["offset"]] if isinstance(model, Block) else edges
        return {"vdlist": _delays(np.diff([axis[0], *edges, axis[-1] + last]))}
    flips = flip_angles(experiment)
    if not flips and model.name not in ("exchange", "network"):
        lists = {"vdlist": _delays(axis)}
        if loop_s is not None:
            loops = np.round(axis / _given(loop_s, "the length of a loop in s", "loop_s="))
            lists["vclist"] = _lines(loops, "{:.0f}")
        return lists
    lists = {"vdlist": _delays(np.append(steps, last))}
    for position, (name, angles) in enumerate(flips.items(), 1):
        pulse = _given(pulse_90_us, "the length of a 90° pulse in µs", "pulse_90_us=")
        label = f"_{position}_{re.sub('[^A-Za-z0-9]+', '', name)[:20]}" if name else ""
        lists[f"vplist{label}"] = _lines(pulse * angles / 90, "{:.4f}u")
    return lists


def flip_angles(experiment: Experiment) -> dict[str, np.ndarray]:
    """Species to `[frames]` angles; the one key is empty if all species share them."""
    model = experiment.model
    if model.schedule.flip_deg is None:
        return {}
    angles = np.degrees(np.arctan2(*model.schedule.pulses(len(model.species))))
    if (angles == angles[:, :1]).all():
        return {"": angles[:, 0]}
    return dict(zip(model.species, angles.T, strict=True))


def _gradients(experiment: Experiment, gradient_s: tuple[float, float] | None) -> np.ndarray:
    length, separation = (
        _given(each, "the gradients' length δ and separation Δ in s", "gradient_s=")
        for each in gradient_s or (None, None)
    )
    nucleus = experiment.nucleus or "1H"
    at_one_gauss = b_values(nucleus, np.array([0.01]), length, separation, [])
    if at_one_gauss is None or separation < length:
        raise InputError(
            f"No gradients follow from δ = {length:g} s and Δ = {separation:g} s for {nucleus}. "
            "Give δ first, and a Δ that is at least as long."
        )
    return np.sqrt(experiment.model.schedule.axis / at_one_gauss)


def _given(value: float | None, what: str, option: str) -> float:
    if value is None or not 0 < value < np.inf:
        raise MissingMetadataError(
            f"A Bruker list of this protocol needs {what}. Give it with {option}."
        )
    return value


def _delays(seconds: np.ndarray) -> str:
    return _lines(np.maximum(seconds, _SHORTEST_DELAY_S), "{:.6f}s")


def _lines(values: Iterable[float], pattern: str) -> str:
    return "".join(pattern.format(value) + "\n" for value in values)
