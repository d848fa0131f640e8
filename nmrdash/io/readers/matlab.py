"""MATLAB files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io import limits
from nmrdash.io.matlab_sizes import check_declared_sizes
from nmrdash.io.recording import Recording
from nmrdash.io.variables import interpret

_HDF5 = b"\x89HDF\r\n\x1a\n"
_NESTING = 4


def recognises(path: Path, head: bytes) -> bool:
    # Version 4 has no signature, only a small type code at its start.
    oldest = path.suffix.lower() == ".mat" and head[2:4] == b"\0\0"
    return head.startswith((b"MATLAB ", _HDF5)) or oldest


def read(path: Path) -> Recording:
    return interpret(variables_of(path), path.name, "matlab")


def variables_of(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as stream:
        head = stream.read(520)
    return _read_hdf5(path) if _HDF5 in (head[:8], head[512:]) else _read_classic(path, head)


def _read_classic(path: Path, head: bytes) -> dict[str, np.ndarray]:
    import scipy.io

    if head.startswith(b"MATLAB"):
        check_declared_sizes(path, "<" if head[126:128] == b"IM" else ">")
    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        for _, shape, _ in scipy.io.whosmat(stream):
            limits.check_shape(path.name, shape)
        stream.seek(0)
        content = scipy.io.loadmat(stream, simplify_cells=True)
    return dict(_leaves({key: value for key, value in content.items() if key[:2] != "__"}))


def _leaves(fields: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """The arrays in nested structures. Cells of equal arrays, or of names, become one array."""
    for key, value in fields.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
            continue
        if isinstance(value, np.ndarray) and value.dtype == object:
            value = value.tolist()
        if isinstance(value, list) and len({np.shape(item) for item in value}) != 1:
            continue
        array = np.asarray(value)
        if array.dtype.kind in "iufcU":
            yield prefix + key, array


def _read_hdf5(path: Path) -> dict[str, np.ndarray]:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        found = {}
        for key, item in _datasets(file, ""):
            if item.external or item.is_virtual:
                raise InputError(f"{path.name} refers to other files. Save the data in it.")
            limits.check_shape(path.name, item.shape or ())
            found[key] = item
            limits.check_count(path.name, len(found))
        size = sum(item.nbytes for item in found.values())
        limits.check_size(path.name, size, limits.UNPACKED_BYTES, "unpacks to")
        arrays = {key: _from_hdf5(item) for key, item in found.items()}
    return {key: array for key, array in arrays.items() if array.dtype.kind in "iufcU"}


def _datasets(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """Links are not followed, since they may lead to any file on this computer."""
    import h5py

    for key in group:
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        item = group[key]
        if isinstance(item, h5py.Group) and prefix.count(".") < _NESTING:
            yield from _datasets(item, f"{prefix}{key}.")
        elif isinstance(item, h5py.Dataset) and not item.attrs.get("MATLAB_empty", 0):
            yield prefix + key, item


def _from_hdf5(item: Any) -> np.ndarray:
    array = np.asarray(item[()])
    kind = item.attrs.get("MATLAB_class")
    if kind in (b"char", "char"):
        return np.array("".join(map(chr, array.ravel()[:100])))
    if array.dtype.names == ("real", "imag"):
        array = array["real"] + 1j * array["imag"]
    # MATLAB stores its dimensions in reverse.
    return array if kind is None else array.T
