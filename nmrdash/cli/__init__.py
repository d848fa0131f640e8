"""The `nmrdash` command. Each subcommand is the `command` of the module of its name."""

from importlib import import_module
from typing import Any

import click

from nmrdash.cli.words import with_options
from nmrdash.errors import InputError
from nmrdash.version import __version__
from nmrdash.warning_classes import quiet_warnings

COMMANDS = (
    "serve",
    "examples",
    "info",
    "fit",
    "group",
    "map",
    "crlb",
    "design",
    "denoise",
    "filteradvice",
    "filterstudy",
    "mixture",
    "pureshift",
)


class _Commands(click.Group):
    """Imports only the subcommand that runs, and turns bad input into exit status 2."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"nmrdash.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with quiet_warnings():
                return super().invoke(ctx)
        except InputError as error:
            click.echo(f"Error: {with_options(str(error))}", err=True)
            ctx.exit(2)


@click.group(cls=_Commands, invoke_without_command=True)
@click.version_option(__version__, prog_name="nmrdash")
@click.pass_context
def main(ctx: click.Context) -> None:
    """Time-domain NMR estimation. With no command, opens the dashboard."""
    if ctx.invoked_subcommand is None:
        ctx.invoke(import_module("nmrdash.cli.serve").command)
