"""The fifth stage: frames that lie far off the curves, and steps in the receiver's gain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nmrdash.estimation.series.curves import CLEAR_RUNS, CurveFit, fit_curves
from nmrdash.estimation.series.scatter import OUTLIER_WEIGHT, Scatter, ScatterFit, fit_scatter
from nmrdash.models.analysis import Analysis
from nmrdash.models.temporal.acquisition import gain_name
from nmrdash.signal.artefacts import LEAST_GAIN_STEP, GainStep
from nmrdash.signal.significance import MODEL_FALSE_ALARM, chi2_limit, f_limit, normal_limit

# More outliers than one frame in this many are a scatter, or a miss of the model.
_FRAMES_PER_OUTLIER, _MOST_OUTLIERS = 8, 12
# An outlier's chi-squared is this many times its neighbours'; a miss of the model runs on.
_ISOLATED = 4.0
# Among two others of its size, an outlier keeps about this share of its limit.
_DOUBTFUL, _MOST_DOUBTFUL = 0.3, 2
# Only the largest jumps between neighbouring frames are tried as steps.
_STEPS_TRIED = 2
# A step that the noise does not show must pass a stricter test, since a wrong model can mimic one.
_STEP_FALSE_ALARM = 1e-6
_LEAST_SPARE = 3
# A bolus never falls below the geometric mean of its neighbours; breathing may take it this far.
_DIP = 0.6


class Outlier(NamedTuple):
    """A frame, counted from 0, and its signal over what the other frames predict."""

    frame: int
    share: float


class Kinetics(NamedTuple):
    """The temporal model fitted to the amplitudes that the lines give.

    Attributes:
        start: Weighted by the noise alone, and by `weights` `[frames]`.
        hierarchy: With the amplitudes' scatter.
        unexplained_steps: The frames at which the signal steps in a way that its noise does not.
        unscreened: The same with the outliers at full weight, if there are any.
    """

    start: CurveFit
    hierarchy: ScatterFit
    weights: np.ndarray
    outliers: tuple[Outlier, ...] = ()
    unexplained_steps: tuple[int, ...] = ()
    unscreened: Kinetics | None = None


def screen(
    start: CurveFit, analysis: Analysis, steps: Sequence[GainStep] = (), is_table: bool = False
) -> Kinetics:
    """`steps` are those in the noise, by which the data have been divided."""

    def settled(fit: CurveFit) -> ScatterFit:
        return fit_scatter(fit, None if is_table else fit.precision, analysis.scatter)

    if len(start.observed) == 1:
        species = start.observed.shape[1]
        none = ScatterFit(start, Scatter(0.0, np.zeros(species)), True, np.zeros(1 + species, bool))
        return Kinetics(start, none, np.ones(1))
    unexplained: list[int] = []
    for step in steps:
        start = _with_step(start, step.frame)
        value, stderr = _estimate(settled(start), gain_name(step.frame))
        if abs(value - 1) < normal_limit(MODEL_FALSE_ALARM) * np.hypot(stderr, step.relative_error):
            known = {gain_name(step.frame): {"prior": (1.0, step.relative_error)}}
            parameters = start.parameters.changed(known)
            start = fit_curves(start.model, parameters, start.observed, start.precision)
        else:
            unexplained.append(step.frame)
    found = Kinetics(start, settled(start), np.ones(len(start.observed)), (), tuple(unexplained))
    if not (analysis.outliers and analysis.scatter is None):
        return found
    may_step = is_table or (_is_suspect(start) and not _dip(found.start))
    for frame in _largest_jumps(found.hierarchy.level) if may_step else ():
        stepped = _with_step(start, frame)
        if _is_step(hierarchy := settled(stepped), gain_name(frame)):
            found = Kinetics(stepped, hierarchy, found.weights, (), (*unexplained, frame))
            break
    return _without_outliers(found, settled, is_table)


def _without_outliers(
    found: Kinetics, settled: Callable[[CurveFit], ScatterFit], is_table: bool
) -> Kinetics:
    """Outliers mask each other, so a doubtful frame counts if a lesser one is then clear."""
    first, trial, frames = found, found, len(found.weights)
    for _ in range(min(max(frames // _FRAMES_PER_OUTLIER, 1), _MOST_OUTLIERS)):
        start = trial.start
        dip = None if is_table else _dip(start)
        is_suspect = dip or is_table or _is_suspect(start)
        if not is_suspect or start.spare - start.observed.shape[1] < _LEAST_SPARE:
            break
        frame = dip.frame if dip else int(np.argmax(_deletion_statistics(trial.hierarchy.level)))
        factors = np.ones(frames)
        factors[frame] = OUTLIER_WEIGHT / max(_squares(start)[frame], 10.0)
        without = start.refitted(start.observed, start.precision * factors[:, None, None])
        hierarchy = settled(without)
        excess = _excess(hierarchy, frame, None if is_table else start.precision[frame])
        if not dip and excess < _DOUBTFUL:
            break
        curve, seen = hierarchy.level.curves[frame] * start.present[frame], start.observed[frame]
        outlier = dip or Outlier(frame, float(seen @ curve / (curve @ curve + 1e-300)))
        trial = trial._replace(
            start=without,
            hierarchy=hierarchy,
            weights=trial.weights * factors,
            outliers=(*trial.outliers, outlier),
            unscreened=first,
        )
        if dip or excess > 1:
            found = trial
        elif len(trial.outliers) - len(found.outliers) > _MOST_DOUBTFUL:
            break
    return found


def _squares(fit: CurveFit) -> np.ndarray:
    """`[frames]` each one's part of the chi-squared."""
    return np.vecdot(fit.observed - fit.curves, fit.scores)


