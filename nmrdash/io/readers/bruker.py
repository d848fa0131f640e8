"""Bruker TopSpin and XWIN-NMR experiments: `fid` or `ser`, beside `acqus`."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import files, limits
from nmrdash.io.diffusion import b_values
from nmrdash.io.digital_filter import bruker_delay, delay_note, remove_delay
from nmrdash.io.parameters import Parameters, labelled_records
from nmrdash.io.recording import Recording, acquired_rows, nucleus_name
from nmrdash.io.text import read_text

_MEMBERS = ("fid", "ser", "acqus", "acqu", "acqu2s")
_BLOCK_BYTES = 1024
_SECONDS = {"s": 1.0, "m": 1e-3, "ms": 1e-3, "u": 1e-6, "us": 1e-6, "n": 1e-9}
_QUADRATURE_MODES = (3, 4, 5, 6)


def recognises(path: Path, head: bytes) -> bool:
    folder = _folder(path)
    return bool(
        folder and files.companion(folder, "acqus") and files.companion(folder, "ser", "fid")
    )


def _folder(path: Path) -> Path | None:
    """The experiment that a path stands for: itself, one of its files, or its `pdata/1`."""
    if not path.is_dir():
        return path.parent if path.name.lower() in _MEMBERS else None
    return path.parent.parent if path.parent.name == "pdata" else path


def read(path: Path) -> Recording:
    folder = _folder(path) or path
    name = files.display_name(folder)
    direct, indirect = _parameters(folder, "acqus"), _parameters(folder, "acqu2s")
    notes: list[str] = []
    stored, planned = _stored_rows(folder, direct, indirect, notes)
    rows = acquired_rows(stored, planned, name, notes)
    values = stored[rows].astype(float)
    if stored.dtype.kind == "i":
        values *= 2.0 ** (direct.number("$NC") or 0)
    delay = bruker_delay(direct)
    samples = remove_delay(values.view(complex), delay, name)
    notes += delay_note(delay, samples)
    frequency = direct.positive("$SFO1")
    dataset = Dataset(
        samples,
        sweep_width_hz=direct.number("$SW_h") or direct.positive("$SW") * frequency,
        frequency_mhz=frequency,
        centre_ppm=_centre_ppm(folder, direct, notes),
        nucleus=nucleus_name(direct.text("$NUC1")),
        name=name,
        format="bruker",
        **(_frame_axis(folder, direct, indirect, rows, notes) if planned > 1 else {}),
        notes=tuple(notes),
    )
    return Recording(
        dataset,
        filter_points=math.ceil(delay),
        started_s=direct.number("$DATE_START") or direct.number("$DATE"),
        gain=(direct.number("$NS") or 1) * (direct.number("$RG") or 1),
    )


def _parameters(folder: Path, name: str) -> Parameters:
    path = files.companion(folder, name)
    records = labelled_records(read_text(path)) if path else []
    return Parameters(f"{files.display_name(folder)}/{name}", records)


def _stored_rows(
    folder: Path, direct: Parameters, indirect: Parameters, notes: list[str]
) -> tuple[np.ndarray, int]:
    """`[rows, 2 × points]` interleaved values without padding, and the number of rows planned."""
    name = files.display_name(folder)
    path = files.companion(folder, "ser", "fid")
    assert path is not None
    if direct.number("$AQ_mod") in (0, 2):
        raise InputError(
            f"{name} was acquired without simultaneous quadrature detection (AQ_mod qf or qseq). "
            "Export its spectrum as JCAMP-DX or text."
        )
    order = ">" if direct.number("$BYTORDA") else "<"
    dtype = np.dtype(order + {1: "f4", 2: "f8"}.get(int(direct.number("$DTYPA") or 0), "i4"))
    length = int(direct.positive("$TD")) // 2 * 2
    size, row_bytes = path.stat().st_size, length * dtype.itemsize
    if size < row_bytes or not length:
        raise InputError(
            f"{name}: {path.name} has {size} bytes, but one FID of TD = {length} takes "
            f"{row_bytes}. It is cut short; copy the experiment again."
        )
    stride = -(-row_bytes // _BLOCK_BYTES) * _BLOCK_BYTES
    planned = 1
    if path.name.lower() == "ser":
        planes = int(_parameters(folder, "acqu3s").number("$TD") or 1)
        if planes > 1:
            notes.append(f"The {planes} planes of this 3D experiment follow one another as frames.")
        planned = int(indirect.number("$TD") or 0) * planes or max(1, size // stride)
        if size == planned * row_bytes and size % stride:
            stride = row_bytes
    rows = min(planned, (size - row_bytes) // stride + 1)
    limits.check_series(name, rows, length // 2)
    with path.open("rb") as stream:
        content = stream.read(rows * stride)
    return np.ndarray((rows, length), dtype, content, strides=(stride, dtype.itemsize)), planned


def _centre_ppm(folder: Path, direct: Parameters, notes: list[str]) -> float | None:
    """The carrier's shift from SF, the frequency of 0 ppm after referencing."""
    carrier = direct.positive("$SFO1")
    processed = files.entries(folder / "pdata") if (folder / "pdata").is_dir() else []
    for candidate in processed:
        zero = _parameters(candidate, "procs").number("$SF")
        # Processing parameters may be left over from another nucleus or magnet.
        if zero and abs(zero / (direct.number("$BF1") or carrier) - 1) < 2e-3:
            return (carrier / zero - 1) * 1e6
    zero = direct.number("$BF1")
    if not zero:
        return None
    notes.append("No referencing is stored under pdata, so 0 ppm is the basic frequency BF1.")
    return (carrier / zero - 1) * 1e6


