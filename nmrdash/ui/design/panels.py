"""The panels of figures 2, 3 and 4 of Tal's paper, drawn."""

import functools
from typing import Any

import numpy as np

from nmrdash.io.tables import Table
from nmrdash.models.two_peaks import AXIS_HZ, PEAKS, STIMULUS_S
from nmrdash.papers.tal import paper_figure
from nmrdash.papers.tal.figures import DISTANCE_LABEL, Panel
from nmrdash.plots import Figure
from nmrdash.ui import kit
from nmrdash.ui.design.view import Shown, figure

PLOTS = ("a", "b", "c")


def paper_plots(number: int) -> Any:
    """The three panels of a figure side by side, for a notebook."""
    return kit.show_figures(*compute(number).figures.values())


@functools.cache
def compute(number: int) -> Shown:
    panels = dict(zip(PLOTS, paper_figure(number), strict=True))
    rows = [
        [f"{number}{letter}", label, peak, x, y]
        for letter, panel in panels.items()
        for label, curve in panel.curves.items()
        for peak, column in zip(
            PEAKS if curve.ndim > 1 else [""], np.atleast_2d(curve.T), strict=True
        )
        for x, y in zip(panel.x, column, strict=True)
    ]
    return Shown(
        f"Figure {number} of Tal, “The Future is 2D”, with the settings of its caption."
        + (" Solid lines are peak A, and dashed ones peak B." if number > 2 else ""),
        {letter: _draw(panel) for letter, panel in panels.items()},
        "from nmrdash.studies import design\n\n"
        f"for panel in design.paper_figure({number}):\n    print(panel)",
        Table(["panel", "curve", "peak", "x", "y"], rows),
        {f"{number}{letter}": panel._asdict() for letter, panel in panels.items()},
    )


def _draw(panel: Panel) -> Figure:
    look: dict[str, Any] = {"x": panel.x_label, "y": panel.y_label, "height": 300}
    curves = np.array(list(panel.curves.values()))
    layers: list[kit.Layer] = []
    if len(curves) == len(AXIS_HZ):
        layers = [
            kit.Image(panel.x, AXIS_HZ, curves, "Signal"),
            kit.Rule(x=STIMULUS_S, color=kit.FIT, label="stimulus"),
        ]
        return figure(panel.title, panel.caption, *layers, **look)
    for index, (label, curve) in enumerate(panel.curves.items()):
        color = kit.series_color(index)
        if curve.ndim == 1:
            layers.append(kit.Line(panel.x, curve, color, label))
        else:
            layers.append(kit.Line(panel.x, curve[:, 0], color, label))
            layers.append(kit.Line(panel.x, curve[:, 1], color, dash=True, width=3))
    if curves.ndim == 3:
        by_distance = panel.x_label == DISTANCE_LABEL
        look |= {"log_x": not by_distance, "log_y": by_distance, "y_range": (1.0, None)}
    else:
        look["reverse_x"] = True
    return figure(panel.title, panel.caption, *layers, **look)
