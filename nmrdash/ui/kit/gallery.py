"""Several figures in a grid."""

from collections.abc import Sequence
from typing import Any

import panel as pn

from nmrdash.plots import Figure
from nmrdash.ui.kit.layout import grid
from nmrdash.ui.kit.plot import Plot


class Plots(pn.viewable.Viewer):
    """A grid of up to `count` plots. Those that there is no figure for are hidden."""

    def __init__(self, count: int, columns: int = 3, height: str = "") -> None:
        super().__init__()
        self.plots = [Plot() for _ in range(count)]
        self._view = grid(*self.plots, columns=columns)
        self._view.styles |= {"--plot-height": height} if height else {}
        self.show([])

    def __panel__(self) -> Any:
        return self._view

    def show(self, figures: Sequence[Figure]) -> None:
        for index, plot in enumerate(self.plots):
            plot.__panel__().visible = index < len(figures)
            if index < len(figures):
                plot.show(*figures[index].layers, **vars(figures[index].look))
            elif plot.layers:
                plot.clear()


def show_figures(*figures: Figure, columns: int = 3) -> Plots:
    """Figures side by side, for a notebook."""
    plots = Plots(len(figures), columns)
    plots.show(figures)
    return plots
