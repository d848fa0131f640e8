"""The files that `nmrdash fit` writes: chosen and checked before the first fit starts."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from nmrdash.errors import InputError
from nmrdash.io.saved import SUFFIX, is_analysis
from nmrdash.results.collection import FILE_NAMES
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
    ]
    for option in reversed(options):
        function = option(function)
    return function


def output_files(given: Mapping[str, str | None], out: str | None) -> dict[str, Path]:
    """Where each wanted output goes."""
    files = {key: Path(out, name) for key, name in FILE_NAMES.items()} if out else {}
    files |= {key: Path(path) for key, path in given.items() if path is not None}
    return {key: path.expanduser() for key, path in files.items()}


def saved_files(save: str | None, sources: Sequence[Source]) -> dict[str, Path]:
    """For each source's path, where its saved analysis goes."""
    if save is None:
        return {}
    target, paths = Path(save).expanduser(), [os.fspath(source.path) for source in sources]
    if len(paths) == 1 and target.suffix and not (target.is_dir() or save.endswith(("/", os.sep))):
        if target.suffix.lower() != SUFFIX:
            raise InputError(
                f"--save takes a folder, or a name that ends in {SUFFIX}. Give either."
            )
        return {paths[0]: target}
    if target.suffix.lower() == SUFFIX:
        raise InputError("A saved analysis holds one data set. Give --save a folder for several.")
    seen: Counter[str] = Counter()
    targets = {}
    for path in paths:
        stem = name = _stem(Path(os.path.abspath(path)))
        while seen[name.casefold()]:
            seen[stem.casefold()] += 1
            name = f"{stem}-{seen[stem.casefold()]}"
        seen[name.casefold()] += 1
        targets[path] = target / (name + SUFFIX)
    return targets


def _stem(path: Path) -> str:
    stem = path.name if os.path.isdir(path) else Path(path.name.removesuffix(".gz")).stem
    return f"{path.parent.name}-{stem}" if stem.isdigit() or stem in ("fid", "ser") else stem


def prepare_folders(targets: Sequence[Path], sources: Sequence[Source]) -> None:
    """Make the folders, and refuse now what could not be written after a long batch."""
    inputs = {os.path.realpath(os.path.expanduser(source.path)) for source in sources}
    places = [os.path.realpath(target) for target in targets]
    counts = Counter(places)
    for target, place in zip(targets, places, strict=True):
        if place in inputs and not (target.suffix.lower() == SUFFIX and is_analysis(target)):
            raise InputError(f"{target} is an input and would be overwritten. Choose another name.")
        if counts[place] > 1:
            raise InputError(f"Two outputs would both be {target}. Give each a name of its own.")
        if os.path.exists(target) and not os.path.isfile(target):
            raise InputError(f"{target} is a folder or a device. Give the name of a file.")
    for folder in dict.fromkeys(target.parent for target in targets):
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another.") from None
        if not os.access(folder, os.W_OK):
            raise InputError(f"You may not write to {folder}. Choose another folder.")
