"""A whole plot as plain data, which a page, a report and a notebook all can show."""

from collections.abc import Sequence
from typing import NamedTuple

from nmrdash.plots.layers import Layer
from nmrdash.plots.scene import Look
from nmrdash.plots.svg import figure_html


class Figure(NamedTuple):
    """Layers with their words and axes. A page shows one by `plot.show(*layers, **vars(look))`."""

    look: Look
    layers: Sequence[Layer]

    def _repr_html_(self) -> str:
        return figure_html(self.look, self.layers)
