"""What to fit: the settings that, with the data, reproduce a result."""

from __future__ import annotations

import dataclasses
import difflib
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from nmrdash.errors import InputError
from nmrdash.models.basis_set import BasisSet
from nmrdash.models.lines import LINE_SHAPES
from nmrdash.models.presets import PRESETS
from nmrdash.models.temporal import MODELS, TemporalModel
from nmrdash.serialise import to_plain

AUTO = "auto"
"""In place of a model's name: the data choose."""
PHASINGS = ("auto", "common", "delay", "lines")


@dataclass(frozen=True)
class Peak:
    """About where a line of a species is: at `ppm`, or at `hz` from the centre.

    Several peaks of one name are one species. `j_hz` splits the line by first-order couplings.
    """

    name: str
    ppm: float | None = None
    hz: float | None = None
    j_hz: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError("Every peak needs a name.")
        if (self.ppm is None) == (self.hz is None):
            raise InputError(f"Give the peak {self.name} one position, in ppm or in hz.")
        unit = "hz" if self.ppm is None else "ppm"
        position = _number(getattr(self, unit), f"The position of {self.name}")
        object.__setattr__(self, unit, position)
        couplings = tuple(_number(j, f"A coupling of {self.name}") for j in self.j_hz)
        object.__setattr__(self, "j_hz", couplings)


