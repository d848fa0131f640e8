"""An optimised protocol beside the present one."""

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.fisher import crlb
from nmrdash.models.experiment import Experiment
from nmrdash.reliability import Finding
from nmrdash.serialise import as_text, to_plain
from nmrdash.studies.design.bounds_summary import percent
from nmrdash.studies.design.confirmation import Confirmations, confirm
from nmrdash.studies.design.limits import Limits, Range
from nmrdash.studies.design.objective import Objective, Protocol
from nmrdash.studies.design.protocols import FLIPS, duration, is_pulsed, repetition_time
from nmrdash.studies.design.sweeps import main_parameters
from nmrdash.verbs import Result


@dataclass(frozen=True)
class Performance:
    """How one protocol does. A bound is infinite where its parameter is not identifiable.

    Attributes:
        experiment: The expected sample under this protocol, to bound, simulate or export.
        sd: Every unknown's bound at the expected values.
        criterion: The targets' root mean square relative bound, over the uncertain ranges if any.
        worst: The same at the worst point of those ranges.
    """

    experiment: Experiment
    sd: Mapping[str, float]
    criterion: float
    worst: float
    duration_s: float

    @property
    def frames(self) -> int:
        return len(self.experiment.model.schedule.axis)


@dataclass(frozen=True, repr=False)
class Design(Result):
    """What `optimise` found. `settings` are its arguments."""

    _view_name = "design.DesignView"

    present: Performance
    optimised: Performance
    targets: tuple[str, ...]
    vary: tuple[str, ...]
    noise_sd: float
    approach: str
    scatter: float
    uncertain: bool
    notes: tuple[str, ...]
    seconds: float
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def gain(self) -> float:
        """The present criterion over the optimised one: the SNR that the design is worth."""
        return self.present.criterion / self.optimised.criterion

    @property
    def gains(self) -> dict[str, float]:
        """The same for each target, at the expected values."""
        return {name: self.present.sd[name] / self.optimised.sd[name] for name in self.targets}

    def confirm(self, draws: int = 200, **settings: Any) -> Confirmations:
        """Fit simulated data under both protocols. `settings` are those of `confirm`."""
        both = {"present": self.present.experiment, "optimised": self.optimised.experiment}
        how: dict[str, Any] = {"approach": self.approach, "scatter": self.scatter}
        return confirm(both, self.noise_sd, self.targets, draws, **how, **settings)

    def table(self) -> tuple[list[str], list[list[str]]]:
        """The header and rows that set the two protocols side by side."""
        both, truth = (self.present, self.optimised), self.present.experiment.truth
        rows = [
            [f"SD of {name}", *(percent(each.sd[name], truth[name]) for each in both), _times(gain)]
            for name, gain in self.gains.items()
        ]
        if self.uncertain:
            worst = _times(self.present.worst / self.optimised.worst)
            rows.append(
                ["Worst case of the ranges", *(percent(each.worst) for each in both), worst]
            )
        if self.uncertain or len(self.targets) > 1:
            criteria = (percent(each.criterion) for each in both)
            rows.append(["What was minimised", *criteria, _times(self.gain)])
        flips = (each.experiment.model.schedule.flip_deg for each in both)
        by_species = any(np.asarray(angles).shape[1:] > (1,) for angles in flips)
        first, second = (_settings(each, by_species) for each in both)
        rows += [[name, first[name], second.get(name, ""), ""] for name in first]
        return ["", "Present", "Optimised", "Gain"], rows

    def __repr__(self) -> str:
        return as_text(*self.table())

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON can hold it."""

        def protocol(each: Performance) -> dict[str, Any]:
            model, truth = each.experiment.model, each.experiment.truth
            return {
                model.axis_field: model.schedule.axis,
                "flip_deg": model.schedule.flip_deg,
                **{f"{name}_s": truth[name] for name in ("onset", "offset") if name in truth},
                **({"events": model.options["events"]} if "events" in model.options else {}),
                "frames": each.frames,
                "duration_s": each.duration_s or None,
                "sd": {name: each.sd[name] for name in self.targets},
                "criterion": each.criterion,
                "worst": each.worst,
            }

        model = self.present.experiment.model
        fields = ("targets", "vary", "approach", "noise_sd", "gain", "gains", "notes", "seconds")
        record = {"model": model.name, "species": model.species}
        record |= {name: getattr(self, name) for name in fields}
        both = {"present": protocol(self.present), "optimised": protocol(self.optimised)}
        return to_plain(record | both | self.judgement())


def assess(
    experiment: Experiment,
    protocol: Protocol,
    objective: Objective,
    vary: tuple[str, ...],
    limits: Limits,
    robust: str,
    started: float,
    uncertain: Mapping[str, Range] | None = None,
) -> Design:
    """Judge both protocols by `crlb`, which unlike the search's cost sees what is left open."""
    settings = (objective.noise_sd, objective.approach, objective.scatter)
    targets, optimised = objective.targets, protocol.apply(experiment)

    def performance(expected: Experiment, cases: list[Experiment]) -> Performance:
        bounds = [crlb(case, *settings).sd for case in cases]
        relative = (
            np.array([[each[name] for name in targets] for each in bounds]) / objective.scales
        )
        squares = np.mean(relative**2, axis=1)
        criterion = squares.max() if robust == "worst" else squares.mean()
        length = duration(expected.model, limits.overhead_s)
        sd = crlb(expected, *settings).sd
        return Performance(expected, sd, float(criterion**0.5), float(squares.max() ** 0.5), length)

    before = performance(experiment, objective.cases)
    after = performance(optimised, [protocol.apply(case) for case in objective.cases])
    left_open = crlb(optimised, *settings).warnings
    if not np.isfinite([after.worst, *(after.sd[name] for name in targets)]).all():
        reasons = " ".join(left_open)
        raise InputError(
            f"No {after.frames}-frame protocol within these limits determines "
            f"{', '.join(targets)}. {reasons or 'It fails in a part of the uncertain ranges.'} "
            "Allow more frames or wider ranges, or mark a parameter as known."
        )
    return Design(
        before,
        after,
        targets,
        vary,
        *settings,
        uncertain=len(objective.cases) > 1,
        notes=tuple(_notes(before, after, targets, vary, len(objective.cases) > 1)),
        seconds=time.perf_counter() - started,
        settings={
            "noise_sd": objective.noise_sd,
            "targets": targets,
            "vary": vary,
            "limits": asdict(limits),
            "uncertain": uncertain,
            "robust": robust,
            "approach": objective.approach,
            "scatter": objective.scatter,
        },
        # The targets are determined, whatever else is not.
        warnings=tuple(Finding(each.code, each, "ok") for each in left_open),
    )


