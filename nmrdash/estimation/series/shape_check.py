"""A fit against an estimate that assumes no line shape (Hausman's test).

The start of a FID knows no shape. A short window whose first moment is zero reads a line's area
there whatever its width and place, as a very wide integral does. Applied to the residuals, it
gives what the fitted shapes have missed of each amplitude, with a known variance if they are right.
"""

from typing import NamedTuple

import numpy as np

from nmrdash.estimation.series.shape_scatter import decay_times
from nmrdash.estimation.series.stages import Series
from nmrdash.signal.significance import VERDICT_FALSE_ALARM, f_limit

# The window decays this many times faster than its line. A change of the width by a third then
# moves its area by under 1%, and its error is about twice the fit's.
_FASTER = 4.0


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
    own = lines.line_shapes()
    time = np.maximum(np.arange(lines.points) - seen.region.skipped, 0) / lines.sweep_width_hz
    rates = 1 / decay_times(lines, own)[:, None]
    windows = own * (2 - (_FASTER + 1) * rates * time) * np.exp((1 - _FASTER) * rates * time)
    members = lines.species_of_line == np.arange(len(lines.species))[:, None]
    windows, shapes = (seen.region(members @ rows).view(float) for rows in (windows, own))
    # Each species' window reads its own line as one, and the other lines as nothing.
    windows = np.linalg.pinv(windows @ shapes.T, 1e-10) @ windows
    atoms = fit.shapes.atoms.reshape(-1, fit.shapes.atoms.shape[-1])
    fitted = (fit.shapes.weights(fit.amplitudes) @ (atoms @ windows.view(complex).conj().T)).real
    missed = seen.data.view(float) @ windows.T - fitted
    weights = np.ones(len(missed)) if seen.weights is None else seen.weights
    noise = windows @ windows.T - np.linalg.pinv(shapes @ shapes.T, 1e-10)
    noise = fit.noise_variance * noise / weights[:, None, None]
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
