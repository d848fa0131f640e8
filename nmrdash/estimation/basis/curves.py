"""Temporal models for the many species of a basis, of which most are weak."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nmrdash.estimation.covariance import invert_information
from nmrdash.estimation.series import curves
from nmrdash.estimation.series.curves import CurveFit
from nmrdash.models.analysis import Analysis
from nmrdash.models.metabolites import is_macromolecule
from nmrdash.models.parameters import Parameter, ParameterSet
from nmrdash.models.temporal import Block, CurveModel, TemporalModel
from nmrdash.models.temporal.acquisition import AcquiredModel
from nmrdash.signal.significance import MODEL_FALSE_ALARM, chi2_limit

CLEAR_SNR = 20.0
"""With the baseline unknown too, a weaker species' rate is uncertain by a fifth or more."""
# A weak species' prior SD: this share of the common value, or of 1 for what has no scale.
_PRIOR_SHARE = 0.5
# With a time constant below this share of the common one, it would stand in for the baseline.
_SHORTEST_SHARE = 0.25
# A search for the edges of a block tries about this many independent ones.
_BLOCKS_TRIED = 100


class Timing(NamedTuple):
    """The values of a block, and the priors that its edges have if the line widths gave them."""

    values: dict[str, float]
    priors: dict[str, tuple[float, float]]


def fit_course(
    model: TemporalModel, course: np.ndarray, precision: np.ndarray, fix: Mapping[str, float]
) -> CurveFit:
    """The model fitted to one species called `all`. Arrays are `[frames]`."""
    single = AcquiredModel(type(model)(("all",), model.schedule, **model.options))
    parameters = ParameterSet(single.parameters()).constrained(fix, {}, {})
    observed, weights = course[:, None], precision[:, None, None]
    return curves.first_curves(single, parameters, Analysis(model.name), observed, weights)


def block_timing(
    model: Block,
    analysis: Analysis,
    decays: tuple[np.ndarray, np.ndarray],
    amplitudes: np.ndarray,
    stderr: np.ndarray,
) -> Timing:
    """From the line widths if they show a block, since no metabolite changes as clearly."""
    usual = {p.name: p.value for p in model.parameters()}
    said = {**{name: mean for name, (mean, _) in analysis.priors.items()}, **analysis.start}
    edges = {name: x for name, x in (said | dict(analysis.fix)).items() if name in Block.shared}
    departures = (amplitudes - amplitudes.mean(axis=0)) / stderr
    leading = np.linalg.svd(departures, full_matrices=False)
    of_amplitudes = leading.U[:, 0] * leading.S[0], np.ones(len(amplitudes))
    for course, precision in (decays, of_amplitudes):
        # The block is a relative change, so the course is put on a level.
        fit = fit_course(model, course + 10 * np.ptp(course), precision, edges)
        flat = precision @ (course - np.average(course, weights=precision)) ** 2
        found = fit.parameters.as_dict()
        if flat - fit.cost > chi2_limit(2, MODEL_FALSE_ALARM / _BLOCKS_TRIED):
            break
    else:
        found["rise_all"] = usual[f"rise_{model.species[0]}"]
    step = model.schedule.span / (len(amplitudes) - 1)
    values = {name: found[name] for name in Block.shared}
    values |= {f"rise_{name}": max(found["rise_all"], step / 2) for name in model.species}
    free = [name for name in Block.shared if name not in analysis.named]
    return Timing(values, {name: (found[name], step) for name in free})


