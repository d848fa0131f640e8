"""`nmrdash denoise`: filter a series or a single FID, and write the result."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import click

from nmrdash.cli.common import force_option, json_option, metadata_options, print_json
from nmrdash.errors import InputError

if TYPE_CHECKING:
    from nmrdash.estimation.filters import Denoised

_VARIANCE_VERSION = 1
_FILE = click.Path(dir_okay=False)


@click.command("denoise")
@click.argument("path", type=click.Path())
@click.option("--out", type=_FILE, required=True, help="The filtered data: .npz or .nii.gz.")
@click.option("--rank", help="Components to keep; for hosvd also one per axis. [default: auto]")
@click.option(
    "--method",
    default="auto",
    help="svd, shrink, hosvd, cadzow or lora. [default: svd for a series, cadzow for one FID]",
)
@click.option("--rule", help="For the automatic rank: gavish-donoho or marchenko-pastur.")
@click.option("--noise-sd", type=float, help="The noise in one real component, if it is known.")
@click.option("--voxels", help="For hosvd: the grid that the frames run through, such as 16x16.")
@click.option("--iterations", type=click.IntRange(1), default=1, help="Passes of cadzow.")
@click.option("--variance", type=_FILE, help="An .npz file for each filtered sample's variance.")
@metadata_options
@force_option
@json_option
def command(
    path: str,
    out: str,
    rank: str | None,
    voxels: str | None,
    variance: str | None,
    metadata: dict[str, Any],
    force: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Filter data to a low rank. The rank and the noise level are found from the data.

    The noise of the result is not white: use it for viewing, and fit the raw data.
    """
    from nmrdash.cli.terminal import printable, remark
    from nmrdash.estimation.filters import denoise
    from nmrdash.io import load
    from nmrdash.io.guard import Guard
    from nmrdash.io.writers import check_format, write_dataset

    check_format(out)
    if variance and not variance.lower().endswith(".npz"):
        raise InputError(f"The variances are NumPy arrays. End the name {variance} in .npz.")
    guard = Guard([path], force=force)
    guard.prepare([(Path(name), "derived") for name in (out, variance) if name], make_folders=False)
    ranks: Any = _whole_numbers(rank or "auto", "--rank", "4, or 3,3,auto,8 for hosvd", auto=True)
    grid: Any = _whole_numbers(voxels, "--voxels", "16x16") if voxels else ()
    dataset = load(path, **metadata)
    result = denoise(dataset, ranks[0] if len(ranks) == 1 else ranks, voxels=grid, **options)
    if variance:
        with guard.open(variance, "derived") as stream:
            _save_variance(result, stream)
    write_dataset(result.dataset, out, guard, "derived")
    for note in dataset.notes:
        remark("Note", note)
    for warning in result.warnings:
        remark("Warning", warning)
    if as_json:
        print_json({"file": path, "out": out, **result.to_dict()})
    else:
        click.echo(printable(f"{result} Wrote {out}."))
    remark("Note", result.dataset.notes[-1])


def _whole_numbers(text: str, flag: str, example: str, auto: bool = False) -> list[int | None]:
    words = re.split(r"\s*[,x×]\s*", text.strip().lower())
    if not all(word.isdecimal() or (auto and word == "auto") for word in words):
        raise InputError(f"{flag} cannot be {text!r}. Give whole numbers, such as {example}.")
    return [None if word == "auto" else int(word) for word in words]


def _save_variance(result: Denoised, stream: BinaryIO) -> None:
    import numpy as np

    fixed, first_order = result.variance(), result.variance(first_order=True)
    np.savez(stream, format_version=_VARIANCE_VERSION, fixed=fixed, first_order=first_order)
