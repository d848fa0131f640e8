"""NIfTI-MRS, compressed or not."""

import gzip
import json
import math
import re
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import limits, plausibility
from nmrdash.io.coils import combine_coils
from nmrdash.io.parameters import timestamp
from nmrdash.io.quantities import B_UNITS, SECONDS, Quantity, b_values_si, in_seconds, unit_in
from nmrdash.io.recording import Recording, acquired_rows, nucleus_name
from nmrdash.io.writers import NIFTI_EXTENSION_CODE
from nmrdash.reliability import Finding

_GZIP = b"\x1f\x8b"
_HEADER_BYTES = 540
_DEFAULT_TAGS = ("DIM_COIL", "DIM_DYN", "DIM_INDIRECT_0")
_REPEATS = ("DIM_DYN", "DIM_MEAS", "DIM_PHASE_CYCLE")
_TIMES = {
    "EchoTime": "echo time",
    "InversionTime": "inversion time",
    "MixingTime": "mixing time",
    "RepetitionTime": "repetition time",
}
_DELAYS = ("EchoTime", "InversionTime", "MixingTime")
_WATER_PPM = {"1H": 4.65, "2H": 4.8}


def recognises(path: Path, head: bytes) -> bool:
    if head.startswith(_GZIP):
        head = zlib.decompressobj(wbits=31).decompress(head, _HEADER_BYTES)
    return head[4:8] == b"n+2\0" or head[344:348] == b"n+1\0"


def read(path: Path) -> Recording:
    image = open_image(path)
    _contents(path, image)
    if math.prod(image.shape[:3]) > 1:
        raise InputError(
            f"{path.name} holds {' × '.join(map(str, image.shape[:3]))} voxels. Give it to nmrdash "
            "map, or extract one voxel as a file of its own."
        )
    return read_voxel(path, image, np.asarray(image.dataobj)[0, 0, 0])


def read_voxel(path: Path, image: Any, data: np.ndarray) -> Recording:
    """`data` is `[points, ...]`, one voxel of the image."""
    name, (dwell_s, header) = path.name, _contents(path, image)
    notes: list[str] = []
    # Each higher dimension that has more than one entry, by its number in the standard.
    tags = {
        number: header.get(f"dim_{number}", _DEFAULT_TAGS[number - 5])
        for number, length in enumerate(data.shape[1:], 5)
        if length > 1
    }
    data = data.reshape(len(data), *(length for length in data.shape[1:] if length > 1))
    coil_axis = next((axis for axis, tag in enumerate(tags.values(), 1) if tag == "DIM_COIL"), 0)
    data = np.moveaxis(data, coil_axis, -1) if coil_axis else data[..., None]
    tags = {number: tag for number, tag in tags.items() if tag != "DIM_COIL"}
    shape = dict(zip(tags, data.shape[1:-1], strict=True))
    fids = data.T.reshape(data.shape[-1], -1, len(data))
    limits.check_series(name, *fids.shape[1:])
    if coil_axis:
        notes.append(f"The {len(fids)} coils are combined, with the same weights in every frame.")
    # The standard counts frequency the other way round.
    samples = (combine_coils(fids) if coil_axis else fids[0]).conj()
    planned = len(samples)
    frames = acquired_rows(samples, 0, name, notes)[-1] + 1
    if frames < planned:
        notes.append(f"The last {planned - frames} frames hold only zeros and are left out.")
    fields = _frame_axis(header, tags, shape, notes)
    fields = {key: value[:frames] if np.ndim(value) else value for key, value in fields.items()}
    delays = {key: header[key] for key in _TIMES if isinstance(header.get(key), int | float)}
    for key, value in delays.items():
        if not any(_TIMES[key] in note for note in notes):
            notes += _doubts(key, value, is_axis=False)
    nucleus = nucleus_name(str(np.ravel(header.get("ResonantNucleus", ""))[0]))
    frequency = np.ravel(header.get("SpectrometerFrequency", 0))[0]
    dataset = Dataset(
        samples[:frames],
        sweep_width_hz=1 / dwell_s if dwell_s else None,
        # The standard asks for MHz, but some converters write Hz.
        frequency_mhz=frequency / 1e6 if frequency > 1e5 else frequency or None,
        centre_ppm=_centre_ppm(header, nucleus, notes),
        nucleus=nucleus,
        name=name,
        format="nifti-mrs",
        notes=tuple(notes),
        **fields,
    )
    started = timestamp(str(header.get("AcquisitionDateTime")))
    return Recording(
        dataset,
        started_s=started,
        echo_time_s=delays.pop("EchoTime", None),
        sequence=str(header.get("SequenceName") or ""),
        delays_s=delays,
    )