def _notes(
    before: Performance,
    after: Performance,
    targets: tuple[str, ...],
    vary: tuple[str, ...],
    uncertain: bool,
) -> list[str]:
    notes = []
    if not np.isfinite(before.criterion):
        notes.append("The present protocol does not determine the targets, so there is no gain.")
    elif after.criterion > 1.001 * before.criterion:
        notes.append("The present protocol does better, but is not among those the limits allow.")
    if after.frames != before.frames:
        notes.append(f"The gain compares {after.frames} frames with the present {before.frames}.")
    others = [name for name in main_parameters(before.experiment) if name not in targets]
    if worse := [name for name in others if after.sd[name] > 1.2 * before.sd[name]]:
        notes.append(
            f"The gain is at the cost of {', '.join(worse)}. Add what matters as a target."
        )
    axis = after.experiment.model.schedule.axis
    if "axis" in vary and len(_groups(axis)) < min(6, len(axis)):
        notes.append(
            "So few distinct values cannot show that the model is wrong. A least spacing "
            "spreads them."
        )
    if FLIPS.keys() & set(vary) and "flip_scale" not in after.experiment.truth:
        notes.append("The angles are taken as exact: calibrate B1, and give them to the fit.")
    if not uncertain:
        notes.append("This is best at the expected values only. Give ranges for a robust design.")
    return notes


def _settings(performance: Performance, by_species: bool) -> dict[str, str]:
    experiment = performance.experiment
    model, schedule, truth = experiment.model, experiment.model.schedule, experiment.truth
    rows = {"Frames": str(performance.frames)}
    if performance.duration_s:
        rows["Time taken (s)"] = f"{performance.duration_s:.4g}"
    if is_pulsed(model):
        rows["TR (s)"] = f"{repetition_time(schedule):.3g}"
        rows["First frame (s)"] = f"{schedule.axis[0]:.3g}"
        flips = np.degrees(np.arctan2(*schedule.pulses(len(model.species))))
        for name, column in zip(model.species, flips.T, strict=True):
            rows[f"Flip angle of {name} (°)" if by_species else "Flip angle (°)"] = _span(column)
    else:
        groups = _groups(schedule.axis)
        listed = ", ".join(f"{value:.4g} ×{count}".removesuffix(" ×1") for value, count in groups)
        rows[model.axis_label] = listed if len(groups) <= 8 else _span(schedule.axis)
    if "onset" in truth and "offset" in truth:
        rows["Stimulus (s)"] = f"{truth['onset']:.4g} to {truth['offset']:.4g}"
    if events := model.options.get("events"):
        lengths = _span(np.array([event[1] for event in events]))
        rows["Stimulus (s)"] = f"{len(events)} × {lengths}, the first at {events[0][0]:.4g}"
    return rows


def _groups(axis: np.ndarray) -> list[tuple[float, int]]:
    values, counts = np.unique([float(f"{value:.3g}") for value in axis], return_counts=True)
    return list(zip(values.tolist(), counts.tolist(), strict=True))


def _span(values: np.ndarray) -> str:
    return " to ".join(
        dict.fromkeys(f"{float(f'{edge:.3g}'):g}" for edge in (values.min(), values.max()))
    )


def _times(gain: float) -> str:
    return f"{gain:.2f}×" if np.isfinite(gain) else ""
