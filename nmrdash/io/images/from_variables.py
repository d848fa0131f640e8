"""Images among the named arrays of a MATLAB or NumPy file."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError, MissingMetadataError
from nmrdash.images import Geometry, ImageSeries
from nmrdash.io.images.axes import MOST_SPECIES, arranged, inferred_axes, species_in, typed_axes
from nmrdash.io.text import simplified
from nmrdash.models.presets import PRESETS

Variables = Mapping[str, np.ndarray]

_TIMES = ("timess", "t", "time", "times", "timeaxis", "taxis")
_DELAYS = ("te", "ti", "echotimes", "inversiontimes")
_SPECTRAL = ("sweep_width_hz", "frequency_mhz", "centre_ppm")
# No series has its frames, or its echoes, this many seconds apart: these are milliseconds.
_LONGEST_TR_S, _LONGEST_DELAY_S = 100.0, 15.0
# In s/mm² a b-value is below this, and in s/m² above.
_HIGHEST_B_MM = 1e5


def interpret(
    variables: Variables, name: str, axes: str | None, chosen: Sequence[str]
) -> ImageSeries:
    notes: list[str] = []
    known = {simplified(key.rpartition(".")[2]): value for key, value in variables.items()}
    fields: dict[str, Any] = _frame_axis(known, notes)
    count = known.get("nt", np.zeros(0))
    frames = next(map(len, fields.values()), int(count.item()) if count.size == 1 else None)
    labels: tuple[str, ...] = ()
    if "fid" in variables and variables["fid"].ndim > 2 and not chosen:
        samples = variables["fid"]
        samples = samples.reshape((*samples.shape[:-2], 1, 1)[:3] + samples.shape[-2:])
        stated = {key: variables[key].item() for key in (*_SPECTRAL, "nucleus") if key in variables}
        fields["spectral"] = Dataset(np.zeros(samples.shape[-1], complex), **stated, name=name)
        frames = samples.shape[3]
    else:
        samples, labels = _images(variables, known, name, axes, chosen, frames, notes)
        frames = samples.shape[4]
    if not fields.keys() - {"spectral"} and (tr := known.get("tr", known.get("trs"))) is not None:
        fields["times_s"] = _in_seconds(tr.ravel()[0], "TR", _LONGEST_TR_S, notes) * np.arange(
            frames
        )
    if known.get("affine", count).shape == (4, 4):
        fields["geometry"] = Geometry(known["affine"].astype(float))
    flips = _flips(variables, labels, frames, name, notes)
    b1 = known.get("b1", known.get("b1map"))
    return ImageSeries(
        samples, labels, flip_deg=flips, b1=b1, name=name, notes=tuple(notes), **fields
    )


def _frame_axis(known: Variables, notes: list[str]) -> dict[str, Any]:
    vectors = {
        key: value.ravel().astype(float)
        for key, value in known.items()
        if value.dtype.kind in "iuf" and 1 < value.size == max(value.shape)
    }
    fields = {}
    for key in vectors.keys() & _DELAYS:
        fields["times_s"] = _in_seconds(vectors[key], key.upper(), _LONGEST_DELAY_S, notes)
    for key in [key for key in _TIMES if key in vectors][:1]:
        fields["times_s"] = vectors[key]
    for key in [key for key in ("bvaluessm2", "bvalues", "bvals", "b") if key in vectors][:1]:
        is_mm = key != "bvaluessm2" and vectors[key].max() < _HIGHEST_B_MM
        if is_mm:
            notes.append("The b-values are taken to be in s/mm².")
        fields["b_values_s_m2"] = vectors[key] * (1e6 if is_mm else 1)
    return fields


def _in_seconds(values: Any, what: str, longest: float, notes: list[str]) -> Any:
    if np.max(values) <= longest:
        return np.asarray(values, float)
    notes.append(f"{what} reaches {np.max(values):g}, so it is taken to be in ms.")
    return np.asarray(values, float) / 1000


def _images(
    variables: Variables,
    known: Variables,
    name: str,
    axes: str | None,
    chosen: Sequence[str],
    frames: int | None,
    notes: list[str],
) -> tuple[np.ndarray, tuple[str, ...]]:
    arrays = _chosen(variables, name, chosen, notes)
    first, labels = next(iter(arrays.values())), tuple(filter(None, arrays))
    if any(array.shape != first.shape for array in arrays.values()):
        raise InputError(
            f"{name}: the images of {', '.join(labels)} differ in shape. Choose alike."
        )
    stated = known.get("labels", known.get("species", np.zeros(0)))
    labels = labels or (tuple(map(str.strip, stated.ravel())) if stated.dtype.kind == "U" else ())
    species = 1 if "" not in arrays else len(labels) or _species_of_flips(variables)
    if axes:
        first, order = typed_axes(axes, first, name)
    elif first.ndim == 5 and first is variables.get("images"):
        order = ["x", "y", "z", "species", "frames"]
    else:
        strongest = max(arrays.values(), key=lambda array: np.nanmax(np.abs(array)))
        order = inferred_axes(strongest, frames, species, name, notes)
    parts = [arranged(array.reshape(first.shape), order) for array in arrays.values()]
    return (parts[0] if len(parts) == 1 else np.concatenate(parts, axis=3)), labels


def _chosen(
    variables: Variables, name: str, chosen: Sequence[str], notes: list[str]
) -> dict[str, np.ndarray]:
    """By species, or under `""` one array that may hold several."""
    large = {
        key: value
        for key, value in variables.items()
        if value.ndim > 2 and value.dtype.kind in "iufc" and not re.match("(?i)flip|b1|mask", key)
    }
    if not large:
        raise InputError(f"{name} holds no array of three or more axes. For one series, use fit.")
    if chosen:
        pairs = [text.rpartition("=")[::2] for text in chosen]
        for _, key in pairs:
            if key not in large:
                raise InputError(f"{name} has no images {key}. It has: {', '.join(large)}.")
        return {
            label or species_in(key) or key * (len(pairs) > 1): large[key] for label, key in pairs
        }
    named = {species_in(key): key for key in large if species_in(key)}
    complexes = [key for key, value in large.items() if value.dtype.kind == "c"]
    if "images" not in large and len(named) == sum(map(bool, map(species_in, large))) > 0:
        # A table of flip angles has the substrate first, whatever the order of the arrays.
        usual = [*PRESETS["pyruvate"], *named]
        keys = {str(label): named[label] for label in sorted(named, key=usual.index)}
    elif "images" in large or len(large) == 1 or len(complexes) == 1:
        keys = {"": "images" if "images" in large else (complexes or list(large))[0]}
    else:
        raise MissingMetadataError(
            f"{name} holds several images: {', '.join(large)}. Choose with variables=.", "variables"
        )
    if others := [key for key in large if key not in keys.values()]:
        notes.append(f"The images are {', '.join(keys.values())}; left out: {', '.join(others)}.")
    return {label: large[key] for label, key in keys.items()}


def _flip_variables(variables: Variables) -> dict[str, np.ndarray]:
    return {
        key: value.astype(float)
        for key, value in variables.items()
        if re.match(r"(?i)(.*\.)?(flip|fa$|fa_)", key) and value.dtype.kind in "iuf"
    }


def _species_of_flips(variables: Variables) -> int | None:
    tables = [value for value in _flip_variables(variables).values() if value.ndim == 2]
    return min(tables[0].shape) if tables and 1 < min(tables[0].shape) <= MOST_SPECIES else None


def _flips(
    variables: Variables, labels: Sequence[str], frames: int, name: str, notes: list[str]
) -> np.ndarray | None:
    """`[frames, species, pulses]` in degrees."""
    found = _flip_variables(variables)
    if "flip_deg" in found and found["flip_deg"].shape[:1] in ((), (frames,)):
        return found["flip_deg"]
    by_species = {species_in(key): value.ravel() for key, value in found.items()}
    if labels and by_species.keys() >= set(labels):
        longest = max(len(by_species[label]) for label in labels)
        if any(len(by_species[label]) not in (1, longest) for label in labels):
            raise InputError(f"{name}: the species have different numbers of flip angles.")
        table = np.array([np.broadcast_to(by_species[label], longest) for label in labels])
    elif len(found) == 1 and None in by_species:
        table = np.atleast_2d(next(iter(found.values())).squeeze())
        table = table.T if len(table) > table.shape[-1] else table
        if labels and len(table) == len(labels) > 1:
            notes.append(f"The rows of the flip angles are taken as {', '.join(labels)}.")
    else:
        if found:
            notes.append(f"The flip angles in {', '.join(found)} could not be matched to species.")
        return None
    if table.shape[-1] < frames and table.size <= MOST_SPECIES:
        table = np.repeat(table.reshape(-1, 1), frames, axis=1)
    if table.ndim != 2 or table.shape[1] % frames:
        raise InputError(
            f"{name} has {table.shape[-1]} flip angles for {frames} frames. Give the same number "
            "of pulses for every frame."
        )
    if (
        not any("deg" in key.lower() for key in found)
        and np.abs(table).max() < 1.58
        and (table % 1).any()
    ):
        notes.append("The flip angles are taken to be in radians, since none exceeds π/2.")
        table = np.degrees(table)
    if table.shape[1] > frames:
        notes.append(f"Each frame has {table.shape[1] // frames} pulses.")
    return table.reshape(len(table), frames, -1).transpose(1, 0, 2)
