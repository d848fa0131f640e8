"""`nmrdash crlb`: how precise an experiment can be, and what a wanted precision takes."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import click
import numpy as np

from nmrdash.cli.common import json_option, print_json
from nmrdash.cli.experiment_options import USUAL_SNR, experiment_options, option, setup_of, show
from nmrdash.cli.terminal import remark
from nmrdash.errors import InputError
from nmrdash.io import typed
from nmrdash.models.experiment import Experiment
from nmrdash.models.two_peaks import PEAKS, TwoPeaks
from nmrdash.studies import design
from nmrdash.studies.design.approaches import Comparison
from nmrdash.studies.design.bounds_summary import figure, paper_remarks
from nmrdash.studies.design.confirmation import confirmation_table
from nmrdash.studies.design.requirements import needs_table, true_value
from nmrdash.studies.design.sweeps import main_parameters

_OF_PAPER = ("distance", "t2", "delta", "k", "amplitude", "causal")
_OF_NEEDS = ("precision", "effect", "between", "alpha", "power")
_OF_BOTH = (*_OF_NEEDS, "two_sided", "target", "snr", "draws", "seed", "metadata")
_HEADINGS = ("d", "Peak", "1D/2D", "SD, 1D", "SD, 2D", "RMSE, 1D", "RMSE, 2D")

_Tables = dict[str, tuple[list[str], list[list[str]]]]


@click.command("crlb")
@option("--experiment", ["mte", "fmrs"], "One of Tal's two experiments on two Gaussian peaks.")
@option("--distance", "D", "Their separation over √2 FWHM, or LOW:HIGH:COUNT. Default: 1.")
@option("--t2", "A,B", "For mte (s). Default: 0.1,0.1.")
@option("--delta", "A,B", "For fmrs: the fractional change. Default: 0,0.1.")
@option("--k", "A,B", "For fmrs: its time scale (s). Default: 2,2.")
@option("--amplitude", float, "The height of peak B over that of A. Default: 1.")
@option("--causal", bool, "For fmrs: delay the response by 3k.")
@experiment_options
@option("--precision", "SHARE", "What SNR, or how many subjects, does this relative SD take?")
@option("--effect", "SHARE", "The relative difference to show. Default: 10%.")
@option("--between", "SHARE", "The relative SD among subjects. Default: 0.")
@option("--alpha", "P", "The significance level. Default: 0.05.")
@option("--power", "P", "Default: 0.8.")
@option("--two-sided", bool, "Test for a change either way.")
@json_option
def command(as_json: bool, experiment: str | None, **given: Any) -> None:
    """Cramér–Rao bounds for fitting frame by frame (1D) and all at once (2D).

    The experiment is one of Tal's, a plan, or the fit of PATH, which may be a saved analysis.

    \b
    nmrdash crlb --experiment mte --distance 0.7
    nmrdash crlb --preset pyruvate --snr 32 --target k_lactate --precision 1%
    nmrdash crlb t1/1 --model recovery --peak water=4.7
    """
    used = {name for name, value in (given | given["metadata"]).items() if value not in (None, ())}
    if experiment is None and (others := sorted(used & set(_OF_PAPER))):
        raise InputError(f"--{others[0]} belongs to Tal's peaks. Add --experiment mte or fmrs.")
    if experiment is not None and (others := sorted(used - {*_OF_PAPER, *_OF_BOTH})):
        name = {"path": "file", "values": "--set", "tr_s": "--tr"}.get(others[0])
        raise InputError(
            f"--experiment is the paper's and takes no {name or '--' + others[0].replace('_', '-')}"
            f". Leave that out, or use --preset {experiment} for the same peaks as FIDs."
        )
    records, tables = _paper(experiment, given) if experiment else _any_model(given)
    if as_json:
        for record in records:
            print_json(record)
    else:
        for heading, table in tables.items():
            show(table, heading)


def _two_peaks(experiment: str, given: dict[str, Any]) -> TwoPeaks:
    settings: dict[str, Any] = {"causal": bool(given["causal"])}
    if given["amplitude"] is not None:
        settings["amplitude_b"] = given["amplitude"]
    for name in ("t2", "delta", "k"):
        if given[name] is not None:
            pair = typed.numbers(given[name], f"--{name}").tolist()
            if len(pair) > 2:
                raise InputError(f"--{name} has {len(pair)} values. Give those of A and B, as A,B.")
            settings |= {f"{name}_a": pair[0], f"{name}_b": pair[-1]}
            if (name == "t2") != (experiment == "mte"):
                remark("Warning", f"--{name} has no part in {experiment}.")
    return TwoPeaks(experiment, **settings)


def _paper(experiment: str, given: dict[str, Any]) -> tuple[list[dict[str, Any]], _Tables]:
    peaks = _two_peaks(experiment, given)
    text = "1" if given["distance"] is None else given["distance"]
    distances = np.atleast_1d((typed.numbers if ":" in text else typed.number)(text, "--distance"))
    snr = USUAL_SNR if given["snr"] is None else given["snr"]
    bounds = design.compare_approaches(peaks, snr, distance=distances)
    columns = {"ratio": bounds.ratio, "sd_1d": bounds.sd_1d, "sd_2d": bounds.sd_2d}
    sizes = zip(peaks.targets, peaks.curve_values()[0], strict=True)
    targets = typed.names(given["target"]) or [n for n, size in sizes if size] or peaks.targets
    for name in targets:
        true_value(peaks, name)
    if draws := given["draws"]:
        fits = design.fit_approaches(peaks, snr, "distance", distances, draws, seed=given["seed"])
        columns |= {"rmse_1d": fits.rmse.sd_1d, "rmse_2d": fits.rmse.sd_2d}
    rows = [
        [f"{distance:.4g}", peak, *(figure(each[row, column], 5) for each in columns.values())]
        for row, distance in enumerate(distances)
        for column, peak in enumerate(PEAKS)
    ]
    heading = f"Bounds on {'T2 (s)' if experiment == 'mte' else 'δ'} at SNR {snr:g}"
    tables, records = {heading: (list(_HEADINGS[: len(rows[0])]), rows)}, []
    for row, distance in enumerate(distances.tolist()):
        record: dict[str, Any] = {"experiment": experiment, "distance": distance, "snr": snr}
        record |= {name: dict(zip(PEAKS, each[row], strict=True)) for name, each in columns.items()}
        here = Comparison(bounds.sd_1d[row], bounds.sd_2d[row])
        peaks = peaks.replace(distance=distance)
        needed, more = _needs(peaks, 1 / snr, 0.0, targets, given)
        tables |= {f"d = {distance:.4g}, {heading}": table for heading, table in more.items()}
        records.append(record | needed | {"warnings": paper_remarks(peaks, here)})
    for warning in dict.fromkeys(text for record in records for text in record["warnings"]):
        remark("Warning", warning)
    return records, tables


def _any_model(given: dict[str, Any]) -> tuple[list[dict[str, Any]], _Tables]:
    setup = setup_of(given)
    experiment, noise_sd, scatter, _ = setup
    summary = design.BoundsSummary(experiment, noise_sd, scatter)
    record = {"model": experiment.model.name, "snr": setup.snr, "scatter": scatter}
    own, summary.warnings = summary.warnings, [*setup.warnings, *summary.warnings]
    record |= summary.to_dict()
    tables = {f"Bounds at SNR {setup.snr:.4g}, scatter {scatter:.1%}": summary.table()}
    targets = typed.names(given["target"]) or main_parameters(experiment)
    for name in targets:
        true_value(experiment, name)
    needed, more = _needs(experiment, noise_sd, scatter, targets, given)
    record, tables = record | needed, tables | more
    if draws := given["draws"]:
        checked = design.confirm(
            {"2D": experiment}, noise_sd, targets, draws, scatter=scatter, seed=given["seed"]
        )
        record["monte_carlo"] = {name: each._asdict() for name, each in checked["2D"].items()}
        tables["Monte Carlo"] = confirmation_table(checked)
    for kind, texts in (("Warning", own), ("Note", summary.notes)):
        for text in texts:
            remark(kind, text)
    return [record], tables


def _needs(
    experiment: Experiment | TwoPeaks,
    noise_sd: float,
    scatter: float,
    targets: Sequence[str],
    given: dict[str, Any],
) -> tuple[dict[str, Any], _Tables]:
    """The `needs` entry of a record and its tables, if any option asks for them."""
    wanted = {name: typed.number(given[name], f"--{name}") for name in _OF_NEEDS if given[name]}
    if not (wanted or given["two_sided"]):
        return {}, {}
    wanted = {"precision": 0.05, "effect": 0.1} | wanted
    asked = ", ".join(f"{key} {100 * value:g}%" for key, value in wanted.items())
    settings: dict[str, Any] = wanted | {"two_sided": bool(given["two_sided"]), "scatter": scatter}
    found = {name: design.needs(experiment, noise_sd, name, **settings) for name in targets}
    plain = {
        name: {approach: dataclasses.asdict(each) for approach, each in both.items()}
        for name, both in found.items()
    }
    return {"needs": plain}, {f"{name}: {asked}": needs_table(both) for name, both in found.items()}
