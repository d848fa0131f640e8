"""Images over time from MATLAB, NumPy and NIfTI files."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.images import Geometry, ImageSeries
from nmrdash.io import archive, files
from nmrdash.io.folders import is_archive
from nmrdash.io.images import from_nifti, from_variables
from nmrdash.io.read_errors import explained
from nmrdash.io.readers import matlab, nifti, numpy_files

Location = str | os.PathLike[str]
_HEAD_BYTES = 1024


def load_images(
    path: Location,
    *,
    axes: str | None = None,
    variables: Sequence[str] = (),
    b1: Location | np.ndarray | None = None,
    tr_s: float | None = None,
    flip_deg: Any = None,
    frequency_mhz: float | None = None,
    sweep_width_hz: float | None = None,
    centre_ppm: float | None = None,
    mirror: bool = False,
    **changes: Any,
) -> ImageSeries:
    """Read metabolite or spectroscopic images. The keywords supply or override what the file says.

    Args:
        path: A MATLAB, `.npz` or NIfTI file; or a folder or zip with one NIfTI file a species.
        axes: The arrays' axes in order, such as `"frames,x,y"`, from `x`, `y`, `z`, `species` and
            `frames`. Needed only where they cannot be told from the file.
        variables: The arrays to take, each as `NAME` or `SPECIES=NAME`.
        b1: A map of the factor on the flip angles, or its file.
        tr_s: The time between frames.
        flip_deg: The flip angle of a hyperpolarized series.
        frequency_mhz: The spectrometer frequency of the observed nucleus.
        sweep_width_hz: The spectral width, which is one over the dwell time.
        centre_ppm: The chemical shift at offset 0 Hz.
        mirror: Reverse the sign of every frequency, for data saved under the opposite convention.
        **changes: Attributes of `ImageSeries`, such as `magnitude` or `b_values_s_m2`.
    """
    location = Path(path).expanduser()
    if not files.allowed(location).exists():
        raise InputError(f"{location.name} does not exist. Check the path.")
    with explained(location.name):
        images = _read(location, axes, variables)
    changes = {name: value for name, value in changes.items() if value is not None}
    if tr_s is not None:
        if not 0 < tr_s < np.inf:
            raise InputError(f"The time between frames is {tr_s:g} s; give a positive number.")
        changes["times_s"] = tr_s * np.arange(images.frames)
    if flip_deg is not None:
        changes["flip_deg"] = flip_deg
    if b1 is not None:
        changes["b1"] = b1 if isinstance(b1, np.ndarray) else load_volume(b1)[0]
    if images.spectral:
        changes["spectral"] = images.spectral.with_metadata(
            frequency_mhz=frequency_mhz, sweep_width_hz=sweep_width_hz, centre_ppm=centre_ppm
        )
        if mirror:
            changes["samples"] = images.samples.conj()
    return images.replace(**changes)


def load_volume(path: Location) -> tuple[np.ndarray, Geometry | None]:
    """One real image `[x, y, z]`, such as anatomy or a B1 map, and its geometry if it has one."""
    location = Path(path).expanduser()
    if not files.allowed(location).is_file():
        raise InputError(f"There is no file {location.name}. Check the path.")
    with explained(location.name):
        if _reader(location) is nifti:
            image = nifti.open_image(location)
            arrays, geometry = [np.asarray(image.dataobj)], from_nifti.geometry_of(image)
        else:
            found = _reader(location).variables_of(location).values()
            arrays, geometry = [each for each in found if each.ndim > 1], None
    shape = arrays[0].shape if len(arrays) == 1 else ()
    if not shape or np.prod(shape[3:]) > 1 or arrays[0].dtype.kind not in "iuf":
        raise InputError(f"{location.name} is not one real image of two or three axes. Give that.")
    return np.nan_to_num(arrays[0]).reshape((*shape, 1)[:3]), geometry


def _reader(path: Path) -> Any:
    with files.checked(path).open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    for reader in (nifti, numpy_files, matlab):
        if reader.recognises(path, head):
            return reader
    raise InputError(f"{path.name} is no MATLAB, NumPy or NIfTI file. Save the images as one.")


def _read(path: Path, axes: str | None, variables: Sequence[str]) -> ImageSeries:
    if path.is_dir():
        inside = files.entries(path)
        if len(inside) == 1:
            return _read(inside[0], axes, variables)
        found = [each for each in inside if each.name.lower().endswith((".nii", ".nii.gz"))]
        if not found:
            raise InputError(f"{path.name} holds no NIfTI files. Choose one of its files.")
        return from_nifti.read(found, axes, path.name)
    if path.suffix.lower() == ".zip" and is_archive(path):
        with archive.unpacked(path) as folder:
            return _read(folder, axes, variables).replace(name=path.name)
    reader = _reader(path)
    if reader is nifti:
        return from_nifti.read([path], axes, path.name)
    return from_variables.interpret(reader.variables_of(path), path.name, axes, variables)
