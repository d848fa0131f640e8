"""The files that `nmrdash fit` writes: chosen and checked before the first fit starts."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from nmrdash.cli.common import force_option
from nmrdash.cli.terminal import remark
from nmrdash.errors import InputError
from nmrdash.io.folders import is_archive
from nmrdash.io.guard import Guard
from nmrdash.io.saved import SUFFIX, open_analysis
from nmrdash.results.source import Source

_HELP = {
    "csv": "Write the parameters of all files as CSV.",
    "amplitudes": "Write every frame's amplitudes and curves as CSV.",
    "details": "Write one JSON document with covariances and amplitudes too.",
    "report": "Write one self-contained HTML report.",
    "python": "Write the Python that reproduces the fits.",
}


def output_options(function: Callable[..., Any]) -> Callable[..., Any]:
    options = [
        *(click.option(f"--{key}", metavar="FILE", help=text) for key, text in _HELP.items()),
        click.option(
            "--save",
            metavar="PATH",
            help=f"Save data, settings and results as FILE{SUFFIX}, or each file's in a folder.",
        ),
        click.option("--out", metavar="FOLDER", help="Write all of these into a folder."),
        force_option,
    ]
    for option in reversed(options):
        function = option(function)
    return function


def saved_files(save: str | None, sources: Sequence[Source], guard: Guard) -> dict[str, Path]:
    """For each source's path, where its saved analysis goes. One that is there already stays."""
    if save is None:
        return {}
    target = Path(save).expanduser()
    if not sources[1:] and target.suffix and not (target.is_dir() or save.endswith(("/", os.sep))):
        if target.suffix.lower() != SUFFIX:
            raise InputError(
                f"--save takes a folder, or a name that ends in {SUFFIX}. Give either."
            )
        return {os.fspath(sources[0].path): target}
    if target.suffix.lower() == SUFFIX:
        raise InputError("A saved analysis holds one data set. Give --save a folder for several.")
    targets, taken, kept = {}, set[str](), []
    for source in sources:
        path = Path(os.path.abspath(os.path.expanduser(source.path)))
        wanted = target / (_stem(path) + SUFFIX)
        if os.path.realpath(wanted) == os.path.realpath(path):
            kept.append(str(wanted))
            continue
        free = guard.of(path).unshared(wanted, partial(_holds, source), taken)
        targets[os.fspath(source.path)] = free
        taken.add(free.name.casefold())
    if kept:
        listed = kept[0] + (f" and {len(kept) - 1} more" if kept[1:] else "")
        remark("Note", f"Inputs stay as they are: {listed}. To save these fits, use --save.")
    return targets


def _stem(path: Path) -> str:
    """The name of a part of a file, or a name that many experiments have, comes with its parent."""
    if os.path.isfile(path.parent) and not is_archive(path.parent):
        return f"{path.parent.stem}-{path.name}"
    stem = path.name if os.path.isdir(path) else Path(path.name.removesuffix(".gz")).stem
    return f"{path.parent.name}-{stem}" if stem.isdigit() or stem in ("fid", "ser") else stem


def _holds(source: Source, path: Path) -> bool:
    """Whether a saved analysis is of these very samples."""
    try:
        return np.array_equal(open_analysis(path).dataset.samples, source.load().samples, True)
    except InputError:
        return False
