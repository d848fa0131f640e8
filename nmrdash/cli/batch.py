"""How a command works through many files: progress, order, Ctrl+C, failures and exit status."""

import functools
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import click
from numba.core import event

from nmrdash.cli.interruption import exit_status, signals_interrupt
from nmrdash.cli.terminal import progress, remark
from nmrdash.errors import InputError
from nmrdash.results.batch import Outcome, run_batch
from nmrdash.results.collection import Gaps
from nmrdash.results.source import Source
from nmrdash.studies.executors import Workers, check_workers, end_workers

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


class Run:
    """One batch, as a `with` block that holds the work and the writing of its outputs.

    Only the work can be interrupted. At its end the block names the failures and sets the exit
    status. One that `is_preliminary` does so only if it was interrupted: a later one tries again.
    """

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources
        self._outcomes: dict[int, Outcome] = {}
        self._shown = 0
        self.is_preliminary = False
        self._interruption: KeyboardInterrupt | None = None
        self._stack = ExitStack()

    def __enter__(self) -> "Run":
        self._signals = self._stack.enter_context(signals_interrupt())
        self._stack.enter_context(self._signals.held())
        return self

    def __exit__(self, kind: type | None, *_: Any) -> None:
        with self._stack:
            if kind is None and (self._interruption or not self.is_preliminary):
                self._finish()

    @property
    def successes(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.error is None]

    @property
    def outcomes(self) -> list[Outcome]:
        return [outcome for _, outcome in sorted(self._outcomes.items())]

    @property
    def gaps(self) -> Gaps:
        errors = {o.file: o.error for _, o in sorted(self._outcomes.items()) if o.error is not None}
        left = [os.fspath(s.path) for i, s in enumerate(self._sources) if i not in self._outcomes]
        return Gaps(errors, left, len(self._sources))

    def work(
        self,
        function: Callable[[Source], Any],
        workers: Workers,
        show: Callable[[Outcome], None],
        keep: Callable[[Outcome], Any] = lambda outcome: outcome.fits,
    ) -> None:
        """`keep` takes each success as it arrives; `show` gets what it returned, in their order."""
        with (
            event.install_listener("numba:compile", _CompilingNotice()),
            progress(len(self._sources), "Fitting") as advance,
            closing(run_batch(function, self._sources, workers)) as outcomes,
        ):
            try:
                while len(self._outcomes) < len(self._sources):
                    with self._signals.released():
                        outcome = next(outcomes)
                    self._outcomes[outcome.index] = _kept(outcome, keep)
                    advance(lambda: self._catch_up(show))
            except KeyboardInterrupt as interruption:
                self._interruption = interruption
                end_workers()
        self._catch_up(show)

    def _catch_up(self, show: Callable[[Outcome], None]) -> None:
        last = len(self._sources) if self._interruption else 0
        while self._shown in self._outcomes or self._shown < last:
            outcome, self._shown = self._outcomes.get(self._shown), self._shown + 1
            if outcome and outcome.error is None:
                show(outcome)

    def _finish(self) -> None:
        planned = len(self._sources)
        failed = [outcome for _, outcome in sorted(self._outcomes.items()) if outcome.error]
        _name_failures(failed, planned)
        if self._interruption:
            rest = (
                "The results are partial."
                if self.successes and not self.is_preliminary
                else "Nothing was written."
            )
            click.echo(f"Stopped after {len(self._outcomes)} of {planned} files. {rest}", err=True)
            raise click.exceptions.Exit(exit_status(self._interruption))
        if failed:
            all_bad_input = len(failed) == planned and not any(o.unexpected for o in failed)
            raise click.exceptions.Exit(2 if all_bad_input else 1)


def _kept(outcome: Outcome, keep: Callable[[Outcome], Any]) -> Outcome:
    try:
        return outcome if outcome.error else outcome._replace(fits=keep(outcome))
    except InputError as error:
        return outcome._replace(fits=None, error=str(error))


def _name_failures(failed: Sequence[Outcome], planned: int) -> None:
    """Once for each cause."""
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
