"""Magritek Spinsolve experiments: Prospa's `data.1d` or `data.2d`, beside `acqu.par`."""

import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import files, limits
from nmrdash.io.nuclei import b_values
from nmrdash.io.parameters import Parameters, timestamp
from nmrdash.io.recording import Recording, acquired_rows, nucleus_name
from nmrdash.io.text import read_table, read_text
from nmrdash.io.variables import on_ppm_axis

_SIGNATURE = b"SORPATAD"
_HEADER = struct.Struct("<12x5i")
# By type code: the values, and whether an axis of 32-bit floats precedes them.
_TYPES = {
    500: ("<f4", False),
    501: ("<c8", False),
    502: ("<f8", False),
    503: ("<f4", True),
    504: ("<c8", True),
}
_DATA = ("data.2d", "data.1d", "fid.1d")


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith(_SIGNATURE) or _data_file(path) is not None


def _data_file(path: Path) -> Path | None:
    """The raw data of the experiment that a folder, or its `acqu.par`, stands for."""
    if path.name.lower() == "acqu.par":
        return files.companion(path.parent, *_DATA)
    return files.companion(path, *_DATA) if path.is_dir() else None


def read(path: Path) -> Recording:
    source = _data_file(path) or path
    name = files.display_name(source.parent) if source.name.lower() in _DATA else source.name
    settings = files.companion(source.parent, "acqu.par")
    text = read_text(settings) if settings else ""
    # Prospa marks numbers of double precision with a final d.
    pairs = re.findall(r"(?m)^\s*(\w+)\s*=(.*)", re.sub(r"(?m)(?<=\d)d *$", "", text))
    parameters = Parameters(f"{name}/acqu.par", pairs)
    axis, values = _arrays(source, name)
    frequency = parameters.number("b1Freq")
    nucleus = nucleus_name(parameters.text("rxChannel", "nucleus"))
    started = timestamp(parameters.text("startTime"))
    if source.name.lower().startswith("spectrum") and axis is not None:
        fields = {"frequency_mhz": frequency, "nucleus": nucleus}
        recording = on_ppm_axis(values, axis, name=name, format="spinsolve", **fields)
        return replace(recording, started_s=started)
    notes = [] if pairs else ["The settings are unknown, since acqu.par is missing or empty."]
    rows = acquired_rows(values, len(values), name, notes)
    width = _sweep_width(parameters, axis)
    lowest = parameters.number("lowestFrequency")
    dataset = Dataset(
        # These receivers count frequency the other way round.
        values[rows].conj(),
        sweep_width_hz=width,
        frequency_mhz=frequency,
        centre_ppm=(lowest + width / 2) / frequency
        if lowest is not None and width and frequency
        else None,
        nucleus=nucleus,
        name=name,
        format="spinsolve",
        **(_frame_axis(source.parent, parameters, len(values), rows, notes) if rows[-1] else {}),
        notes=tuple(notes),
    )
    # The software stores the mean of the scans, and corrects for the receiver's gain.
    return Recording(dataset, started_s=started)


def _arrays(path: Path, name: str) -> tuple[np.ndarray | None, np.ndarray]:
    """The `[points]` axis, if there is one, and the `[rows, points]` values."""
    content = path.read_bytes()
    kind, points, *others = _HEADER.unpack_from(content)
    if not content.startswith(_SIGNATURE) or kind not in _TYPES or min(points, *others) < 1:
        raise InputError(f"{name}: {path.name} is not a Prospa data file. Copy it again.")
    rows = others[0] * others[1] * others[2]
    limits.check_series(name, rows, points)
    dtype, has_axis = _TYPES[kind]
    start = _HEADER.size + 4 * points * has_axis
    if len(content) < start + rows * points * np.dtype(dtype).itemsize:
        raise InputError(f"{name}: {path.name} is cut short. Copy the experiment again.")
    axis = np.frombuffer(content, "<f4", points, _HEADER.size) if has_axis else None
    return axis, np.frombuffer(content, dtype, rows * points, start).reshape(rows, points)


def _sweep_width(parameters: Parameters, axis: np.ndarray | None) -> float | None:
    if dwell_us := parameters.number("dwellTime"):
        return 1e6 / dwell_us
    if width_khz := parameters.number("bandwidth"):
        return 1e3 * width_khz
    if axis is not None and 0 < axis[-1] - axis[0] < 0.005 * len(axis):
        return float((len(axis) - 1) / (axis[-1] - axis[0]))
    return None


def _frame_axis(
    folder: Path, parameters: Parameters, planned: int, rows: np.ndarray, notes: list[str]
) -> dict[str, Any]:
    """What varies from row to row, as arguments of `Dataset`."""

    def listed(name: str) -> np.ndarray | None:
        path = files.companion(folder, name)
        values = read_table(path).numbers().ravel() if path else None
        return values[rows] if values is not None and len(values) > rows[-1] else None

    protocol = parameters.text("Protocol", "experiment").lower()
    if "jres" in protocol.replace("-", "") and (width := parameters.number("bandwidth2")):
        return {"indirect_sweep_width_hz": width * (1e3 if width < 1 else 1)}
    if (gradients := listed("gradients.par")) is not None:
        length, separation = ((parameters.number(key) or 0) / 1e3 for key in ("lDelta", "bDelta"))
        nucleus = nucleus_name(parameters.text("rxChannel", "nucleus"))
        return {"b_values_s_m2": b_values(nucleus, gradients, length, separation, notes)}
    shortest, longest = parameters.number("minDelay"), parameters.number("maxDelay")
    if shortest is not None and longest:
        spacing = parameters.text("delaySpacing", "logspace").lower()
        is_log = spacing in ("log", "yes") and shortest > 0
        notes.append(
            f"The frame times run from minDelay to maxDelay in {'log' if is_log else 'even'} steps."
        )
        steps = np.geomspace if is_log else np.linspace
        return {"times_s": steps(shortest, longest, planned)[rows] / 1e3}
    if (delays := listed("delayTimes.txt")) is not None:
        notes.append("The frame times are those in delayTimes.txt, taken as seconds.")
        return {"times_s": delays}
    echo_us, echoes = parameters.number("tEcho"), parameters.number("echoesPerStep")
    if echo_us and echoes:
        notes.append("The frame times are tEcho × echoesPerStep apart.")
        return {"times_s": rows * echo_us * echoes / 1e6}
    notes.append("acqu.par does not say what varies from row to row.")
    return {}
