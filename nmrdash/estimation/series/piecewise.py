"""`piecewise` (1D): each spectrum fitted alone, then generalised least squares."""

import dataclasses

import numpy as np

from nmrdash.estimation.fisher import frame_precisions
from nmrdash.estimation.gram import Gram
from nmrdash.estimation.series.blur import unless_blurred
from nmrdash.estimation.series.estimation import Estimation, two_stage
from nmrdash.estimation.series.line_fit import Observation
from nmrdash.estimation.series.scatter import fit_floors
from nmrdash.estimation.series.stages import Series
from nmrdash.estimation.solver import Solution, minimise_each
from nmrdash.models.lines import LineModel
from nmrdash.models.parameters import ParameterSet

# A frame's fit ends within about a third of a standard error, or after this many evaluations.
# Frames that need more hold next to no signal, and move a rate by a tenth of its error.
_TOLERANCE, _MOST_EVALUATIONS = 0.1, 8
# Frames are fitted in groups of about this many samples, whose atoms stay in the processor's cache.
_SAMPLES_AT_ONCE = 16_384
# In one frame a line's decay falls by at most this factor, and the phase moves by at most this.
_NARROWEST, _FARTHEST_RAD = 3, 1.0


def estimate(series: Series) -> Estimation:
    seen, variance = series.observation, series.line_fit.noise_variance
    lines, starts = _frame_lines(series.held(series.lines), len(seen.data))
    frames = _fit_frames(seen, lines, starts, variance)
    observed = np.array([frame.evaluation.detail for frame in frames])
    # A weight taken from a frame's own line widths would favour the frames that came out low.
    precision = frame_precisions(seen.region.basis(lines.basis()), series.start.curves) / variance
    stderr = np.sqrt(np.einsum("jss->js", np.linalg.pinv(precision, hermitian=True)))
    if seen.weights is not None:
        precision = precision * seen.weights[:, None, None]
    floors = fit_floors(series.kinetics.hierarchy.level.refitted(observed, precision))
    estimation = two_stage(floors.level, floors.level.covariance, floors, stderr, series.lines)
    if unsettled := sum(not frame.converged for frame in frames):
        note = f"The line shapes of {unsettled} weak frames did not settle."
        estimation = dataclasses.replace(estimation, notes=(note,))
    return unless_blurred(estimation, series)


def _fit_frames(
    seen: Observation, lines: LineModel, starts: np.ndarray, variance: float
) -> list[Solution]:
    root, target = (part * np.sqrt(variance) for part in lines.parameters.prior_root)
    step = max(_SAMPLES_AT_ONCE // lines.points, 1)

    def gram(frames: np.ndarray, values: np.ndarray) -> Gram:
        if (values == values[0]).all():  # As at the start.
            return Gram.of_factored(seen.basis(lines, values[0]), seen.data[frames])
        grams = [
            _gram(seen, lines, frames[first : first + step], values[first : first + step])
            for first in range(0, len(frames), step)
        ]
        products, projections = (np.concatenate([gram[part] for gram in grams]) for part in (0, 1))
        return grams[0]._replace(products=products, projections=projections)

    def evaluate(frames: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
        reduction = gram(frames, values).project()
        scores, information = reduction.frame_equations()
        rest = target - values @ root.T
        costs = reduction.costs + np.vecdot(rest, rest)
        return costs, scores + rest @ root, information + root.T @ root, reduction.amplitudes

    _, lower, upper = lines.parameters.search_space()
    tolerance = _TOLERANCE * variance + seen.rounding
    return minimise_each(evaluate, starts, lower, upper, tolerance, _MOST_EVALUATIONS)


def _gram(seen: Observation, lines: LineModel, frames: np.ndarray, values: np.ndarray) -> Gram:
    """Of each of these frames with the lines at its own `[frames, free]` values."""
    region = seen.region
    in_time = region.bins is None and region.damped is None
    basis = lines.factored_basis(values, implicit_powers=in_time)
    basis = basis._replace(atoms=region(basis.atoms))
    if basis.atoms.shape[-2] < basis.mixing.shape[-1]:
        return Gram.of_waves(basis, seen.data[frames], 1 / lines.sweep_width_hz)
    return Gram.of_factored(basis, seen.data[frames])


def _frame_lines(lines: LineModel, frames: int) -> tuple[LineModel, np.ndarray]:
    """The lines of one frame, and `[frames, free]` where the fit of the series left each frame's.

    The envelope stays as it is. The limits keep a frame with next to no signal from turning a
    line into something else.
    """
    changes_by_frame = (
        lines.pole_changes() if lines.trends else np.zeros((frames, len(lines.labels)))
    )
    lines = lines.stationary()
    parameters = lines.parameters
    starts = {p.name: np.full(frames, p.value) for p in parameters}
    limits = {"phase": parameters["phase"].value + _FARTHEST_RAD * np.array([-1, 1])}
    for label, width, change in zip(lines.labels, lines.widths_hz, changes_by_frame.T, strict=True):
        reach = width + lines.sweep_width_hz / lines.points
        hz, r2 = starts[f"frequency_{label}"], starts[f"r2_{label}"]
        hz += change.imag / (2 * np.pi)
        r2 -= change.real
        limits[f"frequency_{label}"] = np.array([hz.min() - reach, hz.max() + reach])
        limits[f"r2_{label}"] = np.array(
            [max(r2.min(), 0) / _NARROWEST, r2.max() + 2 * np.pi * reach]
        )
    changes: dict[str, dict] = {
        n: {"fixed": True} for n in parameters.names if n.startswith("envelope_")
    }
    for name, (lower, upper) in limits.items():
        if not changes_by_frame.any():
            lower, upper = max(lower, parameters[name].lower), min(upper, parameters[name].upper)
        changes[name] = {"lower": lower, "upper": upper}
    own: ParameterSet = parameters.changed(changes)
    table = np.array([starts[name] for name in own.free_names]).reshape(-1, frames).T
    return lines.with_parameters(own), table
