"""`nmrdash filterstudy`: the Monte Carlo grid of raw and filtered fits."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from nmrdash.cli.batch import workers_options
from nmrdash.cli.common import force_option, json_option, print_json
from nmrdash.cli.interruption import exit_status, signals_interrupt
from nmrdash.errors import InputError
from nmrdash.io.tables import records_csv


@click.command("filterstudy")
@click.option("--snr", "snrs", type=float, multiple=True, help="Largest FID sample over the noise.")
@click.option("--rank", "ranks", type=int, multiple=True, help="A rank to filter to.")
@click.option("--draws", type=click.IntRange(1), default=500, show_default=True)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--parameter", default="k_lactate", show_default=True, help="The one to print.")
@workers_options
@click.option("--out", type=click.Path(dir_okay=False), help="A CSV file for all parameters.")
@click.option(
    "--checkpoint",
    type=click.Path(dir_okay=False),
    help="A file that keeps the draws. [default: beside --out, until that is written]",
)
@force_option
@json_option
def command(
    snrs: tuple[float, ...],
    ranks: tuple[int, ...],
    parameter: str,
    out: str | None,
    checkpoint: str | None,
    force: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Compare fits to raw and to low-rank filtered pyruvate data, by Monte Carlo.

    By default this is the grid of Francischello et al.: 12 SNRs from 1 to 2048, 10 ranks and 500
    draws, or 126,000 fits. Repeat --snr and --rank for another. If it is interrupted, the same
    command resumes it.
    """
    from nmrdash.io.guard import Guard
    from nmrdash.models import pyruvate_experiment
    from nmrdash.studies.denoising import grid as study

    experiment = pyruvate_experiment()
    study.check_parameters(experiment, [parameter])
    guard = Guard(force=force)
    guard.prepare([(Path(out), "text")] if out else [], make_folders=False)
    if out and checkpoint and Path(out).resolve() == Path(checkpoint).resolve():
        raise InputError("The table would overwrite the checkpoint. Give two different files.")
    store = checkpoint or (out and f"{out}.checkpoint")
    try:
        with signals_interrupt(), progress_bar("Fitting") as show:
            grid = study.filter_grid(
                experiment,
                snrs or study.PAPER_SNRS,
                ranks or study.PAPER_RANKS,
                progress=lambda part: show(part.progress),
                checkpoint=store,
                **options,
            )
    except KeyboardInterrupt as interruption:
        advice = "The same command resumes it." if store else "With --out it could be resumed."
        click.echo(f"Interrupted. {advice}", err=True)
        sys.exit(exit_status(interruption))
    rows = grid.table(None if out or as_json else [parameter])
    if out:
        guard.write(out, records_csv(rows))
        if not checkpoint:
            Path(f"{out}.checkpoint").unlink()
    click.echo(f"{grid.fits:,} fits took {grid.cpu_seconds:.1f} s of processor time.", err=True)
    if as_json:
        for row in rows:
            print_json(row)
    else:
        _print_ratios([row for row in rows if row["parameter"] == parameter])


@contextmanager
def progress_bar(verb: str) -> Iterator[Callable[[float], None]]:
    """Shows the share done on standard error, if that is a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(verb, total=1)
        yield lambda share: bar.update(task, completed=share)


def _print_ratios(rows: list[dict[str, Any]]) -> None:
    lines: dict[str, list[str]] = {"SNR": [f"{s:g}" for s in dict.fromkeys(r["snr"] for r in rows)]}
    for row in rows:
        cell = f"{row['rmse'] / row['crlb']:.3g}" + ("*" if row["failed"] > 0 else "")
        lines.setdefault(f"{row['method']} {row['rank'] or ''}", []).append(cell)
    click.echo(f"RMSE of {rows[0]['parameter']} over its Cramér–Rao bound, by method and rank")
    for heading, cells in lines.items():
        click.echo(f"{heading:<11}" + "".join(f" {cell:>8}" for cell in cells))
    if any(row["failed"] for row in rows):
        click.echo("* Some fits failed. They are included, and --out or --json counts them.")
