"""One slice of a map or of the data, and the curves and spectrum of a voxel."""

from typing import Any

import numpy as np
from scipy import ndimage

from nmrdash import plots
from nmrdash.estimation.maps import MapResult
from nmrdash.estimation.maps.result import Map, RegionFit
from nmrdash.images import Geometry
from nmrdash.io.tables import plus_minus

Anatomy = tuple[np.ndarray, Geometry | None]
_ANATOMY_PIXELS = 192
_OVER_ANATOMY = 0.65
# A voxel with this many times the median error does not set the scale.
_IMPRECISE = 1.5


def busiest_slice(result: MapResult) -> int:
    return int(result.mask.sum(axis=(0, 1)).argmax())


def color_limits(*maps: np.ndarray) -> tuple[float, float]:
    """Those of most voxels, so that a few noisy ones do not take the whole scale."""
    values = np.concatenate([each[np.isfinite(each)] for each in maps])
    low, high = np.quantile(values, [0.01, 0.995]) if len(values) else (0.0, 1.0)
    return float(low), float(high if high > low else low + 1)


def map_limits(found: Map) -> tuple[float, float]:
    """Those of the more precise voxels."""
    known = np.isfinite(found.stderr)
    usual = np.median(found.stderr[known]) if known.any() else 0.0
    return color_limits(found.value[found.stderr <= _IMPRECISE * usual])


def slice_figure(
    volume: np.ndarray,
    z: int,
    title: str,
    unit: str,
    caption: str,
    limits: tuple[float, float] | None = None,
    beneath: plots.Layer | None = None,
    outline: tuple[int, int, int, int] | None = None,
) -> plots.Figure:
    """`outline` is the first and last x, and the first and last y, of a box to draw."""
    x, y = map(np.arange, volume.shape[:2])
    alpha = _OVER_ANATOMY if beneath else 1.0
    image = plots.Image(
        x, y, volume[:, :, z].T, unit or "ratio", limits=limits or color_limits(volume), alpha=alpha
    )
    layers: list[plots.Layer] = [beneath, image] if beneath else [image]
    if outline:
        left, right, low, high = np.array(outline) + np.array([-0.5, 0.5, -0.5, 0.5])
        layers.append(
            plots.Line([left, right, right, left, left], [low, low, high, high, low], plots.FIT)
        )
    edges: dict[str, Any] = {"x_range": (-0.5, len(x) - 0.5), "y_range": (-0.5, len(y) - 0.5)}
    return plots.Figure(
        plots.Look(title, caption, "x (voxel)", "y (voxel)", height=260, **edges), layers
    )


def map_figure(found: Map, z: int, caption: str = "", **options: Any) -> plots.Figure:
    caption = caption or "A blank voxel holds only noise, or does not determine the value."
    options.setdefault("limits", map_limits(found))
    return slice_figure(found.value, z, found.label, found.unit, caption, **options)


def error_figure(found: Map, z: int, **options: Any) -> plots.Figure:
    caption = "A difference between voxels means little unless it is several of these."
    errors = found.stderr[np.isfinite(found.stderr)]
    options["limits"] = color_limits(
        errors[errors <= 3 * np.median(errors)] if len(errors) else errors
    )
    return slice_figure(found.stderr, z, "Standard error", found.unit, caption, **options)


def anatomy_layer(result: MapResult, anatomy: Anatomy, z: int) -> plots.Layer:
    """In the plane of a slice: by both geometries, or else stretched over the same field."""
    (volume, theirs), shape, ours = anatomy, np.array(result.mask.shape), result.images.geometry
    x, y = ((np.arange(_ANATOMY_PIXELS) + 0.5) * n / _ANATOMY_PIXELS - 0.5 for n in shape[:2])
    places = np.array(np.broadcast_arrays(x[None], y[:, None], z, 1)).reshape(4, -1)
    if ours and theirs:
        places = np.linalg.pinv(theirs.affine) @ ours.affine @ places
    else:
        places[:3] = (places[:3] + 0.5) * (volume.shape / shape)[:, None] - 0.5
    inside = (
        np.abs(places[:3].T - (np.array(volume.shape) - 1) / 2) <= np.array(volume.shape) / 2
    ).all(axis=1)
    values = ndimage.map_coordinates(volume, places[:3], float, order=1, mode="nearest")
    values = np.where(inside, values, np.nan).reshape(len(y), len(x))
    return plots.Image(x, y, values, grey=True, limits=color_limits(values))


def curves_figure(result: MapResult, found: RegionFit, where: str) -> plots.Figure:
    """Each species that was seen, over its own top, since products are far weaker."""
    axis, order = result.model.axis, np.argsort(result.model.axis)
    layers: list[plots.Layer] = []
    for column in np.flatnonzero(result.amplitudes.seen.any(axis=0)).tolist():
        name = result.species[column]
        color, measured = plots.species_color(name, column), found.measured[:, column]
        top, drawn = np.nanmax(np.abs(measured)) or 1.0, order[np.isfinite(measured[order])]
        layers += [
            plots.Points(
                axis, measured / top, color, name, error=found.noise_sd[column] / top + 0 * axis
            ),
            plots.Line(
                axis[drawn], found.curves[drawn, column] / top, color, series=f"{name}, fit"
            ),
        ]
    name = next(iter(found.parameters))
    caption = f"In {where}, {name} = {plus_minus(*found.parameters[name])} {result[name].unit}"
    caption += f" ({found.verdict}). Points should lie within their bars."
    look = plots.Look(
        "Curves", caption, result.model.model.temporal.axis_label, "Signal over its top"
    )
    return plots.Figure(look, layers)


def spectrum_figure(result: MapResult, voxel: tuple[int, int, int], frame: int) -> plots.Figure:
    (hz, data, fit), spectral = result.spectrum(voxel, frame), result.images.spectral
    has_ppm = bool(spectral and spectral.frequency_mhz)
    x = spectral.to_ppm(hz) if spectral and has_ppm else hz
    caption = "The voxel's spectrum in the frame on show. The fit has the lines of all voxels."
    look = plots.Look(
        "Spectrum",
        caption,
        "Shift (ppm)" if has_ppm else "Offset (Hz)",
        "Signal (a.u.)",
        reverse_x=True,
    )
    return plots.Figure(
        look, [plots.Line(x, data, plots.DATA, "data"), plots.Line(x, fit, plots.FIT, "fit")]
    )
