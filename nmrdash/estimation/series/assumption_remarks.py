"""Warnings and notes on what the user stated: fixed values, flip angles, lags and priors."""

from collections.abc import Iterable

import numpy as np

from nmrdash.estimation.series.assumptions import Assumptions
from nmrdash.estimation.series.effects import MainParameters
from nmrdash.estimation.series.screening import Kinetics
from nmrdash.models.analysis import Analysis
from nmrdash.models.temporal.acquisition import FLIP_SCALE, LAG
from nmrdash.reliability import Finding
from nmrdash.signal.significance import VERDICT_FALSE_ALARM, normal_limit

# A fixed value is worth a note if a tenth of it moves a main parameter by this many errors.
_NOTABLE_SENSITIVITY = 0.5

# Data that take less than this share off a prior's variance cannot contradict it.
_LEAST_GAIN = 1e-4
_CONTRADICTIONS = {
    "": (
        "fixed_value_contradicted",
        "The data contradict {name} = {value}, and prefer {instead}.",
        "Free it, or give it a prior.",
    ),
    FLIP_SCALE: (
        "flip_angle_contradicted",
        "The data prefer flip angles {instead} times those given.",
        "Calibrate them, or give flip_scale a prior.",
    ),
    LAG: (
        "lag_suspected",
        "The products seem to be read {instead} later against the substrate than stated.",
        "If they were, state it with lags_s=; if not, the model lacks a delay, such as transport.",
    ),
}
"""By parameter: the warning's code, its cause and its remedy."""


def of_fixed_values(
    assumptions: Assumptions, analysis: Analysis, main: MainParameters
) -> Iterable[str]:
    for name, sensitivity in assumptions.sensitivities.items():
        value, unit, slopes, preferred, stderr, _ = sensitivity
        if effect := assumptions.effects.get(name):
            instead = f"{preferred:.3g} ± {stderr:.2g} {unit}".strip()
            code, cause, remedy = _CONTRADICTIONS.get(name, _CONTRADICTIONS[""])
            cause = cause.format(name=name, value=f"{value:.3g} {unit}".strip(), instead=instead)
            if effect.matters:
                yield Finding(code, f"{cause} With that, {effect}. {remedy}")
            else:
                yield f"{cause} That moves no main parameter by more than its error."
        # A tenth of a value means nothing for a moment in time, which is given a second.
        step = 1.0 if unit == "s" and _is_moment(name, main) else value / 10
        effect = main.effect(step * np.array([slopes[each] for each in main.free]))
        is_default = name not in analysis.fix and name not in (FLIP_SCALE, LAG)
        if name != LAG and (is_default or effect.errors > _NOTABLE_SENSITIVITY):
            subject = "The flip angles are" if name == FLIP_SCALE else f"{name} is"
            held = f" was held at {value:.3g} {unit}".rstrip() + ", and" if is_default else ""
            more = "1 s later" if step == 1 else "10% higher"
            subject = f"{name}{held} is" if held else subject
            yield f"{subject} taken as exact. At {more}, {effect}."


def _is_moment(name: str, main: MainParameters) -> bool:
    return name == LAG or main.parameters[name].lower < 0


def of_priors(kinetics: Kinetics, analysis: Analysis, main: MainParameters) -> Iterable[str]:
    """A prior against the data: their difference has the variance that the data take off it."""
    level, count = kinetics.hierarchy.level, len(analysis.priors)
    for name, (mean, sd) in analysis.priors.items():
        if name not in main.free:
            continue
        at, value = main.free.index(name), level.parameters[name].value
        variance = level.covariance.matrix[at, at]
        gained = sd**2 - variance
        limit = normal_limit(VERDICT_FALSE_ALARM / count) ** 2 * kinetics.hierarchy.inflation
        if gained < _LEAST_GAIN * sd**2 or (value - mean) ** 2 < limit * gained:
            continue
        effect = main.effect(level.covariance.matrix[at] * (value - mean) / gained)
        alone = mean + (value - mean) * sd**2 / gained
        text = (
            f"The data contradict the prior of {name}, {mean:.3g} ± {sd:.2g}: alone they "
            f"give {alone:.3g}."
        )
        if effect.matters:
            yield Finding("prior_conflict", f"{text} Without it, {effect}. Check it, or widen it.")
        else:
            yield f"{text} That moves no main parameter by more than its error."
