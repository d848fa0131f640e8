"""The plots of amplitudes, of estimates and of bounds."""

import numpy as np

from nmrdash.estimation.fisher import crlb
from nmrdash.estimation.series.result import FitResult
from nmrdash.models import Experiment
from nmrdash.plots import Look
from nmrdash.plots.figure import Figure
from nmrdash.results.figures import along_axis, smooth_curves
from nmrdash.results.tables import with_unit
from nmrdash.studies.kinetics import separation_ratios
from nmrdash.ui import kit
from nmrdash.ui.kinetics.settings import Fitted

_NORMAL_95 = 1.96
# Closest around 180 Hz, where lactate passes alanine.
_SEPARATIONS_HZ = (
    0.5,
    1,
    1.5,
    2.2,
    3.2,
    4.5,
    6.5,
    10,
    16,
    30,
    70,
    140,
    170,
    176,
    179,
    184,
    190,
    220,
    450,
)


def curves(result: FitResult, truth: Experiment | None) -> Figure:
    title = "Metabolite curves" if truth is not None or result.analysis.preset else "Curves"
    caption = f"Points: each frame alone, ±1 SE. Lines: the {result.method.upper()} fit."
    caption += " Dashed: the truth." * (truth is not None)
    axis, look = result.model.schedule.axis, along_axis(result, title, caption, "Amplitude (a.u.)")
    dense, fitted = smooth_curves(result, look.log_x)
    layers: list[kit.Layer] = []
    for index, name in enumerate(result.species):
        color = kit.species_color(name, index)
        error = result.measured_stderr[:, index]
        # The bars of lines that cannot be told apart would dwarf the curves.
        error = np.where(error < 2 * np.abs(result.curves).max(), error, np.nan)
        size = 3.5 if len(axis) > 30 else 6
        layers += [
            kit.Points(axis, result.measured[:, index], color, name, error=error, size=size),
            kit.Line(dense, fitted[:, index], color, width=2),
        ]
    if truth is not None:
        layers.append(kit.Line(axis, truth.amplitudes().T, kit.TRUTH, dash=True, width=1))
    return Figure(look, layers)


def estimates(fitted: Fitted, quantity: str) -> Figure:
    layers: list[kit.Layer] = []
    caption = "Bars are 95% intervals. Where they lie apart, look at the residuals."
    if fitted.truth is not None:
        true = fitted.truth.truth[quantity]
        bound = _NORMAL_95 * crlb(fitted.truth, fitted.noise_sd, "2d", fitted.scatter).sd[quantity]
        layers = [
            kit.Band(
                [-1, len(fitted.results)], true - bound, true + bound, kit.BOUND, "Cramér–Rao"
            ),
            kit.Rule(y=true, label="truth", width=1.6),
        ]
        caption = (
            "A 95% bar should cross the truth. An honest one is as long as the band, or longer."
        )
    for position, (method, result) in enumerate(fitted.results.items()):
        estimate = result[quantity]
        # An estimate with no error is no result, and must not look like an exact one.
        value = estimate.value if np.isfinite(estimate.stderr) else np.nan
        color, error = kit.method_color(method), _NORMAL_95 * estimate.stderr
        layers.append(kit.Points(position, value, color, error=error, size=13))
    names = [method.upper() for method in fitted.results]
    title = f"{names[0]} against {names[1]}" if len(names) > 1 else f"{names[0]} estimate"
    y = with_unit(quantity, estimate.unit)
    return Figure(Look(title, caption, x="Estimator", y=y, x_ticks=names), layers)


def bound_ratio(truth: Experiment, quantity: str) -> Figure:
    _, now, _, passing = truth.lines.frequencies_hz
    *ratios, here = separation_ratios(truth, [*_SEPARATIONS_HZ, now])[quantity]
    separations = np.array([*_SEPARATIONS_HZ, now])
    order = np.argsort(separations)
    curve = np.array([*ratios, here])[order]
    top = np.max(curve[np.isfinite(curve)], initial=1.5)
    layers = [
        kit.Line(separations[order], curve, kit.BOUND, quantity, width=2.2),
        kit.Points(now, here, kit.TRUTH, "this simulation", size=11),
        kit.Labels(0.62 * passing, np.interp(179, separations[order], curve), "passes alanine"),
        kit.Rule(y=1, color=kit.DATA),
    ]
    caption = "Neither way of fitting can determine this parameter here."
    if np.isfinite(here):
        caption = f"Fitting frame by frame (1D) has {here:.2f} times the error of a joint fit (2D)."
    elif here > 0:
        caption = "Here only a joint fit (2D) can determine it; frame by frame (1D) cannot."
    look = Look(
        "What a joint fit gains",
        caption,
        x="Separation of lactate from pyruvate (Hz)",
        y="CRLB ratio, 1D / 2D",
        log_x=True,
        y_range=(0.9, 1.15 * min(top, 20)),
    )
    return Figure(look, layers)
