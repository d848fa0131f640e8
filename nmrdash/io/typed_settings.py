"""The arguments of `plan`, `fit` and `Limits` from typed text, for commands and pages alike."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from nmrdash.errors import InputError
from nmrdash.io import typed
from nmrdash.models.analysis import Peak

Text = str | Iterable[str]


def read_peaks(text: Text, unit: str) -> list[Peak]:
    """`NAME=POSITION`, in `unit` unless the position ends in `hz` or `ppm`."""
    peaks = []
    for name, position in typed.assignments(text, "The list of peaks"):
        own = next((end for end in ("hz", "ppm") if position.lower().endswith(end)), unit)
        value = typed.number(position.lower().removesuffix(own), f"The position of {name}")
        peaks.append(Peak(name, hz=value) if own == "hz" else Peak(name, value))
    return peaks


def read_offsets(text: Text) -> dict[str, list[float]]:
    """The peaks of a planned experiment, which has no ppm scale."""
    offsets: dict[str, list[float]] = {}
    for peak in read_peaks(text, "hz"):
        if peak.hz is None:
            raise InputError(f"With no file there is no ppm scale. Give {peak.name} in Hz.")
        offsets.setdefault(peak.name, []).append(peak.hz)
    return offsets


def read_values(text: Text) -> dict[str, float]:
    return {n: typed.number(v, n) for n, v in typed.assignments(text, "The list of values")}


def read_priors(text: Text) -> dict[str, tuple[float, float]]:
    """`NAME=MEAN,SD`, several apart by semicolons, or by commas before each name."""
    joined = text if isinstance(text, str) else ";".join(text)
    priors = {}
    for item in filter(str.strip, re.split(r";|,(?=[^,;=]*=)", joined)):
        name, _, value = (part.strip() for part in item.partition("="))
        priors[name] = typed.prior(value, f"The prior of {name}")
    return priors


def read_options(text: Text) -> dict[str, bool | int | str]:
    return {n: typed.switch(v) for n, v in typed.assignments(text, "The list of options")}


def read_ranges(text: Text) -> dict[str, tuple[float, float]]:
    pairs = typed.assignments(text, "The list of uncertain values")
    return {name: typed.number_range(span, f"The range of {name}") for name, span in pairs}


def read_limits(given: Mapping[str, Any]) -> dict[str, Any]:
    """Fields of `Limits`, of which the ranges are text. Empty ones are left out."""
    return {
        field: typed.number_range(value, f"The limit {field}") if isinstance(value, str) else value
        for field, value in given.items()
        if value is not None and str(value).strip()
    }
