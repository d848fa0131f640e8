"""Peaks, regions and constraints as the rows of text that a user types, and back."""

import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import typed
from nmrdash.models import Analysis, Line, LineModel, Peak
from nmrdash.models.parameters import Parameter
from nmrdash.models.temporal import MODELS
from nmrdash.models.temporal.acquisition import FLIP_SCALE, AcquiredModel, Acquisition
from nmrdash.models.temporal.conversion import PulsedModel
from nmrdash.models.temporal.reactions import MASS_ACTION, single_reactions

Row = Sequence[str]

PEAK_COLUMNS = ("Species", "Position", "J (Hz)")
REGION_COLUMNS = ("From (ppm)", "To (ppm)")
RULE_COLUMNS = ("Fix at", "Lower", "Upper", "Tie to", "Start", "Prior")
NO_RULE = ("",) * len(RULE_COLUMNS)


def number(text: str, what: str) -> float:
    """A number with a decimal point or comma, or a fraction such as 1/30."""
    return typed.number(text.replace(",", "."), what)


def _text(value: float | None) -> str:
    return (
        "" if value is None or not math.isfinite(value) else repr(float(value)).removesuffix(".0")
    )


def peak_row(peak: Peak) -> list[str]:
    position = _text(peak.ppm) if peak.hz is None else f"{_text(peak.hz)} Hz"
    return [peak.name, position, " ".join(map(_text, peak.j_hz))]


def read_peak(row: Row) -> Peak | None:
    """`None` for a row that is not filled in yet."""
    name, position, couplings = row
    if not (name and position):
        return None
    unit = "hz" if position.lower().endswith("hz") else "ppm"
    value = number(position.lower().removesuffix(unit), f"The position of {name}")
    words = couplings.replace(", ", " ").replace(";", " ").split()
    j_hz = tuple(number(word, f"A coupling of {name}") for word in words)
    return Peak(name, hz=value, j_hz=j_hz) if unit == "hz" else Peak(name, value, j_hz=j_hz)


def region_row(region: Sequence[float]) -> list[str]:
    return [_text(edge) for edge in sorted(region)]


def read_region(row: Row) -> tuple[float, float] | None:
    if not all(row):
        return None
    low, high = sorted(number(edge, "The edge of a region") for edge in row)
    return low, high


def rule_rows(analysis: Analysis) -> dict[str, list[str]]:
    """The cells under `RULE_COLUMNS` for each parameter that the analysis names."""
    return {
        name: [
            _text(analysis.fix.get(name)),
            *map(_text, analysis.bounds.get(name, (None, None))),
            analysis.tie.get(name, ""),
            _text(analysis.start.get(name)),
            " ± ".join(map(_text, analysis.priors.get(name, ()))),
        ]
        for name in analysis.named
    }


def read_rules(rules: Mapping[str, Row], parameters: Sequence[Parameter]) -> dict[str, Any]:
    """The settings that name these parameters. An empty bound is the model's own."""
    settings: dict[str, Any] = {"fix": {}, "bounds": {}, "tie": {}, "start": {}, "priors": {}}
    for parameter in parameters:
        name = parameter.name
        fix, lower, upper, tie, start, prior = (*rules.get(name, ()), *NO_RULE)[: len(NO_RULE)]
        if fix:
            settings["fix"][name] = number(fix, f"The value of {name}")
        if lower or upper:
            settings["bounds"][name] = (
                number(lower, f"The lower bound of {name}") if lower else parameter.lower,
                number(upper, f"The upper bound of {name}") if upper else parameter.upper,
            )
        if tie:
            settings["tie"][name] = tie
        if start:
            settings["start"][name] = number(start, f"The start of {name}")
        if prior:
            text = prior.replace(",", ".") if "±" in prior or "+-" in prior else prior
            settings["priors"][name] = typed.prior(text, f"The prior of {name}")
    return settings


def reactions_text(options: Mapping[str, Any]) -> str:
    """With any common law written after each reaction."""
    text, law = str(options.get("reactions", "")), options.get("law", MASS_ACTION)
    if law == MASS_ACTION:
        return text.replace("\n", "; ")
    return "; ".join(each if ":" in each else f"{each}: {law}" for each in single_reactions(text))


def variants(model: str) -> dict[str, dict[str, Any]]:
    """Every combination of a model's options under a label; the default is the first."""
    # A network's laws are written among its reactions.
    choices = {name: values for name, values in MODELS[model].choices.items() if name != "law"}
    words = {"False": "no", "True": "yes"}
    combinations = [
        dict(zip(choices, c, strict=True)) for c in itertools.product(*choices.values())
    ]
    return {
        ", ".join(
            f"{option}: {words.get(str(value), value)}" for option, value in options.items()
        ): options
        for options in combinations
    }


def temporal_parameters(
    model: str, options: Mapping[str, Any], species: Sequence[str], dataset: Dataset
) -> list[Parameter]:
    """The parameters that a fit of these species can have; none if the model refuses them."""
    kind = MODELS[model]
    found: dict[str, Parameter] = {}
    tried = [dict(options)]
    if options.get("polarisation") == "auto":
        tried = [{**options, "polarisation": each} for each in ("thermal", "hyperpolarized")]
    for chosen in tried:
        with suppress(InputError):
            temporal = kind(species, kind.schedule_of(dataset), **chosen)
            pulsed = isinstance(temporal, PulsedModel) and temporal.schedule.flip_deg is not None
            unknowns = (FLIP_SCALE,) if pulsed else ()
            parameters = AcquiredModel(temporal, Acquisition(unknowns=unknowns)).parameters()
            found |= {parameter.name: parameter for parameter in parameters if parameter.reported}
    return list(found.values())


def line_parameters(peaks: Sequence[Peak]) -> list[Parameter]:
    with suppress(InputError):
        if peaks:
            return list(LineModel([Line(peak.name, 0.0) for peak in peaks], 2, 1.0).parameters)
    return []
