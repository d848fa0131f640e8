"""`nmrdash fit`: series of spectra in, parameters with their errors out."""

import dataclasses
import functools
import os
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from nmrdash.cli import batch
from nmrdash.cli.common import json_option, metadata_options, output_files, print_json
from nmrdash.cli.fit_options import analysis_options, files_named, sorted_options
from nmrdash.cli.fit_outputs import (
    output_options,
    saved_files,
)
from nmrdash.cli.terminal import print_table, printable, remark
from nmrdash.errors import InputError
from nmrdash.estimation.series import fitting
from nmrdash.estimation.series.suggestions import clear_lines, named_peaks
from nmrdash.io.guard import Guard
from nmrdash.io.provenance import Kind
from nmrdash.io.saved import is_analysis, open_analysis
from nmrdash.io.tables import Table
from nmrdash.models.analysis import Analysis
from nmrdash.results import tables
from nmrdash.results.batch import Outcome, sources_of
from nmrdash.results.collection import FILE_NAMES, Digest, digest, output_text
from nmrdash.results.fitting import fit_file, lacks_peaks, revised, with_suggested_peaks
from nmrdash.results.repeats import Repeats
from nmrdash.results.source import Source
from nmrdash.studies.executors import Workers

_MOST_SHOWN_IN_FULL = 4
_MOST_SUGGESTED = 16
_KINDS: dict[str, Kind] = {"amplitudes": "derived"}


@click.command("fit")
@click.argument("paths", nargs=-1, required=True, type=click.Path(readable=False))
@analysis_options
@metadata_options
@click.option("--like", metavar="FILE", help="Start from the settings of a saved analysis.")
@click.option("--suggest", is_flag=True, help="List the clearest lines, and fit nothing.")
@click.option("--compare-models", is_flag=True, help="Set the models that suit side by side.")
@json_option
@output_options
@batch.workers_options
@click.option("-v", "--verbose", is_flag=True, help="Show every file in full, with line shapes.")
def command(
    paths: tuple[str, ...],
    metadata: dict[str, Any],
    like: str | None,
    suggest: bool,
    compare_models: bool,
    as_json: bool,
    save: str | None,
    out: str | None,
    force: bool,
    workers: Workers,
    verbose: bool,
    **options: Any,
) -> None:
    """Fit series of spectra, or tables of amplitudes, with a temporal model.

    PATHS are files, instruments' folders, zips or saved analyses, which are run again. With
    no --peak, --preset or --basis, the clearest lines are fitted, and with no --model, the one that
    the data support. Options that name a peak, a parameter or a region may be repeated.

    \b
    nmrdash fit rat.mat --preset pyruvate --model inputless --frequency-mhz 32.13
    nmrdash fit t1/1 --model recovery --peak water=4.7 --report t1.html
    nmrdash fit brain.nii.gz --basis slaser.basis --model glm --events 60+120,300+120
    """
    wanted = {key: options.pop(key) for key in FILE_NAMES}
    settings, reading = sorted_options(options, metadata)
    sources = sources_of(dataclasses.replace(reading, path=path) for path in paths)
    guard = Guard((source.path for source in sources), [like, *files_named(options)], force=force)
    files = output_files(wanted, out, FILE_NAMES, guard)
    if suggest:
        if files or save:
            raise InputError("--suggest fits nothing, so there is nothing to write. Leave it out.")
        find = functools.partial(_suggestions, regions_ppm=settings.get("regions_ppm", ()))
        show = functools.partial(_show_suggestions, as_json=as_json)
        with batch.Run(sources) as run:
            run.work(find, workers, show)
        return
    if compare_models:
        if files or save:
            raise InputError(
                "--compare-models only prints. Fit the model that you choose, to write it."
            )
        for name in ("methods", "flips_deg"):
            settings.pop(name, None)
        saved = open_analysis(like).analysis if like else None
        with batch.Run(sources) as run:
            rank = functools.partial(_comparison, analysis=saved, settings=settings)
            run.work(rank, workers, functools.partial(_show_comparison, as_json=as_json))
        return
    fit = _fitter(sources, like, settings)
    saves = saved_files(save or (out and out + os.sep), sources, guard)
    guard.prepare((path, _KINDS.get(key, "text")) for key, path in files.items())
    for file, path in saves.items():
        guard.of(file).prepare([(path, "analysis")])
    if shared := set(files.values()) & set(saves.values()):
        raise InputError(f"Two outputs would both be {shared.pop()}. Give each a name of its own.")
    alone = len(sources) == 1

    def fit_and_digest(source: Source) -> tuple[Digest, bytes]:
        fits = fit(source)
        return digest(fits, files, alone=alone), fits.saved() if fits.file in saves else b""

    def keep(outcome: Outcome) -> Digest:
        # Here and not in a worker, which may be ended at any moment or be on another machine.
        if outcome.file in saves:
            guard.of(outcome.file).write(saves[outcome.file], outcome.fits[1], "analysis")
        return outcome.fits[0]

    in_full = verbose or len(sources) <= _MOST_SHOWN_IN_FULL
    said = Repeats(by_kind=not verbose)
    show = functools.partial(
        _show_fits, said=said, as_json=as_json, in_full=in_full, verbose=verbose
    )
    with batch.Run(sources) as run:
        run.work(fit_and_digest, workers, show, keep)
        records = [record for outcome in run.successes for record in outcome.fits.records]
        try:
            if records and not (alone or as_json):
                print_table(tables.overview_table(records, 3))
                for note in said.summary(repeated_only=in_full):
                    remark("Note", note)
        finally:
            _write(files, saves, guard, run)


