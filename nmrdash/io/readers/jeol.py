"""JEOL Delta `.jdf` files of one or two dimensions."""

import math
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import limits
from nmrdash.io.digital_filter import delay_note, remove_delay
from nmrdash.io.parameters import Parameters
from nmrdash.io.recording import Recording, acquired_rows, nucleus_name
from nmrdash.io.sequences import NOT_A_SERIES, is_correlation
from nmrdash.io.variables import on_ppm_axis

# The fields of the header that are used, with their offsets. Arrays have one entry an axis.
_FIELDS = {
    "little_endian": ("u1", 8),
    "dimensions": ("u1", 12),
    "storage": ("u1", 14),
    "axis_type": ("8u1", 24),
    "units": ("(8,2)u1", 32),
    "listed": ("u1", 172),
    "points": (">8u4", 176),
    "first": (">8u4", 208),
    "last": (">8u4", 240),
    "start": (">8f8", 272),
    "stop": (">8f8", 336),
    "frequency_mhz": (">8f8", 1064),
    "zero_point": (">8f8", 1128),
    "parameters_at": (">u4", 1212),
    "parameter_bytes": (">u4", 1216),
    "lists_at": (">8u4", 1220),
    "data_at": (">u4", 1284),
}
_TILE_EDGES = {1: 8, 2: 32, 12: 4}
_COMPLEX, _REAL_COMPLEX = 3, 4
_HERTZ, _PPM, _SECOND = 13, 26, 28
_PARAMETER_BYTES = 64


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith(b"JEOL.NMR")


def read(path: Path) -> Recording:
    content, name = path.read_bytes(), path.name
    header = {
        key: np.frombuffer(content, dtype, 1, offset)[0].tolist()
        for key, (dtype, offset) in _FIELDS.items()
    }
    order = "<" if header["little_endian"] else ">"
    parameters = _parameters(content, header, order, name)
    values = _values(content, header, order, name)
    frequency, nucleus = header["frequency_mhz"][0], nucleus_name(parameters.text("x_domain"))
    started = parameters.number("actual_start_time")
    unit = header["units"][0][1]
    if unit in (_PPM, _HERTZ):
        axis = _axis(content, header, 0, order) / (frequency if unit == _HERTZ else 1)
        fields = {"frequency_mhz": frequency, "nucleus": nucleus}
        recording = on_ppm_axis(values, axis, name=name, format="jeol", **fields)
        return replace(recording, started_s=started)
    notes: list[str] = []
    rows = acquired_rows(values, len(values), name, notes)
    width, delay = parameters.positive("x_sweep"), _filter_delay(parameters)
    samples = remove_delay(values[rows], delay, name)
    notes += delay_note(delay, samples)
    dataset = Dataset(
        samples,
        sweep_width_hz=width,
        frequency_mhz=frequency,
        centre_ppm=header["zero_point"][0] * width / frequency or parameters.number("x_offset"),
        nucleus=nucleus,
        name=name,
        format="jeol",
        **(_frame_axis(content, header, order, parameters, rows, notes) if len(values) > 1 else {}),
        notes=tuple(notes),
    )
    return Recording(
        dataset,
        dropped_points=math.ceil(delay),
        started_s=started,
        sequence=parameters.text("experiment"),
    )


def _prefix(code: int) -> float:
    """The factor of a unit, whose upper four bits count thousandths as a signed number."""
    return 1e-3 ** (((code >> 4) ^ 8) - 8)


def _parameters(content: bytes, header: dict[str, Any], order: str, name: str) -> Parameters:
    start = header["parameters_at"] + 16
    end = min(header["parameters_at"] + header["parameter_bytes"], len(content))
    pairs = []
    for offset in range(start, end - _PARAMETER_BYTES + 1, _PARAMETER_BYTES):
        power, unit, raw, kind, key = struct.unpack_from(f"{order}4xhB9x16si28s", content, offset)
        value = raw.decode("latin-1").strip("\0 ")
        if kind in (1, 2):
            number = struct.unpack_from(order + "id"[kind - 1], raw)[0]
            value = repr(number * 10.0 ** min(power, 99) * _prefix(unit))
        pairs.append((key.decode("latin-1").strip("\0 "), value))
    return Parameters(name, pairs)


def _values(content: bytes, header: dict[str, Any], order: str, name: str) -> np.ndarray:
    """`[rows, points]` valid samples. The file holds real and imaginary parts apart, in tiles."""
    edge = _TILE_EDGES.get(header["storage"] & 0x3F)
    direct, indirect = header["axis_type"][:2]
    if edge is None or header["dimensions"] > 2 or indirect == _COMPLEX:
        raise InputError(
            f"{name} is a phase-sensitive 2D spectrum or has more dimensions. "
            "Give a 1D experiment, an array or a J-resolved one."
        )
    points, rows = header["points"][:2]
    limits.check_series(name, rows, points)
    parts = 2 if direct in (_COMPLEX, _REAL_COMPLEX) else 1
    dtype = np.dtype(order + ("f4" if header["storage"] >> 6 else "f8"))
    if len(content) < header["data_at"] + parts * rows * points * dtype.itemsize:
        raise InputError(f"{name} is cut short. Copy it again.")
    stored = np.frombuffer(content, dtype, parts * rows * points, header["data_at"])
    if header["dimensions"] == 2:
        stored = stored.reshape(parts, rows // edge, points // edge, edge, edge).swapaxes(2, 3)
    valid = [slice(header["first"][axis], header["last"][axis] + 1) for axis in (1, 0)]
    stored = stored.reshape(parts, rows, points)[:, valid[0], valid[1]]
    # These receivers count frequency the other way round.
    return stored[0] - 1j * stored[1].astype(float) if parts == 2 else stored[0]


def _axis(content: bytes, header: dict[str, Any], axis: int, order: str) -> np.ndarray:
    """The coordinate of each valid point: evenly spaced, or listed in the file."""
    first, last = header["first"][axis], header["last"][axis]
    if (header["listed"] >> (0 if axis else 4)) & 0xF:
        # Lists are big-endian whatever the data are.
        values = np.frombuffer(content, ">f8", last + 1, header["lists_at"][axis])[first:]
    else:
        count = min(last + 1, header["points"][axis]) - first
        values = np.linspace(header["start"][axis], header["stop"][axis], count)
    return values * _prefix(header["units"][axis][0])


def _filter_delay(parameters: Parameters) -> float:
    """In points: half the length of each decimating stage, at the final sampling rate."""
    orders, factors = parameters.numbers("orders")[1:], parameters.numbers("factors")
    if parameters.text("digital_filter").upper() != "TRUE" or len(orders) != len(factors):
        return 0.0
    return float(np.sum((orders - 1) / 2 / np.cumprod(factors[::-1])[::-1]))


def _frame_axis(
    content: bytes,
    header: dict[str, Any],
    order: str,
    parameters: Parameters,
    rows: np.ndarray,
    notes: list[str],
) -> dict[str, Any]:
    """What varies from row to row, as arguments of `Dataset`."""
    if "jres" in parameters.text("experiment").lower().replace("_", ""):
        return {"indirect_sweep_width_hz": parameters.positive("y_sweep")}
    if header["axis_type"][1] == _REAL_COMPLEX or is_correlation(parameters.text("experiment")):
        notes.append(NOT_A_SERIES)
        return {}
    if header["units"][1][1] != _SECOND:
        notes.append("The array is not over a time, so the frames have no times.")
        return {}
    return {"times_s": _axis(content, header, 1, order)[rows]}
