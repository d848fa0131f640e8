"""The plots of amplitudes, of estimates and of bounds."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from nmrdash import plots
from nmrdash.estimation.fisher import crlb
from nmrdash.estimation.series.result import FitResult
from nmrdash.models import Experiment
from nmrdash.plots import Figure, Look
from nmrdash.results.figures import along_axis, shown_species, smooth_curves
from nmrdash.results.tables import with_unit
from nmrdash.studies.kinetics import separation_ratios
from nmrdash.ui.kinetics.settings import Fitted

_NORMAL_95 = 1.96
_MOST_COMPARED = 6
_SEPARATIONS_HZ = (1, 1.4, 1.9, 2.6, 3.6, 5, 7, 12, 40, 450)
_PASSING_ALANINE_HZ = (160, 175, 178.5, 181.5, 185, 200)


def curves(result: FitResult, truth: Experiment | None) -> Figure:
    title = "Metabolite curves" if truth is not None or result.analysis.preset else "Curves"
    is_crowded = len(result.curves) > 30
    last = (
        "Dashes: the truth." if truth else "Points: each frame." if is_crowded else "Bars: ±1 SE."
    )
    caption = f"Lines: {result.method.upper()}. {last}"
    axis, look = result.model.schedule.axis, along_axis(result, title, caption, "Amplitude (a.u.)")
    dense, fitted = smooth_curves(result, look.log_x)
    # Amplitudes that a frame cannot determine would dwarf the curves.
    is_drawn = result.measured_stderr < 2 * np.abs(result.curves).max()
    errors = np.where(is_drawn, result.measured_stderr, np.nan)
    measured = np.where(is_drawn, result.measured, np.nan)
    divisors = _divisors(truth.amplitudes() if truth else result.curves)
    measured, errors, fitted = measured / divisors, errors / divisors, fitted / divisors
    layers: list[plots.Layer] = []
    for index in shown_species(result):
        name = result.species[index]
        color = plots.species_color(name, index)
        label = name if divisors[index] == 1 else f"{name} ÷ {divisors[index]:g}"
        layers += [
            plots.Points(
                axis,
                measured[:, index],
                color,
                label,
                error=errors[:, index],
                bars=not is_crowded,
                size=3.5 if is_crowded else 6,
            ),
            plots.Line(dense, fitted[:, index], color, width=2, series=f"{label}, fitted"),
        ]
    if truth is not None:
        true = (truth.amplitudes() / divisors).T
        layers.append(plots.Line(axis, true, plots.TRUTH, dash=True, width=1, series="truth"))
    return Figure(look, layers)


def _divisors(amplitudes: np.ndarray) -> np.ndarray:
    """`[species]` ones, but a round number for a species that would dwarf all others."""
    sizes = np.nan_to_num(np.abs(amplitudes)).max(axis=0)
    divisors = np.ones(len(sizes))
    if len(sizes) > 1 and (second := np.sort(sizes)[-2]) > 0:
        allowed = [n for n in (4, 10, 30, 100) if n * second < sizes.max()]
        divisors[np.argmax(sizes)] = max(allowed, default=1)
    return divisors


def _family(fitted: Fitted, quantity: str) -> list[str]:
    """This parameter among those of its kind: every `k_`, say."""
    kind = quantity.partition("_")[0]
    family = [name for name in fitted.quantities if name.partition("_")[0] == kind]
    result = next(iter(fitted.results.values()))
    if result.analysis.basis is not None:
        ranked = sorted(
            family, key=lambda n: (n != quantity, np.nan_to_num(result[n].stderr, nan=np.inf))
        )
        return [name for name in family if name in ranked[:_MOST_COMPARED]]
    if fitted.truth is None:
        # One axis cannot show the error bars of values that are far apart.
        size = abs(result[quantity].value)
        alike = [n for n in family if size / 4 < abs(result[n].value) < 4 * size]
        family = [name for name in family if name == quantity or name in alike]
    first = max(family.index(quantity) + 1 - _MOST_COMPARED, 0)
    return family[first : first + _MOST_COMPARED]


def estimates(fitted: Fitted, quantity: str) -> Figure:
    """Each estimator's 95% intervals; in a simulation, about the truth and over the bound."""
    family, results = _family(fitted, quantity), fitted.results
    places, truths = np.arange(len(family)), np.zeros(len(family))
    first = next(iter(results.values()))
    kind, ticks = first.label(quantity, shift=False), [first.label(name) for name in family]
    if all(named := [re.fullmatch(r"(.+? creatine|.+?) (?:of|to) (.+)", tick) for tick in ticks]):
        kind, ticks = named[0][1], [found[2] for found in named]  # type: ignore[index]
    layers: list[plots.Layer] = []
    caption = "95% bars. If they lie apart, check the residuals."
    if fitted.truth is not None:
        truths = np.array([fitted.truth.truth[name] for name in family])
        bounds = crlb(fitted.truth, fitted.noise_sd, "2d", fitted.scatter).sd
        reach = np.nan_to_num([_NORMAL_95 * bounds[name] for name in family], posinf=0)
        x = np.add.outer(places, [-0.42, -0.42, 0.42, 0.42]).ravel()
        y = np.outer(reach, [0, 1, 1, 0]).ravel()
        layers = [plots.Band(x, -y, y, plots.BOUND, "CRLB"), plots.Rule(y=0, label="truth")]
        kind += " − truth"
        caption = "95% bars should cross the truth. The box is the shortest honest bar."
    for index, (method, result) in enumerate(results.items()):
        value, stderr = np.array([result[name][:2] for name in family]).T
        # An estimate with no error is no result, and must not look like an exact one.
        value = np.where(np.isfinite(stderr), value - truths, np.nan)
        x = places + 0.76 * ((index + 0.5) / len(results) - 0.5)
        color, error = plots.method_color(method), _NORMAL_95 * stderr
        size = 11 if len(results) < 4 else 7
        layers.append(plots.Points(x, value, color, method.upper(), error=error, size=size))
    names = [method.upper() for method in results]
    title = " against ".join(names) if len(names) == 2 else "Estimates"
    axis = with_unit(kind, result[quantity].unit)
    return Figure(Look(title, caption, y=axis, x_ticks=ticks), layers)


