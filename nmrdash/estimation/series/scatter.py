"""How far the true amplitudes scatter about their curves, by restricted maximum likelihood.

The restricted likelihood allows for the fitted parameters. Without it the scatter would be too
small wherever they are many, as in the inputless model.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from nmrdash.estimation.series.curves import CLEAR_RUNS, CurveFit, fit_curves
from nmrdash.estimation.solver import Evaluation, bounded_step

_MOST_ROUNDS = 40
_FLOOR_IS_CLEAR = 4.0
_LARGE_SCATTER = 0.12


class Scatter(NamedTuple):
    """The variance about a curve `m` is `(relative * m)² + floors²`; `floors` is `[species]`."""

    relative: float
    floors: np.ndarray

    def variance(self, curves: np.ndarray) -> np.ndarray:
        return (self.relative * curves) ** 2 + self.floors**2


class ScatterFit(NamedTuple):
    """The curves under their scatter, and whether the two settled."""

    level: CurveFit
    scatter: Scatter
    settled: bool
    estimated: np.ndarray


def fit_scatter(
    fit: CurveFit, noise_precision: np.ndarray | None, relative: float | None = None
) -> ScatterFit:
    """Fit the curves and their scatter in turn.

    Departures that run on from frame to frame are no scatter: the model misses the curves. To
    weigh them by their relative size would hand the fit to the faint tails, so each species then
    gets a constant variance, its floor, and no relative one.

    Args:
        noise_precision: `[species, species]` of the measured amplitudes. With `None`, as for a
            table, the floors are the noise and start from that of `fit`.
        relative: A fixed relative scatter. Otherwise it is estimated, and a species gets a floor
            if it clearly needs one.
    """
    is_table = noise_precision is None
    sizes = np.append((relative or 0.0) ** 2, is_table / np.diag(fit.precision[0]))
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
    runs_on = found.level.runs.evidence > (2.0 if is_large else CLEAR_RUNS)
    if runs_on or is_large or not found.settled:
        constant = _settle(fit, noise_precision, sizes, floors, floors)
        if runs_on or not found.settled or _deviance(constant.level) < _deviance(found.level):
            return constant
    return found


def refit_scatter(found: ScatterFit, fit: CurveFit, noise_precision: np.ndarray) -> ScatterFit:
    """Settle the same kind of scatter again, for amplitudes that have moved."""
    sizes = np.append(*found.scatter) ** 2
    return _settle(fit, noise_precision, sizes, found.estimated, found.estimated)


def _deviance(fit: CurveFit) -> float:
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
    least, estimated = np.append(0.0, 1e-6 * sizes[1:]), estimated.copy()
    for attempt in range(_MOST_ROUNDS):
        scatter = Scatter(float(np.sqrt(sizes[0])), np.sqrt(sizes[1:]))
        if sizes.any() or attempt:
            precision = _precision(noise_precision, scatter.variance(fit.curves))
            fit = fit_curves(fit.model, fit.parameters, fit.observed, precision)
            fit = dataclasses.replace(fit, noise_precision=noise_precision)
        here = _scoring(fit)
        if not np.isfinite(here.information).all():
            break
        step, gain = bounded_step(here, sizes, least, np.full(len(sizes), np.inf), ~estimated)
        if sizes[0] > 1 and attempt > 3:  # Amplitudes that do not even keep their sign.
            break
        if gain < 0.02 and (attempt or not sizes.any()):
            evidence = here.descent / np.sqrt(2 * np.diag(here.information) + 1e-300)
            evidence[estimated | ~allowed] = 0.0
            if evidence.max() < _FLOOR_IS_CLEAR:
                return ScatterFit(fit, scatter, True, estimated)
            estimated[np.argmax(evidence)] = True
            step, _ = bounded_step(here, sizes, least, np.full(len(sizes), np.inf), ~estimated)
        # Shorter steps end the see-saw that weights taken from the curves can set up.
        sizes = np.maximum(sizes + step * (1.0 if attempt < 8 else 0.4), least)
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
    descent = (fit.scores**2 - fit.score_variance).ravel() @ flat
    return Evaluation(0.0, descent, flat.T @ (coupling @ design).reshape(flat.shape))
