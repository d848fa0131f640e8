"""A captioned plot that is updated in place."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import panel as pn
import param

from nmrdash.plots.layers import Layer
from nmrdash.plots.scene import Look, encode
from nmrdash.ui.kit.outputs import record
from nmrdash.ui.kit.style import asset, stylesheets


class PlotCard(pn.custom.JSComponent):
    """Draws a scene with BokehJS, outside the page's own tree of Bokeh layouts.

    Inside that tree, a tick label that grows wider lays out the whole page again, and every
    data source is a message of its own.
    """

    scene = param.Bytes()
    tappable = param.Boolean()
    selectable = param.Boolean()

    _esm = asset("figure.js", "gestures.js", "save.js", "export.js", "plot.js")
    _stylesheets = stylesheets("plot")


class Plot(pn.viewable.Viewer):
    """Layers under a title, over a sentence that says what to see in them.

    `look` takes the attributes of `Look`. Dragging zooms, and the zoom survives new data.
    With `on_select(x_low, x_high)` it selects instead, until the user switches to zooming.
    `on_tap(x, y)` receives clicks. `window` is the stretch of x that is zoomed in on, or `None`.
    The CSS variable `--plot-height` of a container overrides the look's height.
    """

    def __init__(
        self,
        title: str = "",
        caption: str = "",
        *,
        on_tap: Callable[[float, float], object] | None = None,
        on_select: Callable[[float, float], object] | None = None,
        **look: Any,
    ) -> None:
        super().__init__()
        self.look = Look(title, caption, **look)
        self.layers: tuple[Layer, ...] = ()
        self.window: tuple[float, float] | None = None
        self._handlers = {"tap": on_tap, "select": on_select}
        self._view = PlotCard(
            scene=encode(self.look, ()),
            tappable=on_tap is not None,
            selectable=on_select is not None,
            sizing_mode="stretch_width",
            margin=0,
        )
        self._view.on_msg(self._receive)

    def __panel__(self) -> pn.viewable.Viewable:
        return self._view

    def show(self, *layers: Layer | None, **look: Any) -> Self:
        """Replace the layers, and any attributes of the look."""
        record(self)
        self.look = dataclasses.replace(self.look, **look)
        self.layers = tuple(layer for layer in layers if layer is not None)
        self._view.scene = encode(self.look, self.layers, self.window)
        return self

    def clear(self) -> None:
        self.show()

    def holoviews(self) -> Any:
        """The same layers at full resolution as a HoloViews overlay, to restyle or compose."""
        from nmrdash.ui.kit.overlay import to_overlay

        return to_overlay(self.look, self.layers)

    def _receive(self, event: Any) -> None:
        kind, values = event.data["kind"], [float(value) for value in event.data["values"]]
        if kind == "zoom":
            self.window = (min(values), max(values)) if values else None
            self.show(*self.layers)
        elif handler := self._handlers.get(kind):
            handler(*values)
