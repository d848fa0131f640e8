"""CSV and other delimited text: FIDs, spectra, or amplitudes over time.

Each layout is turned into named arrays, which are then read like those of a MATLAB file.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io.numerals import is_number
from nmrdash.io.quantities import meaning
from nmrdash.io.readers.table.columns import columns
from nmrdash.io.readers.table.headed import named
from nmrdash.io.readers.table.headerless import Variables, from_topspin, unnamed
from nmrdash.io.recording import Recording
from nmrdash.io.text import Table, decode, read_table, split_table
from nmrdash.io.variables import interpret

LAST_RESORT = True

_SETTING = re.compile(
    r"([^\W\d][^=:,;\t]*?)\s*[=:,;\t]\s*\"?(\d+[A-Z][a-z]?\b(?![-+\d])|[-+]?\d[\d.,]*(?:[eE][-+]?\d+)?)"
    r"\"? *([^\W\d]+\b(?! *[=:])|°)?"
)


def recognises(path: Path, head: bytes) -> bool:
    text = decode(head)
    if "\0" in text or text.lstrip().startswith(("##", "{", "<", "%PDF")):
        return False
    try:
        split_table(text)
    except InputError:
        return False
    return True


def read(path: Path) -> Recording:
    table = read_table(path)
    notes: list[str] = []
    header, values = columns(table, notes)
    variables = from_topspin(table, values) or (
        named(table, header, values, notes) if header else unnamed(table, values, notes)
    )
    recording = interpret(_settings(table) | variables, table.name, "text")
    dataset = recording.dataset
    return replace(recording, dataset=dataset.replace(notes=(*notes, *dataset.notes)))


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
