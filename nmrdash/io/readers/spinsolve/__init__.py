"""Magritek Spinsolve, Kea and Mouse experiments, as Prospa saves them beside `acqu.par`.

No array says what it is. Its axis, its shape and the parameters tell FIDs from spectra and decays.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import files
from nmrdash.io.parameters import Parameters, timestamp
from nmrdash.io.readers import table
from nmrdash.io.readers.spinsolve import curves, stored
from nmrdash.io.readers.spinsolve.frames import frame_axis, nucleus, protocol
from nmrdash.io.recording import Recording, acquired_rows
from nmrdash.io.shapes import decays, is_one_sided
from nmrdash.io.variables import on_ppm_axis

_DATA = ("data.2d", "data.1d", "fid.1d", "data.3d", "data.csv", "data.dat", "data.txt")
_EXPORT = re.compile(r"(?i)(data|fid|.*spectrum).*\.(csv|dat|txt|asc)")
# An axis spans the bandwidth to within this share, since it lacks one step and is rounded.
_SAME_SPAN = 0.05
_FIRST_POINTS = 8


def recognises(path: Path, head: bytes) -> bool:
    if head.startswith(stored.SIGNATURE) or _data_file(path):
        return True
    is_export = _EXPORT.fullmatch(path.name) and files.companion(path.parent, *stored.SETTINGS)
    return bool(is_export) and table.recognises(path, head)


def _data_file(path: Path) -> Path | None:
    """The data of the experiment that a folder, or its `acqu.par`, stands for."""
    folder = path.parent if path.name.lower() in stored.SETTINGS else path
    if not folder.is_dir():
        return None
    has_settings = files.companion(folder, *stored.SETTINGS)
    return files.companion(folder, *(n for n in _DATA if has_settings or n.endswith("d")))


def read(path: Path) -> Recording:
    source = _data_file(path) or path
    name = files.display_name(source.parent) if source.name.lower() in _DATA else source.name
    parameters = stored.parameters(source.parent, name)
    is_text = _EXPORT.fullmatch(source.name)
    arrays = stored.exported(source, name) if is_text else stored.binary(source, name)
    recording = _interpreted(arrays, parameters, source, name) if arrays else table.read(source)
    dataset = recording.dataset
    dataset = dataset.replace(
        name=name,
        format="spinsolve",
        frequency_mhz=dataset.frequency_mhz or parameters.number("b1Freq"),
        nucleus=dataset.nucleus or nucleus(parameters),
    )
    units = {"echoTime": 1e-6, "repTime": 1e-3}
    # The software stores the mean of the scans, and corrects for the receiver's gain.
    return replace(
        recording,
        dataset=dataset,
        started_s=timestamp(parameters.text("startTime")),
        sequence=protocol(parameters),
        delays_s={key: value * units[key] for key, value in parameters.values(units).items()},
        counts=parameters.values(["nrEchoes"]),
    )


def _interpreted(arrays: stored.Stored, parameters: Parameters, path: Path, name: str) -> Recording:
    if train := curves.echo_train(arrays, parameters, name):
        return Recording(train)
    values, axis = arrays
    width, frequency = _sweep_width(parameters), parameters.number("b1Freq")
    notes = [] if width else ["The settings are unknown, since acqu.par is missing or empty."]
    ppm = None if axis is None else _shifts(arrays, axis, width, frequency)
    is_curve = axis is not None or values.shape[2] == parameters.number("nrSteps")
    if ppm is None and values.dtype.kind != "c" and is_curve:
        return Recording(_curve(values[0], axis, parameters, path, name))
    rows, fields = _frames(values, parameters, path.parent, name, notes)
    lowest, centre = parameters.number("lowestFrequency"), None
    if lowest is not None and width and frequency:
        centre = (lowest + width / 2) / frequency
    fields |= {"name": name, "frequency_mhz": frequency}
    if ppm is not None:
        return on_ppm_axis(rows, ppm, notes=notes, **fields)
    if rows.dtype.kind != "c" or (axis is None and not decays(rows) and is_one_sided(rows)):
        notes.append("These are spectra, with the window that the software gave them.")
        points = rows.shape[1]
        span = width / frequency if width and frequency else 1.0
        ppm = (centre or 0.0) + (np.arange(points) - points // 2) * span / points
        spectra = on_ppm_axis(rows, ppm, notes=notes, **fields).dataset
        return Recording(spectra.replace(centre_ppm=centre, sweep_width_hz=width))
    if not width and axis is not None and 0 < axis[-1] - axis[0] < 0.005 * len(axis):
        width = float((len(axis) - 1) / (axis[-1] - axis[0]))
    # These receivers count frequency the other way round.
    fids = Dataset(rows.conj(), width, centre_ppm=centre, notes=tuple(notes), **fields)
    return Recording(fids)


def _sweep_width(parameters: Parameters) -> float | None:
    if dwell_us := parameters.number("dwellTime"):
        return 1e6 / dwell_us
    return 1e3 * (parameters.number("bandwidth") or 0) or None


def _shifts(
    arrays: stored.Stored, axis: np.ndarray, width: float | None, frequency: float | None
) -> np.ndarray | None:
    """The axis in ppm if it is a spectrum's, which a time cannot be if it falls or is negative."""
    span, rows = float(np.ptp(axis)), arrays.values[0]
    is_time = axis[0] >= 0 and axis[-1] > axis[0]
    if width and frequency and len(axis) > 1:
        duration = (len(axis) - 1) / width
        if is_time and any(abs(span * u / duration - 1) < _SAME_SPAN for u in (1, 1e-3, 1e-6)):
            return None
        for hertz in (frequency, 1.0, 1e3):
            if abs(span * hertz / width - 1) < _SAME_SPAN:
                return axis * hertz / frequency
    is_spectrum = rows.dtype.kind == "c" and not decays(rows) and is_one_sided(rows)
    return axis if is_spectrum or not is_time else None


