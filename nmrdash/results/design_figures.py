"""The figures that the design page shares with the results of `design`."""

from collections.abc import Mapping, Sequence

import numpy as np

from nmrdash import plots
from nmrdash.io.schedules import flip_angles
from nmrdash.models.experiment import Experiment
from nmrdash.plots import Figure, Look
from nmrdash.studies.design.protocols import is_pulsed

PROTOCOL_COLORS = {"present": plots.DATA, "optimised": plots.FIT}
_MOST_NUMBERS = 14  # What fits under a correlation map.


def schedule_figure(both: Mapping[str, Experiment], stimulus: bool = False) -> Figure:
    """`both` maps "present", and perhaps "optimised", to each. `stimulus` draws its timing."""
    model = both["present"].model
    by_angle = is_pulsed(model) and model.schedule.flip_deg is not None
    layers: list[plots.Layer] = []
    for protocol, experiment in both.items():
        axis, color = experiment.model.schedule.axis, PROTOCOL_COLORS[protocol]
        if by_angle:
            for index, (name, angles) in enumerate(flip_angles(experiment).items()):
                own = name and protocol == "optimised"
                shade = plots.species_color(name, index) if own else color
                layers.append(plots.Line(axis, angles, shade, name if own else protocol))
        elif stimulus:
            edges = (experiment.truth[name] for name in ("onset", "offset"))
            on = np.searchsorted(list(edges), axis, side="right") == 1
            layers.append(plots.Line(axis, on, color, protocol))
        else:
            layers.append(plots.Points(axis, np.arange(1, len(axis) + 1), color, protocol))
    y = "Flip angle (°)" if by_angle else "Stimulus" if stimulus else "Frame"
    caption = "What each frame is set to."
    if by_angle:
        caption = "A small angle saves magnetisation for when it tells more."
    return Figure(Look("The schedule", caption, model.axis_label, y, height=190), layers)


def correlation_figure(names: Sequence[str], matrix: np.ndarray, title: str) -> Figure:
    """A parameter that is not identifiable has NaN in `matrix`."""
    places, (rows, columns) = np.arange(len(names)), np.nonzero(np.isnan(matrix))
    step = len(names) // _MOST_NUMBERS + 1
    look = Look(
        title,
        "Deep colours are hard to tell apart." + " Dots are not identifiable." * bool(len(rows)),
        x="Parameter, by its number",
        x_ticks=["" if place % step else str(place + 1) for place in range(len(names))],
        y_ticks=[f"{name} {place}" for place, name in enumerate(names, 1)],
        reverse_y=True,
        height=max(200, 15 * len(names) + 50),
    )
    image = plots.Image(places, places, matrix, "Correlation", diverging=True, limits=(-1, 1))
    return Figure(look, [image, plots.Points(columns, rows, size=3)])
