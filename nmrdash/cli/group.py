"""`nmrdash group`: many files and their sheet in, group means and differences out."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from nmrdash.cli import batch
from nmrdash.cli.common import force_option, json_option, metadata_options, output_files, print_json
from nmrdash.cli.fit_options import analysis_options, files_named, sorted_options
from nmrdash.cli.terminal import print_table, printable, remark
from nmrdash.errors import InputError
from nmrdash.io.group_sheet import is_sheet
from nmrdash.io.guard import Guard
from nmrdash.io.provenance import Kind
from nmrdash.io.saved import open_analysis
from nmrdash.io.saved_study import is_study
from nmrdash.results.batch import Outcome
from nmrdash.results.group import GroupStudy, open_study, outputs
from nmrdash.results.group.fitting import Plan, members_of
from nmrdash.results.source import Source

_NAMES = {
    "csv": "groups.csv",
    "files": "files.csv",
    "report": "report.html",
    "save": "study.nmrstudy",
}
_KINDS: dict[str, Kind] = {"save": "analysis"}


@click.command("group")
@click.argument("paths", nargs=-1, required=True, type=click.Path(readable=False))
@analysis_options
@metadata_options
@click.option("--common", multiple=True, metavar="NAME", help="A parameter that all files share.")
@click.option("--covariate", multiple=True, metavar="COLUMN", help="A column to adjust for.")
@click.option("--like", metavar="FILE", help="Start from the settings of a saved analysis.")
@json_option
@click.option("--csv", metavar="FILE", help="Write the means and differences as CSV.")
@click.option("--files", metavar="FILE", help="Write each file's estimates as CSV.")
@click.option("--report", metavar="FILE", help="Write one self-contained HTML report.")
@click.option("--save", metavar="FILE", help="Save the whole study, with its data (.nmrstudy).")
@click.option("--out", metavar="FOLDER", help="Write all of these into a folder.")
@force_option
@batch.workers_options
def command(
    paths: tuple[str, ...],
    metadata: dict[str, Any],
    common: tuple[str, ...],
    covariate: tuple[str, ...],
    like: str | None,
    as_json: bool,
    out: str | None,
    force: bool,
    workers: Any,
    **options: Any,
) -> None:
    """Fit many files with one analysis, and compare their groups.

    PATHS is a sheet with the columns file, subject and, optionally, group; or a saved study; or
    files, folders or a long table whose names give the subjects and groups.

    \b
    nmrdash group rats.csv --preset pyruvate --model inputless --common r1_lactate --out results
    """
    wanted = {key: options.pop(key) for key in _NAMES}
    settings, reading = sorted_options(options, metadata)
    saved = open_study(paths[0]) if len(paths) == 1 and is_study(paths[0]) else None
    members = list(saved.members) if saved else members_of(paths)
    inputs = [*paths, *(member.file for member in members)]
    guard = Guard(inputs, [like, *files_named(options)], force=force)
    files = output_files(wanted, out, _NAMES, guard)
    guard.prepare((path, _KINDS.get(key, "text")) for key, path in files.items())
    if saved:
        if settings or common or like:
            raise InputError("A saved study is shown as it was. To fit again, give its files.")
        _present(saved.relabelled(members, covariate or saved.covariates), files, guard, as_json)
        return
    methods, flips_deg = settings.pop("methods", ["hml"]), settings.pop("flips_deg", None)
    if len(methods) > 1:
        raise InputError("A study has one --method. Run it again for another.")
    analysis = open_analysis(like).analysis if like else None
    plan = Plan(members, analysis, methods[0], settings, common, covariate, flips_deg)
    if not (len(paths) == 1 and is_sheet(paths[0])):
        named = (f"{Path(m.file).name}: {m.subject}, {m.group}" for m in members)
        remark("Note", f"Subjects and groups are read from the names. {'; '.join(named)}.")
    with ExitStack() as stack:

        def runner(function: Callable[[Source], Any], sources: Sequence[Source]) -> list[Outcome]:
            # Only the last pass names its failures, and only it has anything to keep if stopped.
            stack.close()
            run = stack.enter_context(batch.Run(sources))
            run.work(function, workers, lambda outcome: None)
            run.is_preliminary = bool(common) and not passes
            passes.append(run)
            if run.is_preliminary and run.gaps.unfinished:
                stack.close()
            return run.outcomes

        passes: list[batch.Run] = []
        study = plan.run(reading, runner, keep_data="save" in files)
        if study.records:
            _present(study, files, guard, as_json)


def _present(study: GroupStudy, files: dict[str, Path], guard: Guard, as_json: bool) -> None:
    if as_json:
        for record in study.parameter_records():
            print_json(record)
    else:
        print_table(outputs.summary(study))
        print_table(outputs.spread_table(study))
    for warning in study.warnings:
        remark("Warning", warning)
    contents: dict[str, Callable[[], str | bytes]] = {
        "csv": lambda: outputs.effects_table(study).csv(),
        "files": lambda: outputs.files_table(study).csv(),
        "report": study.report,
        "save": study.saved,
    }
    for key, path in files.items():
        guard.write(path, contents[key](), _KINDS.get(key, "text"))
    if files:
        click.echo(printable(f"Wrote {', '.join(map(str, files.values()))}"), err=True)
