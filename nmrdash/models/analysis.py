"""What to fit: the settings that, with the data, reproduce a result."""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nmrdash.errors import InputError
from nmrdash.models.lines import LINE_SHAPES
from nmrdash.models.presets import PRESETS
from nmrdash.models.temporal import MODELS, TemporalModel
from nmrdash.serialise import to_plain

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
            `"inputless"`, `"exchange"`, `"block"` or one of your own.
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
            "options": {**(getattr(self.model, "options", {}) if is_built else {}), **self.options},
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
        if analysis is None and "model" not in settings:
            raise InputError(
                f"Name a temporal model with model=. Choose from: {', '.join(sorted(MODELS))}."
            )
        if analysis is None:
            return cls(**settings)
        if not isinstance(analysis, cls):
            raise InputError(f"The analysis is {analysis!r}; give an Analysis, or keywords.")
        return dataclasses.replace(analysis, **settings) if settings else analysis

    @property
    def named(self) -> set[str]:
        """Every parameter that the settings mention."""
        return {*self.fix, *self.bounds, *self.tie, *self.start, *self.priors}

    def replace(self, **changes: Any) -> Analysis:
        return self.of(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON can hold them; an open bound is `None`."""
        return to_plain(dataclasses.asdict(self))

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
