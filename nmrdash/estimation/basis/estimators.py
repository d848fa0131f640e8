"""The estimators that suit a basis set. Its lines overlap, so none can be integrated."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from nmrdash.estimation.basis.baseline import PROFILES, Baseline
from nmrdash.estimation.basis.shapes import ShapeFit, with_baseline
from nmrdash.estimation.basis.stages import BasisSeries
from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.series import hml
from nmrdash.estimation.series.curves import misfit_is_clear
from nmrdash.estimation.series.effects import Effect
from nmrdash.estimation.series.estimation import Estimation, two_stage
from nmrdash.estimation.series.likelihood import JointFit, solve
from nmrdash.estimation.series.scatter import fit_floors, refit_scatter
from nmrdash.models.basis_model import BasisModel
from nmrdash.models.metabolites import is_macromolecule
from nmrdash.models.temporal import Constant

# The search ends within about a fifth of a standard error of each parameter.
_PRECISION = 0.04
_MOST_ROUNDS = 3
# In one frame the decay (1/s) changes by less than this, the phase by less than 1 rad, and the
# frequency by less than a width.
_FARTHEST_DECAY = 30.0


def hierarchical(series: BasisSeries) -> Estimation:
    """Alternate between the scatter, which needs only amplitudes, and the fit to all the data."""
    shapes, found = series.shapes, series.kinetics.hierarchy
    seen, model, variance = shapes.seen, shapes.model, shapes.variance
    for _ in range(_MOST_ROUNDS):
        level, scatter = found.level, found.scatter.variance(found.level.curves)
        fit = solve(seen, model, level.model, level.parameters, variance, scatter, None, _PRECISION)
        model, measured = fit.lines, fit.gram.free_amplitudes  # type: ignore[attr-defined]
        moved = measured - level.observed
        # What all frames share changes no scatter.
        moved -= seen.baseline.courses @ (seen.baseline.courses.T @ moved)
        if not found.estimated.any() or np.vdot(moved, level.precision @ moved[..., None]) < 1.0:
            break
        precision = np.broadcast_to(fit.gram.overlaps / variance, level.precision.shape).copy()
        found = refit_scatter(found, level.refitted(measured, precision), precision)
    estimation = _of_joint_fit(series, fit)
    estimation = dataclasses.replace(estimation, covariance=fit.covariance.scaled(found.inflation))
    return hml.with_scatter(estimation, found, series.analysis.scatter)


def joint(series: BasisSeries) -> Estimation:
    shapes, start = series.shapes, series.kinetics.start
    arguments = shapes.seen, shapes.model, start.model, start.parameters, shapes.variance
    fit = solve(*arguments, precision=_PRECISION)
    estimation = _of_joint_fit(series, fit)
    rest = estimation.measured - estimation.curves
    cost = np.vdot(rest, fit.gram.overlaps @ rest[..., None]) / shapes.variance
    follows = not misfit_is_clear(cost, start.spare)
    return dataclasses.replace(estimation, amplitudes=estimation.curves, follows_model=follows)


def _of_joint_fit(series: BasisSeries, fit: JointFit[BasisModel]) -> Estimation:
    measured, stderr = fit.gram.free_amplitudes, series.shapes.amplitude_stderr  # type: ignore[attr-defined]
    if len(measured) == 1:
        errors = fit.parameters.spread(fit.covariance.stderr[: len(fit.parameters.free)])
        measured, stderr = fit.amplitudes, errors[None, : measured.shape[1]]
    model, best = series.kinetics.start.model, fit.best
    return Estimation(
        *(model, fit.parameters, best.inputs, fit.covariance, fit.converged),
        *(best.amplitudes, fit.amplitudes, measured, stderr, fit.lines),
    )


def varpro(series: BasisSeries) -> Estimation:
    """Shapes shared by all frames, with free amplitudes; then generalised least squares."""
    shapes = series.shapes.refitted(_PRECISION)
    return _of_amplitudes(series, shapes, shapes.amplitudes, shapes.precision)


def piecewise(series: BasisSeries) -> Estimation:
    """Each frame with a phase, a frequency and widths of its own; then as `varpro`.

    The baseline, the envelope and the groups' offsets stay as all frames together gave them.
    """
    shapes = series.shapes.refitted(_PRECISION)
    seen, model, gram = shapes.seen, shapes.model, shapes.gram
    changes = model.decay_changes(model.parameters.values) if model.covariates else 0 * seen.sets
    alone, empty = model.stationary(), Baseline.of(seen.region, 0.0)
    now = alone.parameters.as_dict()
    reach = {"phase": 1.0, "frequency": model.widths_hz[0], "r2": _FARTHEST_DECAY}
    observed, precision = [], []
    for frame, curve in enumerate(series.kinetics.start.curves):
        values = now | {"r2": now["r2"] + changes[frame]}
        limits = {
            name: {"value": values[name], "upper": values[name] + room}
            | {"lower": max(values[name] - room, min(alone.parameters[name].lower, values[name]))}
            for name, room in reach.items()
            if not alone.parameters[name].fixed
        }
        own = dataclasses.replace(
            seen, fids=seen.fids[[frame]], sets=seen.sets[[frame]], baseline=empty, weights=None
        )
        vars(own)["data"] = gram.rest[[frame]]
        first = ShapeFit(
            own, alone.with_parameters(alone.parameters.changed(limits)), shapes.variance
        )
        observed.append(first.refitted().amplitudes[0])
        # A weight taken from a frame's own widths would favour the frames that came out low.
        at_curve = first.gram.reduce(curve[None])
        cross = at_curve.cross_information[0]
        taken = cross @ invert_information(at_curve.line_equations()[1]).matrix @ cross.T
        precision.append((first.gram.overlaps[0] - taken) * gram.weights[frame] / shapes.variance)
    return _of_amplitudes(series, shapes, np.array(observed), np.array(precision))


def _of_amplitudes(
    series: BasisSeries, shapes: ShapeFit, observed: np.ndarray, precision: np.ndarray
) -> Estimation:
    """The estimate is linear in the amplitudes, which err with the noise and with the shapes."""
    floors = fit_floors(series.kinetics.hierarchy.level.refitted(observed, precision))
    fit, root = floors.level, shapes.model.parameters.prior_root[0]
    information = shapes.projection.line_equations()[1] / shapes.variance + root.T @ root
    of_shapes = invert_information(information)
    by_shapes = np.tensordot(fit.influence, shapes.gram.amplitude_sensitivity(), ((0, 1), (0, 1)))
    cross = by_shapes @ of_shapes.matrix
    own = fit.covariance.matrix + cross @ by_shapes.T
    covariance = Covariance(
        np.block([[own, cross], [cross.T, of_shapes.matrix]]),
        block_diag(fit.covariance.null_directions, of_shapes.null_directions),
    )
    variances = np.linalg.pinv(precision, hermitian=True).diagonal(axis1=1, axis2=2)
    stderr = np.sqrt(variances * shapes.gram.weights[:, None])
    return two_stage(fit, covariance, floors, stderr, shapes.model)


ESTIMATORS: dict[str, Callable[[BasisSeries], Estimation]] = {
    "hml": hierarchical,
    "piecewise": piecewise,
    "varpro": varpro,
    "joint": joint,
}


def estimate(series: BasisSeries, method: str) -> Estimation:
    """For one spectrum the methods are the same.

    Constant amplitudes are those under the stiffer baseline. Their errors are those under the
    likeliest one, and include the difference between the two.
    """
    estimator = joint if series.dataset.frames == 1 else ESTIMATORS[method]
    likeliest = estimator(series)
    if not (isinstance(likeliest.model.temporal, Constant) and series.stiff_scale):
        return likeliest
    seen, sds = series.shapes.seen, series.shapes.seen.baseline.sds.copy()
    kept = np.flatnonzero(sds[0])
    sds[0, kept] = series.stiff_scale * PROFILES[0, kept]
    shapes = with_baseline(seen, likeliest.lines, dataclasses.replace(seen.baseline, sds=sds))  # type: ignore[arg-type]
    shapes = dataclasses.replace(shapes, variance=series.shapes.variance)
    stiff = estimator(dataclasses.replace(series, shapes=shapes))
    shifts = np.zeros(len(likeliest.covariance.matrix))
    before, after = (each.parameters.free_field("value") for each in (likeliest, stiff))
    shifts[: len(after)] = before - after
    names = [name for name in stiff.model.species if not is_macromolecule(name)]
    names = [f"amplitude_{name}" for name in names]
    effect = Effect.largest(stiff.parameters, shifts, likeliest.covariance.stderr, names)
    note = f"With a more flexible baseline, {effect}. The errors include such differences."
    matrix = likeliest.covariance.matrix + np.outer(shifts, shifts)
    return dataclasses.replace(
        stiff,
        covariance=likeliest.covariance._replace(matrix=matrix),
        notes=(*stiff.notes, note) if effect.matters else stiff.notes,
    )