def _frame_axis(
    folder: Path, direct: Parameters, indirect: Parameters, rows: np.ndarray, notes: list[str]
) -> dict[str, Any]:
    """What varies from row to row, as arguments of `Dataset`."""
    program = direct.text("$PULPROG").lower()
    in_pairs = indirect.number("$FnMODE") in _QUADRATURE_MODES
    if "jres" in program and not in_pairs:
        return {"indirect_sweep_width_hz": _indirect_width(direct, indirect)}
    delay_20 = direct.number("$D", index=20) or 0.0
    if path := files.companion(folder, "difflist"):
        bipolar = "bp" in program
        weights = b_values(
            nucleus_name(direct.text("$NUC1")),
            _list(path, rows, notes) / 100,
            (direct.number("$P", index=30) or 0.0) * 1e-6 * (1 + bipolar),
            delay_20,
            notes,
            gap_s=bipolar * (direct.number("$D", index=16) or 0.0),
            echoes=2 if "dste" in program else 1,
        )
        return {"b_values_s_m2": weights}
    for list_name, unit in (("vdlist", 1.0), ("vplist", 1e-6)):
        if path := files.companion(folder, list_name):
            notes.append(f"The frame times are the delays in {list_name}.")
            return {"times_s": _list(path, rows, notes, unit)}
    if (path := files.companion(folder, "vclist")) and delay_20:
        echoes = 2 if "project" in program else 1
        cycle = echoes * (2 * delay_20 + (direct.number("$P", index=2) or 0.0) * 1e-6)
        notes.append(
            f"The frame times are the counts in vclist times a loop of {cycle * 1e3:g} ms "
            f"({echoes} × (D20, P2, D20)). Check that against the pulse program."
        )
        return {"times_s": _list(path, rows, notes) * cycle}
    if in_pairs:
        notes.append("FnMODE says that the rows are quadrature pairs of a 2D spectrum.")
        return {}
    if direct.number("$IN") and 0 < (indirect.number("$SW_h") or 0) <= 200:
        notes.append("The indirect dimension is so narrow that it is taken as J-resolved.")
        return {"indirect_sweep_width_hz": _indirect_width(direct, indirect)}
    acquisition = direct.positive("$TD") / 2 / (direct.number("$SW_h") or math.inf)
    nominal = (direct.number("$NS") or 1) * ((direct.number("$D", index=1) or 0.0) + acquisition)
    if program.startswith("zg2d") and delay_20 >= nominal:
        notes.append(f"The frames are D20 = {delay_20:g} s apart.")
        return {"times_s": rows * delay_20}
    notes.append(
        f"No list gives the frame times. NS × (D1 + AQ) is {nominal:.5g} s; if the pulse program "
        "has no other delays, supply that as the repetition time."
    )
    return {}


def _indirect_width(direct: Parameters, indirect: Parameters) -> float:
    """SW_h of the second dimension is often stale, whereas SW is kept up to date."""
    width = (indirect.number("$SW") or 0) * (indirect.number("$SFO1") or direct.positive("$SFO1"))
    return width or indirect.positive("$SW_h")


def _list(path: Path, rows: np.ndarray, notes: list[str], unit: float = 1.0) -> np.ndarray:
    """The entry of a list for each row. Suffixes give seconds; `unit` is that of a bare number."""
    values = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        entry = re.split(r"[;#]", line)[0].strip().lower().replace(",", ".").replace("µ", "u")
        if not entry:
            continue
        match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(s|ms?|us?|n)?", entry)
        if not match:
            raise InputError(
                f"{path.name}, line {number}: {line.strip()[:40]!r} is not a value such as "
                "0.5, 20m or 100u. Correct that line."
            )
        values.append(float(match[1]) * _SECONDS.get(match[2], unit))
    if not values:
        raise InputError(f"{path.name} is empty. Copy it from the spectrometer again.")
    if len(values) <= rows[-1]:
        notes.append(
            f"{path.name} has only {len(values)} entries for {rows[-1] + 1} rows, so it is "
            "repeated, as the spectrometer does."
        )
    return np.array(values)[rows % len(values)]
