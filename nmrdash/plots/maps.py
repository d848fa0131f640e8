"""Layers for values over a plane: `z` is `[len(y), len(x)]`."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from nmrdash.plots.decimate import shrink
from nmrdash.plots.layers import ColorScale, Element, Layer, Style, View
from nmrdash.plots.palette import DATA, DIVERGING, GREY, SEQUENTIAL

_MOST_COLUMNS, _MOST_ROWS = 768, 256


def _in_view(
    x: ArrayLike, y: ArrayLike, z: ArrayLike, view: View
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With rising axes; of a map that is too wide for a screen, the part that is zoomed in on."""
    x, y, z = (np.asarray(array, dtype=float) for array in (x, y, z))
    if z.shape != (len(y), len(x)):
        raise ValueError(f"z has shape {z.shape}, not {(len(y), len(x))}")
    across, up = (slice(None, None, -1 if axis[0] > axis[-1] else 1) for axis in (x, y))
    x, y, z = x[across], y[up], z[up, across]
    if view.window is not None and len(x) > _MOST_COLUMNS:
        first, last = np.searchsorted(x, view.window).tolist()
        part = slice(max(first - 2, 0), last + 2)
        x, z = x[part], z[:, part]
    return x, y, z


def _shrunk(z: np.ndarray) -> np.ndarray:
    return shrink(shrink(z, _MOST_COLUMNS, 1), _MOST_ROWS, 0)


def _edges(centres: np.ndarray, log: bool) -> np.ndarray:
    """The outer edges of evenly spaced cells."""
    ends = np.log(centres[[0, -1]]) if log else centres[[0, -1]]
    step = (ends[1] - ends[0]) / max(len(centres) - 1, 1) or 1.0
    edges = ends + np.array([-0.5, 0.5]) * step
    return np.exp(edges) if log else edges


@dataclass(frozen=True, eq=False)
class Image(Layer):
    """Coloured cells, evenly spaced on the plot's axes, and a colour bar titled `label`.

    A diverging scale is centred on 0, or on 1 if it is logarithmic. NaN is left blank. A `grey`
    image has no colour bar, and is for lying beneath another.
    """

    x: ArrayLike
    y: ArrayLike
    z: ArrayLike
    label: str = ""
    _: KW_ONLY
    diverging: bool = False
    log: bool = False
    limits: tuple[float, float] | None = None
    grey: bool = False
    alpha: float = 1.0

    def elements(self, view: View) -> list[Element]:
        x, y, z = _in_view(self.x, self.y, self.z, view)
        low, high = map(float, self.limits or self._limits())
        palette = GREY if self.grey else DIVERGING if self.diverging else SEQUENTIAL
        columns = {"x": _edges(x, view.log_x), "y": _edges(y, view.log_y)}
        columns["image"] = _shrunk(z) if view.decimate else z
        scale = ColorScale(palette, low, high, self.log, self.label)
        is_wide = np.size(self.x) > _MOST_COLUMNS
        return [
            Element(
                "Image",
                columns,
                Style(DATA, self.alpha),
                "",
                self.label or "image" * self.grey,
                is_wide,
                scale,
            )
        ]

    def _limits(self) -> tuple[float, float]:
        values = np.asarray(self.z)[np.isfinite(self.z)]
        values = np.log(values[values > 0]) if self.log else values
        low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
        if self.diverging:
            high = max(-low, high)
            low = -high
        if low == high:
            low, high = low - 1, high + 1
        return (np.exp(low), np.exp(high)) if self.log else (low, high)


@dataclass(frozen=True, eq=False)
class Contour(Layer):
    """Lines of equal `z`."""

    x: ArrayLike
    y: ArrayLike
    z: ArrayLike
    levels: ArrayLike
    color: str = DATA
    label: str = ""
    _: KW_ONLY
    width: float = 1.0
    alpha: float = 1.0

    def elements(self, view: View) -> list[Element]:
        from contourpy import contour_generator

        x, y, z = _in_view(self.x, self.y, self.z, view)
        paths = [np.empty((0, 2))]
        if min(z.shape) > 1:
            grid = _centres(x, _MOST_COLUMNS), _centres(y, _MOST_ROWS), _shrunk(z)
            tracer = contour_generator(*grid, line_type="ChunkCombinedNan")
            for level in np.array(self.levels, dtype=float, ndmin=1):
                if (path := tracer.lines(level)[0][0]) is not None:
                    paths += [np.asarray(path), np.full((1, 2), np.nan)]
        # Two lone points draw nothing, but make the axes span the whole map.
        paths.append(np.array([[x[0], y[0]], [np.nan, np.nan], [x[-1], y[-1]]]))
        across, up = np.concatenate(paths).T
        style, is_wide = Style(self.color, self.alpha, self.width), np.size(self.x) > _MOST_COLUMNS
        return [Element("Curve", {"x": across, "y": up}, style, self.label, "contour", is_wide)]


def _centres(axis: np.ndarray, most: int) -> np.ndarray:
    if len(axis) <= most:
        return axis
    bounds = np.arange(most + 1) * len(axis) // most
    return (axis[bounds[:-1]] + axis[bounds[1:] - 1]) / 2
