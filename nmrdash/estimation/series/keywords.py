"""The fields of `Analysis` as keyword arguments, for editors, `help` and `inspect.signature`."""

import dataclasses
import inspect
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict, TypeVar

from nmrdash.models.analysis import Analysis, Peak
from nmrdash.models.basis_set import BasisSet
from nmrdash.models.temporal import TemporalModel

Function = TypeVar("Function", bound=Callable[..., Any])


class Settings(TypedDict, total=False):
    """`Analysis` describes each."""

    model: str | TemporalModel | type[TemporalModel] | None
    peaks: Mapping[str, float | Sequence[float]] | Sequence[Peak]
    preset: str | None
    line_shape: str
    phasing: str
    fix: Mapping[str, float]
    bounds: Mapping[str, tuple[float | None, float | None]]
    tie: Mapping[str, str]
    start: Mapping[str, float]
    regions_ppm: Sequence[tuple[float, float]]
    baseline: bool | str
    drift: bool | str
    scatter: float | None
    rank: int | None
    options: Mapping[str, Any]
    priors: Mapping[str, tuple[float, float]]
    lags_s: Mapping[str, float]
    moving: bool | str
    outliers: bool
    basis: BasisSet | str | os.PathLike[str] | None
    metabolites: Sequence[str]
    groups: Sequence[str]
    macromolecules: bool | str
    water: bool


def lists_settings(function: Function) -> Function:
    """Put the fields in place of `**settings`, in the signature and in the docstring.

    The function keeps `**settings`, since it must tell a default from a value that was given.
    """
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
    defaults = vars(Analysis("")) | {"model": None}
    keywords = [
        inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=defaults[field.name])
        for field in dataclasses.fields(Analysis)
    ]
    function.__signature__ = signature.replace(parameters=own + keywords)  # type: ignore[attr-defined]
    described = (inspect.getdoc(Analysis) or "").partition("Attributes:")[2]
    text = re.sub(r"\n +\*\*settings:.*", "", inspect.getdoc(function) or "")
    function.__doc__ = f"{text}\n\nKeyword Args:{described}"
    return function
