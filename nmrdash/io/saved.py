"""A saved analysis: a zip of the data (`data.npz`) and of its settings and results (JSON)."""

import dataclasses
import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import archive, files, limits
from nmrdash.io.basis import SAVED_NAME, basis_bytes, saved_basis
from nmrdash.io.loading import load
from nmrdash.io.tables import encodable
from nmrdash.io.writers import npz_bytes
from nmrdash.models.analysis import Analysis
from nmrdash.models.basis_set import BasisSet
from nmrdash.serialise import to_json
from nmrdash.version import __version__

SUFFIX = ".nmrdash"
FORMAT = "nmrdash-analysis"
# Version 2 adds priors, lags_s, moving and outliers to the analysis; version 1 has their defaults.
# Version 3 adds the settings of a basis, and the basis itself.
VERSION = 3

_SETTINGS, _DATA = "analysis.json", "data.npz"
_SETTINGS_BYTES = 16 * limits.MEGABYTE
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError)
_NONSENSE = (ValueError, KeyError, TypeError, AttributeError)


@dataclass(frozen=True, eq=False)
class SavedAnalysis:
    """What `nmrdash.compare(dataset, analysis, methods)` needs to repeat an analysis.

    Attributes:
        results: For each method, `FitResult.to_dict()` as it was when saved.
        version: The release of nmrdash that found those results.
    """

    dataset: Dataset
    analysis: Analysis
    results: Mapping[str, Mapping[str, Any]]
    version: str = __version__

    @property
    def methods(self) -> Sequence[str]:
        return tuple(self.results)

    def to_bytes(self) -> bytes:
        basis = self.analysis.basis
        document = {
            "format": FORMAT,
            "format_version": VERSION,
            "nmrdash_version": self.version,
            "data": {"name": encodable(self.dataset.name), "format": self.dataset.format},
            "analysis": self.analysis.to_dict() | {"basis": basis and basis.name},
            "results": self.results,
        }
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w") as file:
            file.writestr(_SETTINGS, to_json(document, 1))
            file.writestr(_DATA, npz_bytes(self.dataset), zipfile.ZIP_DEFLATED, compresslevel=1)
            if self.analysis.basis is not None:
                file.writestr(SAVED_NAME, basis_bytes(self.analysis.basis), zipfile.ZIP_DEFLATED, 1)
        return stream.getvalue()


def is_analysis(path: str | os.PathLike[str]) -> bool:
    """Whether a file is a saved analysis, by its name or, if renamed, by what it holds."""
    location = Path(path).expanduser()
    if not (files.is_allowed(location) and os.path.isfile(location)):
        return False
    if location.suffix.lower() == SUFFIX:
        return True
    try:
        with zipfile.ZipFile(location) as file:
            return sorted(set(file.namelist()) - {SAVED_NAME}) == [_SETTINGS, _DATA]
    except DAMAGE + _NONSENSE:
        return False


def open_analysis(path: str | os.PathLike[str]) -> SavedAnalysis:
    """Read a saved analysis. A damaged one, or one in a later format, raises `InputError`.

    Args:
        path: A `.nmrdash` file.
    """
    location = Path(path).expanduser()
    if not os.path.isfile(files.allowed(location)):
        raise InputError(f"There is no file {location.name}. Check the path.")
    try:
        document, basis = _contents(location)
        if basis is not None:
            basis = dataclasses.replace(
                basis, source=location.name if files.is_confined() else os.path.abspath(location)
            )
        try:
            analysis = stored_analysis(document["analysis"], basis)
        except InputError as error:
            raise InputError(
                f"{location.name} was saved by nmrdash {document['nmrdash_version']} with settings "
                f"that {__version__} cannot use. {error}"
            ) from None
        results = {str(method): _result(found) for method, found in document["results"].items()}
        origin = {key: str(document["data"][key]) for key in ("name", "format")}
        dataset = load(location).replace(**origin)
        return SavedAnalysis(dataset, analysis, results, str(document["nmrdash_version"]))
    except InputError:
        raise
    except DAMAGE + _NONSENSE as error:
        raise InputError(
            f"{location.name} is damaged, or is not a saved analysis ({str(error)[:80]}). "
            "Copy it again, or save it anew from the data."
        ) from error


def check_format(document: Mapping[str, Any], name: str, expected: str, newest: int) -> None:
    """`ValueError` for another format, and `InputError` for a version after the `newest`."""
    if document["format"] != expected:
        raise ValueError("its format has another name")
    if document["format_version"] > newest:
        raise InputError(
            f"{name} was saved in format version {document['format_version']}, and this "
            f"nmrdash ({__version__}) reads up to version {newest}. Upgrade nmrdash."
        )


def stored_analysis(settings: Mapping[str, Any], basis: BasisSet | None) -> Analysis:
    """The path that a file gives for its basis is only a record, and is never opened."""
    of_basis = {} if basis else {"metabolites": (), "groups": ()}
    return Analysis.from_dict({**settings, "basis": basis, **of_basis})


def _contents(path: Path) -> tuple[dict[str, Any], BasisSet | None]:
    with zipfile.ZipFile(files.checked(path)) as file:
        archive.checked_members(file, path.name)
        size = file.getinfo(_SETTINGS).file_size
        limits.check_size(path.name, size, _SETTINGS_BYTES, "has settings of")
        document = json.loads(file.read(_SETTINGS))
        check_format(document, path.name, FORMAT, VERSION)
        file.getinfo(_DATA)
        basis = saved_basis(file)
    if document["analysis"].get("basis") and basis is None:
        raise ValueError("its basis is missing")
    return document, basis


def _result(stored: Mapping[str, Any]) -> Mapping[str, Any]:
    for estimate in stored["parameters"].values():
        if not all(isinstance(estimate[key], int | float | None) for key in ("value", "stderr")):
            raise ValueError("an estimate is not a number")
    return stored
