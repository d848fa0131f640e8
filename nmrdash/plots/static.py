"""Figures for papers and reports, through HoloViews' Matplotlib backend."""

import io
import warnings
from collections.abc import Sequence
from html import escape
from typing import Any

import holoviews as hv
import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from nmrdash.plots.layers import Element
from nmrdash.plots.look import Look
from nmrdash.plots.overlay import color_options, overlay, rendering, title_option
from nmrdash.plots.palette import TRUTH

_WIDTH_INCHES, _DOTS_PER_INCH = 5.6, 300
_POINTS_PER_PIXEL = 0.75
_LEGEND_LETTERS = 72  # What fits in one row.
_MARKERS = {"circle": "o", "square": "s", "diamond": "D", "triangle": "^", "inverted_triangle": "v"}
_FILLED = ("Area", "Rectangles", "VSpans")
_SETTINGS: Any = {
    "font.size": 9,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "axes.facecolor": "none",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.alpha": 0.12,
    **dict.fromkeys(
        (
            "text.color",
            "axes.edgecolor",
            "axes.labelcolor",
            "xtick.color",
            "ytick.color",
            "grid.color",
        ),
        TRUTH,
    ),
}


def _options(index: int, element: Element) -> dict[str, Any]:
    color, alpha, width, dash, marker, size = element.style
    line = {"color": color, "alpha": alpha, "linewidth": _POINTS_PER_PIXEL * width}
    line["linestyle"] = "dashed" if dash else "solid"
    if element.scale:
        return color_options(element) | {"colorbar": False}
    if element.kind in _FILLED:
        # HoloViews gives an area a colour, and a span a face colour, of its own choice.
        return {
            "color" if element.kind == "Area" else "facecolor": color,
            "alpha": alpha,
            "linewidth": 0,
        }
    if element.kind == "Scatter":
        area = (_POINTS_PER_PIXEL * size) ** 2
        shape = {"marker": _MARKERS.get(marker, "o"), "s": area, "linewidth": 0}
        return {"color": color, "alpha": alpha, **shape}
    if element.kind == "Labels":
        return {"color": color, "size": 9, "verticalalignment": "bottom"}
    return line


def _has_values(element: Element) -> bool:
    """A curve of NaNs alone would leave a logarithmic axis with no range."""
    if element.kind in ("Curve", "Scatter"):
        return bool(np.isfinite(element.columns["y"]).any())
    return len(next(iter(element.columns.values()))) > 0


def matplotlib_overlay(look: Look, elements: Sequence[Element]) -> Any:
    """The overlay with its title, limits and ticks."""
    drawn = list(filter(_has_values, elements))
    axes = {f"{axis}lim": look.limits(axis, elements) for axis in "xy"}
    axes |= {f"{a}ticks": list(enumerate(look.ticks(a))) for a in "xy" if look.ticks(a)}  # type: ignore[misc]
    with rendering:
        whole = overlay(look, drawn, "matplotlib", _options)
        return whole.opts(backend="matplotlib", title=title_option(look), show_legend=False, **axes)


def _handle(element: Element) -> Any:
    color, alpha, _, dash, marker, _ = element.style
    if element.kind in _FILLED:
        return Patch(facecolor=color, alpha=alpha)
    if element.kind == "Scatter":
        return Line2D([], [], color=color, linestyle="none", marker=_MARKERS.get(marker, "o"))
    return Line2D([], [], color=color, linestyle="dashed" if dash else "solid")


def _draw(look: Look, elements: Sequence[Element], titled: bool) -> Figure:
    """On a figure of its own, since pyplot's would appear in a notebook."""
    inches = (_WIDTH_INCHES, (look.height + 60 + 40 * titled) / 100)
    figure = Figure(inches, layout="constrained")
    FigureCanvasAgg(figure)
    axes = figure.add_subplot()
    whole = matplotlib_overlay(look, elements).opts(backend="matplotlib", aspect="auto", title="")
    hv.renderer("matplotlib").get_plot(whole, fig=figure, axis=axes)
    axes.set_aspect("auto")
    if (axes.get_xlabel(), axes.get_ylabel()) == ("x", "y"):  # Those of a rule, if it came last.
        axes.set(xlabel=look.x, ylabel=look.y)
    if titled:
        figure.suptitle(look.title, x=0.01, horizontalalignment="left", weight="bold", size=10)
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        if getattr(look, f"log_{name}"):
            _label_decades(axis, *look.limits(name, elements))
    if len("".join(look.ticks("x"))) > _LEGEND_LETTERS * 0.7:
        axes.tick_params("x", labelrotation=35, labelrotation_mode="xtick")
    if scale := next((element.scale for element in elements[::-1] if element.scale), None):
        bar = figure.colorbar(
            axes.images[-1] if axes.images else axes.collections[0], label=scale.title, aspect=25
        )
        if scale.log:
            _label_decades(bar.ax.yaxis, scale.low, scale.high)
    if entries := {element.label: _handle(element) for element in elements if element.label}:
        columns = max(_LEGEND_LETTERS // (max(map(len, entries)) + 7), 1)
        place: Any = {
            "loc": "lower left",
            "bbox_to_anchor": (0, 1),
            "borderaxespad": 0,
            "ncols": columns,
        }
        axes.legend(entries.values(), list(entries), frameon=False, columnspacing=1, **place)
    return figure


def _label_decades(axis: Any, low: float, high: float) -> None:
    """Plain numbers: at 2 and 5 too where there is room, and evenly within one decade."""
    steps = (1, 2, 5) if high < 300 * low else (1,)
    locator = ticker.LogLocator(subs=steps) if high > 8 * low else ticker.MaxNLocator(5)
    axis.set_major_locator(locator)
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def _save(look: Look, elements: Sequence[Element], titled: bool, **options: Any) -> bytes:
    stream = io.BytesIO()
    with rendering, mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        # A viewer draws the text of an SVG in its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        _draw(look, elements, titled).savefig(stream, dpi=_DOTS_PER_INCH, **options)
    return stream.getvalue()


def paper_image(look: Look, elements: Sequence[Element], format: str) -> bytes:
    return _save(look, elements, True, format=format, facecolor="white")


def inline_svg(look: Look, elements: Sequence[Element]) -> str:
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    text = _save(look, elements, False, format="svg", transparent=True, metadata=metadata).decode()
    text = text.partition("<svg ")[2].replace(TRUTH, "currentColor")
    return f'<svg role="img" aria-label="{escape(look.title)}" {text}'
