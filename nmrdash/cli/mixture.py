"""`nmrdash mixture`: FIDs and a species table in, mole fractions with their intervals out."""

import dataclasses
import functools
from pathlib import Path
from typing import Any, NamedTuple

import click

from nmrdash.cli import batch
from nmrdash.cli.common import force_option, json_option, metadata_options, print_json
from nmrdash.cli.species import SpeciesOptions, species_options
from nmrdash.cli.terminal import print_table, printable, remark
from nmrdash.errors import InputError
from nmrdash.estimation.mixture import GaussianPrior, quantify
from nmrdash.estimation.mixture.course import amounts_over_time
from nmrdash.estimation.mixture.estimator import INTERVALS, WIDTHS
from nmrdash.io import typed
from nmrdash.io.guard import Guard
from nmrdash.io.species import species_text
from nmrdash.io.tables import Table
from nmrdash.results.batch import Outcome, sources_of
from nmrdash.results.mixture import outputs
from nmrdash.results.repeats import Repeats
from nmrdash.results.source import Source


class _Digest(NamedTuple):
    """What is kept of one FID: little enough for a batch of thousands."""

    record: dict[str, Any]
    tables: list[Table]
    report: Any
    time_s: float | None


@click.command("mixture")
@click.argument("paths", nargs=-1, required=True, type=click.Path(readable=False))
@species_options
@click.option(
    "--tolerance-ppm",
    type=float,
    help="How far a group may lie from the table. Default: 0.05 for 1H, 3 for 13C.",
)
@click.option(
    "--interval",
    type=click.Choice(INTERVALS),
    default="integrated",
    help="Integrate over shifts, phase, delay and decay, or hold them at their best values.",
)
@click.option(
    "--widths",
    type=click.Choice(WIDTHS),
    default="auto",
    help="One line width for all, one for each group, or as the evidence says.",
)
@click.option("--standard", metavar="NAME=VALUE", help="A listed species of known concentration.")
@click.option(
    "--prior",
    metavar="MEAN,SD|auto",
    help="A Gaussian prior on amplitudes, or one whose scale is learnt. Default: flat.",
)
@click.option("--frame", metavar="N|all", help="Which frame of a series, counted from 1.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the sampler.")
@metadata_options
@json_option
@click.option("--csv", metavar="FILE", help="Write the fractions of all files as CSV.")
@click.option("--report", metavar="FILE", help="Write one self-contained HTML report.")
@click.option("--over-time", metavar="FILE", help="Write the amounts by time, as CSV for fit.")
@click.option("--save-species", metavar="FILE", help="Write the table with templates and weights.")
@force_option
@batch.workers_options
@click.option("-v", "--verbose", is_flag=True, help="Show each group's shift and width, and notes.")
def command(
    paths: tuple[str, ...],
    standard: str | None,
    prior: str | None,
    frame: str | None,
    metadata: dict[str, Any],
    as_json: bool,
    csv: str | None,
    report: str | None,
    over_time: str | None,
    save_species: str | None,
    force: bool,
    workers: Any,
    verbose: bool,
    **settings: Any,
) -> None:
    """Quantify the species of a table in each FID, with 95% intervals.

    The spectrum needs no phasing, and may hold lines that the table does not list.

    \b
    nmrdash mixture sample.fid --species species.csv
    nmrdash mixture runs/ --species species.csv --standard TSP=0.5 --csv all.csv
    nmrdash mixture sample.fid --template a=a.fid --protons a=18 --template b=b.fid --protons b=26
    """
    names = [field.name for field in dataclasses.fields(SpeciesOptions)]
    wanted = SpeciesOptions(*map(settings.pop, names))
    table = wanted.table(metadata, settings["tolerance_ppm"])
    settings |= {"standard": _standard(standard), "prior": _prior(prior)}
    if frame not in (None, "all") and not str(frame).isdecimal():
        raise InputError(f"--frame is “{frame}”. Give a number from 1, or all.")
    sources = [Source(path, metadata) for path in paths]
    if over_time and len(paths) == 1:
        frame = "all"
    else:
        sources = sources_of(sources)
    if over_time and len(paths) > 1 and (frame == "all" or not metadata.get("tr_s")):
        raise InputError("--over-time takes one series or folder, or single FIDs with --tr.")
    targets = [Path(path).expanduser() for path in (csv, report, over_time, save_species) if path]
    guard = Guard((source.path for source in sources), wanted.files, force=force)
    guard.prepare((target, "text") for target in targets)
    alone = len(sources) == 1 and frame != "all"

    def work(source: Source) -> list[_Digest]:
        dataset, digests = source.load(), []
        chosen = range(1, dataset.frames + 1) if frame == "all" else [int(frame) if frame else None]
        times_s = dataset.require("times_s") if over_time and len(paths) == 1 else None
        for number in chosen:
            result = quantify(dataset, table, frame=number, **settings)
            found = outputs.Quantification(result, str(source.path), source.python(dataset))
            page = report and (found.report() if alone else found.section())
            time_s = None if times_s is None or number is None else float(times_s[number - 1])
            digests.append(_Digest(found.record(), [found.summary(), found.groups()], page, time_s))
        return digests

    show = functools.partial(_show, said=Repeats(by_kind=False), as_json=as_json, verbose=verbose)
    with batch.Run(sources) as run:
        run.work(work, workers, show)
        digests, gaps = [digest for outcome in run.successes for digest in outcome.fits], run.gaps
        records, pages = [each.record for each in digests], [each.report for each in digests]
        if records and csv:
            guard.write(csv, gaps.marked(outputs.fractions_table(records).csv()))
        if records and report:
            page = (
                pages[0]
                if alone
                else outputs.batch_report(records, pages, gaps.errors, gaps.partial)
            )
            guard.write(report, page)
        if records and over_time:
            times_s = [
                outcome.index * metadata["tr_s"] if digest.time_s is None else digest.time_s
                for outcome in run.successes
                for digest in outcome.fits
            ]
            guard.write(over_time, gaps.marked(_course_csv(records, times_s)))
        if records and save_species:
            guard.write(save_species, species_text(table))
        if records and targets:
            click.echo(printable(f"Wrote {', '.join(map(str, targets))}"), err=True)


