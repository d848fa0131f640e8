"""The Bokeh figure that HoloViews has rendered, and its update in place.

Rendering takes a tenth of a second, so it is repeated only for a figure that needs other glyphs,
scales or axis titles.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
from bokeh import events, models

from nmrdash.plots.interactive import bokeh_overlay, glyph_style, set_ticks, tick_marks
from nmrdash.plots.layers import Element
from nmrdash.plots.look import Limits, Look
from nmrdash.plots.overlay import drawable, rendering

# An axis that jumps at every step hides what a slider does. It keeps its limits while the data
# pass them by less than the first share, and fill more than the second.
_OVERHANG, _FILLED = 0.03, 0.7
# Each binary buffer costs two frames on the websocket, which is more than a short list does.
_LONGEST_LIST = 100
_SHOW_TOOLBAR = 'cb_obj.origin.toolbar_location = "above"'
_INK = "ink"  # The tag by which the page's script finds what follows the theme.


class Axis:
    """A Bokeh range that follows the data until the user zooms. Plots may share one."""

    def __init__(self) -> None:
        self.range = models.Range1d(0, 1)
        self.home: Limits = (0, 1)
        self._meaning: tuple[Any, ...] = ()

    @property
    def window(self) -> Limits | None:
        """The stretch that is zoomed in on."""
        low, high = sorted((self.range.start, self.range.end))
        slack = 1e-6 * (self.home[1] - self.home[0])
        is_home = abs(low - self.home[0]) <= slack and abs(high - self.home[1]) <= slack
        return None if is_home else (low, high)

    def follow(self, look: Look, axis: str, limits: Limits, steady: bool = False) -> None:
        meaning = _, log, reverse = tuple(
            getattr(look, f"{a}{axis}") for a in ("", "log_", "reverse_")
        )
        continues, window = meaning == self._meaning, self.window
        if continues and steady and _fills(limits, self.home, log):
            return
        start, end = limits[::-1] if reverse else limits
        changes = {"reset_start": start, "reset_end": end}
        if not (continues and window and window[0] < limits[1] and window[1] > limits[0]):
            changes |= {"start": start, "end": end}
        self.home, self._meaning = limits, meaning
        self.range.update(**changes)


def _fills(limits: Limits, shown: Limits, log: bool) -> bool:
    low, high, start, end = (np.log if log else np.asarray)([*limits, *shown])
    slack = _OVERHANG * (high - low)
    return bool(low > start - slack and high < end + slack and high - low > _FILLED * (end - start))


def _axes(look: Look) -> tuple[Any, ...]:
    return look.x, look.y, look.log_x, look.log_y, bool(look.ticks("x")), bool(look.ticks("y"))


def _kind(element: Element) -> tuple[Any, ...]:
    """What cannot be changed in a renderer."""
    scale = element.scale and (element.scale.palette, element.scale.log, element.scale.title)
    return element.kind, tuple(element.columns), scale


class Canvas:
    """`figure` shows `elements` on the axes `x` and `y`. The callbacks receive clicks and drags."""

    def __init__(
        self,
        look: Look,
        elements: Sequence[Element],
        x: Axis,
        y: Axis,
        *,
        on_tap: Callable[[float, float], object] | None = None,
        on_select: Callable[[float, float], object] | None = None,
        on_box: Callable[[float, float, float, float], object] | None = None,
        selecting: bool = False,
    ) -> None:
        with rendering:
            overlay = bokeh_overlay(look, elements, page=True).opts(
                backend="bokeh", default_tools=[], active_tools=[], show_legend=False, title=""
            )
            self.figure = figure = hv.render(overlay, backend="bokeh")
        self._axes, self._kinds = _axes(look), list(map(_kind, elements))
        self._renderers = sorted((r for r in figure.renderers if r.tags), key=lambda r: r.tags)
        for renderer in self._renderers:
            renderer.data_source.syncable = False  # A notebook would send every update back.
        self._axis = {"x": x, "y": y}
        self._ticks = {name: tick_marks(look, name, look.limits(name, elements)) for name in "xy"}
        self._shown: list[Element | None] = [None] * len(elements)
        figure.update(
            x_range=x.range, y_range=y.range, title=None, tags=[], output_backend="canvas"
        )
        figure.update(background_fill_color=None, border_fill_color=None, outline_line_color=None)
        figure.update(sizing_mode="stretch_width", width=None, height=look.height, margin=0)
        figure.update(min_border_top=6, min_border_right=10, lod_threshold=None)
        figure.center = list(figure.ygrid)  # Each grid costs the browser a style pass in a repaint.
        for axis in figure.axis:
            axis.axis_label_standoff = 2
        self._add_tools(on_tap, on_box or on_select, "xy" if on_box else "x", selecting)

    def _add_tools(self, on_tap: Any, on_select: Any, axes: str, selecting: bool) -> None:
        figure, zoom = self.figure, models.BoxZoomTool(dimensions="auto")
        wheel = models.WheelZoomTool(dimensions="width", modifiers="ctrl", visible=False)
        figure.tools = [tool for tool in figure.tools if isinstance(tool, models.HoverTool)]
        figure.add_tools(zoom, models.PanTool(), wheel, models.ResetTool())
        figure.toolbar.update(active_drag=zoom, active_scroll=wheel, autohide=on_select is None)
        figure.update(toolbar_location="above" if on_select else None, toolbar_inner=not on_select)
        # It lies over the legend, where it hides no data.
        figure.toolbar.styles = (
            {} if on_select else {"translate": "0 -36px", "background": "var(--paper)"}
        )
        # Even a hidden toolbar slows every repaint, so it is made when the pointer first comes.
        figure.js_on_event(events.MouseEnter, models.CustomJS(code=_SHOW_TOOLBAR))
        figure.js_on_event(events.DoubleTap, models.CustomJS(code="cb_obj.origin.reset.emit()"))
        if on_tap:
            figure.on_event(events.Tap, lambda event: on_tap(event.x, event.y))
        if on_select:
            select = models.BoxSelectTool(
                dimensions="width" if axes == "x" else "both",
                renderers=[],
                description="Select a region",
            )
            figure.add_tools(select)
            figure.toolbar.active_drag = select if selecting else zoom
            figure.on_event(events.SelectionGeometry, partial(_selected, on_select, axes))

    def places(self, look: Look, elements: Sequence[Element]) -> list[int] | None:
        """The renderer for each element, in their order; `None` if this figure cannot show them."""
        if elements and _axes(look) != self._axes:
            return None
        left = iter(enumerate(self._kinds))
        found = [next((i for i, kind in left if kind == _kind(each)), -1) for each in elements]
        return None if -1 in found else found

    def draw(self, look: Look, elements: Sequence[Element]) -> None:
        """Send only what has changed. Renderers that are left over are hidden."""
        wanted = dict(zip(self.places(look, elements) or [], elements, strict=True))
        for place, renderer in enumerate(self._renderers):
            element, before = wanted.get(place), self._shown[place]
            if renderer.visible != (element is not None):
                renderer.visible = element is not None
            if element is None:
                continue
            self._shown[place] = element
            if before is None or element[2:] != before[2:]:
                _restyle(renderer, element, look)
            sent = {} if before is None else before.columns
            changed = [n for n, new in element.columns.items() if not _same(new, sent.get(n))]
            if changed:
                _fill(
                    renderer,
                    element.kind,
                    drawable(element, look, self._axis["y"].home[0]),
                    changed,
                    not sent,
                )
        for name, axis in self._axis.items() if elements else ():
            if (marks := tick_marks(look, name, axis.home)) != self._ticks[name]:
                self._ticks[name] = marks
                set_ticks(self.figure, look, name, marks)


def _selected(on_select: Callable[..., object], axes: str, event: Any) -> None:
    if event.final and event.geometry["x0"] != event.geometry["x1"]:
        on_select(*(end for a in axes for end in sorted(event.geometry[a + n] for n in "01")))


def _restyle(renderer: Any, element: Element, look: Look) -> None:
    renderer.update(
        name=element.series or look.title,
        nonselection_glyph=None,
        selection_glyph=None,
        muted_glyph=None,
    )
    renderer.glyph.update(**glyph_style(element), tags=[_INK] if element.style.is_ink else [])
    if element.scale:
        renderer.glyph.color_mapper.update(low=element.scale.low, high=element.scale.high)


def _fill(
    renderer: Any, kind: str, columns: dict[str, Any], changed: list[str], is_new: bool
) -> None:
    if kind == "Area":
        x, low, high = columns.values()
        columns, changed = {"x": np.r_[x, x[::-1]], "y": np.r_[low, high[::-1]]}, ["x", "y"]
    data = {name: _compact(columns[name]) for name in changed}
    if kind == "Image":
        (left, right), (bottom, top), z = (
            each.tolist() if each.ndim == 1 else each for each in columns.values()
        )
        data = columns = {
            "x": [left],
            "y": [bottom],
            "dw": [right - left],
            "dh": [top - bottom],
            "image": [_compact(z)],
        }
    if is_new:
        renderer.glyph.update(
            **{name: name for name in data if name in renderer.glyph.properties()}
        )
    if len(data) == len(columns):
        renderer.data_source.data = data
    else:
        renderer.data_source.data.update(data)


def _compact(values: Any) -> Any:
    if isinstance(values, list):
        return values
    with np.errstate(over="ignore"):
        return (
            values.tolist()
            if len(values) <= _LONGEST_LIST and values.ndim == 1
            else values.astype(np.float32)
        )


def _same(new: Any, old: Any) -> bool:
    if isinstance(new, list) or old is None:
        return bool(old is not None and new == old)
    return bool(new.shape == old.shape and new.tobytes() == old.tobytes())
