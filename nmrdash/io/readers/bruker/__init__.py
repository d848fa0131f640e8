"""Bruker TopSpin and XWIN-NMR experiments: `fid` or `ser` beside `acqus`, or else `pdata`."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import files
from nmrdash.io.digital_filter import bruker_delay, delay_note, remove_delay
from nmrdash.io.parameters import Parameters
from nmrdash.io.readers import scanners
from nmrdash.io.readers.bruker import stored
from nmrdash.io.readers.bruker.frames import frame_axis, with_settings
from nmrdash.io.recording import Recording, acquired_rows, nucleus_name
from nmrdash.io.variables import on_ppm_axis

_MEMBERS = ("fid", "ser", "acqus", "acqu", "acqu2s", "vdlist", "vclist", "vplist", "difflist")
_SPECTRA = ("2rr", "1r")


def recognises(path: Path, head: bytes) -> bool:
    return bool(_raw_file(path) or _spectrum_file(path))


def read(path: Path) -> Recording:
    raw = _raw_file(path)
    if raw and stored.is_paravision_series(raw):
        if not scanners.recognises(raw.parent, b""):
            raise scanners.unreadable(raw.parent.name, "a ParaVision scan", "It has no method file")
        return scanners.read(raw.parent)
    return _fids(raw, path) if raw else _spectra(_spectrum_file(path) or path)


def _raw_file(path: Path) -> Path | None:
    """The FIDs that a path stands for: its experiment, one of its files, or its `pdata/1`."""
    if path.is_dir():
        folder = path.parent.parent if path.parent.name == "pdata" else path
    elif path.name.lower() in _MEMBERS:
        folder = path.parent
    else:
        return None
    return files.companion(folder, "ser", "fid") if files.companion(folder, "acqus") else None


def _spectrum_file(path: Path) -> Path | None:
    """The processed spectrum that is asked for by name, or that is all that a folder has."""
    if not path.is_dir():
        return path if path.name in _SPECTRA and files.companion(path.parent, "procs") else None
    for folder in (path, *_processings(path)):
        if (found := files.companion(folder, *_SPECTRA)) and files.companion(folder, "procs"):
            return found
    return None


def _processings(folder: Path) -> list[Path]:
    return files.entries(folder / "pdata") if (folder / "pdata").is_dir() else []


def _fids(path: Path, asked: Path) -> Recording:
    folder = path.parent
    name = files.display_name(folder)
    direct, indirect = stored.parameters(folder, "acqus"), stored.parameters(folder, "acqu2s")
    notes: list[str] = []
    values, planned = stored.raw_rows(path, direct, indirect, notes)
    rows = acquired_rows(values, planned, name, notes)
    scale = 2.0 ** (direct.number("$NC") or 0) if values.dtype.kind == "i" else 1.0
    delay = bruker_delay(direct)
    samples = remove_delay(np.multiply(values[rows], scale, dtype=float).view(complex), delay, name)
    notes += delay_note(delay, samples)
    frequency = direct.positive("$SFO1")
    processings = sorted(_processings(folder), key=lambda each: each != asked)
    lists = partial(stored.list_text, folder, direct)
    axis = frame_axis(direct, indirect, lists, rows, notes) if planned > 1 else {}
    loops = axis.pop("loop_counts", None)
    dataset = Dataset(
        samples,
        sweep_width_hz=direct.number("$SW_h") or direct.positive("$SW") * frequency,
        frequency_mhz=frequency,
        centre_ppm=_centre_ppm(processings, direct, notes),
        nucleus=nucleus_name(direct.text("$NUC1")),
        name=name,
        format="bruker",
        **axis,
        notes=tuple(notes),
    )
    return _stamped(Recording(dataset, dropped_points=math.ceil(delay), loop_counts=loops), direct)


def _stamped(recording: Recording, direct: Parameters) -> Recording:
    return replace(
        with_settings(recording, direct),
        started_s=direct.number("$DATE_START") or direct.number("$DATE"),
        gain=(direct.number("$NS") or 1) * (direct.number("$RG") or 1),
    )


def _centre_ppm(processings: list[Path], direct: Parameters, notes: list[str]) -> float | None:
    """The carrier's shift from SF, the frequency of 0 ppm after referencing."""
    carrier = direct.positive("$SFO1")
    for candidate in processings:
        zero = stored.parameters(candidate, "procs").number("$SF")
        # Processing parameters may be left over from another nucleus or magnet.
        if zero and abs(zero / (direct.number("$BF1") or carrier) - 1) < 2e-3:
            return (carrier / zero - 1) * 1e6
    zero = direct.number("$BF1")
    if not zero:
        return None
    notes.append("No referencing is stored under pdata, so 0 ppm is the basic frequency BF1.")
    return (carrier / zero - 1) * 1e6


def _spectra(path: Path) -> Recording:
    folder = path.parent
    experiment = folder.parent.parent if folder.parent.name == "pdata" else folder
    name = files.display_name(experiment)
    procs, second = stored.parameters(folder, "procs"), stored.parameters(folder, "proc2s")
    direct, indirect = (stored.parameters(experiment, each) for each in ("acqus", "acqu2s"))
    values = stored.processed_rows(path, procs, second)
    notes = [f"The processed spectrum {path.name} is read, with the window that it was given."]
    fields: dict = {}
    if len(values) > 1:
        if second.number("$FT_mod"):
            raise InputError(f"{name}: 2rr is transformed in both dimensions. Give the ser file.")
        rows = acquired_rows(values[: int(indirect.number("$TD") or len(values))], 0, name, notes)
        lists = partial(stored.list_text, experiment, direct)
        values, fields = values[rows], frame_axis(direct, indirect, lists, rows, notes)
    elif imaginary := files.companion(folder, "1i"):
        values = values + 1j * stored.processed_rows(imaginary, procs, second)
    frequency, points = procs.positive("$SF"), values.shape[1]
    step = procs.positive("$SW_p") / frequency / points
    loops = fields.pop("loop_counts", None)
    recording = on_ppm_axis(
        values,
        (procs.number("$OFFSET") or 0.0) - step * np.arange(points),
        name=name,
        format="bruker",
        frequency_mhz=frequency,
        nucleus=nucleus_name(direct.text("$NUC1") or procs.text("$AXNUC")),
        notes=tuple(notes),
        **fields,
    )
    return _stamped(replace(recording, loop_counts=loops), direct)
