"""Options and output that the commands share."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nmrdash.cli.words import with_options
from nmrdash.serialise import to_json

if TYPE_CHECKING:
    from nmrdash.io.guard import Guard

json_option = click.option("--json", "as_json", is_flag=True, help="One JSON object per line.")

force_option = click.option(
    "--force", is_flag=True, help="Replace existing files, whoever wrote them, but never an input."
)

_METADATA_OPTIONS = {
    "frequency_mhz": ("--frequency-mhz", "Spectrometer frequency (MHz)."),
    "sweep_width_hz": ("--sweep-width-hz", "Sweep width (Hz)."),
    "tr_s": ("--tr", "Time between frames (s)."),
    "flip_deg": ("--flip-deg", "Flip angle (degrees)."),
    "centre_ppm": ("--centre-ppm", "Shift at the centre of the spectrum (ppm)."),
}


def metadata_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that override a file's metadata.

    The command receives them as `metadata`, the keyword arguments of `nmrdash.io.load`.
    """

    @functools.wraps(function)
    def gathered(**arguments: Any) -> Any:
        metadata = {name: arguments.pop(name) for name in _METADATA_OPTIONS}
        # Like the others, it is None unless it was given.
        metadata["mirror"] = arguments.pop("mirror") or None
        return function(metadata=metadata, **arguments)

    mirror = "Reverse the sign of every frequency, if the spectrum comes out mirrored."
    command: Callable[..., Any] = click.option("--mirror", is_flag=True, help=mirror)(gathered)
    for name, (flag, text) in reversed(_METADATA_OPTIONS.items()):
        command = click.option(flag, name, type=float, help=text)(command)
    return command


def print_json(record: Mapping[str, Any]) -> None:
    """Print one line of JSON on standard output."""
    said = {
        key: [*map(with_options, record[key])] for key in ("warnings", "notes") if key in record
    }
    click.echo(to_json({**record, **said}))


def output_files(
    given: Mapping[str, str | None], out: str | None, names: Mapping[str, str], guard: "Guard"
) -> dict[str, Path]:
    """Where each wanted output goes: to the file given, or under its usual name in `out`."""
    folder = Path(out or "").expanduser()
    files = {key: guard.unshared(folder / name) for key, name in names.items()} if out else {}
    return files | {key: Path(path).expanduser() for key, path in given.items() if path}
