"""The table and the figures of a comparison of temporal models."""

import numpy as np

from nmrdash import plots
from nmrdash.estimation.series.model_comparison import ModelComparison
from nmrdash.io.tables import Table
from nmrdash.plots import Figure, Look

_MOST_DRAWN, _MOST_SPECIES = 3, 5


def models_table(found: ModelComparison) -> Table:
    caption = (
        "The criterion is against the first model; from 6 up it is strong evidence. The departure "
        "is the amplitudes' RMS distance from the curves, noise included."
    )
    return Table(*found.table(), "Which model do the data support?", caption)


def _strongest(found: ModelComparison) -> np.ndarray:
    return np.sort(np.argsort(-np.nansum(found.amplitudes**2, axis=0))[:_MOST_SPECIES])


def curves_figure(found: ModelComparison) -> Figure:
    order, layers = np.argsort(found.axis), list[plots.Layer]()
    best, *others = found.supports
    for column in _strongest(found):
        name = found.species[column]
        color = plots.species_color(name, column)
        layers.append(plots.Points(found.axis, found.amplitudes[:, column], color, name, size=5))
        for support in (best, *others[:1]):
            curve, series = support.curves[order, column], f"{name}, {support.candidate.model}"
            layers.append(
                plots.Line(found.axis[order], curve, color, dash=support is not best, series=series)
            )
    rival = " Dashes: the next." if others else ""
    caption = f"Lines: the first model of the table.{rival} A good one passes through the points."
    return Figure(Look("The best models", caption, found.axis_label, "Amplitude (a.u.)"), layers)


def residuals_figure(found: ModelComparison) -> Figure:
    """Of the species on which the first models differ most."""
    drawn, order = found.supports[:_MOST_DRAWN], np.argsort(found.axis)
    column = int(np.argmax(np.ptp([each.curves for each in drawn], axis=0).max(axis=0)))
    observed = found.amplitudes[order, column]
    layers: list[plots.Layer] = [plots.Rule(y=0)]
    for rank, support in enumerate(drawn):
        rest = 100 * (observed - support.curves[order, column]) / np.nanmax(np.abs(observed))
        label = f"{rank + 1}. {support.candidate.model}"
        layers.append(plots.Line(found.axis[order], rest, plots.series_color(rank + 5), label))
    caption = "The first models of the table. The right one leaves noise, and a wrong one a wave."
    title = f"What they leave of {found.species[column]}"
    return Figure(Look(title, caption, found.axis_label, "Residual (% of the maximum)"), layers)