def _course_csv(records: list[dict[str, Any]], times_s: list[float]) -> str:
    course = amounts_over_time(records, times_s)
    rows = [[time, *amounts] for time, amounts in zip(times_s, course.samples, strict=True)]
    return Table(["time_s", *course.labels], rows).csv()


def _standard(text: str | None) -> tuple[str, float] | None:
    if text is None:
        return None
    name, _, value = text.rpartition("=")
    if not name.strip():
        raise InputError(f"--standard is “{text[:40]}”. Write it as NAME=CONCENTRATION.")
    return name.strip(), typed.number(value, "The standard's concentration")


def _prior(text: str | None) -> GaussianPrior | None:
    if text is None:
        return None
    if text.strip().casefold() == "auto":
        return GaussianPrior()
    numbers = typed.numbers(text, "--prior").tolist()
    if len(numbers) != 2:
        raise InputError(f"--prior is “{text[:40]}”. Give two numbers, MEAN,SD, or auto.")
    return GaussianPrior(*numbers)


def _show(outcome: Outcome, said: Repeats, *, as_json: bool, verbose: bool) -> None:
    for record, tables, *_ in outcome.fits:
        name = outputs.label(record)
        if as_json:
            print_json(record)
        else:
            click.secho(printable(name), bold=True)
            for table in tables[: 1 + verbose]:
                print_table(table)
                click.echo()
        for note in record["notes"] if verbose else ():
            if said.is_new(note, name):
                remark("Note", f"{name}: {note}")
        for warning in record["warnings"]:
            remark("Warning", f"{name}: {warning}")
