"""The experiment that `nmrdash crlb` and `nmrdash design` work on: a fitted file, or a plan."""

from collections.abc import Callable
from typing import Any

import click

from nmrdash.cli.common import metadata_options
from nmrdash.cli.fit_options import BASIS_OPTIONS, MODEL_OPTIONS, described_options
from nmrdash.cli.terminal import print_table, printable, remark
from nmrdash.errors import InputError
from nmrdash.io import typed
from nmrdash.io.tables import Table
from nmrdash.io.typed_settings import (
    read_offsets,
    read_options,
    read_peaks,
    read_priors,
    read_values,
)
from nmrdash.models.lines import LINE_SHAPES
from nmrdash.models.temporal import MODELS
from nmrdash.studies.design.examples import PRESETS, plan
from nmrdash.studies.design.fitted import Setup, from_fit
from nmrdash.studies.design.objective import checked_values

USUAL_SNR = 100.0


def option(flags: str, kind: Any, text: str, many: bool = False) -> Callable[..., Any]:
    """An option that is `None` unless given. `kind` is a type, choices, or how text is written."""
    settings: dict[str, Any] = {"type": kind}
    if isinstance(kind, str):
        settings = {"metavar": kind}
    elif kind is bool:
        settings = {"is_flag": True, "default": None}
    elif isinstance(kind, list):
        settings = {"type": click.Choice(kind, case_sensitive=False)}
    return click.option(*flags.split(), help=text, multiple=many, **settings)


_OPTIONS = [
    click.argument("path", required=False, type=click.Path(readable=False)),
    click.option(
        "--model",
        type=click.Choice(sorted(MODELS), case_sensitive=False),
        metavar="NAME",
        help=f"The temporal model: {', '.join(sorted(MODELS))}.",
    ),
    *MODEL_OPTIONS,
    *BASIS_OPTIONS,
    option("--preset", list(PRESETS), "A whole experiment; with PATH, the pyruvate peaks."),
    option("--peak", "NAME=POSITION", "In ppm with PATH, else in Hz. The substrate first.", True),
    option("--line-shape", list(LINE_SHAPES), "Default: the file's, or lorentzian."),
    option("--width", float, "Of a planned line at half height (Hz). Default: 8."),
    option("--axis", "X,X,...", "The present times (s) or b-values (s/m²); or LOW:HIGH:COUNT."),
    option("--option", "NAME=VALUE", "An option of the model.", True),
    option("--set values", "NAME=VALUE", "The true value of a parameter.", True),
    option("--fix", "NAME=VALUE", "A true value that the fit is given.", True),
    option(
        "--prior",
        "NAME=MEAN,SD",
        "What the fit is told roughly; flip_scale for the flip angles.",
        True,
    ),
    option("--lag", "SPECIES=SECONDS", "How long after each frame's time a species is read.", True),
    option("--free", "NAME", "Fit what is known by default, such as arrival.", True),
    option(
        "--snr",
        float,
        "The largest FID sample over the noise SD; for --experiment, the height of peak A over "
        f"it. Default: the file's, or {USUAL_SNR:g}.",
    ),
    option("--scatter", "SHARE", "Of amplitudes about the curves. Default: the file's, or 0."),
    option("--target", "NAME", "What matters. Default: the rates, times or changes.", True),
    option("--draws", click.IntRange(2), "Also fit this many simulations, to check the bound."),
    click.option("--seed", type=click.IntRange(0), default=0, help="Of those draws."),
]


def experiment_options(function: Callable[..., Any]) -> Callable[..., Any]:
    function = metadata_options(function)
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def setup_of(given: dict[str, Any]) -> Setup:
    """The experiment that the options describe. Its warnings are printed."""
    setup = _fitted(given) if given["path"] else _planned(given)
    experiment = setup.experiment.knowing(*typed.names(given["free"]), known=False)
    noise_sd = setup.noise_sd if given["snr"] is None else experiment.noise_sd(given["snr"])
    scatter = (
        setup.scatter if given["scatter"] is None else typed.number(given["scatter"], "--scatter")
    )
    for warning in setup.warnings:
        remark("Warning", warning)
    return Setup(experiment, noise_sd, scatter, setup.warnings)


