"""A captioned plot that is updated in place."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import panel as pn
import param

from nmrdash.plots.layers import Layer
from nmrdash.plots.scene import Look, encode
from nmrdash.ui.kit.outputs import record
from nmrdash.ui.kit.style import Display, asset, stylesheets

_PARTS = ("axes", "pens", "glyphs", "figure", "gestures", "save", "export", "plot")


class PlotCard(Display):
    """Paints a scene on a canvas.

    A BokehJS figure takes several times as long to repaint, which six plots that follow a slider
    cannot afford. `Plot.holoviews` gives one where that is wanted.
    """

    scene = param.Bytes()
    tappable = param.Boolean()
    selectable = param.Boolean()
    selecting = param.Boolean()

    _esm = asset(*(f"{part}.js" for part in _PARTS))
    _stylesheets = stylesheets("plot")


class Plot(pn.viewable.Viewer):
    """Layers under a title, over a sentence that says what to see in them.

    `look` takes the attributes of `Look`. Dragging zooms, and the zoom survives new data.
    With `on_select(x_low, x_high)` it can select instead, and does so at first if `selecting`.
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
        selecting: bool = True,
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
            selecting=selecting and on_select is not None,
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
