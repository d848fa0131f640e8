"""Layers for values over a plane: `z` is `[len(y), len(x)]`."""

from dataclasses import KW_ONLY, dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from nmrdash.plots.decimate import shrink
from nmrdash.plots.layers import Frame, Layer, Mark, stroke
from nmrdash.plots.palette import DATA, DIVERGING, SEQUENTIAL

_MOST_COLUMNS, _MOST_ROWS = 768, 256


def _rising(x: ArrayLike, y: ArrayLike, z: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    x, y, z = (np.asarray(array, dtype=float) for array in (x, y, z))
    if z.shape != (len(y), len(x)):
        raise ValueError(f"z has shape {z.shape}, not {(len(y), len(x))}")
    across, up = (slice(None, None, -1 if axis[0] > axis[-1] else 1) for axis in (x, y))
    return x[across], y[up], z[up, across]


def _stretches(x: np.ndarray, frame: Frame) -> list[slice]:
    """The columns that are zoomed in on, with the rest on either side; each is thinned alone."""
    cuts = [0, len(x)]
    if frame.window is not None and len(x) > _MOST_COLUMNS:
        first, last = np.searchsorted(x, frame.window).tolist()
        cuts += [max(first - 1, 0), min(last + 1, len(x))]
    return [slice(*pair) for pair in pairwise(sorted(set(cuts)))]


def _edges(centres: np.ndarray, log: bool) -> np.ndarray:
    scaled = np.log(centres) if log else centres
    step = (scaled[-1] - scaled[0]) / (len(scaled) - 1) if len(scaled) > 1 else 1.0
    edges = scaled[0] + step * (np.arange(len(scaled) + 1) - 0.5)
    return np.exp(edges) if log else edges


@dataclass(frozen=True, eq=False)
class Image(Layer):
    """Coloured cells, evenly spaced on the plot's axes, and a colour bar titled `label`.

    A diverging scale is centred on 0, or on 1 if it is logarithmic. NaN is left blank.
    """

    x: ArrayLike
    y: ArrayLike
    z: ArrayLike
    label: str = ""
    _: KW_ONLY
    diverging: bool = False
    log: bool = False
    limits: tuple[float, float] | None = None

    def marks(self, frame: Frame) -> list[Mark]:
        x, y, z = _rising(self.x, self.y, self.z)
        low, high = self.limits or self._limits(z)
        scale = {
            "palette": DIVERGING if self.diverging else SEQUENTIAL,
            "low": float(low),
            "high": float(high),
            "log": self.log,
            "title": self.label,
        }
        across, up = _edges(x, frame.log_x), _edges(y, frame.log_y)
        marks = []
        for part in _stretches(x, frame):
            left, right = across[part.start], across[part.stop]
            box = {"x": left, "dw": right - left, "y": up[0], "dh": up[-1] - up[0]}
            columns = {name: np.array([value]) for name, value in box.items()}
            columns["image"] = shrink(shrink(z[:, part], _MOST_COLUMNS, 1), _MOST_ROWS, 0)
            marks.append(Mark("Image", columns, {}, len(x) > _MOST_COLUMNS, scale))
        return marks

    def _limits(self, z: np.ndarray) -> tuple[float, float]:
        values = z[np.isfinite(z)]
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

    def marks(self, frame: Frame) -> list[Mark]:
        from contourpy import contour_generator

        x, y, z = _rising(self.x, self.y, self.z)
        paths = [np.empty((0, 2))]
        if min(z.shape) > 1:
            parts = _stretches(x, frame)
            across = np.concatenate([_centres(x[part], _MOST_COLUMNS) for part in parts])
            values = np.hstack([shrink(z[:, part], _MOST_COLUMNS, 1) for part in parts])
            tracer = contour_generator(
                across,
                _centres(y, _MOST_ROWS),
                shrink(values, _MOST_ROWS, 0),
                line_type="ChunkCombinedNan",
            )
            for level in np.array(self.levels, dtype=float, ndmin=1):
                if (path := tracer.lines(level)[0][0]) is not None:
                    paths += [np.asarray(path), np.full((1, 2), np.nan)]
        # Two lone points draw nothing, but make the axes span the whole map.
        paths.append(np.array([[x[0], y[0]], [np.nan, np.nan], [x[-1], y[-1]]]))
        across, up = np.concatenate(paths).T
        style = stroke(self.color, self.width, self.alpha)
        return [Mark("Line", {"x": across, "y": up}, style, len(x) > _MOST_COLUMNS)]


def _centres(axis: np.ndarray, most: int) -> np.ndarray:
    if len(axis) <= most:
        return axis
    bounds = np.arange(most + 1) * len(axis) // most
    return (axis[bounds[:-1]] + axis[bounds[1:] - 1]) / 2
