"""How far a doubt moves the parameters that a fit is done for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmrdash.models.parameters import ParameterSet
from nmrdash.reliability import Reliability

# A bias of one standard error takes a 95% interval down to 83%.
_MATTERS = 1.0
# A value that may be off by this share of itself, and by this many errors, is not to be quoted.
_GROSS_SHARE, _GROSS_ERRORS = 0.25, 5.0


def main_parameters(parameters: ParameterSet, unseen: Sequence[str] = ()) -> list[str]:
    """The visible species' free parameters of the first kind that has any, such as the rates."""
    ends = tuple(f"_{species}" for species in unseen)
    free = [p for p in parameters if not p.fixed and p.tie is None and p.reported]
    names = [p.name for p in free if "a.u." not in p.unit] or [p.name for p in free]
    names = [name for name in names if not name.endswith(ends)]
    return [name for name in names if name.split("_")[0] == names[0].split("_")[0]]


class Effect(NamedTuple):
    """A shift of one parameter, with its value and its standard error."""

    name: str = ""
    shift: float = 0.0
    value: float = 0.0
    stderr: float = np.inf
    unit: str = ""

    @classmethod
    def largest(
        cls, parameters: ParameterSet, shifts: np.ndarray, stderr: np.ndarray, names: Sequence[str]
    ) -> Effect:
        """Of the parameters `names`, the one moved by most errors. Arrays are by free parameter."""
        free = parameters.free_names
        effects = [
            cls(
                name,
                float(shifts[at]),
                parameters[name].value,
                float(stderr[at]),
                parameters[name].unit,
            )
            for name in names
            if name in free
            and 0 < stderr[at := free.index(name)] < np.inf
            and np.isfinite(shifts[at])
        ]
        return max(effects, key=lambda effect: effect.errors, default=cls())

    @property
    def errors(self) -> float:
        return abs(self.shift) / self.stderr

    @property
    def share(self) -> float:
        return abs(self.shift) / max(abs(self.value), 1e-300)

    @property
    def matters(self) -> bool:
        return self.errors > _MATTERS

    @property
    def reliability(self) -> Reliability:
        return (
            "unreliable" if self.share > _GROSS_SHARE and self.errors > _GROSS_ERRORS else "check"
        )

    def __str__(self) -> str:
        size = f"{100 * self.shift / self.value:+.2g}%" if self.share < 1 else ""
        change = ", ".join(filter(None, [size, f"{self.errors:.1f} standard errors"]))
        moved = f"{self.value + self.shift:.3g} {self.unit}".strip()
        return f"{self.name} would be {moved} ({change})"


class MainParameters:
    """The parameters by which a doubt is judged. `stderr` is of all the `free` ones."""

    def __init__(self, parameters: ParameterSet, stderr: np.ndarray, unseen: Sequence[str]) -> None:
        self.parameters, self.stderr = parameters, stderr
        self.names = main_parameters(parameters, unseen)
        self.free: list[str] = parameters.free_names

    def effect(self, shifts: np.ndarray, stderr: np.ndarray | None = None) -> Effect:
        stderr = self.stderr if stderr is None else stderr
        return Effect.largest(self.parameters, shifts, stderr, self.names)
