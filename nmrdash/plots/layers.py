"""Shorthand for HoloViews elements in the project's style.

A layer holds arrays and no HoloViews object, since making one costs more than a page may spend on
a slider's move, and importing HoloViews more than a fit takes.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nmrdash.plots.decimate import decimate
from nmrdash.plots.palette import DATA, TRUTH

_MOST_TURNS = 150  # A curve that turns more often is noise, and is drawn as a hairline.


class ColorScale(NamedTuple):
    palette: tuple[str, ...]
    low: float
    high: float
    log: bool
    title: str


class Style(NamedTuple):
    color: str
    alpha: float = 1.0
    width: float = 1.0
    dash: bool = False
    marker: str = "circle"
    size: float = 6.0

    @property
    def is_ink(self) -> bool:
        """Whether it has the colour of the text, which depends on the theme."""
        return self.color == TRUTH


class Element(NamedTuple):
    """The arguments of the HoloViews element `kind`.

    Attributes:
        columns: In the order of its dimensions. Any further ones are for the hover tool.
        label: Its entry in the legend, if it has one.
        series: Its name under the pointer.
        decimated: Whether a closer view would show more.
    """

    kind: str
    columns: dict[str, Any]
    style: Style
    label: str = ""
    series: str = ""
    decimated: bool = False
    scale: ColorScale | None = None


class View(NamedTuple):
    """What a layer needs to know of its axes.

    With `decimate` it gives no more points than a screen shows, but in detail in `window`.
    """

    log_x: bool = False
    log_y: bool = False
    decimate: bool = True
    window: tuple[float, float] | None = None


class Layer:
    def elements(self, view: View) -> list[Element]:
        raise NotImplementedError


def floats(*arrays: Any) -> list[np.ndarray]:
    """Real arrays of one shape, at least one-dimensional. `None` becomes NaN."""
    real = [np.array(item, dtype=float, ndmin=1) for item in arrays]
    shape = np.broadcast(*real).shape
    return [array if array.shape == shape else np.full(shape, array) for array in real]


@dataclass(frozen=True, eq=False)
class Line(Layer):
    """`y` is `[points]`, or `[lines, points]` for several. NaN leaves a gap.

    `offset` lifts each line in the drawing, but not under the pointer. `series` names a line
    there that has no `label`.
    """

    x: ArrayLike
    y: ArrayLike
    color: str = DATA
    label: str = ""
    _: KW_ONLY
    dash: bool = False
    width: float = 1.8
    alpha: float = 1.0
    offset: ArrayLike | None = None
    series: str = ""

    def elements(self, view: View) -> list[Element]:
        x, y = map(np.atleast_2d, floats(self.x, self.y))
        points = y.shape[1]
        if view.decimate:
            x, y = decimate(x, y, view.window)
        columns = {"x": x, "y": y}
        if self.offset is not None:
            columns = {"x": x, "y": y + np.reshape(self.offset, (-1, 1)), "value": y}
        gaps = np.full((len(y), 1), np.nan)
        columns = {name: np.hstack([each, gaps]).ravel()[:-1] for name, each in columns.items()}
        with np.errstate(all="ignore"):
            steps = np.diff(y)
            is_noise = np.count_nonzero(steps[:, 1:] * steps[:, :-1] < 0) > _MOST_TURNS
        style = Style(
            self.color, self.alpha, min(self.width, 1.0) if is_noise else self.width, self.dash
        )
        series = self.series or self.label
        return [Element("Curve", columns, style, self.label, series, y.shape[1] < points)]


@dataclass(frozen=True, eq=False)
class Points(Layer):
    """Markers with errors, of `± error` or from `low` to `high`. `bars` draws them."""

    x: ArrayLike
    y: ArrayLike
    color: str = DATA
    label: str = ""
    _: KW_ONLY
    error: ArrayLike | None = None
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    bars: bool = True
    marker: str = "circle"
    size: float = 6
    alpha: float = 1.0
    series: str = ""

    def elements(self, view: View) -> list[Element]:
        x, y, error, low, high = (
            array.ravel() for array in floats(self.x, self.y, self.error, self.low, self.high)
        )
        errors = {} if self.low is None else {"low": low, "high": high}
        if self.error is not None:
            errors, low, high = {"error": error}, y - error, y + error
        style = Style(self.color, self.alpha, self.size / 4, marker=self.marker, size=self.size)
        series = self.series or self.label
        markers = Element("Scatter", {"x": x, "y": y, **errors}, style, self.label, series)
        if not (errors and self.bars):
            return [markers]
        return [Element("Segments", {"x0": x, "y0": low, "x1": x, "y1": high}, style), markers]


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

    def elements(self, view: View) -> list[Element]:
        x, low, high = floats(self.x, self.low, self.high)
        known = np.isfinite(x + low + high)
        columns = {"x": x[known], "y0": low[known], "y1": high[known]}
        return [Element("Area", columns, Style(self.color, self.alpha), self.label)]


@dataclass(frozen=True, eq=False)
class Bars(Layer):
    """Bars from `base`, centred on `x`. By default they fill most of the room between them.

    Only those with a `series` answer the pointer.
    """

    x: ArrayLike
    height: ArrayLike
    color: str = DATA
    label: str = ""
    _: KW_ONLY
    width: ArrayLike | None = None
    alpha: float = 0.75
    base: ArrayLike = 0.0
    series: str = ""

    def elements(self, view: View) -> list[Element]:
        x, top, width, base = floats(self.x, self.height, self.width, self.base)
        if self.width is None:
            steps = np.diff(np.unique(x))
            width = np.full_like(x, 0.85 * (steps.min() if steps.size else 1.0))
        columns = {"left": x - width / 2, "bottom": base, "right": x + width / 2, "top": top}
        return [
            Element("Rectangles", columns, Style(self.color, self.alpha), self.label, self.series)
        ]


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

    def elements(self, view: View) -> list[Element]:
        style = Style(self.color, self.alpha, self.width, self.dash)
        return [
            Element(kind, {axis: floats(values)[0]}, style, self.label)
            for kind, axis, values in (("VLines", "x", self.x), ("HLines", "y", self.y))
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

    def elements(self, view: View) -> list[Element]:
        low, high = floats(self.x_low, self.x_high)
        return [
            Element("VSpans", {"x0": low, "x1": high}, Style(self.color, self.alpha), self.label)
        ]


@dataclass(frozen=True, eq=False)
class Labels(Layer):
    """Texts just above the points `x`, `y`."""

    x: ArrayLike
    y: ArrayLike
    texts: Any
    color: str = TRUTH
    label: str = ""

    def elements(self, view: View) -> list[Element]:
        x, y = floats(self.x, self.y)
        texts = [self.texts] * len(x) if isinstance(self.texts, str) else self.texts
        columns = {"x": x, "y": y, "text": [str(text) for text in texts]}
        return [Element("Labels", columns, Style(self.color))]
