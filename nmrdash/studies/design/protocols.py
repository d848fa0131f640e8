"""What can be chosen in each kind of experiment, and what a choice does to the sample."""

from collections.abc import Mapping

import numpy as np

from nmrdash.errors import InputError, MissingMetadataError
from nmrdash.models.experiment import Experiment
from nmrdash.models.temporal import (
    Block,
    CurveModel,
    Decay,
    Exchange,
    Glm,
    Inputless,
    Network,
    Schedule,
    Stretched,
    TemporalModel,
    TwoComponents,
)
from nmrdash.models.temporal.conversion import ConversionModel
from nmrdash.models.temporal.exchange import ReactingModel
from nmrdash.models.temporal.reactions import LAWS

FLIPS = {
    "flip": (False, False),
    "flip-by-species": (False, True),
    "flip-by-frame": (True, False),
    "flip-by-both": (True, True),
}
"""Whether the angle differs by frame, and by species."""
VARIABLES = ("axis", "block", "tr", "start", *FLIPS)
PROTOCOL = {"flip_deg": "Flip angle (°)", "tr_s": "TR (s)"}
"""The settings of a protocol that a sweep may move beside the true values, and their labels."""
_MOST_FRAMES = 5000


def is_pulsed(model: TemporalModel) -> bool:
    """Whether each frame uses up magnetisation that later frames then lack."""
    if isinstance(model, ReactingModel):
        return model.relaxes
    return isinstance(model, ConversionModel) or (
        isinstance(model, Decay) and model.options["pulses"]
    )


def is_clocked(model: TemporalModel) -> bool:
    """Whether the axis is the time of one run, and not a setting that each frame has afresh."""
    return is_pulsed(model) or not isinstance(model, CurveModel) or isinstance(model, Block | Glm)


def is_linear(model: TemporalModel) -> bool:
    """Whether `rate_matrix` describes a pulsed model."""
    if isinstance(model, Network):
        steps = model.reactions.steps
        is_first_order = all(len(s.reactants) == 1 >= len(s.products) for s in steps)
        return (
            is_first_order
            and not model.reactions.hidden
            and {s.law for s in steps} <= set(LAWS[:2])
        )
    return not isinstance(model, Stretched | TwoComponents)


def variables(model: TemporalModel) -> tuple[str, ...]:
    """What the optimiser can choose for this model; the first is the default."""
    if is_pulsed(model):
        first = "flip-by-frame" if is_linear(model) else "flip"
        has_bolus = any(parameter.name == "arrival" for parameter in model.parameters())
        others = [name for name in FLIPS if name != first]
        return (first, *others, "tr", *(["start"] if has_bolus else []))
    if isinstance(model, Glm):
        return ("block",)
    if isinstance(model, Block):
        return ("block", "axis")
    return ("axis",) if isinstance(model, CurveModel | ReactingModel) else ("tr",)


def chosen_variables(model: TemporalModel, vary: tuple[str, ...]) -> tuple[str, ...]:
    allowed = variables(model)
    vary = tuple(dict.fromkeys(vary)) or allowed[:1]
    for name in vary:
        if name not in allowed:
            raise InputError(
                f"The {model.name} model has no {name} to vary. Choose from: {', '.join(allowed)}."
            )
    for rivals in (FLIPS, ("axis", "block")):
        if len(both := [name for name in vary if name in rivals]) > 1:
            raise InputError(f"Vary only one of {' and '.join(both)}.")
    if is_pulsed(model) and model.schedule.flip_deg is None:
        raise MissingMetadataError(
            "With no flip angle the relaxation rates include the present pulses, so no other "
            "protocol can be predicted. Supply it with flip_deg=.",
            "flip_deg",
        )
    return vary


def repetition_time(schedule: Schedule) -> float:
    """The usual step between frames."""
    steps = np.diff(np.sort(schedule.axis))
    return float(np.median(steps)) if len(steps) else 0.0


def duration(model: TemporalModel, overhead_s: float) -> float:
    """How long the acquisition takes, in s."""
    axis = model.schedule.axis
    if is_clocked(model):
        return float(np.ptp(axis)) + (overhead_s or repetition_time(model.schedule))
    return len(axis) * overhead_s + float(axis.sum()) * (model.axis_field == "times_s")