def _is_suspect(fit: CurveFit) -> bool:
    """Whether the noise fails to explain the series, or any one frame of it."""
    frames, species = fit.observed.shape
    return fit.misses or _squares(fit).max() > chi2_limit(species, 10 * MODEL_FALSE_ALARM / frames)


def _dip(level: CurveFit) -> Outlier | None:
    """A frame in which a substrate that the model leaves free lies far below both neighbours.

    Early in a series the products are too weak to contradict it, and no input can explain it.
    """
    if not level.model.inputs or len(level.observed) < 3:
        return None
    read = np.abs(level.model.schedule.pulses(len(level.model.species))[0][:, 0]) + 1e-300
    size, variance = level.observed[:, 0] / read, 1 / (level.precision[:, 0, 0] * read**2 + 1e-300)
    own, before, after = size[1:-1], size[:-2], size[2:]
    error = np.sqrt(variance[1:-1] + np.maximum(variance[:-2], variance[2:]))
    is_clear = np.minimum(before, after) - own > normal_limit(MODEL_FALSE_ALARM / len(size)) * error
    shares = np.where(is_clear, own / np.sqrt(np.abs(before * after) + 1e-300), 1.0)
    frame = int(np.argmin(shares))
    return Outlier(frame + 1, float(shares[frame])) if shares[frame] < _DIP else None


def _deletion_statistics(fit: CurveFit) -> np.ndarray:
    """`[frames]` by how much the chi-squared would fall without each."""
    covariance = fit.precision - fit.precision @ fit.curve_covariance @ fit.precision
    ridge = 1e-6 * fit.precision * np.eye(fit.scores.shape[1]) + 1e-200 * np.eye(
        fit.scores.shape[1]
    )
    return np.vecdot(fit.scores, np.linalg.solve(covariance + ridge, fit.scores[..., None])[..., 0])


def _excess(without: ScatterFit, frame: int, noise_precision: np.ndarray | None) -> float:
    """A frame's F statistic against all the others, over its limit; 0 unless it stands alone."""
    level, (frames, species) = without.level, without.level.observed.shape
    covariance = level.curve_covariance[frame] + np.diag(
        without.scatter.variance(level.curves[frame])
    )
    if noise_precision is not None:
        covariance = covariance + np.linalg.pinv(noise_precision, hermitian=True)
    residual = (level.observed[frame] - level.curves[frame]) * level.present[frame]
    statistic = residual @ np.linalg.lstsq(covariance, residual)[0]
    freedom = min(without.freedom, 1e6)
    limit = species * f_limit(species, freedom, MODEL_FALSE_ALARM / frames) * level.serial_inflation
    order = np.argsort(level.model.schedule.axis, kind="stable")
    place = int(np.flatnonzero(order == frame)[0])
    neighbours = _squares(level)[order[max(place - 1, 0) : place + 2]]
    is_isolated = without.settled and statistic > _ISOLATED * neighbours.max()
    return float(statistic / limit) if is_isolated else 0.0


def _largest_jumps(fit: CurveFit) -> list[int]:
    """The frames, with two or more on each side, before which the signal jumps most."""
    if fit.spare <= _LEAST_SPARE:
        return []
    frames = len(fit.curves)
    information = np.vecdot(fit.curves, (fit.precision @ fit.curves[..., None])[..., 0]) + 1e-300
    gains = np.vecdot(fit.curves, fit.scores) / information
    jumps = np.abs(np.diff(gains)) / np.sqrt(1 / information[1:] + 1 / information[:-1])
    known = fit.model.acquisition.gain_steps
    ranked = [frame for frame in (np.argsort(-jumps) + 1).tolist() if 1 < frame < frames - 1]
    is_large = np.abs(np.diff(gains)) > (LEAST_GAIN_STEP - 1) / 2
    return [f for f in ranked[:_STEPS_TRIED] if is_large[f - 1] and f not in known]


def _with_step(fit: CurveFit, frame: int) -> CurveFit:
    acquisition = fit.model.acquisition
    model = fit.model.acquired(acquisition._replace(gain_steps=(*acquisition.gain_steps, frame)))
    parameters = fit.parameters.within(model.rate_parameters())
    return fit_curves(model, parameters, fit.observed, fit.precision, fit.missing)


def _estimate(found: ScatterFit, name: str) -> tuple[float, float]:
    parameters = found.level.parameters
    stderr = found.level.covariance.stderr[parameters.free_names.index(name)]
    return parameters[name].value, float(stderr * np.sqrt(found.level.serial_inflation))


def _is_step(found: ScatterFit, name: str) -> bool:
    value, stderr = _estimate(found, name)
    limit = f_limit(1, min(found.freedom, 1e6), _STEP_FALSE_ALARM / len(found.level.curves))
    is_large = not 1 / LEAST_GAIN_STEP < value < LEAST_GAIN_STEP
    is_explained = found.settled and found.level.runs.evidence < CLEAR_RUNS
    return bool(is_large and is_explained and (value - 1) ** 2 > limit * stderr**2)
