"""Numbers side by side over named positions: methods, protocols or approaches compared."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nmrdash import plots
from nmrdash.plots import Figure, Look


def side_by_side(
    look: Look,
    values: Mapping[str, Sequence[Any]],
    errors: Mapping[str, Sequence[Any]] | None = None,
    *,
    color: Callable[[str], str] | None = None,
    level: float | None = None,
) -> Figure:
    """Each series has a value, or `None`, for each of the look's `x_ticks`. `level` is dashed."""
    layers: list[plots.Layer] = []
    for index, (name, series) in enumerate(values.items()):
        x = np.arange(len(series)) + 0.5 * ((index + 0.5) / len(values) - 0.5)
        shade = color(name) if color else plots.series_color(index)
        error = errors[name] if errors else None
        layers.append(plots.Points(x, series, shade, name, error=error, size=8))
    return Figure(look, layers if level is None else [*layers, plots.Rule(y=level)])
