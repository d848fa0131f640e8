"""Finding the experiments in a folder, among the notes, results and litter that lie beside them."""

from pathlib import Path

from nmrdash.errors import InputError
from nmrdash.io import archive, files, series
from nmrdash.io.read_errors import explained
from nmrdash.io.readers import is_last_resort, reader_for

_DEPTH = 8
_NOT_DATA = ("license", "licence", "readme", "notes", "title")


def experiments(folder: Path, depth: int = 0) -> list[Path]:
    """The files and folders with data in `folder`, at any depth. An inner series counts as one.

    Plain tables and zips count only where there is nothing else: beside an instrument's files
    they are results and copies.
    """
    if reader_for(folder):
        return [folder]
    found: list[Path] = []
    others: list[Path] = []
    unknown: list[Path] = []
    for path in filter(files.is_allowed, files.entries(folder)):
        if path.is_dir() and depth < _DEPTH:
            inner = experiments(path, depth + 1)
            found += [path] if len(inner) > 1 and series.are_numbered(inner) else inner
        elif path.is_file() and path.stem.lower() not in _NOT_DATA:
            try:
                with explained(path.name):
                    reader = reader_for(path)
                    if reader and not is_last_resort(reader):
                        found.append(path)
                    else:
                        is_zip = path.suffix.lower() == ".zip" and is_archive(path)
                        (others if reader or is_zip else unknown).append(path)
            except InputError:
                found.append(path)
    found = found or others
    # An empty or damaged file that is named like the others must be reported, not passed over.
    patterns = set(map(series.pattern, found))
    found += [path for path in unknown if series.pattern(path) in patterns]
    return sorted(found, key=lambda path: [files.natural_order(part) for part in path.parts])


def is_archive(path: Path) -> bool:
    """Whether this is a zip of files, and not a format that is a zip inside, as .npz is."""
    if not path.is_file():
        return False
    with files.checked(path).open("rb") as stream:
        return archive.is_zip(stream.read(4)) and reader_for(path) is None
