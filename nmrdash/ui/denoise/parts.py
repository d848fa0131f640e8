"""What the tabs of the page share."""

from collections.abc import Callable, Sequence
from typing import Any

import panel as pn

from nmrdash.plots import Figure
from nmrdash.ui import kit


class Plots(pn.viewable.Viewer):
    """A grid of up to `count` plots. Those that there is no figure for are hidden."""

    def __init__(self, count: int, columns: int = 3, height: str = "") -> None:
        super().__init__()
        self.plots = [kit.Plot() for _ in range(count)]
        self._view = kit.grid(*self.plots, columns=columns)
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


def following(
    report: kit.Report,
    describe: Callable[[Any], tuple[float, str]],
    present: Callable[[Any], Any] = lambda partial: partial,
) -> dict[str, Any]:
    """The options by which a Monte Carlo study reports to a job, and is cancelled by it.

    From the study so far, `describe` gives the progress and `present` what the job is to show.
    """
    latest = (0.0, "")

    def progress(partial: Any) -> None:
        nonlocal latest
        latest = describe(partial)
        report(latest[0], present(partial), latest[1])

    return {"progress": progress, "cancelled": lambda: report(latest[0], None, latest[1])}


def draws_done(study: Any) -> tuple[float, str]:
    return study.draws / study.planned, f"{study.draws} of {study.planned} draws"
