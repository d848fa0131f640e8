"""Images in NIfTI files, whose fourth axis is time; and maps as NIfTI files."""

import gzip
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.images import Geometry, ImageSeries
from nmrdash.io import files, limits
from nmrdash.io.images.axes import arranged, species_in, typed_axes
from nmrdash.io.readers import nifti

_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}


def geometry_of(image: Any) -> Geometry:
    header = image.header
    codes = int(header["sform_code"]), int(header["qform_code"])
    return Geometry(image.affine, *codes, header.get_xyzt_units()[0])


def read(paths: Sequence[Path], axes: str | None, name: str) -> ImageSeries:
    """One file, or one for each species. Among several, those with no fourth axis are left out."""
    opened, samples = {}, 0
    for path in paths:
        image = opened[path] = nifti.open_image(files.checked(path))
        limits.check_shape(name, [samples := samples + int(np.prod(image.shape))])
    series = {path: image for path, image in opened.items() if image.ndim > 3 or axes}
    if not series:
        raise InputError(f"{name} has no fourth axis, for time. Name its axes with axes=.")
    path, first = next(iter(series.items()))
    if len(series) == 1 and nifti.is_spectroscopic(first):
        return _spectroscopic(path, first)
    if any(image.shape != first.shape for image in series.values()) or first.ndim > 5:
        raise InputError(f"{name}: give images of one shape, with up to five axes.")
    order, parts = ["x", "y", "z", "frames", "species"][: first.ndim], []
    for image in series.values():
        array = np.asarray(image.dataobj)
        parts.append(arranged(*(typed_axes(axes, array, name) if axes else (array, order))))
    stems = [re.sub(r"(?i)\.nii(\.gz)?$", "", path.name) for path in series]
    labels = [species_in(stem) or stem for stem in stems] if len(stems) > 1 else []
    notes = [f"{each.name} is a single image, and is left out." for each in opened.keys() - series]
    whole, times_s = np.concatenate(parts, axis=3), None
    step_s = first.header["pixdim"][4] * _SECONDS.get(first.header.get_xyzt_units()[1], 0)
    if step_s > 0 and not axes:
        times_s = float(step_s) * np.arange(whole.shape[4])
        notes.append(f"The header puts the frames {step_s:g} s apart.")
    geometry = geometry_of(first)
    return ImageSeries(
        whole, tuple(labels), times_s, geometry=geometry, name=name, notes=tuple(notes)
    )


def _spectroscopic(path: Path, image: Any) -> ImageSeries:
    data = np.asarray(image.dataobj)
    # In the standard's order the fifth axis runs fastest, and frequency counts the other way.
    fids = data.reshape(*data.shape[:4], -1, order="F").swapaxes(3, 4).conj()
    strongest = np.unravel_index(np.abs(fids[..., :8]).sum(axis=(3, 4)).argmax(), data.shape[:3])
    voxel = nifti.read_voxel(path, image, data[strongest]).dataset
    if any("coils" in note for note in voxel.notes):
        raise InputError(f"{path.name} has separate coils. Combine them first, voxel by voxel.")
    fields = {key: getattr(voxel, key) for key in ("times_s", "b_values_s_m2", "flip_deg", "notes")}
    fids, geometry = fids[:, :, :, : voxel.frames], geometry_of(image)
    return ImageSeries(fids, spectral=voxel, geometry=geometry, name=path.name, **fields)


def nifti_bytes(values: np.ndarray, geometry: Geometry | None, description: str) -> bytes:
    """The content of a `.nii.gz` file of a map `[x, y, z]`."""
    import nibabel

    image = nibabel.Nifti1Image(
        values.astype(np.float32), geometry.affine if geometry else np.eye(4)
    )
    if geometry:
        image.set_sform(geometry.affine, geometry.sform_code)
        image.set_qform(geometry.affine, geometry.qform_code)
        image.header.set_xyzt_units(geometry.unit)
    image.header["descrip"] = description.encode("ascii", "replace")[:79]
    return gzip.compress(image.to_bytes(), mtime=0)
