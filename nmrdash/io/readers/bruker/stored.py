"""The files of a Bruker experiment: parameters, lists, raw rows and processed spectra."""

from pathlib import Path

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io import files, limits
from nmrdash.io.parameters import Parameters, labelled_records
from nmrdash.io.text import read_text

_BLOCK_BYTES = 1024


def parameters(folder: Path, name: str) -> Parameters:
    """A parameter file, or no values if there is none."""
    path = files.companion(folder, name)
    records = labelled_records(read_text(path)) if path else []
    return Parameters(f"{files.display_name(folder)}/{name}", records)


def list_text(folder: Path, direct: Parameters, name: str) -> str | None:
    """`vdlist` and its kin. TopSpin 4 keeps them under `lists`, by the names that `acqus` gives."""
    path = files.companion(folder, name, f"{name}.txt")
    if path is None and (own_name := Path(direct.text(f"${name}")).name):
        path = files.companion(folder / "lists" / name[:2], own_name)
    return read_text(path) if path else None


def _dtype(order: float | None, kind: float | None) -> np.dtype:
    return np.dtype((">" if order else "<") + {1: "f4", 2: "f8"}.get(int(kind or 0), "i4"))


def is_paravision_series(path: Path) -> bool:
    """Whether a scanner has put repetitions or receivers into a `fid` that `acqus` calls single."""
    if path.name.lower() != "fid" or not files.companion(path.parent, "acqp"):
        return False
    direct = parameters(path.parent, "acqus")
    row_bytes = (direct.number("$TD") or 0) * _dtype(0, direct.number("$DTYPA")).itemsize
    return path.stat().st_size >= 2 * row_bytes


def raw_rows(
    path: Path, direct: Parameters, indirect: Parameters, notes: list[str]
) -> tuple[np.ndarray, int]:
    """`[rows, 2 × points]` interleaved values without padding, and the number of rows planned."""
    folder = path.parent
    name = files.display_name(folder)
    if direct.number("$AQ_mod") in (0, 2):
        raise InputError(
            f"{name} was acquired without simultaneous quadrature detection (AQ_mod qf or qseq). "
            "Give its processed spectrum, pdata/1/1r."
        )
    dtype = _dtype(direct.number("$BYTORDA"), direct.number("$DTYPA"))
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
        planes = int(parameters(folder, "acqu3s").number("$TD") or 1)
        if planes > 1:
            notes.append(f"The {planes} planes of this 3D experiment follow one another as frames.")
        planned = int(indirect.number("$TD") or 0) * planes or max(1, size // stride)
        if size == planned * row_bytes and size % stride:
            stride = row_bytes
    rows = min(planned, (size - row_bytes) // stride + 1)
    limits.check_series(name, rows, length // 2)
    with path.open("rb") as stream:
        content = stream.read(rows * stride)
        if rows == planned and any(stream.read(row_bytes)):
            notes.append(f"{path.name} holds more data than its TD declares; the rest is left out.")
    return np.ndarray((rows, length), dtype, content, strides=(stride, dtype.itemsize)), planned


def processed_rows(path: Path, direct: Parameters, indirect: Parameters) -> np.ndarray:
    """`[rows, points]` from `1r`, `1i` or `2rr`, the last of which is stored in tiles."""
    points = int(direct.positive("$SI"))
    rows = int(indirect.positive("$SI")) if path.name.startswith("2") else 1
    limits.check_series(path.name, rows, points)
    dtype = _dtype(direct.number("$BYTORDP"), direct.number("$DTYPP"))
    if path.stat().st_size < rows * points * dtype.itemsize:
        raise InputError(f"{path.name} is cut short. Copy the experiment again.")
    values = np.fromfile(path, dtype, rows * points).astype(float)
    if dtype.kind == "i":
        values *= 2.0 ** (direct.number("$NC_proc") or 0)
    if rows > 1:
        width, height = int(direct.number("$XDIM") or points), int(indirect.number("$XDIM") or rows)
        values = values.reshape(rows // height, points // width, height, width).swapaxes(1, 2)
    return values.reshape(rows, points)
