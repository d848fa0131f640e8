"""What the models of a hyperpolarized substrate and its products share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv

from nmrdash.errors import InputError
from nmrdash.models.parameters import Parameter
from nmrdash.models.temporal.base import Schedule, TemporalModel

TYPICAL_R1 = 1 / 30
"""1/s: a carbonyl carbon in vivo."""


class PulsedModel(TemporalModel):
    """A model in which each frame's pulse reads some magnetisation and leaves the rest."""

    def __init__(self, species: Sequence[str], schedule: Schedule, **options: Any) -> None:
        super().__init__(species, schedule, **options)
        self.steps = np.diff(schedule.axis)
        if not len(self.steps):
            raise InputError(f"The {self.name} model needs a series, and this is one frame.")
        if (self.steps <= 0).any():
            raise InputError(
                f"The {self.name} model needs frame times that rise, but frame "
                f"{np.argmax(self.steps <= 0) + 2} is no later than the one before it. "
                "Correct the times, or supply tr_s=."
            )
        self.read, self.left = schedule.pulses(len(self.species))
        self.fastest_rate = 10 / float(np.sort(self.steps)[len(self.steps) // 2])

    def notes(self) -> list[str]:
        if self.schedule.flip_deg is None:
            return ["With no flip angle, each r1 is an effective rate that includes the pulses."]
        return []

    def undetermined_without(self, species: str) -> list[str]:
        return [f"r1_{species}"]

    def balance(self, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Mz before each pulse, Mz plus what earlier pulses took, and the integral of Mz.

        In these terms the rate equations are linear in the rates, which gives starting values.
        """
        axis, before = self.schedule.axis, np.zeros_like(observed)
        for column, read in enumerate(self.read.T):
            seen = np.abs(read) > 1e-6
            if seen.any():
                before[:, column] = np.interp(axis, axis[seen], observed[seen, column] / read[seen])
        after = before * self.left
        restored, integral = before.copy(), np.zeros_like(before)
        restored[1:] += np.cumsum(before - after, axis=0)[:-1]
        integral[1:] = np.cumsum(self.steps[:, None] * (after[:-1] + before[1:]) / 2, axis=0)
        return before, restored, integral


class ConversionModel(PulsedModel):
    """The first species turns into each of the others, one way."""

    def rate_parameters(self) -> list[Parameter]:
        """`k_<product>` and then `r1_<species>`: the first entries of every subclass's values."""
        fastest = self.fastest_rate
        return [Parameter(f"k_{s}", 0.01, "1/s", 0.0, fastest) for s in self.species[1:]] + [
            Parameter(f"r1_{s}", TYPICAL_R1, "1/s", 0.0, fastest) for s in self.species
        ]

    def product_starts(
        self, restored: np.ndarray, integral: np.ndarray, fixed: Mapping[str, float]
    ) -> dict[str, float]:
        """Regress each product on `initial + k ∫ substrate − r1 ∫ product`."""
        start: dict[str, float] = {}
        for column, name in enumerate(self.species[1:], start=1):
            design = np.column_stack([integral[:, 0], np.ones(len(integral)), -integral[:, column]])
            r1 = fixed.get(f"r1_{name}")
            if r1 is None:
                r1 = regress(design, restored[:, column])[2]
                r1 = min(max(r1, 0.3 / self.schedule.span), self.fastest_rate / 10)
            k, initial = regress(design[:, :2], restored[:, column] + r1 * integral[:, column])
            k = fixed.get(f"k_{name}", max(k, 1e-5 / self.schedule.span))
            start |= {f"k_{name}": k, f"r1_{name}": r1, f"initial_{name}": initial}
        return start


def regress(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Least squares whose columns may differ in size by many orders of magnitude."""
    size = np.sqrt(np.vecdot(design.T, design.T)) + 1e-300
    unit = design / size
    products = unit.T @ unit
    products.flat[:: len(size) + 1] += 1e-12
    return dposv(products, target @ unit)[1] / size
