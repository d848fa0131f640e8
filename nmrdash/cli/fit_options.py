"""The options of `nmrdash fit` that say what to fit, and how their text is read."""

import os
import re
from collections.abc import Callable
from typing import Any

import click

from nmrdash.errors import InputError
from nmrdash.estimation.series.fitting import METHODS
from nmrdash.estimation.series.prepared_fit import BASIS_METHODS
from nmrdash.io import typed
from nmrdash.io.basis import read_basis
from nmrdash.io.stimuli import read_design, read_events, typed_events
from nmrdash.models.analysis import AUTO, PHASINGS, Peak
from nmrdash.models.lines import LINE_SHAPES
from nmrdash.models.presets import PRESETS
from nmrdash.models.temporal import MODELS
from nmrdash.results.source import Source

_PEAK = re.compile(
    r"(?P<name>.+?)=(?P<at>[^=]+?)\s*(?P<unit>ppm|hz)?\s*(?P<j>(,\s*j=[^,=]+)*)", re.I
)


def _number(text: str) -> float:
    try:
        return typed.number(text, "")
    except InputError:
        raise ValueError(text) from None  # The option's own message has an example.


def _numbers(text: str) -> list[float]:
    return typed.numbers(text, "A list of numbers").tolist()


def _range(text: str) -> tuple[float, float]:
    low, high = text.split(":")
    return _number(low), _number(high)


def _prior(text: str) -> tuple[float, float]:
    return typed.prior(text, "A prior")


def _open_range(text: str) -> tuple[float | None, float | None]:
    low, high = (None if "inf" in end or not end else _number(end) for end in text.split(":"))
    return low, high


def _peak(text: str) -> Peak:
    match = _PEAK.fullmatch(text.strip())
    if match is None:
        raise ValueError(text)
    couplings = tuple(_number(part.partition("=")[2]) for part in match["j"].split(",")[1:])
    name, position = match["name"].strip(), _number(match["at"])
    if (match["unit"] or "").lower() == "hz":
        return Peak(name, hz=position, j_hz=couplings)
    return Peak(name, position, j_hz=couplings)


def _frames(text: str) -> slice:
    first, last = (int(end) if end.strip() else None for end in text.split(":"))
    if any(end is not None and end < 1 for end in (first, last)):
        raise ValueError(text)
    return slice(None if first is None else first - 1, last)


def _methods(text: str) -> list[str]:
    names = text.lower().replace(",", " ").split()
    if names == ["all"]:
        return list(METHODS)
    if not names or not set(names) <= set(METHODS):
        raise InputError(f"There is no method {text!r}. Choose from: {', '.join(METHODS)}.")
    return names


def _named(read: Callable[[str], Any]) -> Callable[[str], tuple[str, Any]]:
    def read_pair(text: str) -> tuple[str, Any]:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not (name and value):
            raise ValueError(text)
        return name, read(value)

    return read_pair


def _option(
    flag: str,
    name: str,
    form: str,
    example: str,
    read: Callable[[str], Any],
    text: str,
    gather: Callable[[list[Any]], Any] | None = None,
) -> Any:
    """An option whose text `read` turns into a value. With `gather`, it may be repeated."""

    def convert(given: str) -> Any:
        try:
            return read(given)
        except InputError:
            raise
        except (ValueError, ZeroDivisionError):
            hint = " Decimals take a point." if re.search(r"\d,\d", given) else ""
            raise InputError(
                f"Cannot read {flag} {given!r}. Write {form}, such as {flag} {example}.{hint}"
            ) from None

    def callback(_context: Any, _parameter: Any, value: Any) -> Any:
        if value is None or value == ():
            return None
        return gather([convert(each) for each in value]) if gather else convert(value)

    return click.option(
        flag, name, metavar=form, multiple=bool(gather), callback=callback, help=text
    )


