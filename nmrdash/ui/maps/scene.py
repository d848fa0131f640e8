"""Everything that one update of the maps page draws, computed off the event loop."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.maps import MapResult
from nmrdash.estimation.maps.result import RegionFit
from nmrdash.plots import Figure
from nmrdash.results.maps import figures
from nmrdash.ui.maps.state import MapsState

IMAGES = ("map", "pooled", "errors", "data", "truth")


class Scene(NamedTuple):
    """`figures` are by the name of the page's plot, and `choices` by that of the setting."""

    result: MapResult
    record: dict[str, Any]
    figures: dict[str, Figure]
    choices: dict[str, Any]
    region: RegionFit | None
    where: str


def compute(state: MapsState) -> Scene:
    result = state.result()
    names = [*result.unpooled, *result.model_free]
    rates = [name for name in names if "a.u." not in result[name].unit]
    name = state.parameter if state.parameter in names else (rates or names)[0]
    species = state.shown if state.shown in result.species else result.species[:2][-1]
    z = state.z if state.z < result.mask.shape[2] else figures.busiest_slice(result)
    frame = min(state.frame, result.images.frames) - 1
    box = state.box or _strongest_voxel(result, z)
    anatomy = None if state.simulated else state.anatomy
    common = {"outline": box, "beneath": anatomy and figures.anatomy_layer(result, anatomy, z)}
    plain = result.unpooled.get(name) or result[name]
    truth = state.phantom.k_lactate if state.simulated and name == "k_lactate" else None
    limits = figures.map_limits(plain)
    caption = "Click a voxel, or drag a region. A blank voxel holds only noise."
    drawn = {
        "map": figures.map_figure(plain, z, caption, limits=limits, **common),
        "errors": figures.error_figure(result[name], z, **common),
        "data": figures.slice_figure(
            result.frame(species, frame),
            z,
            "Data",
            "a.u.",
            f"{species} in frame {frame + 1}, on one scale for all frames. Watch it come and go.",
            state.kept("scale", {"of": (result, species)}, lambda: _scale(result, species)),
            outline=box,
        ),
    }
    if name in result.pooled:
        caption = "Less noise, but small features lose contrast. Compare the unpooled map."
        drawn["pooled"] = figures.map_figure(result[name], z, caption, limits=limits, **common)
    if truth is not None:
        caption = "What was simulated, on the scale of the map."
        drawn["truth"] = figures.slice_figure(
            truth, z, "Truth", "1/s", caption, limits, outline=box
        )
    left, right, low, high = box
    is_one = (left, low) == (right, high)
    where = f"voxel ({left}, {low}, {z})" if is_one else f"x {left}–{right}, y {low}–{high}"
    region = None
    with suppress(InputError):
        region = result.region(np.s_[left : right + 1, low : high + 1, z])
        drawn["curves"] = figures.curves_figure(result, region, where)
    if result.images.spectral and left < result.mask.shape[0] and low < result.mask.shape[1]:
        drawn["spectrum"] = figures.spectrum_figure(result, (left, low, z), frame)
    choices = {"parameter": (names, name), "shown": (list(result.species), species)}
    record = state.kept("record", {"of": result}, result.to_dict)
    return Scene(result, record, drawn, choices, region, where)


def _scale(result: MapResult, species: str) -> tuple[float, float]:
    values = result.amplitudes.whole[..., result.species.index(species)]
    return 0.0, float(np.abs(values).max()) or 1.0


def _strongest_voxel(result: MapResult, z: int) -> tuple[int, int, int, int]:
    sizes = np.zeros(result.mask.shape)
    sizes[result.mask] = np.abs(result.amplitudes.data[..., :2][..., -1]).sum(axis=1)
    x, y = map(int, np.unravel_index(sizes[..., z].argmax(), sizes.shape[:2]))
    return x, x, y, y