def first_curves(
    model: AcquiredModel,
    analysis: Analysis,
    observed: np.ndarray,
    precision: np.ndarray,
    timing: Timing | None = None,
) -> tuple[CurveFit, dict[str, float]]:
    """The fit, and the SDs of the priors that it gave to what the data would leave open.

    Amplitudes are not negative. Each species starts on the curve of its kind, metabolites or
    macromolecules, and a weak one has priors about that curve's values.
    """
    temporal, parameters = model.temporal, curves.temporal_parameters(model, analysis)
    if not isinstance(temporal, CurveModel):
        return curves.first_curves(model, parameters, analysis, observed, precision), {}
    *arguments, amplitudes = ([temporal.parameters()[i] for i in row] for row in temporal.places)
    start = _common_values(temporal, analysis, observed, precision, timing)
    unit = temporal.amplitudes(np.array([start.get(p.name, 1.0) for p in temporal.parameters()]))
    covariance = invert_information(np.einsum("js,jst,jt->st", unit, precision, unit))
    sizes = covariance.matrix @ np.einsum("js,jst,jt->s", unit, precision, observed)
    is_weak = ~(sizes > CLEAR_SNR * covariance.stderr)
    start |= {p.name: size for p, size in zip(amplitudes, sizes.tolist(), strict=True)}
    priors = dict(timing.priors) if timing else {}
    for row in arguments:
        for p, weak in zip(row, is_weak, strict=True):
            # A response of a few percent does not show how fast it rises.
            if p.name not in temporal.shared and (weak or (timing and p.name in timing.values)):
                priors[p.name] = start[p.name], _prior_sd(p, start[p.name])
    priors = {name: each for name, each in priors.items() if name not in analysis.named}
    changes: dict[str, dict] = {name: {"prior": each} for name, each in priors.items()}
    for name, (mean, _) in priors.items():
        if parameters[name].unit == "s" and parameters[name].lower > 0:
            changes[name]["lower"] = mean * _SHORTEST_SHARE
    changes |= {p.name: {"lower": 0.0} for p in amplitudes if p.name not in analysis.bounds}
    parameters = parameters.changed(changes).starting_at(start | dict(analysis.start))
    fit = curves.fit_curves(model, parameters, observed, precision)
    return fit, {name: sd for name, (_, sd) in priors.items()}


def _prior_sd(parameter: Parameter, value: float) -> float:
    has_scale = parameter.lower >= 0 and parameter.unit
    return _PRIOR_SHARE * (max(value, parameter.value / 10) if has_scale else max(abs(value), 1.0))


def _common_values(
    model: CurveModel,
    analysis: Analysis,
    observed: np.ndarray,
    precision: np.ndarray,
    timing: Timing | None,
) -> dict[str, float]:
    """For every species, the arguments of the curve that the sum of its kind follows."""
    names = [argument.name for argument in model.arguments()]
    if timing or not names:
        return timing.values | {f"delta_{s}": 0.0 for s in model.species} if timing else {}
    broad = np.array(list(map(is_macromolecule, model.species)))
    kinds = np.array([kind for kind in (~broad, broad) if kind.any()])
    # Each kind's pattern is that of the frames' sum, and the kinds are fitted to each frame.
    signs = np.sign(
        (precision @ observed[..., None])[..., 0] @ observed[np.argmax(model.schedule.axis)]
    )
    mean = (signs if model.signed else np.ones(len(signs))) @ observed
    patterns = kinds * mean
    information = patterns @ precision @ patterns.T
    inverse = np.linalg.pinv(information, hermitian=True)
    courses = (inverse @ patterns @ precision @ observed[..., None])[..., 0]
    shared = {name: value for name, value in analysis.fix.items() if name in model.shared}
    values: dict[str, float] = {}
    common: dict[str, float] = {}
    for number, kind in enumerate(kinds):
        weights = 1 / (inverse[:, number, number] + 1e-300)
        if not common or weights @ courses[:, number] ** 2 > chi2_limit(
            len(weights), MODEL_FALSE_ALARM
        ):
            common = fit_course(model, courses[:, number], weights, shared).parameters.as_dict()
            shared = {name: common[name] for name in model.shared}
        own = [name for name in names if name not in shared]
        for species in np.array(model.species)[kind]:
            values |= {f"{name}_{species}": common[f"{name}_all"] for name in own}
    return values | shared
