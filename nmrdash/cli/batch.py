"""How a command works through many files: progress, order, Ctrl+C, failures and exit status."""

import functools
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
from numba.core import event

from nmrdash.cli.terminal import progress, remark
from nmrdash.errors import InputError
from nmrdash.results.batch import Outcome, run_batch
from nmrdash.results.source import Source
from nmrdash.studies.executors import Workers, check_workers

_INTERRUPTED = 130
_MOST_NAMED = 10


class _CompilingNotice(event.Listener):
    """Explains the wait of a first run to someone who is watching."""

    said = False

    def on_start(self, _: Any) -> None:
        if sys.stderr.isatty() and not self.said:
            self.said = True
            remark("Note", "Compiling for this machine. Later runs skip this.")

    def on_end(self, _: Any) -> None:
        pass


def workers_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add `--workers` and `--dask`, which the command receives as `workers`."""

    @click.option(
        "--workers",
        metavar="N",
        help="Processes, or a Dask scheduler's address. Default: all cores, where that pays.",
    )
    @click.option("--dask", is_flag=True, help="Start a Dask cluster on this machine for the job.")
    @functools.wraps(function)
    def gathered(workers: str | None, dask: bool, **arguments: Any) -> Any:
        chosen = check_workers(workers)
        if dask and isinstance(chosen, int):
            raise InputError(
                "--dask starts a worker on every core. Give it or --workers, not both."
            )
        return function(workers=chosen or ("dask" if dask else None), **arguments)

    return gathered


def run(
    function: Callable[[Source], Any],
    sources: Sequence[Source],
    workers: Workers,
    show: Callable[[Outcome], None],
) -> list[Outcome]:
    """Show the successes in the order of the sources. Ctrl+C returns the outcomes so far."""
    outcomes: dict[int, Outcome] = {}
    shown = 0

    def catch_up(*, over_gaps: bool = False) -> None:
        nonlocal shown
        while shown in outcomes or (over_gaps and shown < len(sources)):
            outcome, shown = outcomes.get(shown), shown + 1
            if outcome and outcome.error is None:
                show(outcome)

    try:
        with (
            event.install_listener("numba:compile", _CompilingNotice()),
            progress(len(sources), "Fitting") as advance,
        ):
            for outcome in run_batch(function, sources, workers):
                outcomes[outcome.index] = outcome
                advance(catch_up)
    except KeyboardInterrupt:
        catch_up(over_gaps=True)
    return [outcomes[index] for index in sorted(outcomes)]


def finish(outcomes: Sequence[Outcome], planned: int) -> None:
    """Name the failures, once for each cause, and set the exit status."""
    failed = [outcome for outcome in outcomes if outcome.error is not None]
    causes: dict[str, list[Outcome]] = {}
    for outcome in failed:
        cause = str(outcome.error).replace(outcome.file, "").replace(Path(outcome.file).name, "")
        causes.setdefault(cause, []).append(outcome)
    for first, *others in causes.values():
        named = "" if planned == 1 or first.file in str(first.error) else f"{first.file}: "
        names = ", ".join(other.file for other in others[:_MOST_NAMED])
        names += f" and {len(others) - _MOST_NAMED} more" if len(others) > _MOST_NAMED else ""
        likewise = f" Likewise: {names}." if others else ""
        remark("Error", f"{named}{first.error}{likewise}")
    if len(outcomes) < planned:
        click.echo(f"Stopped after {len(outcomes)} of {planned} files.", err=True)
        raise click.exceptions.Exit(_INTERRUPTED)
    if failed:
        all_bad_input = len(failed) == planned and not any(o.unexpected for o in failed)
        raise click.exceptions.Exit(2 if all_bad_input else 1)
