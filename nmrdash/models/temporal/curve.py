"""Models in which every species follows one formula with parameters of its own."""

from __future__ import annotations

import inspect
import itertools
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from nmrdash.errors import InputError
from nmrdash.models.parameters import Parameter
from nmrdash.models.temporal.base import TemporalModel, difference_step

# The package relies on these. Any other model gives way to a user's of the same name.
_RESERVED = ("block", "bolus", "decay", "diffusion", "exchange", "inputless", "recovery")


class CurveModel(TemporalModel):
    """`amplitude_<species> * curve(axis, ...)`."""

    shared: ClassVar[tuple[str, ...]] = ()
    """The arguments of `curve` that have one value for all species."""
    analytic: ClassVar[bool] = True
    """Whether `curve` takes complex arguments, which gives derivatives with no rounding error."""

    @abstractmethod
    def curve(self, axis: np.ndarray, *arguments: Any) -> np.ndarray:
        """The formula at unit amplitude. Its arguments broadcast against `axis`."""

    @abstractmethod
    def arguments(self) -> list[Parameter]:
        """The arguments of `curve` after the axis."""

    @abstractmethod
    def trials(self) -> Sequence[Sequence[float] | np.ndarray]:
        """For each argument, the values among which to look for a start."""

    def _name(self, argument: str, species: str) -> str:
        return argument if argument in self.shared else f"{argument}_{species}"

    @cached_property
    def _layout(self) -> tuple[list[Parameter], np.ndarray]:
        """The parameters, and `[arguments + 1, species]` where each species finds its own."""
        arguments = [*self.arguments(), Parameter("amplitude", 1.0, "a.u.")]
        named = {
            self._name(a.name, s): a._replace(name=self._name(a.name, s))
            for a in arguments
            for s in self.species
        }
        order = list(named)
        index = [[order.index(self._name(a.name, s)) for s in self.species] for a in arguments]
        return list(named.values()), np.array(index)

    @property
    def places(self) -> np.ndarray:
        """`[arguments + 1, species]` where in the values each species has its own, and its size."""
        return self._layout[1]

    def meaningless_without(self, species: str) -> list[str]:
        return [self._name(a.name, species) for a in self.arguments() if a.name not in self.shared]

    def parameters(self) -> list[Parameter]:
        return self._layout[0]

    def amplitudes(self, values: np.ndarray) -> np.ndarray:
        *arguments, amplitude = values[self._layout[1]]
        return amplitude * self.curve(self.schedule.axis[:, None], *arguments)

    def jacobian(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parameters, index = self._layout
        *arguments, amplitude = values[index]
        axis, columns = self.schedule.axis[:, None], np.arange(len(self.species))
        curve = self.curve(axis, *arguments)
        derivatives = np.zeros((len(axis), len(columns), len(values)))
        derivatives[:, columns, index[-1]] = curve

        def moved(position: int, step: np.ndarray) -> np.ndarray:
            return self.curve(axis, *(a + step * (i == position) for i, a in enumerate(arguments)))

        for position, argument in enumerate(arguments):
            step = difference_step(argument, parameters[index[position, 0]].value)
            if self.analytic:
                slope = moved(position, 1e-5j * step).imag / (1e-5 * step)
            else:
                slope = (moved(position, step) - moved(position, -step)) / (2 * step)
            derivatives[:, columns, index[position]] = amplitude * slope
        return amplitude * curve, derivatives

    def starts(self, observed: np.ndarray, fixed: Mapping[str, float]) -> list[dict[str, float]]:
        """Try a grid for each species. The strongest one settles the shared arguments."""
        start = dict(fixed)
        for column in np.argsort(-np.linalg.norm(observed, axis=0)):
            names = [self._name(a.name, self.species[column]) for a in self.arguments()]
            choices = [
                [start[name]] if name in start else trial
                for name, trial in zip(names, self.trials(), strict=True)
            ]
            grid = np.array(list(itertools.product(*choices)), dtype=float)
            with np.errstate(all="ignore"):
                curves = self.curve(self.schedule.axis[:, None], *grid.T)
                overlap = observed[:, column] @ curves
                amplitude = overlap / np.sum(curves**2, axis=0)
                best = np.argmax(np.nan_to_num(amplitude * overlap, nan=-1.0, posinf=-1.0))
            start |= dict(zip(names, grid[best], strict=True))
            start[f"amplitude_{self.species[column]}"] = np.nan_to_num(amplitude[best])
        return [start]


def temporal_model(
    function: Callable[..., np.ndarray] | None = None,
    *,
    units: Mapping[str, str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    shared: Sequence[str] = (),
    signed: bool = False,
) -> Any:
    """Turn a NumPy function of time into a model of the function's name.

    The first argument is the time in s. Each further one needs a default, a typical value, and
    becomes the parameter `<argument>_<species>` (or `<argument>`, if `shared` lists it).
    `amplitude_<species>` scales the curve.

    Args:
        function: From `[frames]` times in s, and its parameters, to `[frames]` amplitudes.
        units: Argument name to its unit.
        bounds: Argument name to `(lower, upper)`.
        shared: The arguments that all species share.
        signed: Whether the curve can be negative.
    """
    if function is None:
        return lambda f: temporal_model(f, units=units, bounds=bounds, shared=shared, signed=signed)
    name = function.__name__
    if name in _RESERVED:
        raise InputError(f"{name} is a built-in model. Give your function another name.")
    arguments = []
    for argument in list(inspect.signature(function).parameters.values())[1:]:
        if not isinstance(argument.default, int | float):
            raise InputError(f"Give the argument {argument.name} of {name} a typical value.")
        lower, upper = (bounds or {}).get(argument.name, (-np.inf, np.inf))
        unit = (units or {}).get(argument.name, "")
        arguments.append(Parameter(argument.name, float(argument.default), unit, lower, upper))
    # An odd count keeps the default itself on a grid of at most a few thousand points.
    count = min(21, int(4000 ** (1 / max(len(arguments), 1))) - 1) | 1
    factors = 30.0 ** np.linspace(-1, 1, count) if count > 1 else np.ones(1)
    members = {
        "__module__": function.__module__,
        "__doc__": function.__doc__,
        "name": name,
        "shared": tuple(shared),
        "signed": signed,
        "analytic": False,
        "curve": staticmethod(function),
        "arguments": lambda _: arguments,
        "trials": lambda _: [np.clip(a.value * factors, a.lower, a.upper) for a in arguments],
    }
    return type(name, (CurveModel,), members)