def _curve(
    values: np.ndarray, axis: np.ndarray | None, parameters: Parameters, path: Path, name: str
) -> Dataset:
    """One value for each step of the experiment, as the software integrated it."""
    steps = np.arange(values.shape[1])
    expected = frame_axis(path.parent, parameters, len(steps), steps, []).get("times_s")
    times = expected if expected is None or axis is None else curves.in_seconds(axis, expected)
    if times is None:
        raise InputError(
            f"{name}: {path.name} is a curve of real values whose axis acqu.par does not explain. "
            "Give the experiment's data.2d, or a table whose heading states the axis and its unit."
        )
    return curves.amplitudes(values, times, ["This is the curve that the software computed."])


def _frames(
    values: np.ndarray, parameters: Parameters, folder: Path, name: str, notes: list[str]
) -> tuple[np.ndarray, dict[str, Any]]:
    """The acquired rows of `[planes, rows, points]`, and their axis as arguments of `Dataset`."""
    planes, planned, points = values.shape
    are_scans = planes == parameters.number("nrScans")
    if planes > 1 and are_scans:
        notes.append(f"The {planned} steps are there once for each of the {planes} scans.")
        if parameters.text("usePhaseCycle").lower() == "yes":
            values = _without_phase_cycle(values)
            notes.append("The scans' phase cycle is undone, in steps of 90°.")
    rows = acquired_rows(values.reshape(-1, points), planes * planned, name, notes)
    fields = {}
    if planes > 1 and not are_scans:
        notes.append(f"The {planes} planes follow one another as frames, which have no axis.")
    elif planned > 1:
        fields = frame_axis(folder, parameters, planned, rows % planned, notes)
    return values.reshape(-1, points)[rows], fields


def _without_phase_cycle(scans: np.ndarray) -> np.ndarray:
    """By the first points, which a drifting field has not yet turned."""
    starts = scans[..., :_FIRST_POINTS].reshape(len(scans), -1)
    quarters = np.round(np.angle(starts @ starts[0].conj()) / (np.pi / 2))
    return scans * (1j**-quarters)[:, None, None] if scans.dtype.kind == "c" else scans
