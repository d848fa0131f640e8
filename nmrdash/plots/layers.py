"""What a plot is made of. Layers are plain data, so a worker thread may make them."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nmrdash.plots.decimate import decimate
from nmrdash.plots.palette import DATA, TRUTH


@dataclass(frozen=True)
class Mark:
    """One Bokeh glyph: its class, its columns of data and its constant properties."""

    glyph: str
    columns: dict[str, Any]
    style: dict[str, Any]
    decimated: bool = False
    color_scale: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Frame:
    """What a layer needs to know of its plot. `window` is the x range zoomed in on."""

    log_x: bool = False
    log_y: bool = False
    window: tuple[float, float] | None = None


class Layer:
    def marks(self, frame: Frame) -> list[Mark]:
        raise NotImplementedError

    def legend(self) -> dict[str, Any] | None:
        """The label, colour and kind of this layer's entry in the legend."""
        fields = vars(self)
        if not fields.get("label") or "color" not in fields:
            return None
        kind = "dash" if fields.get("dash") else fields.get("marker", type(self).__name__.lower())
        return {"label": str(fields["label"]), "color": fields["color"], "kind": kind}


def floats(*arrays: Any) -> list[np.ndarray]:
    """Real arrays of one shape, at least one-dimensional. `None` becomes NaN."""
    real = [np.array(item, dtype=float, ndmin=1) for item in arrays]
    shape = np.broadcast(*real).shape
    return [array if array.shape == shape else np.full(shape, array) for array in real]


def stroke(color: str, width: float, alpha: float = 1.0, dash: bool = False) -> dict[str, Any]:
    return {
        "line_color": color,
        "line_width": width,
        "line_alpha": alpha,
        "line_dash": [6, 4] if dash else [],
    }


def _fill(color: str, alpha: float) -> dict[str, Any]:
    return {"fill_color": color, "fill_alpha": alpha}


@dataclass(frozen=True, eq=False)
class Line(Layer):
    """`y` is `[points]`, or `[lines, points]` for several. NaN leaves a gap."""

    x: ArrayLike
    y: ArrayLike
    color: str = DATA
    label: str = ""
    _: KW_ONLY
    dash: bool = False
    width: float = 1.8
    alpha: float = 1.0

    def marks(self, frame: Frame) -> list[Mark]:
        x, y = map(np.atleast_2d, floats(self.x, self.y))
        points = y.shape[1]
        x, y = decimate(x, y, frame.window)
        gaps = np.full((len(y), 1), np.nan)
        columns = {"x": np.hstack([x, gaps]).ravel(), "y": np.hstack([y, gaps]).ravel()}
        width = min(self.width, 1.0) if _is_dense(y) else self.width
        style = stroke(self.color, width, self.alpha, self.dash)
        return [Mark("Line", columns, style, decimated=y.shape[1] < points)]


def _is_dense(y: np.ndarray) -> bool:
    """Noise is drawn as a hairline, which hides less and which browsers paint far faster."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(y)
        return bool(np.count_nonzero(steps[:, 1:] * steps[:, :-1] < 0) > 150)


@dataclass(frozen=True, eq=False)
class Points(Layer):
    """Markers, with error bars of `± error` or from `low` to `high`."""

    x: ArrayLike
    y: ArrayLike
    color: str = DATA
    label: str = ""
    _: KW_ONLY
    error: ArrayLike | None = None
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    marker: str = "circle"
    size: float = 6
    alpha: float = 1.0

    def marks(self, frame: Frame) -> list[Mark]:
        x, y, error, low, high = (
            array.ravel() for array in floats(self.x, self.y, self.error, self.low, self.high)
        )
        style = {"marker": self.marker, "size": self.size, **_fill(self.color, self.alpha)}
        marks = [Mark("Scatter", {"x": x, "y": y}, style | stroke(self.color, 1, self.alpha))]
        if self.error is not None:
            low, high = y - error, y + error
        if self.error is not None or self.low is not None:
            bars = {"x0": x, "x1": x, "y0": low, "y1": high}
            marks.insert(0, Mark("Segment", bars, stroke(self.color, self.size / 4, self.alpha)))
        return marks


@dataclass(frozen=True, eq=False)
class Band(Layer):
    """The area between two curves."""

    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    color: str = DATA
    label: str = ""
    _: KW_ONLY
    alpha: float = 0.22

    def marks(self, frame: Frame) -> list[Mark]:
        x, low, high = floats(self.x, self.low, self.high)
        known = np.isfinite(x + low + high)
        columns = {"x": x[known], "y1": low[known], "y2": high[known]}
        return [Mark("VArea", columns, _fill(self.color, self.alpha))]


@dataclass(frozen=True, eq=False)
class Bars(Layer):
    """Bars from zero, centred on `x`. By default they fill most of the room between them."""

    x: ArrayLike
    height: ArrayLike
    color: str = DATA
    label: str = ""
    _: KW_ONLY
    width: ArrayLike | None = None
    alpha: float = 0.75

    def marks(self, frame: Frame) -> list[Mark]:
        x, height, width = floats(self.x, self.height, self.width)
        if self.width is None:
            steps = np.diff(np.unique(x))
            width = np.full_like(x, 0.85 * (steps.min() if steps.size else 1.0))
        columns = {"left": x - width / 2, "right": x + width / 2, "bottom": 0 * x, "top": height}
        return [Mark("Quad", columns, {"line_color": None, **_fill(self.color, self.alpha)})]


@dataclass(frozen=True, eq=False)
class Rule(Layer):
    """Lines across the whole plot: upright at `x`, level at `y`."""

    x: ArrayLike | None = None
    y: ArrayLike | None = None
    color: str = TRUTH
    label: str = ""
    _: KW_ONLY
    dash: bool = True
    width: float = 1.2
    alpha: float = 1.0

    def marks(self, frame: Frame) -> list[Mark]:
        style = stroke(self.color, self.width, self.alpha, self.dash)
        return [
            Mark(glyph, {axis: floats(values)[0]}, style)
            for glyph, axis, values in (("VSpan", "x", self.x), ("HSpan", "y", self.y))
            if values is not None
        ]


@dataclass(frozen=True, eq=False)
class Shade(Layer):
    """Upright strips over the whole height of the plot."""

    x_low: ArrayLike
    x_high: ArrayLike
    color: str = DATA
    label: str = ""
    _: KW_ONLY
    alpha: float = 0.15

    def marks(self, frame: Frame) -> list[Mark]:
        low, high = floats(self.x_low, self.x_high)
        style = {"line_color": None, **_fill(self.color, self.alpha)}
        return [Mark("VStrip", {"x0": low, "x1": high}, style)]


@dataclass(frozen=True, eq=False)
class Labels(Layer):
    """Texts just above the points `x`, `y`."""

    x: ArrayLike
    y: ArrayLike
    texts: Any
    color: str = TRUTH
    label: str = ""

    def marks(self, frame: Frame) -> list[Mark]:
        x, y = floats(self.x, self.y)
        texts = [self.texts] * len(x) if isinstance(self.texts, str) else self.texts
        style = {
            "text_color": self.color,
            "text_font_size": "12px",
            "text_align": "center",
            "y_offset": -4,
        }
        return [Mark("Text", {"x": x, "y": y, "text": [str(text) for text in texts]}, style)]
