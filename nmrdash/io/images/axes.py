"""Which axis of an array is which, and which species a name stands for."""

import re

import numpy as np

from nmrdash.errors import InputError, MissingMetadataError
from nmrdash.models.presets import PRESETS

ORDER = ("x", "y", "z", "species", "frames")
_SPELLINGS = {"t": "frames", "time": "frames", "frame": "frames", "s": "species", "slice": "z"}
_KNOWN = {
    **{name[:3]: name for name in PRESETS["pyruvate"]},
    "bic": "bicarbonate",
    "ure": "urea",
}
MOST_SPECIES = 8
# Along time most voxels follow one curve. It must leave this many times less than on other axes.
_CLEARLY = 2.5


def species_in(name: str) -> str | None:
    """Such as `lactate` for `lac`, `Lac_img` or `rat1_lactate`."""
    for word in re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()):
        if word[:3] in _KNOWN and _KNOWN[word[:3]].startswith(word):
            return _KNOWN[word[:3]]
    return None


def arranged(array: np.ndarray, axes: list[str]) -> np.ndarray:
    """`[x, y, z, species, frames]`, with an axis of one for each that is not among `axes`."""
    present = [name for name in ORDER if name in axes]
    shape = [array.shape[axes.index(name)] if name in axes else 1 for name in ORDER]
    return array.transpose([axes.index(name) for name in present]).reshape(shape)


def typed_axes(text: str, array: np.ndarray, name: str) -> tuple[np.ndarray, list[str]]:
    """The array and its axes as the user names them. MATLAB's axes of one may be left out."""
    axes = [_SPELLINGS.get(word, word) for word in re.findall(r"[a-z]+", text.lower())]
    if len(axes) != array.ndim:
        array = array.squeeze()
    if len(axes) == array.ndim + 1 and "z" in axes:
        axes.remove("z")
    if len(set(axes) & set(ORDER)) != len(axes) or len(axes) != array.ndim or "frames" not in axes:
        raise InputError(
            f"The axes are “{text[:40]}”, and {name} has shape {array.shape}. Name each axis once, "
            f"from {', '.join(ORDER)}; one must be frames."
        )
    return array, axes


def inferred_axes(
    array: np.ndarray, frames: int | None, species: int | None, name: str, notes: list[str]
) -> list[str]:
    """From the counts that the file states, and else from the data. `species` is 1 for no axis."""
    lengths, places = array.shape, range(array.ndim)
    times = [at for at in places if lengths[at] == frames] or [
        at for at in places if lengths[at] > 2
    ]
    is_stated = len(times) == 1 and lengths[times[0]] == frames
    if len(times) > 1:
        misfits = np.array([_beyond_one_curve(array, at) for at in times])
        order = np.argsort(misfits)
        is_clear = _CLEARLY * misfits[order[0]] < misfits[order[1]]
        # Time comes last by convention, which the data need only not contradict.
        is_last = times[-1] == array.ndim - 1 and misfits[-1] <= misfits.min()
        times = [times[order[0]]] if is_clear or is_last else []
    others = [at for at in places if at not in times]
    kinds = [at for at in others if lengths[at] == species] if species != 1 else []
    if species is None and len(others) == 4:
        kinds = [at for at in others[::3] if lengths[at] <= MOST_SPECIES][-1:]
    kinds = kinds[-1:] if len(others) == 4 and kinds[-1:] == others[-1:] else kinds
    may_be_species = species is None and len(others) == 3 and min(lengths) <= 3
    is_open = may_be_species or len(kinds) > 1 or (species not in (1, None) and not kinds)
    if not times or is_open or len(others) - len(kinds) > 3:
        raise MissingMetadataError(
            f"{name} has shape {' × '.join(map(str, lengths))}, and does not say which axis is "
            f"which. Name them in order with axes=, from {', '.join(ORDER)}.",
            "axes",
        )
    space = iter("xyz")
    axes = ["frames" if at in times else "species" if at in kinds else next(space) for at in places]
    how = "" if is_stated else ", since most voxels follow one curve along that of the frames"
    notes.append(f"The axes are taken as {', '.join(axes)}{how}. If not, name them with axes=.")
    return axes


def _beyond_one_curve(array: np.ndarray, axis: int) -> float:
    """The share of the energy that is neither noise nor one curve, scaled voxel by voxel."""
    rows = np.abs(np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1)).astype(float)
    rows = np.nan_to_num(rows[:, :: max(rows.shape[1] // 20_000, 1) | 1], posinf=0)
    energies = np.linalg.eigvalsh(rows @ rows.T)
    energies = (energies - np.median(energies[:-1])).clip(0)
    return float(1 - energies[-1] / energies.sum()) if energies.any() else 0.0
