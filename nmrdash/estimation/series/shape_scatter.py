"""Line shapes that scatter from frame to frame in ways that no parameter describes.

Each frame's line is the fitted one times `1 + ε(t)`. The complex `ε` starts at zero, so that it
leaves the area alone, and its slope takes a random walk, as a wandering field would give. Its size
comes from the residuals by maximum likelihood. Integrating it out damps the later part of the FID:
with no scatter this is the matched filter, and with much it is the first points alone.
"""

import dataclasses
from collections.abc import Collection

import numpy as np
from scipy.optimize import brentq

from nmrdash.estimation.series.line_fit import LineFit
from nmrdash.models.lines import LineModel
from nmrdash.signal.regions import orthonormal, without
from nmrdash.signal.significance import MODEL_FALSE_ALARM, chi2_limit

# The times at which the slope may change, in units of the time that a line takes to decay.
_KNOTS = np.append(0.0, np.geomspace(0.04, 6, 15))
# The variances tried, relative to the one at which the largest mode equals the noise.
_VARIANCES = np.geomspace(1e-2, 1e10, 73)
# Changes of shape run on from frame to frame, and then do not average out. Their variance is
# taken this many times larger than the frames show one by one.
_COHERENCE = 4.0
INFLATIONS = (4.0, 12.0)
"""Limits on the growth of an amplitude's noise variance: that of integrals over about ±5 and ±15
widths. Yet fewer points would leave it to the baseline and to the neighbouring lines."""


def decay_times(lines: LineModel, shapes: np.ndarray) -> np.ndarray:
    """`[lines]` the time constant of the exponential with each line's energy, for `line_shapes`."""
    power = np.abs(shapes) ** 2
    return 2 * power.sum(axis=1) / (power.max(axis=1) + 1e-300) / lines.sweep_width_hz


def with_shape_scatter(
    fit: LineFit, scattering: Collection[int], most_inflation: float
) -> LineFit | None:
    """The same lines in a region that allows for the scatter of some; `None` if there is none."""
    lines, region = fit.lines, fit.observation.region
    shapes, time = lines.line_shapes(), np.arange(lines.points) / lines.sweep_width_hz
    progress = time / decay_times(lines, shapes)[:, None]
    steps = np.sqrt(np.append(1.0, np.gradient(_KNOTS)[1:]))[:, None]
    changes = region(shapes[:, None] * np.maximum(progress[:, None] - _KNOTS[:, None], 0) * steps)
    own, fitted = region(shapes), orthonormal(region(lines.shapes()))
    sizes = fit.amplitudes[:, lines.species_of_line].T ** 2
    residuals, spanned, roots = fit.residuals, fitted, []
    # The strongest line goes first, since its misfit reaches under the others.
    energies = sizes.sum(axis=1) * np.vecdot(own, own).real
    for line in sorted(scattering, key=lambda line: -energies[line]):
        size, new = sizes[line] / (sizes[line].max() + 1e-300), without(changes[line], spanned)
        if variance := _variance(residuals / np.sqrt(fit.noise_variance), new, size):
            # A frame weighs in the estimate as its squared amplitude does.
            root = changes[line] * np.sqrt(_COHERENCE * variance * size @ size / size.sum())
            roots.append(_limited(root, own[line], most_inflation))
            spanned = np.vstack([spanned, orthonormal(new)])
            residuals = without(residuals, spanned)
    if not roots:
        return None
    _, strengths, vectors = np.linalg.svd(np.vstack(roots), full_matrices=False)
    region = dataclasses.replace(region, damped=(vectors, 1 - 1 / np.sqrt(1 + strengths**2)))
    observation = dataclasses.replace(fit.observation, region=region)
    return LineFit.at(observation, lines, fit.noise_variance)


def _variance(residuals: np.ndarray, changes: np.ndarray, sizes: np.ndarray) -> float:
    """That of the coefficients of `changes` in the strongest frame, for residuals of unit noise."""
    _, strengths, vectors = np.linalg.svd(changes, full_matrices=False)
    if not (strengths[0] > 0 and sizes.any()):
        return 0.0
    power = np.abs(residuals @ vectors.conj().T) ** 2 / 2
    spread = 1 + _VARIANCES[:, None, None] * np.outer(sizes, (strengths / strengths[0]) ** 2)
    deviance = 2 * np.sum(np.log(spread) + power / spread, axis=(1, 2))
    best = int(np.clip(np.argmin(deviance), 1, len(deviance) - 2))
    if 2 * power.sum() - deviance[best] < chi2_limit(1, MODEL_FALSE_ALARM):
        return 0.0
    low, middle, high = deviance[best - 1 : best + 2]
    shift = np.clip((low - high) / (2 * max(low - 2 * middle + high, 1e-9)), -1, 1)
    return float(_VARIANCES[best] * (_VARIANCES[1] / _VARIANCES[0]) ** shift / strengths[0] ** 2)


def _limited(root: np.ndarray, shape: np.ndarray, most_inflation: float) -> np.ndarray:
    """The root of a line's scatter, scaled down if need be to keep to `most_inflation`."""
    _, strengths, vectors = np.linalg.svd(root, full_matrices=False)
    shares = np.abs(vectors.conj() @ shape) ** 2 / np.vdot(shape, shape).real

    def excess(log_factor: float) -> float:
        squares = strengths**2 * np.exp(2 * log_factor)
        return float(shares @ (squares / (1 + squares)) - 1 + 1 / most_inflation)

    if excess(0.0) <= 0:
        return root
    return root * np.exp(brentq(excess, -np.log(strengths[0]), 0.0, xtol=1e-3))
