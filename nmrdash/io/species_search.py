"""A species table that lies beside the data, in their folder or zip."""

import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path, PurePosixPath

from nmrdash.errors import InputError
from nmrdash.io import archive, files
from nmrdash.io.folders import is_archive
from nmrdash.io.species import has_species_header, parse_species, species_text

LARGEST_TABLE_BYTES = 200_000
_SUFFIXES = (".csv", ".tsv", ".txt")
_MOST_TRIED = 40


def find_species(path: Path, faults: list[str] | None = None) -> str:
    """The first table, as CSV, in a file, a zip or the top two levels of a folder; or else "".

    `faults` gets the message of each file that is headed like a species table and is none.
    """
    with suppress(InputError, OSError, zipfile.BadZipFile):
        for name, content in islice(_texts(path), _MOST_TRIED):
            try:
                return species_text(parse_species(content, name))
            except InputError as error:
                if faults is not None and has_species_header(content):
                    faults.append(str(error))
    return ""


def _texts(path: Path, levels: int = 2) -> Iterator[tuple[str, bytes]]:
    if files.allowed(path).is_dir():
        inside = filter(files.is_allowed, files.entries(path)) if levels else ()
        for each in sorted(inside, key=Path.is_dir):
            yield from _texts(each, levels - 1)
    elif _may_be_table(path.name, path.stat().st_size):
        yield path.name, files.checked(path).read_bytes()
    elif path.suffix.lower() == ".zip" and is_archive(path):
        with zipfile.ZipFile(path) as packed:
            members = archive.checked_members(packed, path.name)
            for member in sorted(members, key=lambda each: each.filename.count("/")):
                if _may_be_table(member.filename, member.file_size):
                    yield member.filename, packed.read(member)


def _may_be_table(name: str, size: int) -> bool:
    return PurePosixPath(name).suffix.lower() in _SUFFIXES and size <= LARGEST_TABLE_BYTES
