"""Several figures in a grid."""

from collections.abc import Sequence

from nmrdash.plots import Figure
from nmrdash.ui.kit.layout import Component, grid
from nmrdash.ui.kit.plot import Plot


class Plots(Component):
    """A grid of up to `count` plots. Those that there is no figure for are hidden.

    The plots at the places `linked` zoom along x together.
    """

    def __init__(
        self, count: int, columns: int = 3, height: str = "", linked: Sequence[int] = ()
    ) -> None:
        super().__init__()
        self.plots: list[Plot] = []
        for index in range(count):
            self.plots.append(Plot(linked=self.plots[linked[0]] if index in linked[1:] else None))
        self._view = grid(*self.plots, columns=columns)
        self._view.styles |= {"--plot-height": height} if height else {}
        self.show([])

    def show(self, figures: Sequence[Figure]) -> None:
        for index, plot in enumerate(self.plots):
            plot.show_figure(figures[index] if index < len(figures) else None)


def show_figures(*figures: Figure, columns: int = 3) -> Plots:
    """Figures side by side, for a notebook."""
    plots = Plots(len(figures), columns)
    plots.show(figures)
    return plots