def _fitted(given: dict[str, Any]) -> Setup:
    from nmrdash.results.fitting import fit_file
    from nmrdash.results.source import Source

    if given["width"] is not None:
        raise InputError("A file has its own line widths. Leave --width out.")
    settings = {
        "model": given["model"],
        "preset": given["preset"],
        "line_shape": given["line_shape"],
        "peaks": read_peaks(given["peak"], "ppm"),
        "fix": read_values(given["fix"]),
        "priors": read_priors(given["prior"]),
        "lags_s": read_values(given["lag"]),
        "options": read_options(given["option"]) | described_options(dict(given)),
        "basis": given["basis"],
        "metabolites": given["metabolites"],
    }
    field = "b_values_s_m2" if (given["model"] or "").endswith("diffusion") else "times_s"
    changes = {field: typed.numbers(given["axis"], "--axis")} if given["axis"] else {}
    source = Source(given["path"], given["metadata"], changes)
    fits = fit_file(source, None, ["hml"], **{key: each for key, each in settings.items() if each})
    result = fits.results["hml"]
    setup = from_fit(result)
    return setup._replace(
        experiment=checked_values(setup.experiment, read_values(given["values"])),
        warnings=(*result.warnings, *setup.warnings),
    )


def _planned(given: dict[str, Any]) -> Setup:
    metadata, fixed = dict(given["metadata"]), read_values(given["fix"])
    flip_deg, tr_s = metadata.pop("flip_deg"), metadata.pop("tr_s")
    if not (given["model"] or given["preset"]):
        paper = "--experiment mte|fmrs, " if "distance" in given else ""
        raise InputError(
            f"Name an experiment: {paper}a file, --preset {'|'.join(PRESETS)}, or --model "
            f"{'|'.join(sorted(MODELS))}."
        )
    if given["preset"] and (given["width"] or given["line_shape"]):
        raise InputError("A preset has its own lines. Change them with --set, or use --model.")
    if unused := [name for name, value in metadata.items() if value is not None]:
        raise InputError(f"--{unused[0].replace('_', '-')} describes a file, and none is given.")
    if given["axis"] and tr_s is not None:
        raise InputError("--axis and --tr both set the frames' times. Give one of them.")
    experiment = plan(
        given["preset"] or given["model"],
        read_offsets(given["peak"]),
        axis=typed.numbers(given["axis"], "--axis") if given["axis"] else None,
        tr_s=tr_s,
        flip_deg=flip_deg,
        values=read_values(given["values"]) | fixed,
        known=list(fixed),
        line_shape=given["line_shape"] or "lorentzian",
        width_hz=8.0 if given["width"] is None else given["width"],
        options=read_options(given["option"]) | described_options(dict(given)),
        basis=given["basis"],
        metabolites=typed.names(given["metabolites"] or ""),
    )
    if given["model"] not in (None, experiment.model.name):
        raise InputError(
            f"With no file, --preset {given['preset']} has the model {experiment.model.name}. "
            "Leave --model out, or give its peaks with --peak in place of the preset."
        )
    priors = read_priors(given["prior"])
    for name in priors.keys() & fixed.keys():
        raise InputError(f"{name} has a prior, and is also fixed. Choose one.")
    experiment = experiment.with_lags(read_values(given["lag"])).with_priors(priors)
    # Unless --set says otherwise, the truth is what the prior expects.
    expected = {name: mean for name, (mean, _) in priors.items()} | read_values(given["values"])
    experiment = checked_values(experiment, expected) if priors else experiment
    return Setup(experiment, experiment.noise_sd(USUAL_SNR))


def show(table: tuple[list[str], list[list[str]]], heading: str = "") -> None:
    if heading:
        click.secho(printable(heading), bold=True)
    print_table(Table(*table))
