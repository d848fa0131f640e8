"""A fit against an estimate that assumes no line shape (Hausman's test).

The start of a FID knows no shape. A short window whose first moment is zero reads a line's area
there whatever its width and place, as a very wide integral does. Applied to the residuals, it
gives what the fitted shapes have missed of each amplitude, with a known variance if they are right.
"""

from typing import NamedTuple

import numpy as np

from nmrdash.estimation.series.line_fit import Observation
from nmrdash.estimation.series.shape_scatter import decay_times
from nmrdash.estimation.series.stages import Series
from nmrdash.signal.significance import VERDICT_FALSE_ALARM, f_limit

# The window decays this many times faster than its line. At 4, a change of the width by a third
# moves its area by under 1%, and its error is about twice the fit's.
_FASTER = (4.0, 2.5, 1.5)
# A slower one is taken where a baseline or neighbours would multiply its variance by more.
_MOST_INFLATION = 9.0


class ShapeCheck(NamedTuple):
    """`[free parameters]` the shape-free estimates less the fitted ones, and which exceed chance."""

    shifts: np.ndarray
    is_significant: np.ndarray


def check_shapes(series: Series, tests: int) -> ShapeCheck:
    """The false-alarm rate is `VERDICT_FALSE_ALARM` for that many parameters together."""
    fit, level = series.line_fit, series.kinetics.hierarchy.level
    lines, seen, count = fit.lines, fit.observation, len(level.information)
    if fit.is_exact or not count:
        return ShapeCheck(np.zeros(count), np.zeros(count, bool))
    region = seen.region.undamped()
    own = lines.line_shapes()
    members = lines.species_of_line == np.arange(len(lines.species))[:, None]
    shapes = region(members @ own)
    damped = seen.region.damp(shapes)
    filters = _unit_response(seen.region.damp(damped), shapes)
    time = np.maximum(np.arange(lines.points) - region.skipped, 0) / lines.sweep_width_hz
    progress = time / decay_times(lines, own)[:, None]
    for faster in _FASTER:
        windows = own * (2 - (faster + 1) * progress) * np.exp((1 - faster) * progress)
        windows = _unit_response(region(members @ windows), shapes)
        if (np.vecdot(windows, windows) < _MOST_INFLATION * np.vecdot(filters, filters)).all():
            break
    plain = seen if seen.region.damped is None else Observation(seen.fids, region)
    basis = fit.shapes if plain is seen else plain.basis(lines, derivatives=False)
    atoms = basis.atoms.reshape(-1, basis.atoms.shape[-1])
    fitted = (basis.weights(fit.amplitudes) @ (atoms @ windows.view(complex).conj().T)).real
    missed = plain.data.view(float) @ windows.T - fitted
    weights = np.ones(len(missed)) if seen.weights is None else seen.weights
    noise = (
        fit.noise_variance * (windows - filters) @ (windows - filters).T / weights[:, None, None]
    )
    influence = level.influence
    flat = influence.reshape(missed.size, count)
    shifts = missed.ravel() @ flat
    # Where shapes or neighbours vary at random, the misses scatter by more than the noise.
    rest = missed - level.best.jacobian @ shifts
    if level.best.smoother is not None:
        rest -= level.best.smoother.solve(level.precision @ rest[..., None])[0][..., 0]
    squares = np.sum(rest**2 / (np.abs(noise.diagonal(axis1=1, axis2=2)) + 1e-300), axis=0)
    excess = np.where(level.is_tested, squares / np.maximum(level.species_spare, 1), 1.0)
    scale = np.sqrt(np.maximum(excess, 1.0))
    variance = np.vecdot(
        flat.T, ((noise * scale * scale[:, None]) @ influence).reshape(flat.shape).T
    )
    freedom = max(level.spare, 1) * (1 if scale.max() > np.sqrt(2) else 100)
    return ShapeCheck(
        shifts, shifts**2 > f_limit(1, freedom, VERDICT_FALSE_ALARM / tests) * variance
    )


def _unit_response(windows: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Real mixtures of the windows that read their own species as one, and the others as none."""
    windows, shapes = windows.view(float), shapes.view(float)
    response = windows @ shapes.T
    return np.linalg.solve(response + np.diag(1e-10 * np.diag(response) + 1e-200), windows)
