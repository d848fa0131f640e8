"""Finding the experiments in a folder, among the notes, results and litter that lie beside them."""

from pathlib import Path
from typing import NamedTuple

from nmrdash.errors import InputError
from nmrdash.io import archive, files, series
from nmrdash.io.parameter_files import mark_of
from nmrdash.io.provenance import kind_by_content
from nmrdash.io.read_errors import explained
from nmrdash.io.readers import is_last_resort, reader_for

_DEPTH = 8
_TABLES, _OURS, _NEVER = 1, 2, 3
_NOT_DATA = ("license", "licence", "readme", "notes", "title")


class _Found(NamedTuple):
    """Paths, and their rank: 0 for instruments' data, then tables and zips, then our own tables."""

    rank: int
    paths: list[Path]


def experiments(folder: Path) -> list[Path]:
    """The files and folders with data in `folder`, at any depth. An inner series counts as one.

    Plain tables and zips count only where there is nothing else: beside an instrument's files
    they are results and copies. What an earlier run wrote here is passed over. An instrument's
    folder that has no data stands for itself, so that it is reported.
    """
    return _search(folder, 0).paths


def _search(folder: Path, depth: int) -> _Found:
    if reader_for(folder):
        return _Found(0, [folder])
    mark = mark_of(folder)
    inner: list[_Found] = []
    own: list[_Found] = []
    unknown: list[Path] = []
    for path in filter(files.is_allowed, files.entries(folder)):
        if path.is_dir() and depth < _DEPTH:
            rank, paths = _search(path, depth + 1)
            is_series = len(paths) > 1 and series.are_numbered(paths)
            inner += [_Found(rank, [path] if is_series else paths)] if paths else []
        elif path.is_file() and path.stem.lower() not in _NOT_DATA:
            if (found_rank := _rank(path)) is None:
                unknown.append(path)
            elif found_rank <= _OURS:
                own.append(_Found(found_rank, [path]))
    best = min((each.rank for each in inner + own), default=_OURS)
    if mark and best > 0:
        return _Found(0, [folder])
    kept = [each for each in own if each.rank == best]
    kept += [each for each in inner if each.rank <= max(best, 0 if mark else _TABLES)]
    found = [path for each in kept for path in each.paths]
    # An empty or damaged file that is named like the others must be reported, not passed over.
    patterns = set(map(series.pattern, found))
    found += [path for path in unknown if series.pattern(path) in patterns]
    found.sort(key=lambda path: [files.natural_order(part) for part in path.parts])
    return _Found(best, found)


def _rank(path: Path) -> int | None:
    """`None` for a file in no known format. One that cannot be opened counts as data."""
    try:
        with explained(path.name):
            reader = reader_for(path)
            if reader and not is_last_resort(reader):
                return (
                    _NEVER if hasattr(reader, "is_companion") and reader.is_companion(path) else 0
                )
            if not (reader or (path.suffix.lower() == ".zip" and is_archive(path))):
                return None
            return {None: _TABLES, "derived": _OURS}.get(kind_by_content(path), _NEVER)
    except InputError:
        return 0


def is_archive(path: Path) -> bool:
    """Whether this is a zip of files, and not a format that is a zip inside, as .npz is."""
    if not path.is_file():
        return False
    with files.checked(path).open("rb") as stream:
        return archive.is_zip(stream.read(4)) and reader_for(path) is None
