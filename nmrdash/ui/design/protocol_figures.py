"""Protocols drawn side by side. `both` maps "present", and perhaps "optimised", to each."""

from typing import Any

import numpy as np

from nmrdash.models.experiment import Experiment
from nmrdash.plots import Figure
from nmrdash.results.design_figures import PROTOCOL_COLORS, schedule_figure
from nmrdash.studies import design
from nmrdash.studies.design.protocols import is_clocked, is_pulsed
from nmrdash.studies.design.sweeps import span_about
from nmrdash.ui import kit
from nmrdash.ui.design.subjects import Subject
from nmrdash.ui.design.view import figure

_HEIGHT = 190


def protocol_figures(
    subject: Subject, both: dict[str, Experiment], approach: str
) -> dict[str, Figure]:
    more = {"schedule": schedule_figure(both), "robustness": _robustness(subject, both, approach)}
    return _signals(both) | more


def _signals(both: dict[str, Experiment]) -> dict[str, Figure]:
    """Each protocol's frames, on the same axes."""
    sizes = {label: each.amplitudes() for label, each in both.items()}
    scale = np.abs(sizes["present"]).max() or 1.0
    every = np.concatenate([each.ravel() for each in sizes.values()]) / scale
    axes = np.concatenate([each.model.schedule.axis for each in both.values()])
    look: dict[str, Any] = {"x": both["present"].model.axis_label, "y": "Relative amplitude"}
    look |= {"x_range": _padded(axes, 0.04), "y_range": _padded(every, 0.12), "height": _HEIGHT}
    figures = {"optimised": figure("Optimised protocol", "Not optimised yet.", **look)}
    for label, experiment in both.items():
        model, truth, values = experiment.model, experiment.truth, sizes[label] / scale
        axis = model.schedule.axis
        layers: list[kit.Layer] = []
        if "onset" in truth and "offset" in truth:
            layers.append(kit.Shade(truth["onset"], truth["offset"], label="stimulus"))
        for index, name in enumerate(model.species):
            color = kit.species_color(name, index)
            size = (7 if len(axis) < 30 else 4) + 3 * (index == 0 and len(model.species) == 2)
            layers.append(kit.Points(axis, values[:, index], color, name, size=size))
            if is_clocked(model):
                layers.append(kit.Line(axis, values[:, index], color, width=1, alpha=0.6))
        rounded = [float(f"{value:.3g}") for value in axis]
        _, first, counts = np.unique(rounded, return_index=True, return_counts=True)
        if not is_pulsed(model) and 0 < (repeated := counts > 1).sum() <= 8:
            first, texts = first[repeated], [f"×{count}" for count in counts[repeated]]
            layers.append(kit.Labels(axis[first], values[first].max(axis=1), texts))
        caption = "The signal of each frame. Both protocols have the same axes."
        figures[label] = figure(f"{label.title()} protocol", caption, *layers, **look)
    return figures


def _padded(values: np.ndarray, share: float) -> tuple[float, float]:
    margin = share * (np.ptp(values) or 1.0)
    return values.min() - margin, values.max() + margin


def _robustness(subject: Subject, both: dict[str, Experiment], approach: str) -> Figure:
    experiment, noise_sd, scatter, _ = subject.setup
    target, unit = subject.target, subject.unit
    values, log = span_about(experiment, target, 15)
    layers = []
    for label, each in both.items():
        bounds = design.sweep_bounds(each, noise_sd, target, {target: values}, scatter)
        sd = getattr(bounds, f"sd_{approach}")
        layers.append(
            kit.Line(values, 100 * sd / values if log else sd, PROTOCOL_COLORS[label], label)
        )
    return figure(
        "If the true value is another",
        "Where the lines cross, the gain is gone. Give a range of true values to widen it.",
        *layers,
        kit.Rule(x=experiment.truth[target], label="expected"),
        x=f"True {target} ({unit})" if unit else f"True {target}",
        y="SD (%)" if log else f"SD ({unit})" if unit else "SD",
        log_x=log,
        log_y=True,
        height=_HEIGHT,
    )
