"""A figure as a HoloViews overlay with named dimensions, for either backend."""

import re
import threading
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import holoviews as hv
import numpy as np

from nmrdash.plots.layers import Element
from nmrdash.plots.look import Look
from nmrdash.plots.palette import GREY

rendering = threading.RLock()
"""HoloViews keeps the options of all objects in one registry, as Matplotlib does its settings."""

# HoloViews links the axes that have the same dimension.
_NAMES = {"Chemical shift (ppm)": "ppm"}
_SYNONYMS = {"Shift (ppm)": "Chemical shift (ppm)"}
_BELOW_LOG_AXIS = 1e-3  # Where a bar starts that would reach to zero or below.


def load_backend(backend: str) -> None:
    """Register a backend, and leave the one in use as it is."""
    current = hv.Store.current_backend if hv.Store.renderers else "bokeh"
    for name in dict.fromkeys([current, backend]):
        if name not in hv.Store.renderers:
            import_module(f"holoviews.plotting.{name.replace('matplotlib', 'mpl')}")
    if hv.Store.current_backend != current:
        hv.Store.set_current_backend(current)


def dimension(title: str, fallback: str = "value") -> Any:
    """`"Time (s)"` as the dimension `time`, labelled Time, in s."""
    title = _SYNONYMS.get(title, title)
    label, unit = title, None
    if found := re.fullmatch(r"(.+) \(([^()]+)\)", title):
        label, unit = found.groups()
    name = _NAMES.get(title) or "_".join(re.findall(r"[a-z0-9]+", label.lower())) or fallback
    return hv.Dimension(name, label=label or name, unit=unit)


def dimensions(look: Look) -> tuple[Any, Any]:
    """Those of the two axes. One with no title, or with named ticks, is this figure's own."""
    own = dimension(look.title, "figure").name
    x, y = (
        dimension(title) if title and not look.ticks(axis) else hv.Dimension(f"{own}_{axis}")
        for axis, title in (("x", look.x), ("y", look.y))
    )
    return x, _second(y) if x.name == y.name else y


def _second(first: Any) -> Any:
    return first.clone(f"{first.name}_2", label=f"{first.label} 2")


def drawable(element: Element, look: Look, y_low: float) -> dict[str, Any]:
    """The columns, with gaps for what an axis cannot show. `y_low` is where the y axis starts."""
    columns = {}
    for name, values in element.columns.items():
        if not isinstance(values, list):
            if look.log_y and name in ("y0", "bottom"):
                values = np.where(values <= 0, y_low * _BELOW_LOG_AXIS, values)
            elif look.log_y if name in ("y", "y1", "top") else look.log_x and name[0] == "x":
                values = np.where(values <= 0, np.nan, values)
            values = np.where(np.isinf(values), np.nan, values)
        columns[name] = values
    return columns


def overlay(
    look: Look,
    elements: Sequence[Element],
    backend: str,
    options: Callable[[int, Element], dict[str, Any]],
    *,
    raster: bool = False,
) -> Any:
    """The elements, each with its `options`, under the options of the axes.

    With `raster`, a map on logarithmic axes is one image too, which only Bokeh draws rightly.
    """
    load_backend(backend)
    x, y = dimensions(look)
    y_low = look.limits("y", elements)[0]
    # These are on each element, so that they outlast a `*` with the user's own.
    axes = {"logx": look.log_x, "logy": look.log_y}
    axes |= {"invert_xaxis": look.reverse_x, "invert_yaxis": look.reverse_y}
    # An overlay takes its axes from its first element, which therefore needs both dimensions.
    has_both = bool(elements) and elements[0].kind not in ("VLines", "HLines", "VSpans")
    parts = [] if has_both else [hv.Curve([], x, y)]
    for index, element in enumerate(elements):
        columns = drawable(element, look, y_low)
        if element.kind == "Image":
            value = dimension(element.series).clone(range=element.scale and element.scale[1:3])
            part = _map(columns, [x, y], value, look, raster)
        else:
            # HoloViews would take a dimension's name for its values.
            clashes = element.label in (x.name, x.label, y.name, y.label)
            part = _element(element.kind, columns, x, y, element.label + (" " if clashes else ""))
        parts.append(part.opts(backend=backend, **axes, **options(index, element)))
    labels = {
        f"{axis}label": getattr(look, axis)
        for axis in "xy"
        if look.ticks(axis) or not getattr(look, axis) or look.x == look.y or not has_both
    }
    return hv.Overlay(parts).opts(backend=backend, show_grid=True, **axes, **labels)


def _element(kind: str, columns: dict[str, Any], x: Any, y: Any, label: str) -> Any:
    corners = [x, y, _second(x), _second(y)]
    keys, values = {
        "Area": ([x], [y, _second(y)]),
        "Segments": (corners, []),
        "Rectangles": (corners, []),
        "VLines": ([x], []),
        "HLines": ([y], []),
        "VSpans": ([x, _second(x)], []),
        "Labels": ([x, y], [hv.Dimension("label_text")]),
    }.get(kind) or ([x], [y, *(hv.Dimension(f"{y.name}_{name}") for name in list(columns)[2:])])
    data = tuple(columns.values())
    return getattr(hv, kind)(data, keys, values, label=label, datatype=["dictionary"])


def _map(columns: dict[str, Any], axes: list[Any], value: Any, look: Look, raster: bool) -> Any:
    (left, right), (bottom, top), z = columns.values()
    if raster or not (look.log_x or look.log_y):
        return hv.Image(z[::-1], axes, value, bounds=(left, bottom, right, top))
    across = (np.geomspace if look.log_x else np.linspace)(left, right, z.shape[1] + 1)
    up = (np.geomspace if look.log_y else np.linspace)(bottom, top, len(z) + 1)
    return hv.QuadMesh((across, up, z), axes, value)


def color_options(element: Element) -> dict[str, Any]:
    """The colour scale of a map, in words that both backends share."""
    assert element.scale
    palette, low, high, log, title = element.scale
    return {
        "cmap": list(palette),
        "clim": (low, high),
        "logz": log,
        "colorbar": palette != GREY,
        "alpha": element.style.alpha,
        "clabel": title,
    }


def title_option(look: Look) -> str:
    """HoloViews takes a title for a format string."""
    return look.title.replace("{", "{{").replace("}", "}}")
