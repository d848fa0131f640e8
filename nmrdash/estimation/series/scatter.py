"""How far the true amplitudes scatter about their curves, by restricted maximum likelihood.

The restricted likelihood allows for the fitted parameters. Without it the scatter would be too
small wherever they are many, as in the inputless model.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from nmrdash.estimation.series.curves import CLEAR_RUNS, CurveFit
from nmrdash.estimation.solver import Evaluation, bounded_step
from nmrdash.signal.significance import MODEL_FALSE_ALARM, normal_limit

OUTLIER_WEIGHT = 1e-4
"""A frame that is weighed down has less than this weight."""
_MOST_ROUNDS = 40
# Full steps for this many rounds. Shorter ones then end the see-saw that weights taken from the
# curves can set up.
_FULL_STEPS, _SHORT_STEP = 8, 0.4
# The variances have settled when a step would gain less than this in −2 log L.
_SETTLED = 0.05
# A scatter within one standard error of zero is not worth a refit.
_NONE_SHOWN = 1.0
# A species gets a floor if its score test passes this; the score is skewed, hence the margin.
_FLOOR_IS_CLEAR = normal_limit(MODEL_FALSE_ALARM / 10)
# A relative scatter above this is itself a sign of a miss, so weaker evidence of runs confirms one.
_LARGE_SCATTER, _SOME_RUNS = 0.12, normal_limit(0.05)
# A table's noise variance stays above this share of its first estimate.
_LEAST_NOISE = 1e-6


class Scatter(NamedTuple):
    """The variance about a curve `m` is `(relative * m)² + floors²`; `floors` is `[species]`."""

    relative: float
    floors: np.ndarray

    def variance(self, curves: np.ndarray) -> np.ndarray:
        return (self.relative * curves) ** 2 + self.floors**2


class ScatterFit(NamedTuple):
    """The curves under their scatter, whether the two settled, and which sizes were estimated."""

    level: CurveFit
    scatter: Scatter
    settled: bool
    estimated: np.ndarray

    @property
    def freedom(self) -> float:
        """The degrees of freedom of the amplitudes' variance (Satterthwaite's approximation)."""
        level = self.level
        spare = level.spare / max(int(np.count_nonzero(self.estimated)), 1)
        if level.noise_precision is None:
            return max(spare, 2.0) if self.scatter.floors.any() else np.inf
        total, noise = (
            p.diagonal(axis1=1, axis2=2) for p in (level.precision, level.noise_precision)
        )
        weights = total * level.curves**2 * level.is_tested
        share = np.vdot(weights, 1 - total / (noise + 1e-300)) / (weights.sum() + 1e-300)
        return max(spare, 2.0) / max(share**2, 1e-6) if self.estimated.any() else np.inf

    @property
    def inflation(self) -> float:
        """The factor on the variances with which ±1.96 standard errors is a 95% interval.

        It allows for serial correlation, and for a scatter that few frames have measured.
        """
        if not self.estimated.any():
            return 1.0
        student = stdtrit(min(self.freedom, 1e6), 0.975) / normal_limit(0.05)
        return float(self.level.serial_inflation * student**2)


def fit_scatter(
    fit: CurveFit, noise_precision: np.ndarray | None, relative: float | None = None
) -> ScatterFit:
    """Fit the curves and their scatter in turn.

    Departures that run on from frame to frame are no scatter: the model misses the curves. To
    weigh them by their relative size would hand the fit to the faint tails, so each species then
    gets a constant variance, its floor, and no relative one.

    Args:
        noise_precision: `[frames, species, species]` of the measured amplitudes. With `None`, as
            for a table, the floors are the noise and start from that of `fit`.
        relative: A fixed relative scatter. Otherwise it is estimated, and a species gets a floor
            if it clearly needs one.
    """
    is_table = noise_precision is None
    sizes = np.append((relative or 0.0) ** 2, is_table / np.diag(fit.precision.max(axis=0)))
    floors = np.append(False, fit.is_tested)
    only_relative = np.append(relative is None, floors[1:] & is_table)
    if relative is not None:
        return _settle(fit, noise_precision, sizes, only_relative, only_relative)
    everything = floors | only_relative
    if fit.model.signed:  # Where a curve crosses zero, its errors do not vanish with it.
        return _settle(fit, noise_precision, sizes, floors, everything)
    found = _settle(fit, noise_precision, sizes, only_relative, everything)
    is_large = found.scatter.relative > _LARGE_SCATTER
    # A large scatter is itself a sign of a miss, so it takes less to confirm one.
    runs_on = found.level.runs.evidence > (_SOME_RUNS if is_large else CLEAR_RUNS)
    if runs_on or is_large or not found.settled:
        constant = _settle(fit, noise_precision, sizes, floors, floors)
        if runs_on or not found.settled or deviance(constant.level) < deviance(found.level):
            return constant
    return found


def fit_floors(fit: CurveFit) -> ScatterFit:
    """If any species misses its curve, give each the constant scatter that it shows itself."""
    sizes, floors = np.zeros(1 + fit.observed.shape[1]), np.append(False, fit.is_tested)
    found = _settle(fit, fit.precision, sizes, np.zeros(len(sizes), bool), floors)
    if not found.estimated.any() or (found.estimated == floors).all():
        return found
    return _settle(found.level, fit.precision, np.append(*found.scatter) ** 2, floors, floors)


def refit_scatter(found: ScatterFit, fit: CurveFit, noise_precision: np.ndarray) -> ScatterFit:
    """Settle the same kind of scatter again, for amplitudes that have moved."""
    sizes = np.append(*found.scatter) ** 2
    return _settle(fit, noise_precision, sizes, found.estimated, found.estimated)


def deviance(fit: CurveFit) -> float:
    """−2 log L of the amplitudes, less a constant."""
    if fit.missing is not None:
        return fit.cost - float(np.log(fit.precision.diagonal(axis1=1, axis2=2)[fit.present]).sum())
    return fit.cost - float(np.linalg.slogdet(fit.precision)[1].sum())


def _settle(
    fit: CurveFit,
    noise_precision: np.ndarray | None,
    sizes: np.ndarray,
    estimated: np.ndarray,
    allowed: np.ndarray,
) -> ScatterFit:
    """Fisher scoring in the squared sizes, `[1 + species]`.

    The `estimated` ones move, and an `allowed` one joins them if it is clearly needed.
    """
    if noise_precision is None:  # A table has no noise of its own to carry its frames' weights.
        own = np.where(fit.present, fit.precision.diagonal(axis1=1, axis2=2), np.nan)
        weights = (own / np.nanmedian(own, axis=0))[np.arange(len(own)), fit.present.argmax(axis=1)]
        weights[~(weights < OUTLIER_WEIGHT)] = 1.0
    least, estimated = np.append(0.0, _LEAST_NOISE * sizes[1:]), estimated.copy()
    for attempt in range(_MOST_ROUNDS):
        scatter = Scatter(float(np.sqrt(sizes[0])), np.sqrt(sizes[1:]))
        if sizes.any() or attempt:
            precision = _precision(noise_precision, scatter.variance(fit.curves))
            if noise_precision is None:
                precision *= weights[:, None, None]
            fit = fit.refitted(fit.observed, precision)
            fit = dataclasses.replace(fit, noise_precision=noise_precision)
        here = _scoring(fit)
        if not np.isfinite(here.information).all():
            break
        step, gain = bounded_step(here, sizes, least, np.full(len(sizes), np.inf), ~estimated)
        if sizes[0] > 1 and attempt > 3:  # Amplitudes that do not even keep their sign.
            break
        if gain < (_SETTLED if attempt else _NONE_SHOWN) and (attempt or not sizes.any()):
            evidence = here.negative_gradient / np.sqrt(2 * np.diag(here.information) + 1e-300)
            evidence[estimated | ~allowed] = 0.0
            if evidence.max() < _FLOOR_IS_CLEAR:
                return ScatterFit(fit, scatter, True, estimated)
            estimated |= evidence >= _FLOOR_IS_CLEAR
            step, _ = bounded_step(here, sizes, least, np.full(len(sizes), np.inf), ~estimated)
        sizes = np.maximum(sizes + step * (1.0 if attempt < _FULL_STEPS else _SHORT_STEP), least)
    return ScatterFit(fit, scatter, False, estimated)


def _precision(noise_precision: np.ndarray | None, variance: np.ndarray) -> np.ndarray:
    identity = np.eye(variance.shape[1])
    if noise_precision is None:
        return identity / variance[:, None, :]
    return np.linalg.inv(identity + noise_precision * variance[:, None, :]) @ noise_precision


def _scoring(fit: CurveFit) -> Evaluation:
    """The slope and curvature of the restricted likelihood in the squared sizes."""
    frames, species = fit.observed.shape
    design = np.empty((frames, species, 1 + species))
    design[..., 0], design[..., 1:] = fit.curves**2, np.eye(species)
    flat = design.reshape(frames * species, -1)
    left = np.sqrt(fit.score_variance / (np.einsum("jss->js", fit.precision) + 1e-300))
    coupling = fit.precision**2 * left[:, :, None] * left[:, None, :]
    score = (fit.scores**2 - fit.score_variance).ravel() @ flat
    return Evaluation(0.0, score, flat.T @ (coupling @ design).reshape(flat.shape))
