"""CSV and other delimited text: FIDs, spectra, or amplitudes over time.

FIDs and spectra are turned into named arrays, which are then read like those of a MATLAB file.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io import files
from nmrdash.io.numerals import is_number
from nmrdash.io.parameter_files import is_parameter_file
from nmrdash.io.quantities import meaning
from nmrdash.io.read_errors import SeveralExperimentsError
from nmrdash.io.readers.table.amplitudes import Parts, Source, amplitude_parts
from nmrdash.io.readers.table.columns import columns_of
from nmrdash.io.readers.table.headed import holds_amplitudes, named
from nmrdash.io.readers.table.headerless import Variables, from_topspin, unnamed
from nmrdash.io.readers.table.integrals import exported_table, is_export
from nmrdash.io.readers.table.layouts import upright
from nmrdash.io.recording import Recording
from nmrdash.io.text import GARBLED, Table, decode, is_garbled, read_bytes, split_table
from nmrdash.io.variables import interpret
from nmrdash.reliability import Finding

LAST_RESORT = True

_HEAD_BYTES = 2**18
_SETTING = re.compile(
    r"([^\W\d][^=:,;\t]*?)\s*[=:,;\t]\s*\"?(\d+[A-Z][a-z]?\b(?![-+\d])|[-+]?\d[\d.,]*(?:[eE][-+]?\d+)?)"
    r"\"? *([^\W\d]+\b(?! *[=:])|°)?"
)


def recognises(path: Path, head: bytes) -> bool:
    text = decode(head)
    if "\0" in text or text.lstrip().startswith(("##", "{", "<", "%PDF")):
        return False
    if is_parameter_file(path, text) and not is_export(text):
        return False
    try:
        _ = is_export(text) or split_table(text)
    except InputError:
        return False
    return True


def read(path: Path) -> Recording:
    return one_of(_parts(path), path.name)


def read_part(path: Path, part: str) -> Recording:
    return one_of(_parts(path), path.name, part)


def parts(path: Path) -> list[str]:
    """Only a table with a header can name subjects, and only a large one is slow to look into."""
    with files.checked(path).open("rb") as stream:
        head = decode(stream.read(_HEAD_BYTES))
    if path.stat().st_size > _HEAD_BYTES:
        start = split_table(head.rpartition("\n")[0] or head)
        if not (start.header and holds_amplitudes(columns_of(start))):
            return [""]
    return list(_parts(path))


def one_of(found: Parts, name: str, part: str = "") -> Recording:
    """Read one experiment of a file, or its only one."""
    if part in found:
        return found[part]()
    if part:
        listed = ", ".join(list(found)[:6]) or "one experiment, so give it without that"
        raise InputError(f"{name} has no part {part!r}. It holds {listed}.")
    message = f"{name} holds {len(found)} experiments, which are not pooled."
    raise SeveralExperimentsError(message, list(found))


def refusing(error: InputError) -> Callable[[], Recording]:
    """A part that is listed, and that says what is wrong with it when it is read."""

    def refuse() -> Recording:
        raise error

    return refuse


def _parts(path: Path) -> Parts:
    content = read_bytes(path)
    warning = Finding("unknown_encoding", f"{path.name} {GARBLED}", "ok")
    notes: list[str] = [warning] if is_garbled(content) else []
    return parts_of(decode(content), path.name, notes)


def parts_of(text: str, name: str, notes: list[str], format: str = "text") -> Parts:
    """The experiments in the text of a table."""
    table = exported_table(text, name, notes) or upright(split_table(text, name), notes)
    settings = _settings(table)
    variables = from_topspin(table)
    if variables is None and table.header:
        columns = columns_of(table)
        if holds_amplitudes(columns):
            return amplitude_parts(columns, Source(name, format, settings), notes)
        variables = named(table, columns, notes)
    arrays = settings | (variables or unnamed(table, table.numbers(), notes))

    def whole() -> Recording:
        recording = interpret(arrays, name, format)
        dataset = recording.dataset
        return replace(recording, dataset=dataset.replace(notes=(*notes, *dataset.notes)))

    return {"": whole}


def _settings(table: Table) -> Variables:
    """Metadata above the table, such as `# sweep width = 5 kHz` or `TR (s);3`."""
    settings = {}
    for label, value, unit in _SETTING.findall("\n".join(table.preamble)):
        label = label.split("\n")[-1].lstrip("#% ")
        if meaning(label)[0] == "nucleus":
            settings[label] = np.array(value)
        elif is_number(value := value.rstrip(",.")):
            label = f"{label} {unit}" if meaning(f"{label} {unit}")[1] else label
            if meaning(label)[0] not in ("", "time", "delay"):
                settings[label] = np.array(table.number(value, 1))
    return settings
