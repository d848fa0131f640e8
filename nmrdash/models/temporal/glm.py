"""A general linear model for functional MRS."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from nmrdash.errors import InputError
from nmrdash.models.parameters import Parameter
from nmrdash.models.temporal.base import Schedule
from nmrdash.models.temporal.curve import CurveModel
from nmrdash.models.temporal.stimulus import (
    MOST_CONDITIONS,
    RESPONSES,
    UNNAMED,
    Event,
    checked_events,
    response_to,
)


class Glm(CurveModel):
    """`1 + Σ delta × regressor + Σ drift × polynomial`, so that each `delta` is a relative change.

    The regressors are the conditions of `events`, rows of `(onset, duration[, condition])` in s,
    convolved with the `response`. Or they are the columns of `design`, a mapping from name to one
    value for each frame, taken as they are. One regressor gives `delta_<species>`, and several
    `delta_<name>_<species>`. `drift` is the degree of the Legendre polynomials.
    """

    name = "glm"
    choices: ClassVar = {"response": RESPONSES, "drift": (1, 0, 2, 3)}
    described_by = ("events", "design")

    def __init__(self, species: Sequence[str], schedule: Schedule, **options: Any) -> None:
        super().__init__(species, schedule, **options)
        events, design = (self.options.get(name) for name in self.described_by)
        given = [each for each in (events, design) if each is not None]
        if len(given) != 1 or not len(given[0]):
            raise InputError(
                "The glm model needs either the stimulus, as events= with onsets and durations, or "
                "a design matrix, as design= with a row for each frame."
            )
        self.events = [] if events is None else self._timed(checked_events(events))
        self.regressors = self._convolved(self.options["response"]) or self._columns(design)
        if len(self.regressors) > MOST_CONDITIONS:
            raise InputError(
                f"There are {len(self.regressors)} regressors, and the limit is {MOST_CONDITIONS}. "
                "Give events of one kind one name."
            )
        axis = schedule.axis
        place = 2 * (axis - axis.min()) / schedule.span - 1
        drifts = np.polynomial.legendre.legvander(place, self.options["drift"])[:, 1:]
        self.matrix = np.column_stack([*self.regressors.values(), drifts])

    def _timed(self, events: list[Event]) -> list[Event]:
        """An event of no duration lasts for one frame."""
        step = self.schedule.span / max(len(self.schedule.axis) - 1, 1)
        return [event._replace(duration_s=event.duration_s or step) for event in events]

    def _convolved(self, response: str) -> dict[str, np.ndarray]:
        axis, regressors = self.schedule.axis, {}
        for name in dict.fromkeys(event.condition for event in self.events):
            own = [event for event in self.events if event.condition == name]
            regressors[name] = response_to(own, axis, response)
            if np.ptp(regressors[name]) < 1e-6:
                raise InputError(
                    f"The events of {name} change nothing between {axis.min():g} and "
                    f"{axis.max():g} s, when the frames were acquired. Give their times in s."
                )
        return regressors

    def _columns(self, design: Any) -> dict[str, np.ndarray]:
        """Without any constant column, which the amplitude stands for."""
        frames = len(self.schedule.axis)
        try:
            if not hasattr(design, "keys"):
                table = np.array(design, float).reshape(len(design), -1).T
                design = {f"x{n}": column for n, column in enumerate(table, start=1)}
            columns = {str(name): np.array(design[name], float) for name in design}
        except (TypeError, ValueError):
            raise InputError("The design matrix holds what is not a number. Correct it.") from None
        for name, column in columns.items():
            if column.shape != (frames,) or not np.isfinite(column).all():
                raise InputError(
                    f"The regressor {name} has {np.isfinite(column).sum()} values, and there are "
                    f"{frames} frames. Give one number for each frame."
                )
        if not (columns := {name: column for name, column in columns.items() if np.ptp(column)}):
            raise InputError("Every column of the design matrix is constant. Add the stimulus.")
        return columns

    def curve(self, axis: np.ndarray, *arguments: Any) -> np.ndarray:
        return 1 + self.matrix @ np.array(arguments)

    def arguments(self) -> list[Parameter]:
        names = [f"delta_{name}" for name in self.regressors]
        return [
            *(Parameter(name, 0.05) for name in (names if names[1:] else ["delta"])),
            *(Parameter(f"drift{n + 1}", 0.0) for n in range(self.options["drift"])),
        ]

    def trials(self) -> list[tuple[float]]:
        return [(0.0,)] * self.matrix.shape[1]

    def starts(self, observed: np.ndarray, fixed: Mapping[str, float]) -> list[dict[str, float]]:
        design = np.column_stack([self.matrix, np.ones(len(observed))])
        *slopes, level = np.linalg.lstsq(design, observed)[0]
        values = np.empty(len(self.parameters()))
        values[self.places] = [*np.clip(slopes / np.where(level, level, 1.0), -9, 9), level]
        return [dict(zip((p.name for p in self.parameters()), values.tolist(), strict=True))]

    def stimuli(self, values: Mapping[str, float]) -> dict[str, np.ndarray]:
        """The BOLD effect follows the haemodynamic response, whatever the metabolites do."""
        if not self.events or self.options["response"] == "hrf":
            return self.regressors
        return self.regressors | {f"{name}_hrf": x for name, x in self._convolved("hrf").items()}

    def label(self, name: str) -> str | None:
        for species in self.species:
            for condition in self.regressors.keys() - {UNNAMED}:
                if name == f"delta_{condition}_{species}":
                    return f"Change in {condition} of {species}"
            for degree in range(1, 1 + self.options["drift"]):
                if name == f"drift{degree}_{species}":
                    return f"Drift (degree {degree}) of {species}"
        return None
