"""NumPy's `.npy` and `.npz`, including the project's own `.npz` data file. Never pickles."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import archive, limits
from nmrdash.io.recording import Recording
from nmrdash.io.variables import interpret
from nmrdash.io.writers import NPZ_METADATA, NPZ_SAMPLES, NPZ_VERSION
from nmrdash.reliability import RELIABILITIES, Finding

_NPY = b"\x93NUMPY"


def recognises(path: Path, head: bytes) -> bool:
    if head.startswith(_NPY):
        return True
    if not archive.is_zip(head):
        return False
    # The name of the first member follows the 30 bytes of its header.
    first = head[30 : 30 + int.from_bytes(head[26:28], "little")]
    return first.endswith(b".npy") and b"/" not in first and path.suffix.lower() != ".zip"


def read(path: Path) -> Recording:
    variables = variables_of(path)
    if "format_version" in variables:
        return Recording(_saved_dataset(variables, path.name), is_exact=True)
    return interpret(variables, path.name, "npz" if zipfile.is_zipfile(path) else "npy")


def variables_of(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as stream:
        if stream.read(len(_NPY)) == _NPY:
            array = _array(stream, path.stat().st_size, path.name)
            if array is None:
                raise _pickled(path.name)
            return {"data": array}
    with zipfile.ZipFile(path) as file:
        variables = {}
        for member in archive.checked_members(file, path.name):
            key = member.filename.removesuffix(".npy")
            with file.open(member) as packed:
                array = _array(packed, member.file_size, path.name)
            if array is None:
                raise _pickled(f"{path.name}: {key}")
            variables[key] = array
    return variables


def _pickled(name: str) -> InputError:
    return InputError(
        f"{name} holds pickled Python objects, which are not read because they can run code. "
        "Save plain arrays, and leave out what is None."
    )


def _array(stream: IO[bytes], size: int, name: str) -> np.ndarray | None:
    """Read one array after checking its header; `None` if it is pickled."""
    stream.seek(0)
    npy = np.lib.format
    is_first_version = npy.read_magic(stream) == (1, 0)
    header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = header(stream)
    if dtype.hasobject:
        return None
    limits.check_shape(name, shape)
    if math.prod(shape) * dtype.itemsize > size - stream.tell():
        raise InputError(f"{name} is cut short. Copy or save it again.")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _saved_dataset(variables: dict[str, np.ndarray], name: str) -> Dataset:
    """A file written by `save` says exactly what it holds, so nothing is inferred."""
    version = int(variables["format_version"])
    if version > NPZ_VERSION:
        raise InputError(
            f"{name} has format version {version}, and this nmrdash reads up to {NPZ_VERSION}. "
            "Upgrade nmrdash."
        )
    domain = next((domain for domain, key in NPZ_SAMPLES.items() if key in variables), None)
    if domain is None:
        raise InputError(f"{name} has no array called fid. Save the samples under that name.")
    fields: dict[str, Any] = {
        key: array if array.ndim else array.item()
        for key, array in variables.items()
        if key in NPZ_METADATA
    }
    for key in ("labels", "notes"):
        fields[key] = tuple(map(str, np.ravel(fields.get(key, ()))))
    if "note_codes" in variables:
        coded = zip(fields["notes"], variables["note_codes"].tolist(), strict=True)
        fields["notes"] = tuple(
            Finding(code, note, verdict) if verdict in RELIABILITIES else note
            for note, (code, verdict) in coded
        )
    return Dataset(variables[NPZ_SAMPLES[domain]], domain=domain, name=name, format="npz", **fields)
