"""What a temporal model is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.models.parameters import Parameter

MODELS: dict[str, type[TemporalModel]] = {}


@dataclass(frozen=True, eq=False)
class Schedule:
    """What changes from frame to frame.

    Attributes:
        axis: `[frames]` times in s or, for diffusion, b-values in s/m².
        flip_deg: A scalar, `[frames]` or `[frames, species]`; `None` if unknown.
    """

    axis: np.ndarray
    flip_deg: np.ndarray | float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "axis", np.array(self.axis, dtype=float))

    @property
    def span(self) -> float:
        return float(np.ptp(self.axis)) or 1.0

    def pulses(self, species: int) -> tuple[np.ndarray, np.ndarray]:
        """`[frames, species]` twice: the share of Mz that a pulse reads, and that it leaves."""
        shape = (len(self.axis), species)
        if self.flip_deg is None:
            return np.ones(shape), np.ones(shape)
        angles = np.radians(np.asarray(self.flip_deg, dtype=float))
        if angles.ndim == 2 and angles.shape[1] not in (1, species):
            raise InputError(
                f"There are flip angles for {angles.shape[1]} species, but the model has "
                f"{species}. Give one column for each, in the order of the peaks."
            )
        angles = np.broadcast_to(angles[:, None] if angles.ndim == 1 else angles, shape).copy()
        return np.sin(angles), np.cos(angles)


class StateSpace(NamedTuple):
    """How amplitudes depend on unknown inputs, one for each frame.

    Step `i` is `state = transition[i] @ state`, whose first entry is then set to input `i`. Frame
    `j` has the amplitudes `offset[j] + output[j] @ state` after step `j + 1`, so that it may
    depend on the next frame's input.
    """

    transition: np.ndarray
    output: np.ndarray
    offset: np.ndarray


class TemporalModel(ABC):
    """The amplitudes `[frames, species]` as a function of parameters.

    A subclass gives `name`, `parameters`, `amplitudes` and `starts`. Derivatives are optional.
    """

    name: ClassVar[str] = ""
    axis_field: ClassVar[str] = "times_s"
    axis_label: ClassVar[str] = "Time (s)"
    signed: ClassVar[bool] = False
    """Whether amplitudes may be negative. If so, those at the far end of the axis are positive."""
    choices: ClassVar[Mapping[str, tuple[Any, ...]]] = {}
    """Each option's allowed values; the first is the default."""
    described_by: ClassVar[tuple[str, ...]] = ()
    """The options that take any value, such as reactions or events. The model checks them."""

    def __init_subclass__(cls) -> None:
        if cls.__dict__.get("name"):
            MODELS[cls.name] = cls

    def __init__(self, species: Sequence[str], schedule: Schedule, **options: Any) -> None:
        self.species = tuple(species)
        self.schedule = schedule
        for option, value in options.items():
            if option not in self.described_by and value not in self.choices.get(option, ()):
                listed = [f"{k}={'|'.join(map(str, v))}" for k, v in self.choices.items()]
                known = "; ".join([*listed, *self.described_by])
                raise InputError(
                    f"The {self.name} model has no option {option}={value}. "
                    f"Its options: {known or 'none'}."
                )
        self.options = {option: values[0] for option, values in self.choices.items()} | options

    @classmethod
    def schedule_of(cls, dataset: Dataset) -> Schedule:
        return Schedule(dataset.require(cls.axis_field), dataset.flip_deg)

    def rescheduled(self, schedule: Schedule) -> TemporalModel:
        """The same model under another protocol."""
        return type(self)(self.species, schedule, **self.options)

    def adapted(self, observed: np.ndarray, named: set[str]) -> TemporalModel:
        """Settle the options left to the data, given the parameters that the user named."""
        return self

    def notes(self) -> list[str]:
        """What the model assumes, in sentences for the user."""
        return []

    def derived(self, values: Mapping[str, Any]) -> dict[str, tuple[Any, str]]:
        """Further positive results by name, each with its unit. The values may be arrays."""
        return {}

    def label(self, name: str) -> str | None:
        """A parameter or a derived result in words, where its name does not tell them."""
        return None

    def stimuli(self, values: Mapping[str, float]) -> dict[str, np.ndarray]:
        """`[frames]` each: the courses, from 0 at rest to 1, that line widths may follow."""
        return {}

    def undetermined_without(self, species: str) -> list[str]:
        """The parameters to hold at their defaults when that species has no visible line."""
        return []

    def meaningless_without(self, species: str) -> list[str]:
        """The parameters that only describe noise when that species has no visible line."""
        return []

    def polarity(self, courses: np.ndarray) -> np.ndarray:
        """`[lines]` positive where real `[frames, lines]` amplitudes have the right sign."""
        if self.signed:
            return courses[np.argmax(self.schedule.axis)]
        return np.sum(courses * np.abs(courses), axis=0)

    def lagged(self, lags_s: np.ndarray) -> TemporalModel | None:
        """The model with each species read that much later, if it needs a form of its own."""
        return None

    @property
    def inputs(self) -> int:
        """How many of the last parameters are inputs, one for each frame. See `state_space`."""
        return 0

    def state_space(self, values: np.ndarray) -> StateSpace:
        """For a model with `inputs`: how they act, given the values before them."""
        raise NotImplementedError

    def rate_jacobian(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `jacobian`, without the derivatives by the `inputs`."""
        return self.jacobian(values)

    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """The parameters, in the order of `values` below, at typical values."""

    @abstractmethod
    def amplitudes(self, values: np.ndarray) -> np.ndarray:
        """`[frames, species]`."""

    @abstractmethod
    def starts(self, observed: np.ndarray, fixed: Mapping[str, float]) -> list[dict[str, float]]:
        """One or more sets of starting values for amplitudes `[frames, species]`."""

    def jacobian(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The amplitudes, and their derivatives `[frames, species, parameters]`."""
        amplitudes = self.amplitudes(values)
        derivatives = np.empty((*amplitudes.shape, len(values)))
        for position, parameter in enumerate(self.parameters()):
            step = np.zeros(len(values))
            step[position] = difference_step(values[position], parameter.value)
            change = self.amplitudes(values + step) - self.amplitudes(values - step)
            derivatives[..., position] = change / (2 * step[position])
        return amplitudes, derivatives


def difference_step(value: Any, typical: float) -> Any:
    """A step for central differences that suits both a parameter's value and its usual size."""
    return 1e-5 * np.maximum(np.abs(value), 1e-3 * abs(typical) or 1e-3)


def model_class(name: str) -> type[TemporalModel]:
    if name not in MODELS:
        raise InputError(f"There is no model {name!r}. Choose one of: {', '.join(sorted(MODELS))}.")
    return MODELS[name]
