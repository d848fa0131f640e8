"""Tables, remarks and progress in a terminal. Text from files and users is shown as it is."""

import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from nmrdash.cli.words import with_options
from nmrdash.io.tables import Table, cell_text

_SECONDS_BETWEEN_LINES = 5.0


def printable(text: str) -> str:
    """Replace what would steer the terminal, and what its encoding lacks."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return shown.encode(encoding, errors="replace").decode(encoding)


def print_table(table: Table) -> None:
    """Aligned columns. Nothing is cut short, so that no number loses a digit."""
    rows = [[printable(cell_text(cell)) for cell in row] for row in (table.columns, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    for row in rows:
        click.echo("  " + "  ".join(map(str.ljust, row, widths)).rstrip())


def remark(kind: str, text: str) -> None:
    """A `"Note"`, `"Warning"` or `"Error"` on standard error, wrapped if that is a terminal."""
    line = printable(f"{kind}: {with_options(text)}")
    if sys.stderr.isatty():
        width = min(shutil.get_terminal_size().columns, 120)
        line = textwrap.fill(line, width, subsequent_indent="  ", break_on_hyphens=False)
    label = click.style(kind, fg={"Warning": "yellow", "Error": "red"}.get(kind))
    click.echo(label + line.removeprefix(kind), err=True)


@contextmanager
def progress(total: int, verb: str) -> Iterator[Callable[[Callable[[], None]], None]]:
    """Count files on standard error: with a bar in a terminal, and else with a line now and then.

    Call what this yields as each file ends, with a function that prints what there is to print.
    """
    if total > 1 and sys.stderr.isatty():
        with _bar(total, verb) as advance:
            yield advance
        return
    done, last = 0, time.monotonic()

    def count(show: Callable[[], None]) -> None:
        nonlocal done, last
        done += 1
        show()
        if total > 1 and (done == total or time.monotonic() - last > _SECONDS_BETWEEN_LINES):
            click.echo(f"{verb}: {done}/{total} files", err=True)
            last = time.monotonic()

    yield count


@contextmanager
def _bar(total: int, verb: str) -> Iterator[Callable[[Callable[[], None]], None]]:
    from rich import progress as rich
    from rich.console import Console

    columns = (rich.BarColumn(), rich.MofNCompleteColumn(), "files", rich.TimeRemainingColumn())
    console = Console(stderr=True)
    with rich.Progress(
        verb, *columns, console=console, transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(verb, total=total)

        def advance(show: Callable[[], None]) -> None:
            bar.advance(task)
            bar.stop()
            show()
            bar.start()

        yield advance
