"""The frames of a present protocol beside those of an optimised one."""

from collections.abc import Mapping

import numpy as np

from nmrdash import plots
from nmrdash.io.schedules import flip_angles
from nmrdash.models.experiment import Experiment
from nmrdash.plots import Figure, Look
from nmrdash.studies.design.protocols import is_pulsed

PROTOCOL_COLORS = {"present": plots.DATA, "optimised": plots.FIT}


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
