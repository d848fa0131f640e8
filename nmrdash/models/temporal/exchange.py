"""Reversible exchange between two species, thermal or hyperpolarized."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from nmrdash.errors import InputError
from nmrdash.models.parameters import Parameter
from nmrdash.models.temporal.base import Schedule, TemporalModel
from nmrdash.models.temporal.conversion import TYPICAL_R1, PulsedModel, regress

POLARISATIONS = ("auto", "thermal", "hyperpolarized")


class ReactingModel(PulsedModel):
    """Species that turn into each other, in a thermal or a hyperpolarized sample.

    With `polarisation="hyperpolarized"` each species also relaxes at its `r1` and is used up by the
    pulses. `"auto"` chooses that where the signal of the `reacting` species ends below half of its
    maximum or, under the small flip angles that are typical of it, below 85%.
    """

    reacting: Sequence[str]

    @property
    def relaxes(self) -> bool:
        return self.options["polarisation"] == "hyperpolarized"

    def adapted(self, observed: np.ndarray, named: set[str]) -> TemporalModel:
        if self.options["polarisation"] != "auto":
            return self
        columns = [self.species.index(name) for name in self.reacting]
        quarters = np.array_split(observed[:, columns].sum(axis=1), min(4, len(observed)))
        flips = self.schedule.flip_deg
        kept = 0.85 if flips is not None and np.median(flips) < 25 else 0.5
        fades = quarters[-1].mean() < kept * max(quarter.mean() for quarter in quarters)
        relaxes = (fades and self.keeps_signal) or any(f"r1_{s}" in named for s in self.species)
        polarisation = {"polarisation": "hyperpolarized" if relaxes else "thermal"}
        return type(self)(self.species, self.schedule, **(self.options | polarisation))

    @property
    def keeps_signal(self) -> bool:
        """Whether only relaxation can make the total signal fall."""
        return True

    def notes(self) -> list[str]:
        if self.relaxes:
            return [f"The {self.name} is hyperpolarized: each species relaxes.", *super().notes()]
        constant = ", and their sum is constant" if isinstance(self, Exchange) else ""
        return [
            f"The {self.name} is thermal: amplitudes are amounts{constant}. The option "
            "polarisation=hyperpolarized lets them relax."
        ]

    def undetermined_without(self, species: str) -> list[str]:
        return super().undetermined_without(species) if self.relaxes else []

    @abstractmethod
    def _evolve(self, values: np.ndarray) -> np.ndarray:
        """`[frames, species, sets]` for values `[sets, parameters]`, which may be complex."""

    def jacobian(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Derivatives by a complex step in every parameter at once."""
        steps = 1e-20 * np.where(values != 0, np.abs(values), 1e-20)
        moved = self._evolve(values + np.diag(1j * steps))
        return np.ascontiguousarray(moved[..., 0].real), moved.imag / steps


class Exchange(ReactingModel):
    """The first species turns into the second at `k_forward`, and back at `k_reverse`.

    `initial_<species>` is the amount at the first frame; further species take no part.
    """

    name = "exchange"
    choices: ClassVar = {"polarisation": POLARISATIONS}

    def __init__(self, species: Sequence[str], schedule: Schedule, **options: Any) -> None:
        super().__init__(species, schedule, **options)
        self.reacting = self.species[:2]

    def parameters(self) -> list[Parameter]:
        if len(self.species) < 2:
            raise InputError("The exchange model needs two species. Add a peak.")
        typical, fastest = 1 / self.schedule.span, self.fastest_rate
        relaxing = self.species if self.relaxes else ()
        return [
            Parameter("k_forward", typical, "1/s", 0.0, fastest),
            Parameter("k_reverse", typical, "1/s", 0.0, fastest),
            *(Parameter(f"initial_{name}", 1.0, "a.u.") for name in self.species),
            *(Parameter(f"r1_{name}", TYPICAL_R1, "1/s", 0.0, fastest) for name in relaxing),
        ]

    def amplitudes(self, values: np.ndarray) -> np.ndarray:
        return self._evolve(values[None])[..., 0].real

    def _evolve(self, values: np.ndarray) -> np.ndarray:
        count = len(self.species)
        forward, reverse = values.T[:2]
        state = values.T[2 : 2 + count]
        r1 = values.T[2 + count :] if self.relaxes else np.zeros_like(state)
        step = self.steps[:, None]
        # The exponential of a 2 × 2 matrix, from the mean and the half gap of its eigenvalues.
        mean = (forward + r1[0] + reverse + r1[1]) / 2
        skew = (reverse + r1[1] - forward - r1[0]) / 2
        gap = np.sqrt(skew**2 + forward * reverse + (1e-5 / self.schedule.span) ** 2)
        slow, closed = np.exp((gap - mean) * step), -np.expm1(-2 * gap * step)
        even, odd = slow * (1 - closed / 2), slow * closed / (2 * gap)
        kept = np.exp(-r1 * step[..., None])
        kept[:, 0], kept[:, 1] = even + skew * odd, even - skew * odd
        gained = np.zeros_like(kept)
        gained[:, 0], gained[:, 1] = reverse * odd, forward * odd
        partner = [1, 0, *range(2, count)]
        states = [state]
        for frame in range(len(step)):
            if self.relaxes:
                state = state * self.left[frame, :, None]
            state = kept[frame] * state + gained[frame] * state[partner]
            states.append(state)
        return np.array(states) * (self.read[..., None] if self.relaxes else 1.0)

    def starts(self, observed: np.ndarray, fixed: Mapping[str, float]) -> list[dict[str, float]]:
        if not self.relaxes:
            observed = observed * self.read
        before, restored, integral = self.balance(observed)
        start = {f"initial_{name}": before[0, i] for i, name in enumerate(self.species)}
        ones, slowest = np.ones(len(before)), 0.02 / self.schedule.span
        r1 = 0.0
        if self.relaxes:
            design = np.column_stack([-integral[:, :2].sum(axis=1), ones])
            r1 = max(regress(design, restored[:, :2].sum(axis=1))[0], slowest)
            start |= {f"r1_{name}": r1 for name in self.species}
        second = (restored if self.relaxes else before)[:, 1] + r1 * integral[:, 1]
        design = np.column_stack([integral[:, 0], -integral[:, 1], ones])
        forward, reverse = np.maximum(regress(design, second)[:2], slowest)
        return [
            start | {"k_forward": scale * forward, "k_reverse": scale * reverse}
            for scale in (1.0, 0.3, 3.0)
        ]
