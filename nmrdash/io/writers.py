"""Datasets out, as the project's `.npz` data file or as NIfTI-MRS."""

import gzip
import io
import json
import os
from pathlib import Path
from typing import IO, Any

import numpy as np

from nmrdash.dataset import Dataset, Domain
from nmrdash.errors import InputError
from nmrdash.io.guard import Guard
from nmrdash.io.provenance import Kind
from nmrdash.version import __version__

NIFTI_EXTENSION_CODE = 44
NPZ_VERSION = 1
NPZ_SAMPLES: dict[Domain, str] = {"fid": "fid", "spectrum": "spectrum", "amplitudes": "amplitudes"}
NPZ_METADATA = (
    "sweep_width_hz",
    "frequency_mhz",
    "centre_ppm",
    "nucleus",
    "times_s",
    "flip_deg",
    "b_values_s_m2",
    "indirect_sweep_width_hz",
    "labels",
    "notes",
)


def save(dataset: Dataset, path: str | os.PathLike[str], *, force: bool = False) -> None:
    """Write a dataset atomically, in the format that the name ends in: .npz, .nii or .nii.gz.

    Without `force`, it replaces neither the file that the data came from nor one that nmrdash did
    not write.

    Args:
        dataset: What to write.
        path: A name that ends in `.npz`, `.nii` or `.nii.gz`.
        force: Replace a file that nmrdash did not write, or that the data came from.
    """
    write_dataset(dataset, path, Guard.of_data(dataset, force), "data")


def write_dataset(dataset: Dataset, path: str | os.PathLike[str], guard: Guard, kind: Kind) -> None:
    name = check_format(path)
    if name.endswith(".npz"):
        with guard.open(path, kind) as stream:
            _write_npz(dataset, stream)
    else:
        content = _nifti_mrs(dataset)
        guard.write(
            path, gzip.compress(content, 1, mtime=0) if name[-2:] == "gz" else content, kind
        )


def check_format(path: str | os.PathLike[str]) -> str:
    """The file's name in lower case, if it ends in a format that holds a dataset."""
    name = Path(path).name
    if not name.lower().endswith((".npz", ".nii", ".nii.gz")):
        raise InputError(f"Cannot tell the format of {name}. End the name in .npz or .nii.gz.")
    return name.lower()


def npz_bytes(dataset: Dataset) -> bytes:
    """The content of a dataset's .npz file."""
    _write_npz(dataset, stream := io.BytesIO())
    return stream.getvalue()


def _write_npz(dataset: Dataset, stream: IO[bytes]) -> None:
    arrays: dict[str, Any] = {NPZ_SAMPLES[dataset.domain]: dataset.samples}
    for key in NPZ_METADATA:
        value = getattr(dataset, key)
        if value is not None and np.size(value):
            arrays[key] = np.asarray(value)
    if dataset.warnings:
        arrays["note_codes"] = np.array(
            [[getattr(note, key, "") for key in ("code", "reliability")] for note in dataset.notes]
        )
    np.savez(stream, format_version=NPZ_VERSION, **arrays)


def _nifti_mrs(dataset: Dataset) -> bytes:
    import nibabel

    if dataset.domain != "fid":
        raise InputError(f"NIfTI-MRS holds only FIDs, which {dataset.name} is not. Save as .npz.")
    # The standard counts frequency the other way round.
    data = dataset.samples.conj().T[None, None, None]
    # A voxel of 10 m is its mark of an unlocalised acquisition.
    image = nibabel.Nifti2Image(
        data if dataset.frames > 1 else data[..., 0], np.diag([1e4] * 3 + [1])
    )
    image.header["pixdim"][4] = 1 / dataset.require("sweep_width_hz")
    image.header["intent_name"] = b"mrs_v0_11"
    image.header.set_xyzt_units("mm", "sec")
    text = json.dumps(_nifti_header(dataset)).encode()
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(NIFTI_EXTENSION_CODE, text))
    return image.to_bytes()


def _nifti_header(dataset: Dataset) -> dict[str, Any]:
    if dataset.nucleus is None:
        raise InputError(
            f"NIfTI-MRS must name the nucleus, which {dataset.name} does not. "
            'Set it with dataset.replace(nucleus="1H"), or save as .npz.'
        )
    header: dict[str, Any] = {
        "SpectrometerFrequency": [dataset.require("frequency_mhz")],
        "ResonantNucleus": [dataset.nucleus.upper()],
        "SpectralWidth": dataset.sweep_width_hz,
        "SpecFreqChemShift": dataset.centre_ppm or 0.0,
        "ConversionMethod": f"nmrdash {__version__}",
    }
    varied: dict[str, Any] = {}
    if dataset.flip_deg is not None:
        flips = np.asarray(dataset.flip_deg)
        if flips.ndim > 1:
            raise InputError("NIfTI-MRS cannot hold a flip angle for each species. Save as .npz.")
        (varied if np.ptp(flips) else header)["ExcitationFlipAngle"] = (
            flips.tolist() if np.ptp(flips) else float(flips[0])
        )
    if dataset.frames == 1:
        return header
    header["dim_5"] = "DIM_DYN"
    for key, description in (("times_s", "Frame times (s)"), ("b_values_s_m2", "b (s/m^2)")):
        if (values := getattr(dataset, key)) is not None:
            varied[key] = {"Value": values.tolist(), "Description": description}
    if dataset.indirect_sweep_width_hz:
        header |= {"dim_5": "DIM_INDIRECT_0", "dim_5_info": "J-resolved"}
        varied["EchoTime"] = {"start": 0.0, "increment": 1 / dataset.indirect_sweep_width_hz}
    return header | ({"dim_5_header": varied} if varied else {})
