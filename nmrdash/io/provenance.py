"""Whether nmrdash wrote a file, and from which inputs.

Each output leaves a small record in the user's state folder, so that nothing is added to theirs.
A file with no record, as after a move or from another computer, is judged by its content.
"""

import hashlib
import json
import os
import re
import time
import zipfile
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from platformdirs import user_state_path

from nmrdash.errors import InputError
from nmrdash.io.atomic import write_atomic

Kind = Literal["data", "derived", "analysis", "text"]
"""What `save` wrote; other samples that can be read again; a saved analysis; any other result."""

_RECORD_VERSION = 1
_SAMPLE_BYTES = 4096
_SECONDS_BETWEEN_PRUNINGS = 30 * 86400
_STARTS: dict[Kind, re.Pattern[bytes]] = {
    "derived": re.compile(
        rb"file,method,frame,time_s,b_value_s_m2,species,measured,|ppm,pure_shift,first_increment"
    ),
    "text": re.compile(
        rb"file,method,parameter,value,stderr,unit,status,|file,frame,species,fraction,fraction_low"
        rb"|multiplet,(shift_ppm,shift_stderr_ppm|number,f1_hz,f1_stderr_hz),"
        rb"|snr,parameter,method,rank,truth,draws,"
        rb"|frame,(time_s|b_s_m2)(,flip_deg[^,\r]*|,stimulus)*\r\n1,"
        rb'|\{\s*"format": "nmrdash-results"|\{"file": "[^\n]*?", "multiplets": \['
        rb"|(# Partial: .*\n)?import nmrdash\n\n(#.*\n)*data = "
        rb"(?s:.*)\nanalysis = nmrdash.Analysis\("
    ),
}
_REPORT_END = re.compile(
    rb"<footer>Written [^<]* by nmrdash [^<]*</footer>\s*</body>\s*</html>\s*$"
)


class Provenance(NamedTuple):
    """`inputs` is `None` if they are unknown. `is_changed` is true if it was edited since."""

    kind: Kind
    inputs: tuple[str, ...] | None = None
    is_changed: bool = False


def provenance_of(path: Path) -> Provenance | None:
    """`None` for an existing file that nmrdash did not write."""
    with suppress(OSError, ValueError, KeyError, TypeError, RuntimeError):
        record = json.loads(_record_path(path).read_bytes())
        if record["format_version"] == _RECORD_VERSION:
            return Provenance(
                record["kind"], tuple(record["inputs"]), record["sha256"] != _digest(path)
            )
    kind = kind_by_content(path)
    return kind and Provenance(kind)


def remember(path: Path, kind: Kind, inputs: Iterable[str]) -> None:
    """Record a file that has just been written. Without a state folder, its content must do."""
    with suppress(OSError, InputError, RuntimeError):
        place = _record_path(path)
        place.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        record = {
            "format_version": _RECORD_VERSION,
            "path": os.path.realpath(path),
            "sha256": _digest(path),
            "kind": kind,
            "inputs": sorted(inputs),
        }
        write_atomic(place, json.dumps(record))
        _prune(place.parent)


def kind_by_content(path: Path) -> Kind | None:
    """What a file is, if it begins or ends as one of nmrdash's outputs does."""
    with suppress(OSError, zipfile.BadZipFile, zlib.error), path.open("rb") as stream:
        head = stream.read(_SAMPLE_BYTES).removeprefix(b"\xef\xbb\xbf")
        if head.startswith(b"PK"):
            names = sorted(zipfile.ZipFile(stream).namelist())
            if names == ["analysis.json", "data.npz"]:
                return "analysis"
            return "derived" if "format_version.npy" in names else None
        if head.startswith(b"\x1f\x8b"):
            head = zlib.decompressobj(wbits=31).decompress(head, _SAMPLE_BYTES)
        if head[4:7] == b"n+2" and b'"ConversionMethod": "nmrdash ' in head:
            return "derived"
        stream.seek(max(path.stat().st_size - _SAMPLE_BYTES, 0))
        if _REPORT_END.search(stream.read()):
            return "text"
        return next((kind for kind, start in _STARTS.items() if start.match(head)), None)
    return None


def _record_path(path: Path) -> Path:
    key = hashlib.sha256(os.fsencode(os.path.normcase(os.path.realpath(path)))).hexdigest()
    return user_state_path("nmrdash") / "written" / f"{key[:32]}.json"


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _prune(folder: Path) -> None:
    """Now and then, drop the records of files that are gone."""
    stamp = folder / "pruned"
    if stamp.exists() and time.time() - stamp.stat().st_mtime < _SECONDS_BETWEEN_PRUNINGS:
        return
    stamp.touch()
    for place in folder.glob("*.json"):
        with suppress(OSError, ValueError, KeyError):
            if not os.path.exists(json.loads(place.read_bytes())["path"]):
                place.unlink()
