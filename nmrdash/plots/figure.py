"""A figure, declared once for pages, notebooks and reports."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from nmrdash.plots.layers import Element, Layer, View
from nmrdash.plots.look import Look


class Figure(NamedTuple):
    """Layers with their words and axes. HoloViews is imported when one is first drawn."""

    look: Look
    layers: Sequence[Layer]

    def titled(self, title: str) -> "Figure":
        return self._replace(look=dataclasses.replace(self.look, title=title))

    def elements(
        self, *, decimate: bool = True, window: tuple[float, float] | None = None
    ) -> list[Element]:
        view = View(self.look.log_x, self.look.log_y, decimate, window)
        return [element for layer in self.layers for element in layer.elements(view)]

    def _in_range(self) -> list[Element]:
        """In detail where the x axis is limited."""
        low, high = self.look.x_range or (None, None)
        return self.elements(window=None if low is None or high is None else (low, high))

    def holoviews(self) -> Any:
        """A HoloViews overlay of the data at full resolution, to compose and restyle."""
        from nmrdash.plots.interactive import notebook_overlay

        return notebook_overlay(self.look, self.elements(decimate=False))

    def image(self, format: str = "png") -> bytes:
        """A `"png"` or `"svg"` file for a paper: on white, with the title and the legend."""
        from nmrdash.plots.static import paper_image

        return paper_image(self.look, self._in_range(), format)

    def svg(self) -> str:
        """An `<svg>` to put into HTML. It has no title, and takes the colour of the text."""
        from nmrdash.plots.static import inline_svg

        return inline_svg(self.look, self._in_range())

    def _repr_html_(self) -> str:
        from nmrdash.templating import fragment

        return fragment("figure", self)
