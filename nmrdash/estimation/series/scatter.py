"""How far the true amplitudes scatter about their curves, by restricted maximum likelihood.

The restricted likelihood allows for the fitted parameters. Without it the scatter would be too
small wherever they are many, as in the inputless model.
"""

from typing import NamedTuple

import numpy as np

from nmrdash.estimation.series.curves import CurveFit, fit_curves
from nmrdash.estimation.solver import Evaluation, bounded_step

_MOST_ROUNDS = 60
_FLOOR_IS_CLEAR = 4.0


class Scatter(NamedTuple):
    """The variance about a curve `m` is `(relative * m)² + floors²`; `floors` is `[species]`."""

    relative: float
    floors: np.ndarray

    def variance(self, curves: np.ndarray) -> np.ndarray:
        return (self.relative * curves) ** 2 + self.floors**2


def fit_scatter(
    fit: CurveFit,
    noise_precision: np.ndarray | None,
    relative: float | None = None,
    start: Scatter | None = None,
) -> tuple[CurveFit, Scatter, bool]:
    """Fit the curves and their scatter in turn. Also says whether the scatter settled.

    Args:
        noise_precision: `[species, species]` of the measured amplitudes. With `None`, as for a
            table, the floors are the noise: `start` then gives their first size.
        relative: A fixed relative scatter. Otherwise it is estimated, and a species gets a floor
            if it clearly needs one.
    """
    species = fit.observed.shape[1]
    start = start or Scatter(0.0, np.zeros(species))
    sizes = np.append(start.relative if relative is None else relative, start.floors) ** 2
    estimated = np.append(relative is None, sizes[1:] > 0)
    least = np.append(0.0, 1e-6 * sizes[1:] * (noise_precision is None))
    for attempt in range(_MOST_ROUNDS):
        scatter = Scatter(float(np.sqrt(sizes[0])), np.sqrt(sizes[1:]))
        if sizes.any() or attempt:
            precision = _precision(noise_precision, scatter.variance(fit.curves))
            fit = fit_curves(fit.model, fit.parameters, fit.observed, precision)
        here = _scoring(fit)
        if not np.isfinite(here.information).all():
            break
        step, gain = bounded_step(here, sizes, least, np.full(len(sizes), np.inf), ~estimated)
        if gain < 0.02 and (attempt or not sizes.any()):
            evidence = here.descent / np.sqrt(2 * np.diag(here.information) + 1e-300)
            evidence[estimated] = 0.0
            if relative is not None or evidence.max() < _FLOOR_IS_CLEAR:
                return fit, scatter, True
            estimated[np.argmax(evidence)] = True
            step, _ = bounded_step(here, sizes, least, np.full(len(sizes), np.inf), ~estimated)
        # Shorter steps end the see-saw that weights taken from the curves can set up.
        sizes = np.maximum(sizes + step * (1.0 if attempt < 8 else 0.4), least)
    return fit, scatter, False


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
