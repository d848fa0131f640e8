"""A network of reactions, thermal or hyperpolarized."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import loggamma

from nmrdash.models.parameters import Parameter
from nmrdash.models.temporal import network_kernel as kernel
from nmrdash.models.temporal.base import Schedule
from nmrdash.models.temporal.bolus import Bolus
from nmrdash.models.temporal.conversion import TYPICAL_R1
from nmrdash.models.temporal.exchange import POLARISATIONS, ReactingModel
from nmrdash.models.temporal.reactions import (
    ACTIVATED,
    LAWS,
    MOST_MOLECULES,
    SATURABLE,
    Step,
    parse_reactions,
)

_TIMING = ("arrival", "duration", "shape")


class Network(ReactingModel):
    """The `reactions`, as `parse_reactions` reads them, each step with a rate `k_<from>_<to>`.

    Under Michaelis–Menten's law a step's rate is divided by `1 + Σ saturation × amount`, over both
    of its directions. `saturation` is 1/Km, so that zero is the law of mass action. An `activated`
    reaction gets under way as `1 − exp(−activation × t)` from the first frame on, like that of an
    enzyme with a lag phase, and its `k` is that at the last frame.

    `initial_<species>` is the amount at the first frame, and `response_<species>` the signal of a
    unit amount, which is held at 1 unless `responses=True`. A thermal inflow is
    constant. A hyperpolarized one is a bolus, before which there is no signal. A step passes the
    polarisation of each reactant to the product in the same place, or else to the last.
    """

    name = "network"
    choices: ClassVar = {
        "polarisation": POLARISATIONS,
        "law": LAWS,
        "input": ("boxcar", "gamma"),
        "responses": (False, True),
    }
    described_by = ("reactions",)

    def __init__(self, species: Sequence[str], schedule: Schedule, **options: Any) -> None:
        super().__init__(species, schedule, **options)
        text = self.options.get("reactions", "")
        self.reactions = parse_reactions(text, self.species, self.options["law"])
        self.pools = (*self.species, *self.reactions.hidden)
        self._has_bolus = self.relaxes and bool(self.reactions.inflows)
        involved = {name for step in self.reactions.steps for name in (*step[0], *step[1])}
        self.reacting = [name for name in self.species if name in involved] or list(self.species)

    @property
    def keeps_signal(self) -> bool:
        """A loss, a hidden product or two molecules that join take signal from a thermal sample."""
        seen = set(self.species)
        return bool(self.reactions.inflows) or all(
            sum(s in seen for s in step.products) >= sum(s in seen for s in step.reactants)
            for step in self.reactions.steps
        )

    @cached_property
    def _table(self) -> np.ndarray:
        steps = self.reactions.steps
        table = np.full((len(steps), kernel.MOLECULES + 2 * MOST_MOLECULES), -1)
        for row, step in zip(table, steps, strict=True):
            reverse = self._reverse(step)
            row[kernel.ORDER] = step.order
            row[kernel.REVERSE] = steps.index(reverse) if reverse else -1
            for first, side in zip((0, MOST_MOLECULES), step[:2], strict=True):
                row[kernel.MOLECULES + first :][: len(side)] = list(map(self.pools.index, side))
        return table

    def _reverse(self, step: Step) -> Step | None:
        return next((s for s in self.reactions.steps if s[:2] == step[1::-1]), None)

    def _reaction(self, step: Step) -> str:
        """The name of whichever of a reaction's directions comes first."""
        return min(step, self._reverse(step) or step, key=self.reactions.steps.index).name

    @cached_property
    def _parameters(self) -> list[Parameter]:
        typical, fastest, steps = 2 / self.schedule.span, self.fastest_rate, self.reactions.steps
        units = {1: "1/s", 2: "1/(a.u. s)", 3: "1/(a.u.² s)"}
        listed = [
            Parameter(
                f"k_{s.name}", typical, units[s.order], 0.0, np.inf if s.order > 1 else fastest
            )
            for s in steps
        ]
        listed += [
            Parameter(f"saturation_{s.name}", 1.0, "1/a.u.", 0.0)
            for s in steps
            if s.law == SATURABLE
        ]
        activated = dict.fromkeys(self._reaction(s) for s in steps if s.law == ACTIVATED)
        listed += [
            Parameter(f"activation_{name}", typical, "1/s", 1e-3 * typical, fastest)
            for name in activated
        ]
        if self.relaxes:
            listed += [Parameter(f"r1_{s}", TYPICAL_R1, "1/s", 0.0, fastest) for s in self.pools]
        listed += [Parameter(f"inflow_{s}", typical, "a.u./s", 0.0) for s in self.reactions.inflows]
        if self._has_bolus:
            listed += [p for p in self._bolus(self.species).parameters() if p.name in _TIMING]
        else:
            first = steps[0].reactants if steps else ()
            listed += [
                Parameter(
                    f"initial_{s}", float(s in first), "a.u.", 0.0, fixed=s not in self.species
                )
                for s in self.pools
            ]
        responses = [] if self.relaxes else self.reacting[1:]
        is_known = not self.options["responses"]
        return listed + [
            Parameter(f"response_{s}", 1.0, "", 0.0, fixed=is_known) for s in responses
        ]

    def _bolus(self, species: Sequence[str]) -> Bolus:
        columns = [self.species.index(name) for name in species]
        flips = self.schedule.flip_deg
        flips = np.asarray(flips)[:, columns] if np.shape(flips)[1:] > (1,) else flips  # type: ignore[arg-type]
        return Bolus(species, Schedule(self.schedule.axis, flips), input=self.options["input"])

    def parameters(self) -> list[Parameter]:
        return self._parameters

    def amplitudes(self, values: np.ndarray) -> np.ndarray:
        return self._evolve(values[None] + 0j)[..., 0].real

    def _evolve(self, values: np.ndarray) -> np.ndarray:
        by_name = dict(zip((p.name for p in self._parameters), values.T, strict=True))

        def table(prefixes: Sequence[str], names: Sequence[str], absent: float = 0.0) -> np.ndarray:
            """`[sets, prefixes, names]`."""
            found = np.full((len(values), len(prefixes), len(names)), absent, complex)
            for row, prefix in enumerate(prefixes):
                for column, name in enumerate(names):
                    found[:, row, column] = by_name.get(prefix + name, absent)
            return found

        steps = self.reactions.steps
        own = table(("k_", "saturation_"), [step.name for step in steps])
        rates = np.hstack([own, table(("activation_",), list(map(self._reaction, steps)))])
        is_activated = rates[0, 2] != 0
        rates[:, 0, is_activated] /= -np.expm1(-rates[:, 2, is_activated] * self.schedule.span)
        initial = table(("initial_",) * (1 + self.relaxes), self.pools).reshape(len(values), -1)
        timings = table(("",), (*_TIMING, ""), 1.0)[:, 0]
        timings[:, 3] = loggamma(timings[:, 2])
        kind = kernel.GAMMA if self.options["input"] == "gamma" else kernel.BOXCAR
        left = np.ones((len(self.left), len(self.pools)))
        left[:, : len(self.species)] = self.left
        states = kernel.evolve(
            self.schedule.axis,
            left,
            self._table,
            rates,
            table(("inflow_", "r1_"), self.pools),
            initial,
            kind if self._has_bolus else kernel.NO_INPUT,
            timings,
        )
        seen = states[..., -len(self.pools) :][..., : len(self.species)]
        sizes = self.read if self.relaxes else table(("response_",), self.species, 1.0)
        return (seen * sizes).transpose(1, 2, 0)

    def starts(self, observed: np.ndarray, fixed: Mapping[str, float]) -> list[dict[str, float]]:
        """Regress each species' change on the integrals of the steps' rates."""
        from scipy.optimize import nnls

        before, restored, _ = self.balance(observed if self.relaxes else observed * self.read)
        restored = restored if self.relaxes else before
        size, span = np.abs(before).max(), self.schedule.span
        amounts = dict.fromkeys(self.pools, np.full(len(before), size / 5))
        amounts |= dict(zip(self.species, before.T, strict=True))
        start = {f"initial_{name}": amounts[name][0] for name in self.species}
        start |= {f"r1_{name}": 2 / span for name in self.reactions.hidden}
        inflows, supplied = self.reactions.inflows, self.schedule.axis
        if self._has_bolus:
            lead = inflows[0] if inflows[0] in self.species else self.species[0]
            order = sorted(self.species, key=lambda name: name != lead)
            columns = [self.species.index(name) for name in order]
            found = self._bolus(order).starts(observed[:, columns], fixed)[0]
            start |= {name: found[name] for name in _TIMING if name in found}
            supplied = np.clip(supplied - found["arrival"], 0, found["duration"])

        def integral(rate: np.ndarray) -> np.ndarray:
            return np.append(0.0, np.cumsum(self.steps * (rate[1:] + rate[:-1]) / 2))

        def change(gained: Sequence[str], lost: Sequence[str] = ()) -> list[int]:
            return [gained.count(name) - lost.count(name) for name in self.species]

        terms = {f"inflow_{name}": np.outer(supplied, change([name])) for name in inflows}
        for step in self.reactions.steps:
            rate = np.prod([amounts[name] for name in step.reactants[: step.order]], axis=0)
            terms[f"k_{step.name}"] = np.outer(integral(rate), change(step[1], step[0]))
        for name in self.species if self.relaxes else ():
            terms[f"r1_{name}"] = np.outer(integral(amounts[name]), change([], [name]))
        design = np.array([(term - term.mean(axis=0)).ravel() for term in terms.values()])
        norms = np.linalg.norm(design, axis=1) + 1e-300
        target = (restored - restored.mean(axis=0)).ravel()
        solved = nnls(design.T / norms, target, maxiter=50 * len(norms))[0] / norms
        least = 0.02 * np.linalg.norm(target) / norms * (norms > 1e-200)
        start |= dict(zip(terms, np.maximum(solved, least).tolist(), strict=True))
        rates = [name for name in start if name.startswith("k_")]
        saturations = [p.name for p in self._parameters if p.name.startswith("saturation_")]
        # A saturated step needs a larger k for the same rate.
        factors = ((1.0, 0.0), (3.0, 3.0)) if saturations else ((1.0, 0.0), (0.3, 0.0), (3.0, 0.0))
        return [
            start | {k: factor * start[k] for k in rates} | dict.fromkeys(saturations, level / size)
            for factor, level in factors
        ]

    def derived(self, values: Mapping[str, Any]) -> dict[str, tuple[Any, str]]:
        """Km and Vmax of saturable steps, and the equilibrium constants of reversible ones."""
        found: dict[str, tuple[Any, str]] = {}
        steps = self.reactions.steps
        for step in steps:
            k, reverse = np.float64(values[f"k_{step.name}"]), self._reverse(step)
            if step.law == SATURABLE:
                km = 1 / np.float64(values[f"saturation_{step.name}"])
                found |= {f"km_{step.name}": (km, "a.u."), f"vmax_{step.name}": (k * km, "a.u./s")}
            if reverse and steps.index(reverse) > steps.index(step):
                unit = "" if reverse.order == step.order else f"a.u.^{reverse.order - step.order}"
                found[f"equilibrium_{step.name}"] = (k / values[f"k_{reverse.name}"], unit)
        return found

    def label(self, name: str) -> str | None:
        kinds = {"k": "k", "saturation": "1/Km", "km": "Km", "vmax": "Vmax", "equilibrium": "K"}
        kinds["activation"] = "Rate of activation"
        kind, _, rest = name.partition("_")
        step = next((step for step in self.reactions.steps if step.name == rest), None)
        return f"{kinds[kind]} {step.words}" if step and kind in kinds else None
