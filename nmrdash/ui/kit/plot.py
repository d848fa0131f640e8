"""A Bokeh figure on a card, with its title, legend, caption and buttons."""

import dataclasses
import re
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import panel as pn

from nmrdash.plots import Figure, Layer, Look
from nmrdash.plots.layers import Element
from nmrdash.ui.kit.canvas import Axis, Canvas
from nmrdash.ui.kit.controls import download_button
from nmrdash.ui.kit.layout import Component
from nmrdash.ui.kit.outputs import record
from nmrdash.ui.kit.session import served_document
from nmrdash.ui.kit.style import styled
from nmrdash.ui.kit.text import Markup, Messages

_ENLARGE = """
const card = cb_context.index.get_one(cb_obj.origin).parent
card.el.onfullscreenchange = () => card.invalidate_layout()
document.fullscreenElement ? document.exitFullscreen() : card.el.requestFullscreen()
"""


class Plot(Component):
    """Layers under a title, over a sentence that says what to see in them.

    `look` takes the attributes of `Look`. Dragging zooms, and the zoom survives new data.
    With `on_select(x_low, x_high)` it can select instead, and does so at first if `selecting`.
    `on_box(x_low, x_high, y_low, y_high)` selects along both axes. `on_tap(x, y)` receives clicks.
    A plot that is `linked` to another zooms along x with it.
    The CSS variable `--plot-height` of a container overrides the look's height.
    """

    def __init__(
        self,
        title: str = "",
        caption: str = "",
        *,
        on_tap: Callable[[float, float], object] | None = None,
        on_select: Callable[[float, float], object] | None = None,
        on_box: Callable[[float, float, float, float], object] | None = None,
        selecting: bool = True,
        linked: "Plot | None" = None,
        **look: Any,
    ) -> None:
        super().__init__()
        self.look = Look(title, caption, **look)
        self.layers: tuple[Layer, ...] = ()
        self._x: Axis = linked._x if linked else Axis()
        self._y, self._leads = Axis(), linked is None
        self._canvas: Canvas | None = None
        self._gestures = {
            "on_tap": on_tap,
            "on_select": on_select,
            "on_box": on_box,
            "selecting": selecting,
        }
        self._detailed_in: tuple[float, float] | None = None
        self._is_decimated = self._is_drawing = False
        self._x.range.on_change("end", lambda attr, old, new: self._zoomed())
        self._x.range.on_change("start", lambda attr, old, new: self._zoomed())
        self._head, self._caption, messages = Markup("head", style="legend"), Markup(), Messages()
        self._pane = pn.pane.Bokeh()
        enlarge = pn.widgets.Button(label="Enlarge", **styled("widgets", "tool", sizing_mode=None))
        enlarge.js_on_click(code=_ENLARGE)
        files = [
            download_button(
                kind.upper(),
                partial(self._name, kind),
                partial(self._image, kind),
                messages,
                "tool",
            )
            for kind in ("png", "svg")
        ]
        parts = (self._head, enlarge, *files, self._pane, self._caption, messages)
        self._view = pn.Column(*parts, **styled("plot", "plot"))
        self._draw()

    @property
    def window(self) -> tuple[float, float] | None:
        """The stretch of x that is zoomed in on."""
        return self._x.window

    def show(self, *layers: Layer | None, **look: Any) -> Self:
        """Replace the layers, and any attributes of the look."""
        record(self)
        self.look = dataclasses.replace(self.look, **look)
        self.layers = tuple(layer for layer in layers if layer is not None)
        # A widget's callback may run without the lock that Bokeh's own models ask for.
        with pn.io.unlocked():
            self._draw()
        return self

    def show_figure(self, figure: Figure | None) -> Self:
        """With none, the card is hidden."""
        if self._view.visible != (figure is not None):
            # The card's own `display` would win over Bokeh's way to hide it.
            self._view.param.update(visible=bool(figure), css_classes=["plot" if figure else "off"])
        if figure and figure.look == self.look and tuple(figure.layers) == self.layers:
            record(self)
            return self
        return self.show(*figure.layers, **vars(figure.look)) if figure else self.show()

    def clear(self) -> None:
        self.show()

    def holoviews(self) -> Any:
        """The same figure at full resolution as a HoloViews overlay, to restyle or compose."""
        return Figure(self.look, self.layers).holoviews()

    def _draw(self) -> None:
        look, figure = self.look, Figure(self.look, self.layers)
        elements = figure.elements()
        self._is_decimated = any(element.decimated for element in elements)
        self._is_drawing = True
        if elements:
            if self._leads:
                self._x.follow(look, "x", look.limits("x", elements))
            is_free = not (look.y_range or look.ticks("y") or any(e.scale for e in elements))
            self._y.follow(look, "y", look.limits("y", elements), steady=is_free)
        self._is_drawing, self._detailed_in = False, self.window
        if self._is_decimated and self.window:
            elements = figure.elements(window=self.window)
        self._paint(elements)
        self._head.write(
            "legend", look.title, {e.label: (e.kind, e.style) for e in elements if e.label}
        )
        self._caption.write("caption", look.caption)

    def _paint(self, elements: list[Element]) -> None:
        canvas, look = self._canvas, self.look
        if elements and (canvas is None or canvas.places(look, elements) is None):
            canvas = Canvas(look, elements, self._x, self._y, **self._gestures)  # type: ignore[arg-type]
        if canvas is not None:
            canvas.draw(look, elements)
            if canvas.figure.name != look.title:
                canvas.figure.name = look.title
        if canvas is not self._canvas:
            self._canvas, self._pane.object = canvas, canvas.figure  # type: ignore[union-attr]
        height = {"--own-height": f"{look.height}px"}
        if self._view.styles != height:
            self._view.styles = height
        if served_document() is None:
            pn.io.push_notebook(self._pane)

    def _zoomed(self) -> None:
        if self._is_decimated and not self._is_drawing and self.window != self._detailed_in:
            self._detailed_in = self.window
            self._paint(Figure(self.look, self.layers).elements(window=self.window))

    def _name(self, kind: str) -> str:
        words = re.findall(r"[^\W_]+", self.look.title.lower())
        return f"{'-'.join(words) or 'plot'}.{kind}"

    def _image(self, kind: str) -> bytes | None:
        """The present zoom, for a paper."""
        zoom = {
            "x_range": self._x.window or self.look.x_range,
            "y_range": self._y.window or self.look.y_range,
        }
        look = dataclasses.replace(self.look, **zoom)  # type: ignore[arg-type]
        return Figure(look, self.layers).image(kind) if self.layers else None
