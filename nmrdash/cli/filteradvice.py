"""`nmrdash filteradvice`: would filtering help my data?"""

from typing import Any

import click

from nmrdash.cli.batch import workers_options
from nmrdash.cli.common import json_option, metadata_options, print_json
from nmrdash.cli.filterstudy import progress_bar
from nmrdash.cli.fit_options import analysis_options
from nmrdash.cli.terminal import print_table, printable, remark
from nmrdash.errors import InputError
from nmrdash.results import Source, fit_file
from nmrdash.results.denoise.fit_figures import advice_table
from nmrdash.studies.denoising import would_filtering_help
from nmrdash.studies.executors import Workers


@click.command("filteradvice")
@click.argument("path", type=click.Path(readable=False))
@analysis_options
@metadata_options
@click.option("--draws", type=click.IntRange(1), default=200, show_default=True, help="Replicas.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@workers_options
@json_option
def command(
    path: str,
    metadata: dict[str, Any],
    draws: int,
    seed: int,
    workers: Workers,
    as_json: bool,
    **options: Any,
) -> None:
    """Say whether a low-rank filter would improve the fit of a series.

    The series, or a saved analysis, is fitted as by `nmrdash fit`. Noisy replicas of that fit are
    then fitted raw, and filtered to several ranks or to --rank alone.
    """
    settings = {name: value for name, value in options.items() if value is not None}
    changes = {key: settings.pop(key) for key in settings.keys() & {"times_s", "b_values_s_m2"}}
    source = Source(path, metadata, changes, settings.pop("frames", None))
    rank, methods = settings.pop("rank", None), settings.pop("methods", ["hml"])
    if len(methods) > 1 or methods[0].endswith("-svd"):
        raise InputError("The replicas copy one fit to the raw data. Leave --method out.")
    result = fit_file(source, None, methods, **settings).results[methods[0]]
    for warning in result.warnings:
        remark("Warning", warning)
    with progress_bar("Fitting replicas") as show:
        advice = would_filtering_help(
            result,
            None if rank is None else [rank],
            draws,
            seed=seed,
            workers=workers,
            progress=lambda part: show(part.study.draws / draws),
        )
    for note in advice.notes:
        remark("Note", note)
    if as_json:
        print_json({"file": path, **advice.to_dict()})
    else:
        table = advice_table(advice)
        print_table(table)
        click.echo(f"{table.caption}\n\n{printable(advice.verdict)}")
