"""`piecewise` (1D): each spectrum fitted alone, then generalised least squares."""

import dataclasses

import numpy as np

from nmrdash.estimation.fisher import frame_precisions
from nmrdash.estimation.series.blur import unless_blurred
from nmrdash.estimation.series.curves import fit_curves
from nmrdash.estimation.series.estimation import Estimation, two_stage
from nmrdash.estimation.series.line_fit import Observation, fit_lines
from nmrdash.estimation.series.preparation import Series
from nmrdash.models.lines import LineModel


def estimate(series: Series) -> Estimation:
    seen, variance = series.observation, series.line_fit.noise_variance
    lines = _kept_near(series.lines)
    frames = [
        fit_lines(Observation(fid[None], seen.view), lines, variance, 0.01) for fid in seen.fids
    ]
    observed = np.concatenate([frame.amplitudes for frame in frames])
    # A weight taken from a frame's own line widths would favour the frames that came out low.
    precision = frame_precisions(seen.view.basis(lines.basis()), series.start.curves) / variance
    fit = fit_curves(series.start.model, series.start.parameters, observed, precision)
    stderr = np.sqrt(np.einsum("jss->js", np.linalg.pinv(precision, hermitian=True)))
    estimation = two_stage(fit, fit.covariance, fit.cost, stderr, lines)
    unsettled = sum(not frame.converged for frame in frames)
    notes = [f"The line shapes of {unsettled} weak frames did not settle."] * bool(unsettled)
    return unless_blurred(dataclasses.replace(estimation, notes=tuple(notes)), series)


def _kept_near(lines: LineModel) -> LineModel:
    """Limits under which a frame with next to no signal cannot turn a line into something else."""
    parameters, changes = lines.parameters, {}
    for label, hz, width in zip(lines.labels, lines.frequencies_hz, lines.widths_hz, strict=True):
        reach = width + lines.sweep_width_hz / lines.points
        r2 = parameters[f"r2_{label}"].value
        changes[f"frequency_{label}"] = {"lower": hz - reach, "upper": hz + reach}
        changes[f"r2_{label}"] = {"lower": r2 / 3, "upper": r2 + 2 * np.pi * reach}
    phase = parameters["phase"].value
    changes["phase"] = {"lower": phase - 1, "upper": phase + 1}
    for name, change in changes.items():
        change["lower"] = max(change["lower"], parameters[name].lower)
        change["upper"] = min(change["upper"], parameters[name].upper)
    return lines.with_parameters(parameters.changed(changes))