def _fitter(sources: Sequence[Source], like: str | None, settings: dict[str, Any]) -> Any:
    """What to do with each source. Settings that no file could use are refused here, once."""
    methods, flips_deg = settings.pop("methods", ()), settings.pop("flips_deg", None)
    analysis = None
    if like is not None:
        saved = open_analysis(like)
        analysis, methods = saved.analysis, methods or saved.methods
    if analysis or not any(is_analysis(source.path) for source in sources):
        revised(analysis, settings)
    return lambda source: fit_file(source, analysis, methods, flips_deg=flips_deg, **settings)


def _show_fits(
    outcome: Outcome, said: Repeats, *, as_json: bool, in_full: bool, verbose: bool
) -> None:
    records = outcome.fits.records
    is_table = in_full and not as_json
    if as_json:
        for record in records:
            print_json(record)
    if is_table:
        click.secho(printable(f"{outcome.file}: {records[0]['model']}"), bold=True)
        print_table(tables.comparison_table(records))
        if verbose and (lines := tables.comparison_table(records, of_lines=True)).rows:
            print_table(lines)
        if verbose:
            print_table(tables.verdict_table(records))
        if verbose and records[0]["sensitivities"]:
            print_table(tables.sensitivity_table(records[0]))
    for note in tables.remarks(records, "notes") if not as_json else ():
        if said.is_new(note, outcome.file) and is_table:
            remark("Note", note)
    for warning in tables.remarks(records, "warnings"):
        remark("Warning", warning if is_table else f"{outcome.file}: {warning}")
    if is_table:
        click.echo()


def _suggestions(source: Source, regions_ppm: Any) -> list[dict[str, Any]]:
    lines = clear_lines(source.load(), _MOST_SUGGESTED, [(min(r), max(r)) for r in regions_ppm])
    return [
        {
            "name": peak.name,
            "ppm": peak.ppm,
            "hz": line.hz,
            "width_hz": line.width_hz,
            "snr": line.snr,
        }
        for peak, line in zip(named_peaks(lines), lines, strict=True)
    ]


def _show_suggestions(outcome: Outcome, *, as_json: bool) -> None:
    if as_json:
        print_json({"file": outcome.file, "peaks": outcome.fits})
        return
    rows = []
    for number, peak in enumerate(outcome.fits, start=1):
        position = f"{peak['hz']:.2f}hz" if peak["ppm"] is None else peak["ppm"]
        option = shlex.join(["--peak", f"peak{number}={position}"])
        rows.append([option, f"{peak['hz']:.1f}", f"{peak['width_hz']:.3g}", round(peak["snr"])])
    click.secho(printable(outcome.file), bold=True)
    print_table(Table(["Option", "Offset (Hz)", "Width (Hz)", "Matched-filter SNR"], rows))


def _comparison(
    source: Source, analysis: Analysis | None, settings: Mapping[str, Any]
) -> tuple[dict[str, Any], Table]:
    if analysis is None and is_analysis(source.path):
        analysis = open_analysis(source.path).analysis
    dataset, analysis = source.load(), revised(analysis, settings)
    if lacks_peaks(dataset, analysis):
        analysis = with_suggested_peaks(dataset, analysis)[0]
    found = fitting.compare_models(dataset, analysis)
    return found.to_dict() | {"species": found.species}, Table(*found.table())


def _show_comparison(outcome: Outcome, *, as_json: bool) -> None:
    record, table = outcome.fits
    if as_json:
        print_json({"file": outcome.file, **record})
        return
    click.secho(printable(f"{outcome.file}: {', '.join(record['species'])}"), bold=True)
    print_table(table)
    for text in (record["summary"], *record["refused"].values()):
        remark("Note", text)
    for text in record["warnings"]:
        remark("Warning", text)


def _write(
    files: Mapping[str, Path], saves: Mapping[str, Path], guard: Guard, run: batch.Run
) -> None:
    if not run.successes:
        return
    digests = [outcome.fits for outcome in run.successes]
    for key, path in files.items():
        guard.write(path, output_text(key, digests, run.gaps), _KINDS.get(key, "text"))
    written = [str(path) for path in files.values()]
    if saved := [saves[outcome.file] for outcome in run.successes if outcome.file in saves]:
        written.append(
            f"{len(saved)} analyses in {saved[0].parent}" if saved[1:] else str(saved[0])
        )
    if written:
        click.echo(printable(f"Wrote {', '.join(written)}"), err=True)
