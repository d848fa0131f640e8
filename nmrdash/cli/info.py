"""`nmrdash info`: what a file holds, and what was assumed in reading it."""

from typing import Any

import click

from nmrdash.cli.common import json_option, metadata_options, print_json
from nmrdash.cli.terminal import printable, remark
from nmrdash.cli.words import with_options
from nmrdash.errors import InputError
from nmrdash.io.loading import expand, read
from nmrdash.io.summary import describe, summarise


@click.command("info")
@click.argument("paths", nargs=-1, required=True, type=click.Path())
@metadata_options
@json_option
def command(paths: tuple[str, ...], metadata: dict[str, Any], as_json: bool) -> None:
    """Show what files, folders or zips hold.

    A folder of numbered experiments is one series; any other folder is listed experiment by
    experiment.
    """
    names = [name for path in paths for name in _experiments(path)]
    failures = 0
    for name in names:
        try:
            summary = summarise(read(name), **metadata)
        except InputError as error:
            failures += 1
            remark("Error", str(error))
            continue
        if as_json:
            print_json({"file": name, **summary})
        else:
            notes = [
                with_options(note) for note in summary["notes"] if note not in summary["warnings"]
            ]
            click.secho(printable(name), bold=True)
            for heading, value in [*describe(summary).items(), *(("Note", note) for note in notes)]:
                click.echo(printable(f"  {heading:<17}{value}"))
        for warning in summary["warnings"]:
            remark("Warning", f"{name}: {warning}")
    if failures:
        raise click.exceptions.Exit(2 if failures == len(names) else 1)


def _experiments(path: str) -> list[str]:
    """A path that stands for one experiment keeps the spelling in which it was given."""
    found = expand([path])
    return [path] if len(found) == 1 else [str(each) for each in found]
