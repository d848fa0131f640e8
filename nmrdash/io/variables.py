"""A dataset from named arrays, as MATLAB, NumPy and text files hold them.

Names say what they can. Where they do not, lengths and content decide, and a note says how.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset, Domain
from nmrdash.errors import InputError
from nmrdash.io import limits
from nmrdash.io.axes import PER_FRAME, on_spectral_axis, per_frame, sampling_rate
from nmrdash.io.quantities import (
    Quantity,
    scalar_metadata,
)
from nmrdash.io.recording import UNSTATED_SIGN, Recording, acquired_rows
from nmrdash.io.shapes import causality, decays, is_one_sided, smoothness
from nmrdash.io.text import simplified

_FEWEST_POINTS = 8
_MOST_SPECIES = 16
_MANY_FRAMES = 64
_MOST_ROWS = 256


def interpret(variables: Mapping[str, np.ndarray], name: str, format: str) -> Recording:
    """Find the samples, their orientation, their axes and the metadata among named arrays."""
    everything = _named(variables)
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
        # Only the project's own data file has a stated convention.
        if domain == "fid" and not (format == "npz" and signal.label == "fid"):
            notes.append(UNSTATED_SIGN)
        if domain == "spectrum":
            samples, extras = on_spectral_axis(samples, axes, fields, name, notes)
            samples = _causal(samples, notes)
        for one in axes if domain == "fid" else ():
            if one.kind == "shift" and len(one.values) == samples.shape[1]:
                fields.setdefault("centre_ppm", float(one.values.mean()))
        if len(samples) != samples.shape[1]:
            along = [one for one in axes if one.kind == "time" and len(one.values) != len(samples)]
            if domain == "fid" and not fields.get("sweep_width_hz"):
                fields["sweep_width_hz"] = sampling_rate(along, samples.shape[1], name, notes)
            axes = [one for one in axes if not _is_dwell_axis(one, samples.shape[1])]
    frames = len(samples)
    fields |= per_frame(axes, scalars.get("flip"), frames, notes)
    if fields.get("times_s") is None and tr_s and frames > 1:
        fields["times_s"] = tr_s * np.arange(frames)
    dataset = Dataset(samples, domain=domain, name=name, format=format, **fields)  # type: ignore[arg-type]
    if domain != "amplitudes":
        dataset = _without_empty_end(dataset, notes)
    return Recording(dataset.replace(notes=tuple(notes)), **extras)  # type: ignore[arg-type]


def on_ppm_axis(spectra: np.ndarray, ppm: np.ndarray, **fields: Any) -> Recording:
    """`[frames, points]` spectra whose file says what they are. `fields` are `Dataset`'s."""
    notes = list(fields.pop("notes", ()))
    if len(ppm) < 2:
        raise InputError(f"{fields['name']} holds a spectrum of one point. Export it again.")
    axis = Quantity.named("ppm", ppm)
    samples, extras = on_spectral_axis(spectra, [axis], fields, fields["name"], notes)
    dataset = Dataset(_causal(samples, notes), domain="spectrum", notes=tuple(notes), **fields)
    return Recording(dataset, width_ppm=extras["width_ppm"])


def _causal(spectra: np.ndarray, notes: list[str]) -> np.ndarray:
    if spectra.dtype.kind != "c" or causality(spectra) >= -0.5:
        return spectra
    notes.append("The imaginary part has the opposite sign convention, and is negated.")
    return spectra.conj()


def _named(variables: Mapping[str, np.ndarray]) -> list[Quantity]:
    """Beside a curve called A, one called B is a species and not the b-values."""
    everything = [Quantity.named(label, values) for label, values in variables.items()]
    curves = {one.values.shape for one in everything if one.label in "Aa" and one.values.ndim == 1}
    return [
        replace(one, kind="") if one.label in "BbFf" and one.values.shape in curves else one
        for one in everything
    ]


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
            "Save only one of them, or call it fid or spectra. Images are for nmrdash map."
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
    lengths = {len(one.values) for one in axes if one.kind in PER_FRAME}
    if len(shape) == 1 and (shape[0] in lengths or len(signals) > 1):
        return tuple(one.label.rpartition(".")[2] for one in signals)
    has_tr = any(one.kind == "repetition" for one in everything)
    is_narrow = len(shape) == 2 and min(shape) <= _MOST_SPECIES and len(signals) == 1
    is_timed = max(shape) in lengths or (not lengths and max(shape) <= _MOST_ROWS and has_tr)
    if is_narrow and is_timed and not fields.get("sweep_width_hz"):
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
            "voxel, and save frames × points; or give images to nmrdash map."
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
