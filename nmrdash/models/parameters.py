"""Named parameters that can be fixed, bounded or tied, and their map to a free vector."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nmrdash.errors import InputError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_TIE = re.compile(rf"\s*(?:(-?{_NUMBER})\s*\*)?\s*(.+?)\s*(?:([+-])\s*({_NUMBER}))?\s*")


class Tie(NamedTuple):
    """A parameter's value is `factor * target + offset`."""

    target: str
    factor: float = 1.0
    offset: float = 0.0


class Parameter(NamedTuple):
    """One number of a model.

    Attributes:
        reported: False for the per-frame unknowns that a result does not list.
        kinked: The model has corners in this parameter, as at the edges of a boxcar.
        prior: The mean and the standard deviation of what is known of it beforehand.
    """

    name: str
    value: float
    unit: str = ""
    lower: float = -np.inf
    upper: float = np.inf
    fixed: bool = False
    tie: Tie | None = None
    reported: bool = True
    kinked: bool = False
    prior: tuple[float, float] | None = None


_FIELDS = {field: column for column, field in enumerate(Parameter._fields)}


class ParameterSet:
    """An immutable, ordered set of parameters. A fit moves `values[free]` and no more."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self._parameters = tuple(parameters)
        self.names = tuple([parameter.name for parameter in self._parameters])
        self.index = dict(zip(self.names, range(len(self.names)), strict=True))
        if len(self.index) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise InputError(f"Two parameters would be called {twice}. Rename a species.")
        self._free = [p for p in self._parameters if not p.fixed and p.tie is None]
        self.free = np.array([self.index[p.name] for p in self._free], dtype=int)

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self._parameters)

    def __len__(self) -> int:
        return len(self._parameters)

    def __contains__(self, name: object) -> bool:
        return name in self.index

    def __getitem__(self, name: str) -> Parameter:
        return self._parameters[self.index[name]]

    @cached_property
    def _affine(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each value is `factor * free[source] + constant`; a fixed one has the factor 0."""
        source, factor = np.zeros(len(self), int), np.zeros(len(self))
        source[self.free], factor[self.free] = np.arange(len(self.free)), 1.0
        constant = np.array([p.value if p.fixed else 0.0 for p in self], dtype=float)
        for position, parameter in enumerate(self):
            if parameter.tie is not None:
                name, scale, offset = self._root(parameter)
                root = self.index[name]
                source[position], factor[position] = source[root], scale * factor[root]
                constant[position] = scale * constant[root] + offset
        return source, factor, constant

    def _root(self, parameter: Parameter) -> Tie:
        factor, offset, start = 1.0, 0.0, parameter.name
        for _ in self:
            if parameter.tie is None:
                return Tie(parameter.name, factor, offset)
            offset += factor * parameter.tie.offset
            factor *= parameter.tie.factor
            parameter = self[parameter.tie.target]
        raise InputError(f"The ties of {start} form a circle. Leave one of them free.")

    @cached_property
    def matrix(self) -> np.ndarray:
        """`[all, free]` the derivative of every value by the free ones."""
        source, factor, _ = self._affine
        return (source[:, None] == np.arange(len(self.free))) * factor[:, None]

    @property
    def moving(self) -> np.ndarray:
        """`[all]` which parameters are free, or tied to a free one."""
        return self._affine[1] != 0

    def expand(self, free_values: np.ndarray) -> np.ndarray:
        """All values, with the ties applied, from the free ones along the last axis."""
        source, factor, constant = self._affine
        if not len(self.free):
            return constant + np.zeros((*np.shape(free_values)[:-1], 1))
        return np.asarray(free_values).take(source, axis=-1) * factor + constant

    def spread(self, stderr: np.ndarray) -> np.ndarray:
        """`[all]` the standard errors that follow from those of the free parameters."""
        source, factor, _ = self._affine
        return np.abs(factor) * np.where(factor != 0, np.append(stderr, 0.0)[source], 0.0)

    @cached_property
    def free_names(self) -> list[str]:
        return [parameter.name for parameter in self._free]

    def free_field(self, field: str) -> np.ndarray:
        """One attribute of the free parameters, such as `"value"` or `"lower"`."""
        column = _FIELDS[field]
        return np.array([parameter[column] for parameter in self._free])

    @cached_property
    def prior_root(self) -> tuple[np.ndarray, np.ndarray]:
        """`[priors, free]` and `[priors]`, whose `‖root @ free − target‖²` is −2 log prior."""
        known = [(i, *p.prior) for i, p in enumerate(self) if p.prior and self.moving[i]]
        if not known:
            return np.zeros((0, len(self.free))), np.zeros(0)
        positions, means, sds = map(np.array, zip(*known, strict=True))
        return self.matrix[positions] / sds[:, None], (means - self._affine[2][positions]) / sds

    def search_space(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The free parameters' values, lower bounds and upper bounds."""
        table = np.array([(p.value, p.lower, p.upper) for p in self._free], float).reshape(-1, 3)
        return table[:, 0].copy(), table[:, 1].copy(), table[:, 2].copy()

    def differentiate(
        self, jacobian: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], at: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Call a model's `jacobian` at these free values, and give its slopes by them."""
        model, slopes = jacobian(self.expand(at))
        if self._has_ties:
            return model, slopes @ self.matrix
        return model, slopes.take(self.free, axis=-1)

    @cached_property
    def _has_ties(self) -> bool:
        return any(parameter.tie is not None for parameter in self)

    @cached_property
    def values(self) -> np.ndarray:
        return self.expand(self.free_field("value"))

    def as_dict(self) -> dict[str, float]:
        return dict(zip(self.names, self.values.tolist(), strict=True))

    def at(self, free_values: np.ndarray) -> ParameterSet:
        """The same set with the free parameters moved."""
        moved = object.__new__(ParameterSet)
        moved.__dict__.update(self.__dict__, values=self.expand(free_values))
        pairs = zip(self._parameters, moved.values.tolist(), strict=True)
        moved._parameters = tuple([_with_value(p, value) for p, value in pairs])
        moved._free = [moved._parameters[position] for position in self.free.tolist()]
        return moved

    def changed(self, changes: Mapping[str, Mapping[str, Any]]) -> ParameterSet:
        """A copy with other attributes: `{"r1_lactate": {"value": 0.04, "fixed": True}}`."""
        check_names(changes, self)
        return ParameterSet(_changed(p, changes[p.name]) if p.name in changes else p for p in self)

    def within(self, parameters: Iterable[Parameter]) -> ParameterSet:
        """Other parameters, each replaced by this set's of the same name if it has one."""
        return ParameterSet([self[p.name] if p.name in self.index else p for p in parameters])

    def with_values(self, values: Mapping[str, float]) -> ParameterSet:
        return self.changed({name: {"value": float(value)} for name, value in values.items()})

    def starting_at(self, values: Mapping[str, float]) -> ParameterSet:
        """Move the free parameters that `values` names, keeping each inside its bounds."""
        return ParameterSet(
            _with_value(p, min(max(float(values[p.name]), p.lower), p.upper))
            if p.name in values and not p.fixed
            else p
            for p in self
        )

    def constrained(
        self,
        fix: Mapping[str, float],
        bounds: Mapping[str, tuple[float, float]],
        tie: Mapping[str, str],
        priors: Mapping[str, tuple[float, float]] | None = None,
    ) -> ParameterSet:
        """Apply those of a user's constraints that name parameters of this set."""
        changes: dict[str, dict[str, Any]] = {}
        for name in self.index.keys() & {*fix, *bounds, *tie}:
            parameter = self[name]
            if name in fix:
                _check_physical(parameter, fix[name])
                changes[name] = {"value": fix[name], "fixed": True, "tie": None}
            elif name in tie:
                changes[name] = {"fixed": False, "tie": self._parse_tie(name, tie[name])}
            else:
                lower, upper = bounds[name]
                value = min(max(parameter.value, lower), upper)
                changes[name] = {"value": value, "lower": lower, "upper": upper}
                changes[name] |= {"fixed": False, "tie": None}
        for name in self.index.keys() & (priors or {}):
            mean, sd = (priors or {})[name]
            _check_physical(self[name], mean)
            own = changes.setdefault(name, {"fixed": False, "tie": None})
            lower, upper = bounds.get(name, (self[name].lower, self[name].upper))
            own |= {"value": min(max(mean, lower), upper), "prior": (mean, sd)}
        return self.changed(changes) if changes else self

    def _parse_tie(self, name: str, text: str) -> Tie:
        if text in self:
            return Tie(text)
        match = _TIE.fullmatch(text)
        if match is None or match[2] not in self:
            raise InputError(
                f"Cannot tie {name} to {text!r}. Write NAME, 2*NAME or NAME+3, with one of: "
                f"{_listed(self)}."
            )
        offset = float(match[3] + match[4]) if match[4] else 0.0
        return Tie(match[2], float(match[1] or 1.0), offset)


def _with_value(parameter: Parameter, value: float) -> Parameter:
    """Three times as fast as `_replace`, and a fit does it a thousand times."""
    return tuple.__new__(Parameter, (parameter[0], value, *parameter[2:]))


def _changed(parameter: Parameter, changes: Mapping[str, Any]) -> Parameter:
    fields = list(parameter)
    for field, value in changes.items():
        fields[_FIELDS[field]] = value
    return tuple.__new__(Parameter, fields)


def check_names(names: Iterable[str], *sets: ParameterSet) -> None:
    """Refuse a name that none of the sets has."""
    for name in names:
        if not any(name in parameters for parameters in sets):
            known = ", ".join(_listed(parameters) for parameters in sets)
            raise InputError(f"There is no parameter {name}. This model has: {known}.")


def _listed(parameters: ParameterSet) -> str:
    return ", ".join(parameter.name for parameter in parameters if parameter.reported)


def _check_physical(parameter: Parameter, value: float) -> None:
    # Other limits only keep a search in range, so a user may fix a value beyond them.
    signed = parameter.lower < 0 or parameter.unit in ("Hz", "rad") or parameter.kinked
    if not signed and (value < 0 or (value == 0 and parameter.lower > 0)):
        raise InputError(f"{parameter.name} cannot be {value:g}. Give a positive value.")
