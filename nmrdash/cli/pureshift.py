"""`nmrdash pureshift`: the multiplets and the pure-shift spectrum of J-resolved data."""

from typing import Any

import click

from nmrdash.cli.common import json_option, metadata_options, print_json


@click.command("pureshift")
@click.argument("path", type=click.Path())
@click.option("--region", "regions", multiple=True, metavar="LOW:HIGH", help="Shifts (ppm).")
@click.option("--order", type=int, metavar="M", help="The most lines in each region.")
@metadata_options
@json_option
def command(
    path: str, regions: tuple[str, ...], order: int | None, metadata: dict[str, Any], as_json: bool
) -> None:
    """Find the multiplets of 2D J-resolved data."""
    from nmrdash.estimation.pureshift import pure_shift
    from nmrdash.io import load

    limits = [(float(low), float(high)) for low, high in (text.split(":") for text in regions)]
    result = pure_shift(load(path, **metadata), limits, order=order)
    if as_json:
        print_json({"file": path, **result.to_dict()})
    else:
        click.echo(result)
