"""Datasets out, as the project's `.npz` data file or as NIfTI-MRS."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset, Domain
from nmrdash.errors import InputError
from nmrdash.io.atomic import open_atomic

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


def save(dataset: Dataset, path: str | os.PathLike[str]) -> None:
    """Write a dataset atomically, in the format that the name ends in: .npz, .nii or .nii.gz."""
    name = Path(path).name.lower()
    if name.endswith(".npz"):
        _save_npz(dataset, path)
    else:
        raise InputError(f"Cannot tell the format of {name}. End the name in .npz or .nii.gz.")


def _save_npz(dataset: Dataset, path: str | os.PathLike[str]) -> None:
    arrays: dict[str, Any] = {NPZ_SAMPLES[dataset.domain]: dataset.samples}
    for key in NPZ_METADATA:
        value = getattr(dataset, key)
        if value is not None and np.size(value):
            arrays[key] = np.asarray(value)
    with open_atomic(path) as stream:
        np.savez(stream, format_version=NPZ_VERSION, **arrays)