def _doubts(key: str, seconds: Any, is_axis: bool = True) -> list[Finding]:
    return plausibility.of_delay(_TIMES[key], seconds, plausibility.LONGEST_IN_VIVO, is_axis)


def open_image(path: Path) -> Any:
    """A nibabel image, after a check of the size that its header declares."""
    import nibabel

    with path.open("rb") as file:
        is_packed = file.read(2) == _GZIP
    with gzip.open(path) if is_packed else path.open("rb") as stream:
        start = stream.read(_HEADER_BYTES)
        kind: Any = nibabel.Nifti2Image if start[4:7] == b"n+2" else nibabel.Nifti1Image
        basic = kind.header_class(start[: kind.header_class.sizeof_hdr], check=False)
        shape, dtype = basic.get_data_shape(), basic.get_data_dtype()
        limits.check_shape(path.name, shape)
        size = int(basic["vox_offset"]) + math.prod(shape) * dtype.itemsize
        limits.check_size(path.name, size, limits.UNPACKED_BYTES, "unpacks to")
        stream.seek(0)
        content = stream.read(max(size, 0))
    if len(content) < size:
        raise InputError(f"{path.name} is cut short. Copy it again.")
    return kind.from_bytes(content)


def is_spectroscopic(image: Any) -> bool:
    return any(each.get_code() == NIFTI_EXTENSION_CODE for each in image.header.extensions)


def _contents(path: Path, image: Any) -> tuple[float, dict[str, Any]]:
    """The dwell time in seconds, and the MRS header."""
    if image.ndim < 4 or image.get_data_dtype().kind != "c":
        raise InputError(
            f"{path.name} is a NIfTI image, not MRS. Convert a spectrum with spec2nii, or give "
            "images to nmrdash map."
        )
    texts = [
        extension.get_content()
        for extension in image.header.extensions
        if extension.get_code() == NIFTI_EXTENSION_CODE
    ]
    if not texts:
        raise InputError(f"{path.name} has no MRS header extension. Convert with spec2nii.")
    seconds = {"msec": 1e-3, "usec": 1e-6}.get(image.header.get_xyzt_units()[1], 1.0)
    dwell_s = float(image.header["pixdim"][4]) * seconds
    return dwell_s, json.loads(texts[0].rstrip(b"\0"))


def _centre_ppm(header: dict[str, Any], nucleus: str | None, notes: list[str]) -> float | None:
    centre, offset = header.get("SpecFreqChemShift"), header.get("RxOffset") or 0.0
    if centre is None and nucleus in _WATER_PPM:
        centre = _WATER_PPM[nucleus]
        notes.append(f"The file gives no reference, so water at {centre} ppm is assumed.")
    return None if centre is None and not offset else (centre or 0.0) + offset