def _by_name(flag: str, name: str, form: str, example: str, read: Any, text: str) -> Any:
    def gather(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        values = dict(pairs)
        for key, value in pairs:
            if values[key] != value:
                raise InputError(f"{flag} gives {key} two values. Keep one.")
        return values

    return _option(flag, name, form, example, _named(read), text, gather)


def _choice(flag: str, choices: Any, text: str) -> Any:
    return click.option(flag, type=click.Choice(list(choices), case_sensitive=False), help=text)


_CHOICES = "; ".join(
    f"{name}: {option}={'|'.join(map(str, values)).lower()}"
    for name, model in MODELS.items()
    if "choices" in vars(model)
    for option, values in model.choices.items()
)

# fmt: off
MODEL_OPTIONS = [
    click.option("--reactions", metavar="TEXT",
                 help='Of the network model, such as "a <-> b -> c; -> a".'),
    click.option("--events", metavar="ONSET+DURATION,...|FILE",
                 help="Of the glm model (s), such as 30+60,150+60, or a BIDS or FSL table."),
    click.option("--design-matrix", metavar="FILE",
                 help="Of the glm model: a row for each frame, and a column for each regressor."),
]
BASIS_OPTIONS = [
    click.option("--basis", metavar="PATH",
                 help="An LCModel .basis file or a folder of FSL-MRS JSON files, in place of "
                 "peaks; or a folder with one of either for each echo time."),
    click.option("--metabolites", metavar="NAME,...", help="Fit only these members of the basis."),
]
_OPTIONS = [
    click.option("--model", type=click.Choice([AUTO, *sorted(MODELS)], case_sensitive=False),
                 metavar="NAME", help="How the amplitudes change from frame to frame: "
                 f"{', '.join(sorted(MODELS))}. Default for fit: as the data support."),
    *MODEL_OPTIONS,
    _choice("--preset", PRESETS, "A pattern of peaks that is found whatever the referencing."),
    _option("--peak", "peaks", "NAME=PPM", "lactate=1.33,j=6.9 or lactate=-392hz", _peak,
            "A line; the first is the substrate, and a repeated name has several lines. "
            "NAME=-392hz counts from the centre, and NAME=1.33,j=6.9 is a doublet.", list),
    *BASIS_OPTIONS,
    _option("--metabolite-group", "groups", "A+B", "Glu+Gln", str,
            "Members of the basis that share a shift and a width, and are summed.", list),
    click.option("--macromolecules/--no-macromolecules", default=None,
                 help="Add Gaussian ones to the basis. Default: if it has none."),
    click.option("--water/--no-water", default=None,
                 help="Subtract residual water before a basis is fitted. Default: yes."),
    _option("--method", "methods", "NAME,...", "hml,auc", _methods,
            f"Any of {', '.join(METHODS)}, or all. Default: hml.",
            lambda lists: list(dict.fromkeys(name for names in lists for name in names))),
    _by_name("--fix", "fix", "NAME=VALUE", "r1_lactate=1/25", _number,
             "Hold a parameter at a number, or at a fraction such as 1/25."),
    _by_name("--prior", "priors", "NAME=MEAN,SD", "r1_lactate=1/25,15%", _prior,
             "What is roughly known of a parameter. flip_scale=1,0.15 is a common factor on all "
             "flip angles."),
    _by_name("--lag", "lags_s", "SPECIES=SECONDS", "lactate=1", _number,
             "How long after each frame's time a species was read."),
    _by_name("--bound", "bounds", "NAME=LOW:HIGH", "k_lactate=0:0.1", _open_range,
             "Limit a parameter; an empty end is open."),
    _by_name("--tie", "tie", "NAME=OTHER", "r1_alanine=r1_lactate", str,
             "Make a parameter follow OTHER, 2*OTHER or OTHER+3."),
    _by_name("--start", "start", "NAME=VALUE", "k_lactate=0.02", _number,
             "A starting value. Default: from the data."),
    _by_name("--option", "options", "NAME=VALUE", "input=gamma", typed.switch,
             f"An option of the model ({_CHOICES})."),
    _option("--region", "regions_ppm", "LOW:HIGH", "4.0:4.9", _range,
            "Fit only this range (ppm). Default: as needed.", list),
    _choice("--line-shape", ("auto", *LINE_SHAPES), "Default: chosen from the data."),
    _choice("--phasing", PHASINGS, "One phase, that and a delay, or a phase for each line."),
    click.option("--baseline/--no-baseline", default=None,
                 help="Allow for a smooth baseline. Default: if the data show one."),
    click.option("--drift/--no-drift", default=None,
                 help="Align the frames. Default: if they drift."),
    click.option("--moving/--no-moving", default=None,
                 help="Let widths, shifts and shapes change. Default: if the data show it."),
    click.option("--outliers/--no-outliers", default=None,
                 help="Weigh down frames that lie far off the curves. Default: yes."),
    _option("--scatter", "scatter", "SHARE", "0.05", _number,
            "The relative amplitude scatter of hml. Default: estimated."),
    click.option("--rank", type=int, help="Of ls-svd and mle-svd. Default: as low as will do."),
    _by_name("--flip", "flips_deg", "SPECIES=DEG", "lactate=30", _numbers,
             "A species' own flip angle, or one for each frame with commas between."),
    _option("--times", "times_s", "S,S,...", "0.1,0.5,2", _numbers,
            "Each frame's time (s). FIRST:LAST:COUNT stands for evenly spaced ones."),
    _option("--b-values", "b_values_s_m2", "B,B,...", "0,5e8,1e9", _numbers,
            "Each frame's diffusion weighting (s/m²)."),
    _option("--frames", "frames", "FIRST:LAST", "3:20", _frames,
            "Keep only these frames, counted from 1; an empty end is open."),
]
# fmt: on


def analysis_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options. Each arrives under its name in the library, and as `None` if not given."""
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def files_named(options: dict[str, Any]) -> list[str | None]:
    """The files that the options read, which no output may replace."""
    return [options.get(name) for name in ("basis", "events", "design_matrix")]


def described_options(given: dict[str, Any]) -> dict[str, Any]:
    """Take the reactions, events or design matrix out of `given`, as options of their model."""
    reactions, events, design = (
        given.pop(n, None) for n in ("reactions", "events", "design_matrix")
    )
    found: dict[str, Any] = {} if reactions is None else {"reactions": reactions}
    if events is not None:
        is_typed = re.search(r"\d\s*[+:,]", events) and not os.path.isfile(events)
        found["events"] = typed_events(events) if is_typed else read_events(events)
    return found if design is None else found | {"design": read_design(design)}


def sorted_options(
    options: dict[str, Any], metadata: dict[str, Any]
) -> tuple[dict[str, Any], Source]:
    """Those that were given: the settings of the fit, and how to read a file, with no path yet."""
    settings = {name: value for name, value in options.items() if value is not None}
    if described := described_options(settings):
        settings["options"] = settings.get("options", {}) | described
    if "basis" in settings:  # Read once, and not for every file.
        settings["basis"] = read_basis(settings["basis"])
        if settings.get("methods") == list(METHODS):
            settings["methods"] = list(BASIS_METHODS)
    changes: dict[str, Any] = {
        name: settings.pop(name) for name in ("times_s", "b_values_s_m2") if name in settings
    }
    if "times_s" in changes and metadata["tr_s"] is not None:
        raise InputError("--times and --tr both set the frames' times. Give one of them.")
    return settings, Source("", metadata, changes, settings.pop("frames", None))
