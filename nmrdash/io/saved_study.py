"""A saved study: a zip of its sheet, settings and results (JSON), and of each file's analysis."""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nmrdash.io import archive, files, limits
from nmrdash.io.basis import saved_basis
from nmrdash.io.saved import DAMAGE, check_format
from nmrdash.models.basis_set import BasisSet
from nmrdash.serialise import to_json
from nmrdash.version import __version__

SUFFIX = ".nmrstudy"
FORMAT = "nmrdash-study"
# Version 2 may have the settings of a basis, which its analyses hold.
VERSION = 2

_DOCUMENT = "study.json"
_DOCUMENT_BYTES = 128 * limits.MEGABYTE
NONSENSE = (ValueError, LookupError, TypeError, AttributeError)


def study_bytes(document: Mapping[str, Any], analyses: Mapping[int, bytes]) -> bytes:
    """`analyses` are the contents of `.nmrdash` files, by their places in the sheet."""
    head = {"format": FORMAT, "format_version": VERSION, "nmrdash_version": __version__}
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as file:
        file.writestr(_DOCUMENT, to_json(head | dict(document), 1), zipfile.ZIP_DEFLATED)
        for place, content in analyses.items():
            file.writestr(f"fits/{place}.nmrdash", content)
    return stream.getvalue()


def study_basis(analyses: Mapping[int, bytes]) -> BasisSet | None:
    """The one that all of a study's fits have, if any."""
    for content in analyses.values():
        with zipfile.ZipFile(io.BytesIO(content)) as file:
            archive.checked_members(file, "A fit of the study")
            return saved_basis(file)
    return None


def is_study(path: str | os.PathLike[str]) -> bool:
    """By its name or, if renamed, by what it holds."""
    location = Path(path).expanduser()
    if not (files.is_allowed(location) and os.path.isfile(location)):
        return False
    try:
        with zipfile.ZipFile(location) as file:
            return _DOCUMENT in file.namelist()
    except DAMAGE + NONSENSE:
        return location.suffix.lower() == SUFFIX


def read_study(path: Path) -> tuple[dict[str, Any], dict[int, bytes]]:
    """What `study_bytes` was given. A damaged file raises one of `DAMAGE` or `NONSENSE`."""
    with zipfile.ZipFile(files.checked(path)) as file:
        members = archive.checked_members(file, path.name)
        limits.check_size(path.name, file.getinfo(_DOCUMENT).file_size, _DOCUMENT_BYTES, "lists")
        document = json.loads(file.read(_DOCUMENT))
        check_format(document, path.name, FORMAT, VERSION)
        fits = (member for member in members if member.filename.startswith("fits/"))
        return document, {int(Path(each.filename).stem): file.read(each) for each in fits}
