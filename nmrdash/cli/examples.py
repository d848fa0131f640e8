"""`nmrdash examples`: the measured examples, and how to analyse each."""

import shlex
from pathlib import Path

import click

from nmrdash.cli.common import json_option, print_json
from nmrdash.cli.terminal import print_table, printable
from nmrdash.datasets import EXAMPLES, Example, example, fetch, folder
from nmrdash.datasets.fetching import is_fetched, species_file
from nmrdash.io.tables import Table

_OPTIONS = {"tr_s": "--tr"}


@click.command("examples")
@click.argument("names", nargs=-1)
@click.option("--all", "everything", is_flag=True, help="Fetch every example, about 10 MB.")
@json_option
def command(names: tuple[str, ...], everything: bool, as_json: bool) -> None:
    """List the measured examples, or fetch those named and show how to analyse them.

    They are downloaded once from their public sources. NMRDASH_EXAMPLES may name a mirror or a
    folder to stand in for those, and NMRDASH_CACHE_DIR the folder that keeps them.
    """
    wanted = list(EXAMPLES.values() if everything else map(example, names))
    for found in wanted:
        paths = fetch(found.name)
        if not as_json:
            click.secho(printable(f"{found.name}: {found.description}"), bold=True)
            click.echo(printable(f"  {found.credit}"))
            click.echo(f"  {_command(found, paths[found.first])}")
    if as_json:
        for found in wanted or EXAMPLES.values():
            said = {
                key: getattr(found, key) for key in ("name", "description", "source", "licence")
            }
            paths = [folder() / path for path in found.members]
            print_json(said | {"fetched": is_fetched(found), "paths": list(map(str, paths))})
    elif not wanted:
        rows = [
            [each.name, "yes" if is_fetched(each) else "no", each.description]
            for each in EXAMPLES.values()
        ]
        print_table(Table(["Example", "Fetched", "Content"], rows))
        click.echo(f"\n`nmrdash examples NAME` fetches one into {folder()}, and gives its credit.")


def _command(found: Example, path: Path) -> str:
    words, settings = ["nmrdash", found.command, str(path)], dict(found.settings)
    for name, value in found.metadata.items():
        words += [_OPTIONS.get(name, f"--{name.replace('_', '-')}"), f"{value:.10g}"]
    for name, shifts in settings.pop("peaks", {}).items():
        for ppm in shifts if isinstance(shifts, list) else [shifts]:
            words += ["--peak", f"{name}={ppm}"]
    for name, value in settings.pop("fix", {}).items():
        words += ["--fix", f"{name}={value:.4g}"]
    for low, high in settings.pop("regions_ppm", ()):
        words += ["--region", f"{low}:{high}"]
    for name, value in settings.items():
        words += [f"--{name}", value]
    if found.basis:
        words += ["--basis", str(folder() / found.basis)]
    if found.species:
        words += ["--species", str(species_file(found))]
    return shlex.join(words)
