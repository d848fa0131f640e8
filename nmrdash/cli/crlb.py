"""`nmrdash crlb`: how precise an experiment can be, and what a wanted precision takes."""

import dataclasses
from typing import Any

import click
import numpy as np

from nmrdash.cli.common import json_option, print_json
from nmrdash.cli.experiment_options import USUAL_SNR, experiment_options, setup_of, show
from nmrdash.cli.terminal import printable, remark
from nmrdash.errors import InputError
from nmrdash.io import typed
from nmrdash.models.two_peaks import PEAKS, TwoPeaks
from nmrdash.studies import design
from nmrdash.studies.design.confirmation import confirmation_table
from nmrdash.studies.design.requirements import needs_table
from nmrdash.studies.design.sweeps import free_position, main_parameters
from nmrdash.studies.design.wording import figure, paper_remarks

_OF_PAPER = ("distance", "t2", "delta", "k", "amplitude", "causal")
_OF_NEEDS = ("precision", "effect", "between", "alpha", "power")


@click.command("crlb")
@click.option(
    "--experiment",
    type=click.Choice(["mte", "fmrs"], case_sensitive=False),
    help="One of Tal's two experiments on two Gaussian peaks.",
)
@click.option(
    "--distance", metavar="D", help="Their separation over √2 FWHM, or LOW:HIGH:COUNT. Default: 1."
)
@click.option("--t2", metavar="A,B", help="For mte (s). Default: 0.1,0.1.")
@click.option("--delta", metavar="A,B", help="For fmrs: the fractional change. Default: 0,0.1.")
@click.option("--k", metavar="A,B", help="For fmrs: its time scale (s). Default: 2,2.")
@click.option("--amplitude", type=float, help="The height of peak B over that of A. Default: 1.")
@click.option("--causal", is_flag=True, default=None, help="For fmrs: delay the response by 3k.")
@experiment_options
@click.option(
    "--precision",
    metavar="SHARE",
    help="The relative SD wanted, such as 5%: what SNR or how many subjects does it take?",
)
@click.option("--effect", metavar="SHARE", help="The relative difference to show. Default: 10%.")
@click.option("--between", metavar="SHARE", help="The relative SD among subjects. Default: 0.")
@click.option("--alpha", metavar="P", help="The significance level. Default: 0.05.")
@click.option("--power", metavar="P", help="Default: 0.8.")
@click.option("--two-sided", is_flag=True, default=None, help="Test for a change either way.")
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
    if experiment is None:
        for name in used & set(_OF_PAPER):
            raise InputError(
                f"--{name} belongs to Tal's experiments. Add --experiment mte or fmrs."
            )
        _any_model(given, as_json)
        return
    if others := sorted(used - {*_OF_PAPER, "snr", "draws", "seed", "metadata"}):
        raise InputError(
            f"--experiment is the paper's and takes no {others[0].replace('_', '-')}. "
            f"Use --preset {experiment} in its place."
        )
    _paper(experiment, given, as_json)


def _paper(experiment: str, given: dict[str, Any], as_json: bool) -> None:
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
    text = given["distance"] or "1"
    read = typed.numbers if ":" in text else typed.number
    distances = np.atleast_1d(read(text, "--distance"))
    peaks = TwoPeaks(experiment, **settings)
    snr = USUAL_SNR if given["snr"] is None else given["snr"]
    bounds = design.compare_approaches(peaks, snr, distance=distances)
    columns = {"ratio": bounds.ratio, "sd_1d": bounds.sd_1d, "sd_2d": bounds.sd_2d}
    if given["draws"]:
        fitted = design.fit_approaches(
            peaks, snr, "distance", distances, given["draws"], seed=given["seed"]
        )
        columns |= {"rmse_1d": fitted.rmse.sd_1d, "rmse_2d": fitted.rmse.sd_2d}
    warnings = paper_remarks(peaks, bounds)
    for warning in warnings:
        remark("Warning", warning)
    if as_json:
        for row, distance in enumerate(distances):
            record = {
                name: dict(zip(PEAKS, each[row], strict=True)) for name, each in columns.items()
            }
            about = {"experiment": experiment, "distance": distance, "snr": snr}
            print_json(about | record | {"warnings": warnings})
        return
    rows = [
        [f"{distance:.4g}", peak, *(figure(each[row, column], 5) for each in columns.values())]
        for row, distance in enumerate(distances)
        for column, peak in enumerate(PEAKS)
    ]
    header = ["d", "Peak", "1D/2D", "SD, 1D", "SD, 2D", "RMSE, 1D", "RMSE, 2D"][: len(rows[0])]
    show((header, rows), f"Bounds on {'T2 (s)' if experiment == 'mte' else 'δ'} at SNR {snr:g}")


def _any_model(given: dict[str, Any], as_json: bool) -> None:
    setup = setup_of(given)
    experiment, noise_sd, scatter, _ = setup
    summary = design.BoundsSummary(experiment, noise_sd, scatter)
    record = {
        "model": experiment.model.name,
        "snr": setup.snr,
        "scatter": scatter,
    } | summary.to_dict()
    record["warnings"] = [*setup.warnings, *summary.warnings]
    tables = {f"Bounds at SNR {setup.snr:.4g}, scatter {scatter:.1%}": summary.table()}
    targets = typed.names(given["target"]) or main_parameters(experiment)
    for name in targets:
        free_position(experiment, name, "2d")
    wanted = {name: typed.number(given[name], f"--{name}") for name in _OF_NEEDS if given[name]}
    if wanted or given["two_sided"]:
        record["needs"], wanted = {}, {"precision": 0.05, "effect": 0.1} | wanted
        for name in targets:
            found = design.needs(
                experiment,
                noise_sd,
                name,
                two_sided=bool(given["two_sided"]),
                scatter=scatter,
                **wanted,
            )
            record["needs"][name] = {way: dataclasses.asdict(each) for way, each in found.items()}
            asked = ", ".join(f"{key} {100 * value:g}%" for key, value in wanted.items())
            tables[printable(f"{name}: {asked}")] = needs_table(found)
    if given["draws"]:
        checked = design.confirm(
            {"2D": experiment},
            noise_sd,
            targets,
            given["draws"],
            scatter=scatter,
            seed=given["seed"],
        )
        record["monte_carlo"] = {name: each._asdict() for name, each in checked["2D"].items()}
        tables["Monte Carlo"] = confirmation_table(checked)
    if as_json:
        print_json(record)
    for heading, table in {} if as_json else tables.items():
        show(table, heading)
    for kind, texts in (("Warning", summary.warnings), ("Note", summary.notes)):
        for text in texts:
            remark(kind, text)