@dataclass(frozen=True)
class _Kinetics:
    """Simulations that differ only in their noise or separation have the same curve of ratios."""

    key: tuple[object, ...]
    experiment: Experiment = field(compare=False)


@lru_cache(maxsize=64)
def _ratios(
    kinetics: _Kinetics, separations_hz: tuple[float, ...]
) -> dict[float, dict[str, float]]:
    """By separation and parameter. The experiment's own separation costs little more."""
    wanted = sorted({*separations_hz, kinetics.experiment.truth["frequency_lactate"]})
    ratios = separation_ratios(kinetics.experiment, wanted)
    return {hz: {name: ratios[name][i] for name in ratios} for i, hz in enumerate(wanted)}


def bound_ratio(truth: Experiment, quantity: str) -> Figure:
    model, now = truth.model, truth.truth["frequency_lactate"]
    key = (*truth.parameters.values, model.schedule.flip_deg, model.options["input"])
    kinetics = _Kinetics((*key, truth.lines.points), truth)
    passes = quantity.endswith("alanine") or 140 < now < 220
    grid = _SEPARATIONS_HZ + _PASSING_ALANINE_HZ * passes
    ratios = _ratios(kinetics, grid)
    ratios = ratios if now in ratios else ratios | _ratios(kinetics, (now,))
    separations, here = np.union1d(grid, [now]), ratios[now][quantity]
    curve = np.array([ratios[hz][quantity] for hz in separations.tolist()])
    top = np.max(curve[np.isfinite(curve)], initial=1.5)
    layers = [
        plots.Line(separations, curve, plots.BOUND, quantity, width=2.2),
        plots.Points(now, here, plots.TRUTH, "this simulation", size=11),
        plots.Rule(y=1, color=plots.DATA),
    ]
    caption = "Neither way of fitting can determine this parameter here."
    if np.isfinite(here):
        caption = f"Frame by frame (1D) has {here:.2f} times the error of a joint fit (2D)."
    elif here > 0:
        caption = "Only a joint fit (2D) can determine it here; frame by frame cannot."
    look = Look(
        "What a joint fit gains",
        caption,
        x="Lactate from pyruvate (Hz)",
        y="CRLB, 1D / 2D",
        log_x=True,
        y_range=(0.9, 1.15 * min(top, 20)),
    )
    return Figure(look, layers)
