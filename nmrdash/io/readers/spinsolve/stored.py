"""The files of a Prospa experiment: its parameters, binary arrays and text exports."""

import math
import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io import files, limits
from nmrdash.io.parameters import Parameters
from nmrdash.io.text import read_table, read_text

SIGNATURE = b"SORPATAD"
SETTINGS = ("acqu.par", "acq.par")
_HEADER = struct.Struct("<12x5i")
# By type code: the values, and whether an axis of 32-bit floats precedes them.
_TYPES = {
    500: ("<f4", False),
    501: ("<c8", False),
    502: ("<f8", False),
    503: ("<f4", True),
    504: ("<c8", True),
}


class Stored(NamedTuple):
    """`[planes, rows, points]` values, and their `[points]` axis, whose unit no file states."""

    values: np.ndarray
    axis: np.ndarray | None


def parameters(folder: Path, name: str) -> Parameters:
    """Those of `acqu.par`, or none."""
    path = files.companion(folder, *SETTINGS)
    # Prospa marks numbers of double precision with a final d.
    text = re.sub(r"(?m)(?<=\d)d *$", "", read_text(path) if path else "")
    return Parameters(f"{name}/acqu.par", re.findall(r"(?m)^[ \t]*(\w+)[ \t]*=(.*)", text))


def binary(path: Path, name: str) -> Stored:
    content = files.checked(path).read_bytes()
    if not content.startswith(SIGNATURE) or len(content) < _HEADER.size:
        raise InputError(f"{name}: {path.name} is not a Prospa data file. Copy it again.")
    kind, points, *others = _HEADER.unpack_from(content)
    if kind not in _TYPES or points < 1 or min(others) < 0:
        raise InputError(f"{name}: {path.name} is not a Prospa data file. Copy it again.")
    rows, *planes = (max(length, 1) for length in others)
    count = rows * math.prod(planes)
    limits.check_series(name, count, points)
    dtype, has_axis = _TYPES[kind]
    start = _HEADER.size + 4 * points * has_axis
    if len(content) < start + count * points * np.dtype(dtype).itemsize:
        raise InputError(f"{name}: {path.name} is cut short. Copy the experiment again.")
    values = np.frombuffer(content, dtype, count * points, start).reshape(-1, rows, points)
    axis = np.frombuffer(content, "<f4", points, _HEADER.size) if has_axis else None
    return _checked(values, axis, name)


def exported(path: Path, name: str) -> Stored | None:
    """Bare columns: an axis, then real values or both parts. `None` for any other table."""
    table = read_table(path)
    if table.header or (columns := table.numbers()).shape[1] not in (2, 3):
        return None
    steps = np.diff(columns[:, 0].real)
    if columns.dtype.kind == "c" or not (np.all(steps > 0) or np.all(steps < 0)):
        return None
    values = columns[:, 1] + 1j * columns[:, 2] if columns.shape[1] == 3 else columns[:, 1]
    return _checked(values[None, None], columns[:, 0], name)


def _checked(values: np.ndarray, axis: np.ndarray | None, name: str) -> Stored:
    if not (np.isfinite(values).all() and (axis is None or np.isfinite(axis).all())):
        raise InputError(f"{name} holds NaN or infinite values. Copy the experiment again.")
    wide = values.astype(complex if values.dtype.kind == "c" else float)
    return Stored(wide, None if axis is None else axis.astype(float))
