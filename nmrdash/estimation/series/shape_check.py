"""A fit against an estimate that assumes no line shape (Hausman's test).

The start of a FID knows no shape. A short window whose first moment is zero reads a line's area
there whatever its width and place, as a very wide integral does. Applied to the residuals, it
gives what the fitted shapes have missed of each amplitude, with a known variance if they are right.
"""

from typing import NamedTuple

import numpy as np

from nmrdash.estimation.covariance import invert_information
from nmrdash.estimation.series.line_fit import Observation
from nmrdash.estimation.series.shape_scatter import decay_times
from nmrdash.estimation.series.stages import Series
from nmrdash.estimation.series.trends import LINEAR, covariates_of
from nmrdash.models.line_basis import R2
from nmrdash.signal.significance import VERDICT_FALSE_ALARM, f_limit

# The window decays this many times faster than its line. At 4, a change of the width by a third
# moves its area by under 1%, and its error is about twice the fit's.
_FASTER = (4.0, 2.5, 1.5)
# A slower one is taken where a baseline or neighbours would multiply its variance by more.
_MOST_INFLATION = 9.0


class ShapeCheck(NamedTuple):
    """`[free parameters]` twice.

    Attributes:
        shifts: The shape-free estimates less the fitted ones, where that exceeds chance, else 0.
        suspected: The bias that a change of the widths may cause, too slight to be in the model.
    """

    shifts: np.ndarray
    suspected: np.ndarray


def check_shapes(series: Series, tests: int) -> ShapeCheck:
    """The false-alarm rate is `VERDICT_FALSE_ALARM` for that many parameters together."""
    fit, level = series.line_fit, series.kinetics.hierarchy.level
    lines, seen, count = fit.lines, fit.observation, len(level.information)
    if fit.is_exact or not count:
        return ShapeCheck(np.zeros(count), np.zeros(count))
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
    fitted = (
        basis.weights(fit.amplitudes) @ (basis.flat_atoms @ windows.view(complex).conj().T)
    ).real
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
    limit = f_limit(1, freedom, VERDICT_FALSE_ALARM / tests)
    return ShapeCheck(np.where(shifts**2 > limit * variance, shifts, 0.0), _suspected_bias(series))


def _suspected_bias(series: Series) -> np.ndarray:
    """How far a common trend of the widths would move each estimate, less what chance explains.

    A trend just too weak to be added can still bias a rate by two errors. Counting what exceeds
    twice its own variance, as Akaike's criterion would, leaves most sound fits as they are.
    """
    fit, level = series.line_fit, series.kinetics.hierarchy.level
    lines, names = fit.lines, fit.lines.parameters.free_names
    widths = np.array([name.startswith("r2_") for name in names], dtype=float)
    is_followed = series.chosen.shapes_scatter or any(trend.kind == R2 for trend in lines.trends)
    if is_followed or not (series.analysis.moving and widths.any()):
        return np.zeros(len(level.information))
    covariates = covariates_of(fit, level.model.temporal)
    table = np.array([covariates[name] for name in LINEAR if name in covariates]).reshape(
        -1, len(fit.amplitudes)
    )
    scores, information = fit.reduction.frame_equations()
    along = information @ widths
    moves = fit.gram.amplitude_sensitivity(fit.reduction).mT @ level.influence
    # The other line parameters follow a trend, and so take up part of it.
    cross = table @ along
    following = cross @ invert_information(information.sum(axis=0)).matrix
    own = invert_information(table * (along @ widths) @ table.T - following @ cross.T).matrix
    slopes = table @ (widths @ moves) - following @ moves.sum(axis=0)
    shifts = (table @ (scores @ widths) - following @ scores.sum(axis=0)) @ own @ slopes
    variance = fit.residual_variance * np.vecdot(slopes.T, (own @ slopes).T)
    return np.sign(shifts) * np.sqrt(np.maximum(shifts**2 - 2 * variance, 0.0))


def _unit_response(windows: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Real mixtures of the windows that read their own species as one, and the others as none."""
    windows, shapes = windows.view(float), shapes.view(float)
    response = windows @ shapes.T
    return np.linalg.inv(response + np.diag(1e-10 * np.diag(response) + 1e-200)) @ windows
