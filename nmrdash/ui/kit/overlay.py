"""The layers of a plot as HoloViews elements, for figures in notebooks."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np

from nmrdash.plots.layers import Frame, Layer, Line, Mark, floats
from nmrdash.plots.maps import Image
from nmrdash.plots.palette import TRUTH
from nmrdash.plots.scene import Look


def to_overlay(look: Look, layers: Sequence[Layer]) -> hv.Overlay:
    frame = Frame(look.log_x, look.log_y)
    elements = []
    for layer in layers:
        label = (layer.legend() or {}).get("label", "")
        for mark in layer.marks(frame):
            element, options = _element(layer, mark)
            elements.append(element.relabel(label).opts(backend="bokeh", **options))
    ticks = {
        f"{axis}ticks": list(enumerate(names))
        for axis, names in (("x", look.x_ticks), ("y", look.y_ticks))
        if names
    }
    return hv.Overlay(elements).opts(
        backend="bokeh",
        title=look.title,
        xlabel=look.x,
        ylabel=look.y,
        logx=look.log_x,
        logy=look.log_y,
        invert_xaxis=look.reverse_x,
        invert_yaxis=look.reverse_y,
        xlim=look.x_range or (None, None),
        ylim=look.y_range or (None, None),
        width=600,
        height=look.height + 80,
        **ticks,
    )


def _element(layer: Layer, mark: Mark) -> tuple[Any, dict[str, Any]]:
    columns = mark.columns
    options = {name: "black" if value == TRUTH else value for name, value in mark.style.items()}
    if "line_dash" in options:
        options["line_dash"] = "dashed" if options["line_dash"] else "solid"
    if isinstance(layer, Image):
        scale = mark.color_scale
        return hv.QuadMesh((layer.x, layer.y, layer.z)), {
            "cmap": list(scale["palette"]),
            "clim": (scale["low"], scale["high"]),
            "logz": scale["log"],
            "clabel": scale["title"],
            "colorbar": True,
        }
    if isinstance(layer, Line):
        x, y = (
            np.pad(np.atleast_2d(array), ((0, 0), (0, 1)), constant_values=np.nan).ravel()
            for array in floats(layer.x, layer.y)
        )
        columns = {"x": x, "y": y}
    kind, names = _ELEMENTS[mark.glyph]
    dimensions = {"vdims": ["y", "y2"]} if kind is hv.Area else {}
    options.pop("y_offset", None)
    return kind(tuple(columns[name] for name in names), **dimensions), options


_ELEMENTS = {
    "Line": (hv.Curve, ("x", "y")),
    "Scatter": (hv.Scatter, ("x", "y")),
    "Segment": (hv.Segments, ("x0", "y0", "x1", "y1")),
    "VArea": (hv.Area, ("x", "y1", "y2")),
    "Quad": (hv.Rectangles, ("left", "bottom", "right", "top")),
    "VSpan": (hv.VLines, ("x",)),
    "HSpan": (hv.HLines, ("y",)),
    "VStrip": (hv.VSpans, ("x0", "x1")),
    "Text": (hv.Labels, ("x", "y", "text")),
}