def reschedule(experiment: Experiment, schedule: Schedule) -> Experiment:
    """The same sample under another protocol.

    A measured substrate curve holds the losses to its own pulses. What carries over is the inflow
    that it implies, which ends with the last measured frame.
    """
    moved = experiment.rescheduled(schedule)
    old, new = experiment.model, moved.model
    if not (isinstance(old, Inputless) and isinstance(new, Inputless)):
        return moved
    values = experiment.parameters.values
    measured = values[-len(old.schedule.axis) :]
    loss = max(-rate_matrix(old, values)[0, 0], 1e-12)
    gained = measured[1:] - measured[:-1] * old.left[:-1, 0] * np.exp(-loss * old.steps)
    doses = gained * loss * old.steps / -np.expm1(-loss * old.steps)
    delivered = np.interp(schedule.axis, old.schedule.axis, np.append(0, np.cumsum(doses)))
    gained = np.diff(delivered) * -np.expm1(-loss * new.steps) / (loss * new.steps)
    kept = new.left[:-1, 0] * np.exp(-loss * new.steps)
    substrate = [measured[0]]
    for share, added in zip(kept.tolist(), gained.tolist(), strict=True):
        substrate.append(substrate[-1] * share + added)
    return moved.with_values({f"mz_{frame}": mz for frame, mz in enumerate(substrate)})


def with_settings(experiment: Experiment, values: Mapping[str, float]) -> Experiment:
    """With other true values and, for the names in `PROTOCOL`, another protocol.

    One flip angle serves all frames. Another TR keeps the first frame and the time that they span.
    """
    moved = experiment.with_values({k: v for k, v in values.items() if k not in PROTOCOL})
    if not values.keys() & PROTOCOL.keys():
        return moved
    chosen_variables(moved.model, ("tr", *(["flip"] if "flip_deg" in values else [])))
    axis, flips = moved.model.schedule.axis, values.get("flip_deg", moved.model.schedule.flip_deg)
    if "tr_s" in values:
        if not np.ptp(axis) / _MOST_FRAMES <= values["tr_s"] <= np.ptp(axis):
            raise InputError(
                f"A TR of {values['tr_s']:g} s does not suit a series of {np.ptp(axis):g} s."
            )
        old, axis = axis, np.arange(axis[0], axis[-1] + 1e-9 * np.ptp(axis), values["tr_s"])
        if isinstance(flips, np.ndarray) and flips.ndim:
            flips = flips[np.searchsorted(old, axis, side="right") - 1]
    return reschedule(moved, Schedule(axis, flips))


def protocol_values(experiment: Experiment) -> dict[str, float]:
    """The present values of those settings of `PROTOCOL` that a pulsed experiment has."""
    schedule = experiment.model.schedule
    if not is_pulsed(experiment.model) or schedule.flip_deg is None:
        return {}
    return {"flip_deg": float(np.median(schedule.flip_deg)), "tr_s": repetition_time(schedule)}


def rate_matrix(model: TemporalModel, values: np.ndarray) -> np.ndarray:
    """`[..., species, species]` with `dMz/dt = K Mz + input`, for `values` `[..., parameters]`."""
    count = len(model.species)
    rates = np.zeros((*values.shape[:-1], count, count), values.dtype)
    every = np.arange(count)
    if isinstance(model, ConversionModel):
        rates[..., every, every] = -values[..., count - 1 : 2 * count - 1]
        flows = [(0, product, values[..., product - 1]) for product in range(1, count)]
    elif isinstance(model, Exchange):
        rates[..., every, every] = -values[..., 2 + count : 2 + 2 * count]
        flows = [(0, 1, values[..., 0]), (1, 0, values[..., 1])]
    elif isinstance(model, Network):
        flows, steps = [], model.reactions.steps
        rates[..., every, every] = -values[..., len(steps) : len(steps) + count]
        for number, step in enumerate(steps):
            source, *sinks = map(model.species.index, (*step.reactants, *step.products))
            flows += [(source, each, values[..., number]) for each in sinks]
            rates[..., source, source] -= 0 if sinks else values[..., number]
    else:
        rates[..., every, every] = -1 / values[..., :count]
        flows = []
    for source, sink, rate in flows:
        rates[..., source, source] -= rate
        rates[..., sink, source] += rate
    return rates
