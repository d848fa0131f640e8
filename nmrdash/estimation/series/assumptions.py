"""What a fit took as known: how much the answer depends on it, and whether the data agree.

Fixed values, the flip angles and the moment at which the products were read are each let go in
turn. One linearisation gives all their slopes and score tests; a fit with the value free follows
only where the score is suspicious.
"""

from typing import NamedTuple

import numpy as np

from nmrdash.estimation.inputs import best_curves
from nmrdash.estimation.series.curves import CurveFit, fit_curves
from nmrdash.estimation.series.effects import Effect
from nmrdash.estimation.series.scatter import ScatterFit, fit_scatter
from nmrdash.estimation.series.screening import Kinetics
from nmrdash.models.analysis import Analysis
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.temporal.acquisition import FLIP_SCALE, LAG, AcquiredModel
from nmrdash.models.temporal.conversion import PulsedModel
from nmrdash.signal.significance import VERDICT_FALSE_ALARM, normal_limit

# A wrong value inflates the scatter and so hides in the score test, which therefore only screens.
_SUSPICIOUS = normal_limit(4 * VERDICT_FALSE_ALARM)
# The other parameters imitate a value entirely if they leave less than this of its information.
_IMITATED = 1e-7


class Sensitivity(NamedTuple):
    """The part that one value, taken as known, has in a fit.

    Attributes:
        slopes: The derivative of each free parameter by the value.
        preferred, preferred_stderr: What the data alone make of it; NaN if they cannot tell.
        contradicted: Whether the two differ by more than chance.
    """

    value: float
    unit: str
    slopes: dict[str, float]
    preferred: float
    preferred_stderr: float
    contradicted: bool


class Assumptions(NamedTuple):
    """By name, each value's sensitivity and, where it is contradicted, the effect of freeing it."""

    sensitivities: dict[str, Sensitivity]
    effects: dict[str, Effect]


def check_assumptions(
    kinetics: Kinetics, analysis: Analysis, main: list[str], unseen: tuple[str, ...], is_table: bool
) -> Assumptions:
    """A wrong value can show as outliers, so it is tested with those at full weight too."""
    checked = _check(kinetics, kinetics.hierarchy, analysis, main, unseen, is_table)
    if kinetics.unscreened is not None:
        other = _check(kinetics.unscreened, kinetics.hierarchy, analysis, main, unseen, is_table)
        for name in other.effects.keys() - checked.effects.keys():
            checked.sensitivities[name] = other.sensitivities[name]
            checked.effects[name] = other.effects[name]
    # Flip angles and lags can stand in for a wrong fixed value; the better explanation is kept.
    scores = {
        name: abs(each.preferred - each.value) / each.preferred_stderr
        for name, each in checked.sensitivities.items()
        if each.contradicted and checked.effects[name].matters
    }
    for name in scores.keys() & {FLIP_SCALE, LAG}:
        if scores[name] < max(scores.values()):
            del checked.effects[name]
    return checked


def _check(
    kinetics: Kinetics,
    reported: ScatterFit,
    analysis: Analysis,
    main: list[str],
    unseen: tuple[str, ...],
    is_table: bool,
) -> Assumptions:
    found, level = kinetics.hierarchy, kinetics.hierarchy.level
    model, parameters = _with_acquisition(level)
    ends = tuple(f"_{species}" for species in unseen)
    names = [p.name for p in parameters if p.fixed and not p.name.endswith(ends)]
    if not (names and main and np.isfinite(level.cost)):
        return Assumptions({}, {})
    wide = parameters.changed({name: {"fixed": False} for name in names})
    pull = (level.precision @ level.observed[..., None])[..., 0]
    jacobian = best_curves(model, wide, wide.free_field("value"), level.precision, pull).jacobian
    listed, free = (each.free_names for each in (wide, level.parameters))
    columns = jacobian[..., [listed.index(name) for name in names]]
    flat = columns.reshape(level.observed.size, -1)
    slopes = -level.influence.reshape(len(flat), -1).T @ flat
    whole = np.vecdot(flat.T, (level.precision @ columns).reshape(flat.shape).T)
    left = whole - np.vecdot(slopes.T, (level.information @ slopes).T)
    own_scores = level.scores.ravel() @ level.best.jacobian.reshape(len(flat), -1)
    root, target = level.parameters.prior_root
    own_scores += (target - root @ level.parameters.free_field("value")) @ root
    scores = level.scores.ravel() @ flat + own_scores @ slopes
    checked = Assumptions({}, {})
    fixed = max(len(set(names) - {FLIP_SCALE, LAG}), 1)
    for column, name in enumerate(names):
        if not whole[column] > 0:
            continue
        value, preferred, stderr, effect = parameters[name].value, np.nan, np.nan, None
        if left[column] > _IMITATED * whole[column]:
            preferred = value + scores[column] / left[column]
            stderr = np.sqrt(found.inflation / left[column])
            if abs(scores[column]) > _SUSPICIOUS * np.sqrt(left[column]):
                freed = _freed(
                    kinetics.start, reported, model, parameters, name, analysis, main, is_table
                )
                preferred, stderr, effect = freed
        limit = normal_limit(VERDICT_FALSE_ALARM / (1 if name in (FLIP_SCALE, LAG) else fixed))
        contradicted = effect is not None and abs(preferred - value) > limit * stderr
        by_name = dict(zip(free, slopes[:, column].tolist(), strict=True))
        checked.sensitivities[name] = Sensitivity(
            value,
            parameters[name].unit,
            by_name,
            float(preferred),
            float(stderr),
            bool(contradicted),
        )
        if effect is not None and contradicted:
            checked.effects[name] = effect
    return checked


def _with_acquisition(level: CurveFit) -> tuple[AcquiredModel, ParameterSet]:
    """The model with the flip angles' factor and the products' lag, fixed unless they were free."""
    temporal, known = level.model.temporal, level.parameters
    is_pulsed = isinstance(temporal, PulsedModel)
    wanted = []
    if temporal.schedule.flip_deg is not None and (is_pulsed or temporal.options.get("pulses")):
        wanted.append(FLIP_SCALE)
    if is_pulsed and len(temporal.species) > 1:
        wanted.append(LAG)
    model = level.model.acquired(level.model.acquisition.estimating(*wanted))
    return model, known.within(p._replace(fixed=True) for p in model.rate_parameters())


def _freed(
    start: CurveFit,
    before: ScatterFit,
    model: AcquiredModel,
    parameters: ParameterSet,
    name: str,
    analysis: Analysis,
    main: list[str],
    is_table: bool,
) -> tuple[float, float, Effect | None]:
    """The value and its error with it free, and what that does to the main parameters."""
    value, own = parameters[name].value, parameters[name]
    limits = {"lower": min(own.lower, value), "upper": max(own.upper, value)}
    parameters = parameters.changed({name: {"fixed": False, **limits}})
    fit = fit_curves(model, parameters, start.observed, start.precision, start.missing)
    after = fit_scatter(fit, None if is_table else start.precision, analysis.scatter)
    if not (after.settled and after.level.converged):
        return np.nan, np.nan, None
    moved, old = after.level.parameters, before.level.parameters
    if moved[name].value >= moved[name].upper and name != LAG:  # It only imitates something else.
        return np.nan, np.nan, None
    stderr = after.level.covariance.stderr[moved.free_names.index(name)]
    shifts = np.array([moved[each].value - old[each].value for each in old.free_names])
    errors = before.level.covariance.stderr * np.sqrt(before.inflation)
    effect = Effect.largest(old, shifts, errors, main)
    return moved[name].value, stderr * np.sqrt(after.inflation), effect