def _varied(header: dict[str, Any], shape: dict[int, int]) -> dict[str, np.ndarray]:
    """The numeric values of the dynamic headers, one for each frame."""
    places = np.indices(tuple(shape.values())[::-1]).reshape(len(shape), math.prod(shape.values()))
    varied = {}
    for (number, length), place in zip(shape.items(), places[::-1], strict=True):
        for key, entry in (header.get(f"dim_{number}_header") or {}).items():
            entry = entry.get("Value", entry) if isinstance(entry, dict) else entry
            if isinstance(entry, dict) and "start" in entry:
                entry = entry["start"] + entry["increment"] * np.arange(length)
            values = np.asarray(entry)
            if values.dtype.kind in "iuf" and values.shape == (length,):
                varied[key] = values[place].astype(float)
    return varied


def _quantity(header: dict[str, Any], key: str, values: np.ndarray) -> Quantity:
    """A user-defined header's unit may stand in its description, or in that of its dimension."""
    one = Quantity.named(re.sub("^Diffusion", "", key), values)
    holders = [(header, "")] + [
        (header.get(f"dim_{number}_header") or {}, header.get(f"dim_{number}_info"))
        for number in (5, 6, 7)
    ]
    texts = [
        text
        for holder, info in holders
        if key in holder
        for text in (isinstance(holder[key], dict) and holder[key].get("Description"), info)
    ]
    stated = (unit_in(str(text), B_UNITS if one.kind == "b" else SECONDS) for text in texts)
    return one if one.unit else replace(one, unit=next(filter(None, stated), ""))


def _frame_axis(
    header: dict[str, Any], tags: dict[int, str], shape: dict[int, int], notes: list[str]
) -> dict[str, Any]:
    """Times, flip angles and b-values, as arguments of `Dataset`."""
    varied, frames = _varied(header, shape), math.prod(shape.values())
    flip = varied.get("ExcitationFlipAngle", header.get("ExcitationFlipAngle"))
    fields: dict[str, Any] = {"flip_deg": flip}
    if len(shape) > 1:
        order = ", then ".join(f"{tags[number]} ({length})" for number, length in shape.items())
        notes.append(f"The frames run through {order}.")
    constant = {
        key: np.full(frames, float(entry["Value"]))
        for key, entry in header.items()
        if isinstance(entry, dict) and isinstance(entry.get("Value"), int | float)
    }
    for key, values in (constant | varied).items():
        one = _quantity(header, key, values)
        if one.kind == "b":
            fields["b_values_s_m2"] = b_values_si(one, notes)
        elif key in varied and key not in _DELAYS and one.kind in ("time", "delay"):
            fields["times_s"] = in_seconds(one, notes)
    described = " ".join(str(header.get(f"dim_{number}_info")) for number in shape).lower()
    delay = next((key for key in _DELAYS if key in varied and np.ptp(varied[key])), None)
    if (
        delay == "EchoTime"
        and len(shape) == 1
        and re.search(r"\bj[- ]?(res|evol|press)", described)
    ):
        steps = np.diff(varied[delay])
        if np.allclose(steps, steps[0]):
            fields["indirect_sweep_width_hz"] = 1 / steps.mean()
    if "times_s" in fields or frames == 1:
        return fields
    repetition: Any = varied.get("RepetitionTime", header.get("RepetitionTime"))
    if delay:
        notes.append(f"The frame times are the values of {delay}.")
        fields["times_s"] = varied[delay]
        notes += _doubts(delay, varied[delay])
    elif repetition is not None and all(tag in _REPEATS for tag in tags.values()):
        notes.append("The frame times follow from RepetitionTime.")
        fields["times_s"] = np.cumsum([0.0, *np.broadcast_to(repetition, frames)[:-1]])
        notes += _doubts("RepetitionTime", repetition)
    elif np.ndim(repetition) and np.ptp(repetition):
        notes.append("The frame times are the values of RepetitionTime.")
        fields["times_s"] = repetition
        notes += _doubts("RepetitionTime", repetition)
    elif {"DIM_EDIT", "DIM_ISIS"} & set(tags.values()):
        notes.append("The editing or ISIS conditions are separate frames, and are not subtracted.")
    return fields
