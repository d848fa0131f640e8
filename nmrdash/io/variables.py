"""A dataset from named arrays, as MATLAB, NumPy and text files hold them.

Names say what they can. Where they do not, lengths and content decide, and a note says how.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset, Domain
from nmrdash.errors import InputError
from nmrdash.io import limits
from nmrdash.io.quantities import (
    HERTZ,
    SECONDS,
    Quantity,
    b_values_si,
    flip_degrees,
    in_seconds,
    scalar_metadata,
)
from nmrdash.io.recording import Recording, acquired_rows
from nmrdash.io.shapes import causality, decays, is_one_sided, smoothness
from nmrdash.io.text import simplified

_FEWEST_POINTS = 8
_MOST_SPECIES = 16
_MANY_FRAMES = 64
_PER_FRAME = ("delay", "time", "b", "flip")


def interpret(variables: Mapping[str, np.ndarray], name: str, format: str) -> Recording:
    """Find the samples, their orientation, their axes and the metadata among named arrays."""
    everything = [Quantity.named(label, values) for label, values in variables.items()]
    scalars = {one.kind: one for one in reversed(everything) if one.values.size == 1}
    arrays = [one for one in everything if one.values.size > 1 and one.values.dtype.kind in "iufc"]
    axes = [one for one in arrays if _is_axis(one)]
    notes: list[str] = []
    fields = scalar_metadata(scalars, notes)
    tr_s = fields.pop("tr_s", None)
    signals = _signals([one for one in arrays if not _is_axis(one)], name)
    labels = _species(signals, axes, everything, fields)
    extras: dict[str, float] = {}
    if labels:
        samples, domain = _amplitudes(signals, labels), "amplitudes"
        fields["labels"] = labels
    else:
        signal = _only(signals, name)
        samples = _oriented(signal, axes, name, notes)
        limits.check_series(name, *samples.shape)
        domain = _domain(signal, samples, axes, notes)
        if domain == "spectrum":
            samples, extras = _on_spectral_axis(samples, axes, fields, name, notes)
            if samples.dtype.kind == "c" and causality(samples) < -0.5:
                notes.append("The imaginary part has the opposite sign convention, and is negated.")
                samples = samples.conj()
        for one in axes if domain == "fid" else ():
            if one.kind == "shift" and len(one.values) == samples.shape[1]:
                fields.setdefault("centre_ppm", float(one.values.mean()))
        if len(samples) != samples.shape[1]:
            along = [one for one in axes if one.kind == "time" and len(one.values) != len(samples)]
            if domain == "fid" and not fields.get("sweep_width_hz"):
                fields["sweep_width_hz"] = _sampling_rate(along, samples.shape[1], name, notes)
            axes = [one for one in axes if not _is_dwell_axis(one, samples.shape[1])]
    frames = len(samples)
    fields |= _per_frame(axes, scalars.get("flip"), frames, notes)
    if fields.get("times_s") is None and tr_s and frames > 1:
        fields["times_s"] = tr_s * np.arange(frames)
    dataset = Dataset(samples, domain=domain, name=name, format=format, **fields)  # type: ignore[arg-type]
    if domain != "amplitudes":
        dataset = _without_empty_end(dataset, notes)
    return Recording(dataset.replace(notes=tuple(notes)), **extras)  # type: ignore[arg-type]


def _is_axis(one: Quantity) -> bool:
    described = one.kind not in ("", "real", "imaginary") and one.values.dtype.kind != "c"
    return described and (one.values.ndim == 1 or one.kind == "flip")


def _is_dwell_axis(one: Quantity, points: int) -> bool:
    return one.kind == "time" and len(one.values) == points and one.label != "times_s"


def _signals(arrays: list[Quantity], name: str) -> list[Quantity]:
    """The arrays that may be the data: those named so, or else the largest."""
    parts = {one.kind: one for one in arrays}
    real, imaginary = parts.get("real"), parts.get("imaginary")
    if real and imaginary and real.values.shape == imaginary.values.shape:
        joined = Quantity(real.label, "", "", real.values + 1j * imaginary.values)
        arrays = [one for one in arrays if not one.kind] + [joined]
    if not arrays:
        raise InputError(
            f"{name} holds no array of samples. Save the FIDs as fid, or the spectra as spectra."
        )
    largest = max(one.values.size for one in arrays)
    for chosen in (
        [one for one in arrays if one.label in ("fid", "amplitudes")],
        [one for one in arrays if _is_called(one, "fid") and one.values.size == largest],
        [one for one in arrays if _is_called(one, "spec") and one.values.size == largest],
    ):
        if chosen:
            return chosen
    return [one for one in arrays if one.values.size == largest]


def _is_called(one: Quantity, word: str) -> bool:
    return word in simplified(one.label.rpartition(".")[2])


def _only(signals: list[Quantity], name: str) -> Quantity:
    if len(signals) > 1:
        raise InputError(
            f"{name}: any of {', '.join(one.label for one in signals[:6])} could be the data. "
            "Save only one of them, or call it fid or spectra."
        )
    return signals[0]


def _species(
    signals: list[Quantity], axes: list[Quantity], everything: list[Quantity], fields: dict
) -> tuple[str, ...]:
    """The names of the species if the signals are amplitudes over time, and otherwise none."""
    first = signals[0]
    shape, kinds = first.values.shape, {one.kind for one in axes}
    spectral = (
        kinds & {"frequency", "shift"} or _is_called(first, "fid") or _is_called(first, "spec")
    )
    if spectral or first.values.dtype.kind == "c":
        return ()
    for one in everything:
        if one.kind == "labels" and one.values.size in (shape if len(shape) == 2 else (1,)):
            return tuple(str(label).strip() for label in one.values.ravel())
    lengths = {len(one.values) for one in axes if one.kind in _PER_FRAME}
    if len(shape) == 1 and (shape[0] in lengths or len(signals) > 1):
        return tuple(one.label.rpartition(".")[2] for one in signals)
    is_narrow = len(shape) == 2 and min(shape) <= _MOST_SPECIES and len(signals) == 1
    if is_narrow and max(shape) in lengths and not fields.get("sweep_width_hz"):
        return tuple(f"species{index + 1}" for index in range(min(shape)))
    return ()


def _amplitudes(signals: list[Quantity], labels: tuple[str, ...]) -> np.ndarray:
    values = signals[0].values
    if values.ndim == 1:
        return np.column_stack([one.values for one in signals])
    return values if values.shape[1] == len(labels) else values.T


def _oriented(signal: Quantity, axes: list[Quantity], name: str, notes: list[str]) -> np.ndarray:
    """`[frames, points]`, whichever way the array was saved."""
    values = signal.values
    if values.ndim > 1 and values.dtype.kind != "c" and values.shape[-1] == 2:
        spectral = any(one.kind in ("frequency", "shift") for one in axes)
        if not spectral and not _is_called(signal, "spec"):
            notes.append("The last dimension is taken as real and imaginary parts.")
            values = values[..., 0] + 1j * values[..., 1]
    if values.ndim > 2:
        raise InputError(
            f"{name}: {signal.label} has shape {values.shape}. Combine the coils or choose a "
            "voxel, and save frames × points."
        )
    values = np.atleast_2d(values)
    if len(values) > 1 and _is_transposed(values, axes, signal.label == "fid"):
        values = values.T
        notes.append(
            f"{signal.label} is stored as points × frames, and is read as {len(values)} frames "
            f"of {values.shape[1]} points."
        )
    if values.shape[1] < _FEWEST_POINTS:
        raise InputError(
            f"{name}: {values.shape[1]} points are too few for a FID or a spectrum. "
            "Check that the file is complete."
        )
    return values


def _is_transposed(values: np.ndarray, axes: list[Quantity], documented: bool) -> bool:
    rows, columns = values.shape
    for one in axes if rows != columns else ():
        length = len(one.values)
        if length in values.shape and one.kind in ("frequency", "shift"):
            return length == rows
        if length in values.shape and (one.kind in ("delay", "b") or one.label == "times_s"):
            return length == columns
    if rows <= columns or columns < _MANY_FRAMES or values.dtype.kind != "c":
        return rows > columns
    # More frames than points are rare but possible. FIDs decay, and turn faster than frames change.
    if decays(values.T) != decays(values):
        return decays(values.T)
    contrast = smoothness(values) - smoothness(values.T)
    return contrast > 0 if abs(contrast) > 0.05 else not documented


def _domain(
    signal: Quantity, samples: np.ndarray, axes: list[Quantity], notes: list[str]
) -> Domain:
    if _is_called(signal, "fid"):
        return "fid"
    kinds = {one.kind for one in axes if len(one.values) == samples.shape[1]}
    has_axis = bool(kinds & {"frequency", "shift"})
    if _is_called(signal, "spec") or (has_axis and not decays(samples)):
        return "spectrum"
    if samples.dtype.kind != "c":
        if not has_axis:
            notes.append("The values are real, so they are taken as spectra.")
        return "spectrum"
    if "time" not in kinds and not decays(samples) and is_one_sided(samples):
        notes.append("The values do not decay but their transform does: taken as spectra.")
        return "spectrum"
    notes.append("The values are taken as FIDs, with positive frequencies at higher ppm.")
    return "fid"


def _even_step(axis: Quantity, name: str) -> float:
    """The step of an axis, which may have been rounded when it was written."""
    values = axis.values.astype(float)
    if not np.isfinite(values).all():
        raise InputError(f"{name}: the axis {axis.label!r} holds NaN or infinity. Correct it.")
    index = np.arange(len(values)) - (len(values) - 1) / 2
    step = float(index @ values / (index @ index))
    error = np.abs(values - values.mean() - step * index)
    repeats = np.any(np.diff(values) == 0)
    allowed = 0.005 * np.ptp(values) if repeats else 0.0
    if not step or not np.all(error <= max(0.6 * abs(step), allowed)):
        raise InputError(
            f"{name}: the axis {axis.label!r} is not evenly spaced. Export the whole range, with "
            "no rows cut out or sorted."
        )
    return step


def _on_spectral_axis(
    samples: np.ndarray, axes: list[Quantity], fields: dict[str, Any], name: str, notes: list[str]
) -> tuple[np.ndarray, dict[str, float]]:
    """The spectra in rising order of their axis, and the arguments of `Recording` for it."""
    points = samples.shape[1]
    spectral = [one for one in axes if one.kind in ("shift", "frequency")]
    found = {one.kind: one for one in spectral if len(one.values) == points}
    if spectral and not found:
        raise InputError(
            f"{name}: the axis {spectral[0].label} has {len(spectral[0].values)} values, but the "
            f"spectra have {points} points. Save the axis that belongs to them."
        )
    if not found:
        notes.append("The spectra have no axis; frequency is taken to rise along them.")
        return samples, {}
    axis = found.get("shift") or found["frequency"]
    scale = HERTZ.get(axis.unit, 1.0)
    step = _even_step(axis, name) * scale
    width = abs(step) * points
    middle = float(axis.values.mean()) * scale + abs(step) * (points // 2 - (points - 1) / 2)
    samples = samples if step > 0 else samples[:, ::-1]
    if axis.kind == "frequency":
        fields["sweep_width_hz"] = width
        if not axis.unit:
            notes.append(f"The axis {axis.label!r} is taken to be in Hz.")
        # An axis about zero counts from the carrier, which says nothing of the reference.
        return samples, {"centre_hz": middle} if abs(middle) > 1.5 * abs(step) else {}
    fields["centre_ppm"] = middle
    if hertz := found.get("frequency"):
        step_hz = _even_step(hertz, name) * HERTZ.get(hertz.unit, 1.0)
        fields.setdefault("frequency_mhz", abs(step_hz / step))
    elif fields.get("sweep_width_hz"):
        fields.setdefault("frequency_mhz", fields["sweep_width_hz"] / width)
    return samples, {"width_ppm": width}


def _sampling_rate(axes: list[Quantity], points: int, name: str, notes: list[str]) -> float | None:
    axis = next((one for one in axes if len(one.values) == points), None)
    if axis is None:
        return None
    step = _even_step(axis, name)
    if axis.unit not in SECONDS and step >= 0.02:
        notes.append(f"{axis.label!r} has steps of {step:g} and no unit, so it is not used.")
        return None
    return 1 / (step * SECONDS.get(axis.unit, 1.0))


def _per_frame(
    axes: list[Quantity], flip: Quantity | None, frames: int, notes: list[str]
) -> dict[str, Any]:
    """Times, b-values and flip angles. `Dataset` reports those of the wrong length."""
    found: dict[str, Quantity] = {}
    for one in axes:
        if frames in one.values.shape or one.label in ("times_s", "flip_deg", "b_values_s_m2"):
            found.setdefault(one.kind, one)
        elif one.kind in _PER_FRAME:
            notes.append(f"{one.label} is not used: it does not have one value for each frame.")
    fields: dict[str, Any] = {}
    if times := found.get("delay") or found.get("time"):
        fields["times_s"] = in_seconds(times, notes)
    if "b" in found:
        fields["b_values_s_m2"] = b_values_si(found["b"], notes)
    flip = found.get("flip", flip)
    if flip and flip.values.dtype.kind in "iuf":
        degrees = flip_degrees(flip, notes)
        by_species = degrees is not None and degrees.ndim == 2 and len(degrees) != frames
        fields["flip_deg"] = np.transpose(degrees) if by_species else degrees  # type: ignore[arg-type]
    return fields


def _without_empty_end(dataset: Dataset, notes: list[str]) -> Dataset:
    """Drop the frames of zeros that end a stopped run. One at the start may be a true zero."""
    if not dataset.samples.any():
        raise InputError(f"{dataset.name} holds only zeros. Export the data again.")
    frames = acquired_rows(dataset.samples, 0, dataset.name, notes)[-1] + 1
    if frames == dataset.frames:
        return dataset
    notes.append(f"The last {dataset.frames - frames} frames hold only zeros and are left out.")
    arrays = {
        key: getattr(dataset, key) for key in ("samples", "times_s", "flip_deg", "b_values_s_m2")
    }
    return dataset.replace(**{key: a[:frames] for key, a in arrays.items() if a is not None})