@dataclass(frozen=True)
class Analysis:
    """The settings of a fit. Whatever is left at `"auto"` is decided from the data and noted.

    Attributes:
        model: A temporal model, or its name: `"decay"`, `"recovery"`, `"diffusion"`, `"bolus"`,
            `"inputless"`, `"network"`, `"glm"`, another of `nmrdash.models.MODELS`, or one of your
            own. `"auto"` takes the one that `compare_models` prefers.
        peaks: `Peak` objects, or a mapping from name to ppm. The first is the substrate.
        preset: A named pattern of peaks to look for. `peaks` add to it or replace its entries.
        line_shape: `"lorentzian"`, `"gaussian"` or `"voigt"`, each with no envelope.
        phasing: One phase for all lines (`"common"`), that and an acquisition delay (`"delay"`),
            or a phase for each line (`"lines"`).
        fix: Parameter name to the value at which it is held.
        bounds: Parameter name to `(lower, upper)`; `None` leaves a side open.
        tie: Parameter name to `"other"`, `"2*other"` or `"other+3"`.
        start: Parameter name to its starting value.
        regions_ppm: `(low, high)` ranges to fit; none means that they are chosen as needed.
        baseline: Whether to allow for a smooth baseline in every frame.
        drift: Whether to correct each frame's frequency and phase.
        scatter: The relative amplitude scatter of `hml`; `None` estimates it.
        rank: The rank of `ls-svd` and `mle-svd`; `None` is the lowest that keeps every
            visible species and identifies the model.
        options: The model's own, such as `{"pulses": True}` for `decay`.
        priors: Parameter name to the `(mean, sd)` of a Gaussian prior. `flip_scale` is a common
            factor on all flip angles.
        lags_s: Species name to how long after each frame's time it was read.
        moving: Whether widths, shifts and shapes may change through the series.
        outliers: Whether frames that lie far off the curves are weighed down.
        basis: A `BasisSet`, or its path, whose members are fitted in place of peaks.
        metabolites: The members of the basis to fit; by default all.
        groups: Members that share a shift and a width and are summed, each as `"Glu+Gln"`.
        macromolecules: Whether to add Gaussian ones to a ¹H basis; by default if it has none.
        water: Whether to subtract residual water before a ¹H basis is fitted.
    """

    model: str
    peaks: Sequence[Peak] = ()
    preset: str | None = None
    line_shape: str = "auto"
    phasing: str = "auto"
    fix: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    tie: Mapping[str, str] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    regions_ppm: Sequence[tuple[float, float]] = ()
    baseline: bool | str = "auto"
    drift: bool | str = "auto"
    scatter: float | None = None
    rank: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    priors: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    lags_s: Mapping[str, float] = field(default_factory=dict)
    moving: bool | str = "auto"
    outliers: bool = True
    basis: BasisSet | None = None
    metabolites: Sequence[str] = ()
    groups: Sequence[str] = ()
    macromolecules: bool | str = "auto"
    water: bool = True

    def __post_init__(self) -> None:
        for name in ("fix", "bounds", "tie", "start", "options", "priors", "lags_s"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"The setting {name} maps names to values. Give a dictionary.")
        is_built = isinstance(self.model, TemporalModel)
        tidied = {
            "model": _model_name(self.model),
            "priors": {k: checked_prior(k, pair) for k, pair in self.priors.items()},
            "lags_s": {k: _number(v, f"The lag of {k}") for k, v in self.lags_s.items()},
            "peaks": _peaks(self.peaks),
            "fix": {k: _number(v, f"The value of {k}") for k, v in self.fix.items()},
            "start": {k: _number(v, f"The start of {k}") for k, v in self.start.items()},
            "bounds": {
                k: _bounds(k, *_pair(pair, f"The bounds of {k}")) for k, pair in self.bounds.items()
            },
            "tie": {k: str(v) for k, v in self.tie.items()},
            "regions_ppm": tuple(_region(*_pair(pair, "A region")) for pair in self.regions_ppm),
            "options": _plain(
                (getattr(self.model, "options", {}) if is_built else {}) | {**self.options}
            ),
            "basis": _basis(self.basis),
            "metabolites": _names(self.metabolites, "metabolites"),
            "groups": _names(self.groups, "groups"),
        }
        for name, value in tidied.items():
            object.__setattr__(self, name, value)
        _choose("preset", self.preset, (None, *PRESETS))
        _choose("line shape", self.line_shape, ("auto", *LINE_SHAPES))
        _choose("phasing", self.phasing, PHASINGS)
        _choose("baseline", self.baseline, ("auto", True, False))
        _choose("drift", self.drift, ("auto", True, False))
        _choose("moving", self.moving, ("auto", True, False))
        _choose("outliers", self.outliers, (True, False))
        _choose("macromolecules", self.macromolecules, ("auto", True, False))
        _choose("water", self.water, (True, False))
        if self.basis is not None and (self.peaks or self.preset):
            raise InputError("A basis takes the place of peaks. Give basis= or peaks=, not both.")
        if self.basis is None and (self.metabolites or self.groups):
            raise InputError("Metabolites and groups are members of a basis. Give it with basis=.")
        if self.scatter is not None and _number(self.scatter, "The scatter") < 0:
            raise InputError("The scatter is a relative size, such as 0.05; it cannot be negative.")
        if self.rank is not None and (_number(self.rank, "The rank") < 1 or self.rank % 1):
            raise InputError(f"The rank is {self.rank}; give a whole number from 1 up.")
        for name in self.fix.keys() & self.tie.keys():
            raise InputError(f"{name} is both fixed and tied. Choose one.")
        for name in self.priors.keys() & {*self.fix, *self.tie}:
            raise InputError(f"{name} has a prior, and is also fixed or tied. Choose one.")

    @classmethod
    def of(cls, analysis: Analysis | None = None, /, **settings: Any) -> Analysis:
        """An analysis with these settings changed, or a new one. A mistyped name is explained."""
        known = [each.name for each in dataclasses.fields(cls)]
        for name in settings.keys() - set(known):
            close = difflib.get_close_matches(name, known, 1, 0.5)
            hint = f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(known)}."
            raise InputError(f"There is no setting {name!r}. {hint}")
        if settings.get("model", "") is None:
            del settings["model"]
        if analysis is None:
            return cls(settings.pop("model", AUTO), **settings)
        if not isinstance(analysis, cls):
            raise InputError(f"The analysis is {analysis!r}; give an Analysis, or keywords.")
        return dataclasses.replace(analysis, **settings) if settings else analysis

    @property
    def named(self) -> set[str]:
        """Every parameter that the settings mention."""
        return {*self.fix, *self.bounds, *self.tie, *self.start, *self.priors}

    def require_model(self) -> Analysis:
        """For what must be fitted alike throughout, such as the files of a group."""
        if self.model == AUTO:
            raise InputError(
                f"Name a temporal model with model=. Choose from: {', '.join(sorted(MODELS))}."
            )
        return self

    def replace(self, **changes: Any) -> Analysis:
        return self.of(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON can hold them; an open bound is `None`, and a basis its path."""
        basis = self.basis and (self.basis.source or self.basis.name)
        peaks = list(map(dataclasses.asdict, self.peaks))
        return to_plain(vars(self) | {"peaks": peaks, "basis": basis})

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> Analysis:
        try:
            return cls(**settings)
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(f"These are not the settings of an analysis: {error}.") from None


def _number(value: Any, what: str) -> float:
    try:
        if math.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} is {value!r}; give a finite number.")


def _plain(options: Mapping[str, Any]) -> dict[str, Any]:
    """As JSON gives them back. A design matrix may come as a data frame."""
    return {
        name: to_plain(value.to_dict("list") if hasattr(value, "columns") else value)
        for name, value in options.items()
    }


def _basis(basis: Any) -> BasisSet | None:
    if isinstance(basis, str | os.PathLike):
        # Readers belong to a higher layer, which only a path needs.
        return import_module("nmrdash.io.basis").read_basis(basis)
    if not isinstance(basis, BasisSet | None):
        raise InputError(f"The basis is {basis!r}; give a path, or what read_basis returns.")
    return basis


def _names(names: Any, setting: str) -> tuple[str, ...]:
    listed = names.split(",") if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not all(isinstance(each, str) for each in listed):
        raise InputError(f"The setting {setting} is {names!r}; give a list of names.")
    return tuple(name.strip() for name in listed if name.strip())


def _model_name(model: Any) -> str:
    kind = model if isinstance(model, type) else type(model)
    if issubclass(kind, TemporalModel) and kind.name:
        return kind.name
    if not isinstance(model, str):
        raise InputError(f"The model is {model!r}; give a temporal model, or its name.")
    return model


def _pair(pair: Any, what: str) -> tuple[Any, Any]:
    try:
        first, second = [] if isinstance(pair, str) else pair
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a pair of numbers, not {pair!r}.") from None
    return first, second


def checked_prior(name: str, prior: Any) -> tuple[float, float]:
    """The mean and the standard deviation of a Gaussian prior."""
    what = f"The prior of {name}"
    mean, sd = (_number(each, what) for each in _pair(prior, f"{what} (mean and SD)"))
    if sd <= 0:
        raise InputError(f"{what} has the SD {sd:g}. Give a positive one, or fix the parameter.")
    return mean, sd


def _peaks(peaks: Any) -> tuple[Peak, ...]:
    if isinstance(peaks, Mapping):
        return tuple(
            Peak(name, ppm)
            for name, shifts in peaks.items()
            for ppm in (shifts if isinstance(shifts, list | tuple) else [shifts])
        )
    try:
        return tuple(peak if isinstance(peak, Peak) else Peak(**peak) for peak in peaks)
    except TypeError:
        raise InputError(f"The peaks are {peaks!r}; give names with shifts, or Peaks.") from None


def _bounds(name: str, lower: float | None, upper: float | None) -> tuple[float, float]:
    low = -math.inf if lower is None else float(lower)
    high = math.inf if upper is None else float(upper)
    if not low < high:
        raise InputError(f"The bounds of {name} are {low:g} and {high:g}; give the lower first.")
    return low, high


def _region(*edges: float) -> tuple[float, float]:
    low, high = sorted(_number(edge, "The edge of a region") for edge in edges)
    if low == high:
        raise InputError(f"The region at {low:g} ppm has no width. Give two different edges.")
    return low, high


def _choose(what: str, value: Any, choices: tuple[Any, ...]) -> None:
    if value not in choices:
        listed = ", ".join(str(choice) for choice in choices if choice is not None)
        raise InputError(f"There is no {what} {value!r}. Choose one of: {listed}.")
