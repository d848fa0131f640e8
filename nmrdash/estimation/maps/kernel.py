"""Levenberg–Marquardt in every voxel, for the inputless model and the single exponentials.

Voxels are fitted side by side in lanes, the last axis of each array, so that the inner loops use
vector instructions. A lane that has converged takes the next voxel.
"""

from typing import NamedTuple

import numpy as np

from nmrdash.jit import kernel

INPUTLESS, DECAY, DIFFUSION, RECOVERY = range(4)
_LANES, _MOST_STEPS, _IDLE_STEPS, _DIFFERENCE, _MOST_DAMPING = 64, 100, 3, 1e-6, 1e8
# A step that promises under this chi-squared is within a third of an error, and is taken unseen.
_LAST_GAIN, _IDLE_GAIN = 0.1, 1e-4
MAGNITUDE_FLOOR = 1.45
"""The signed root of `y² − this σ²` has about no bias over a curve that decays into the noise."""


class Model(NamedTuple):
    """All values are `matrix @ free + constant`. `scales` are the free ones' least usual sizes.

    `places` is `[arguments + 1, species]`, where each species of an exponential finds its own.
    """

    kind: int
    is_magnitude: bool
    axis: np.ndarray
    places: np.ndarray
    matrix: np.ndarray
    constant: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    scales: np.ndarray
    prior_root: np.ndarray
    prior_target: np.ndarray


class _Lanes(NamedTuple):
    """`[frames, species, lanes]` data, and signals per Mz, both in noise SDs; and the Mz `left`.

    `substrate` is `[2, frames, lanes]`: its Mz and that one's variance.
    """

    data: np.ndarray
    read: np.ndarray
    left: np.ndarray
    substrate: np.ndarray


@kernel
def rician(size: float) -> tuple[float, float]:
    """The mean and variance of a magnitude, in noise SDs. The mean is good to 0.3%."""
    square = size * size
    excess = 1 + (np.pi / 2 - 1) / (1 + square * (0.38 + 0.055 * square))
    return np.sqrt(square + excess), 2 - excess


@kernel
def _exponentials(
    model: Model, lanes: _Lanes, values: np.ndarray, out: np.ndarray, variances: np.ndarray
) -> None:
    frames, species, width = lanes.data.shape
    for s in range(species):
        for v in range(width):
            first, size = values[model.places[0, s], v], values[model.places[-1, s], v]
            rate = first if model.kind == DIFFUSION else 1 / first
            for f in range(frames):
                curve, variance = np.exp(-rate * model.axis[f]), 1.0
                if model.kind == RECOVERY:
                    curve = 1 - values[model.places[1, s], v] * curve
                expected = size * curve * lanes.read[f, s, v]
                if model.is_magnitude:
                    expected, variance = rician(expected)
                out[s * frames + f, v] = (lanes.data[f, s, v] - expected) * (
                    lanes.read[f, s, v] != 0
                )
                variances[s * frames + f, v] = variance


@kernel
def _fill_substrate(model: Model, lanes: _Lanes, v: int) -> None:
    """It is interpolated where it was not excited."""
    data, read, _, out = lanes
    last = -1
    for f in range(len(data)):
        if read[f, 0, v]:
            size, error = data[f, 0, v], 1 / read[f, 0, v]
            if model.is_magnitude:
                size = size * size - MAGNITUDE_FLOOR
                size = np.sign(size) * np.sqrt(abs(size))
            out[0, f, v], out[1, f, v] = size * error, error * error
            for gap in range(last + 1, f):
                since = model.axis[gap] - model.axis[last]
                share = since / (model.axis[f] - model.axis[last]) if last >= 0 else 1.0
                for row in range(2):
                    out[row, gap, v] = (
                        share * out[row, f, v] + (1 - share) * out[row, max(last, 0), v]
                    )
            last = f
    for gap in range(last + 1, len(data)):
        out[0, gap, v], out[1, gap, v] = out[0, max(last, 0), v], out[1, max(last, 0), v]


@kernel
def _taps(loss: float, r1: float, step: float) -> tuple[float, float, float]:
    """What a product keeps over a step, and gains per `k` from the substrate at its two ends."""
    loss, r1 = max(loss * step, 1e-3), r1 * step
    kept, gap = np.exp(-r1), r1 - loss
    whole = -np.expm1(-r1) / r1 if abs(r1) > 1e-9 else 1.0
    passed = kept * (np.expm1(gap) / gap if abs(gap) > 1e-9 else 1.0)
    later = (passed - whole) / np.expm1(-loss)
    return kept, step * (whole - later), step * later


@kernel
def _inputless(
    model: Model, lanes: _Lanes, values: np.ndarray, out: np.ndarray, variances: np.ndarray
) -> None:
    """The innovations of a Kalman filter, whose squares sum to the misfit with the substrate free.

    The state is the substrate's Mz and the products'. Its covariance has only its lower half.
    """
    data, read, left, substrate = lanes
    frames, count, width = data.shape
    state, covariance = np.empty((count, width)), np.zeros((count, count, width))
    decayed, earlier, new = state.copy(), state.copy(), state.copy()
    kept, old, column = state.copy(), state.copy(), state.copy()
    loss, weight, step = values[:count].sum(axis=0), np.empty(width), np.inf
    for v in range(width):
        state[0, v], covariance[0, 0, v] = substrate[0, 0, v], substrate[1, 0, v]
        for x in range(1, count):
            state[x, v] = values[2 * count - 2 + x, v]
    for f in range(frames):
        if f:
            if not 1 - 1e-9 < (model.axis[f] - model.axis[f - 1]) / step < 1 + 1e-9:
                step = model.axis[f] - model.axis[f - 1]
                for x in range(1, count):
                    for v in range(width):
                        taps, k = _taps(loss[v], values[count - 1 + x, v], step), values[x - 1, v]
                        decayed[x, v], earlier[x, v], new[x, v] = taps[0], k * taps[1], k * taps[2]
            for x in range(1, count):
                for v in range(width):
                    kept[x, v] = left[f - 1, x, v] * decayed[x, v]
                for v in range(width):
                    old[x, v] = left[f - 1, 0, v] * earlier[x, v]
                for v in range(width):
                    inflow = old[x, v] * state[0, v] + new[x, v] * substrate[0, f, v]
                    state[x, v] = kept[x, v] * state[x, v] + inflow
                for y in range(1, x + 1):
                    for v in range(width):
                        own = kept[y, v] * covariance[x, y, v] + old[y, v] * covariance[x, 0, v]
                        fed = kept[y, v] * covariance[y, 0, v] + old[y, v] * covariance[0, 0, v]
                        weight[v] = kept[x, v] * own + old[x, v] * fed
                    for v in range(width):
                        covariance[x, y, v] = weight[v] + new[x, v] * new[y, v] * substrate[1, f, v]
            for v in range(width):
                state[0, v], covariance[0, 0, v] = substrate[0, f, v], substrate[1, f, v]
            for x in range(1, count):
                for v in range(width):
                    covariance[x, 0, v] = new[x, v] * substrate[1, f, v]
        for x in range(1, count):
            place = (x - 1) * frames + f
            if model.is_magnitude:
                for v in range(width):
                    size = read[f, x, v] * state[x, v]
                    mean, variance = rician(size)
                    slope = read[f, x, v] * size / mean
                    scale = 1 / np.sqrt(1 + slope * slope * covariance[x, x, v])
                    out[place, v] = (data[f, x, v] - mean) * scale * (read[f, x, v] != 0)
                    variances[place, v], weight[v] = 1 + (variance - 1) * scale**2, slope * scale
            else:
                for v in range(width):
                    weight[v] = 1 / np.sqrt(1 + read[f, x, v] ** 2 * covariance[x, x, v])
                for v in range(width):
                    out[place, v] = (data[f, x, v] - read[f, x, v] * state[x, v]) * weight[v]
                for v in range(width):
                    weight[v] *= read[f, x, v]
            for s in range(count):
                for v in range(width):
                    column[s, v] = covariance[max(s, x), min(s, x), v] * weight[v]
            for s in range(count):
                for v in range(width):
                    state[s, v] += column[s, v] * out[place, v]
                for other in range(s + 1):
                    for v in range(width):
                        covariance[s, other, v] -= column[s, v] * column[other, v]


@kernel
def _residuals(
    model: Model, lanes: _Lanes, free: np.ndarray, out: np.ndarray, variances: np.ndarray
) -> None:
    """At the `[free, lanes]` values. Those of the priors come last."""
    values, first = (
        np.empty((len(model.constant), free.shape[1])),
        len(out) - len(model.prior_target),
    )
    for i in range(len(values)):
        for v in range(free.shape[1]):
            values[i, v] = model.constant[i]
            for j in range(len(free)):
                values[i, v] += model.matrix[i, j] * free[j, v]
    if model.kind == INPUTLESS:
        _inputless(model, lanes, values, out, variances)
    else:
        _exponentials(model, lanes, values, out, variances)
    for i in range(len(model.prior_target)):
        for v in range(free.shape[1]):
            out[first + i, v] = model.prior_target[i]
            for j in range(len(free)):
                out[first + i, v] -= model.prior_root[i, j] * free[j, v]


@kernel
def _normal_equations(
    model: Model,
    lanes: _Lanes,
    trial: np.ndarray,
    moves: np.ndarray,
    rows: np.ndarray,
    sums: np.ndarray,
) -> None:
    """`sums[0]` gets the products of the slopes and, last, the residuals; in its lower half.

    `sums[1]` weighs them by the data's variances, which for magnitudes are under the noise's.
    """
    (free, width), count = trial.shape, rows.shape[1]
    variances, inverse = rows[free + 1], np.empty(width)
    for j in range(free):
        moved = trial.copy()
        for v in range(width):
            moved[j, v] += _DIFFERENCE * max(abs(trial[j, v]), model.scales[j])
        _residuals(model, lanes, moved, rows[j], variances)
    _residuals(model, lanes, trial, rows[free], variances)
    sums[:] = 0.0
    for j in range(free + 1):
        if j < free:
            for v in range(width):
                inverse[v] = moves[j, v] / (_DIFFERENCE * max(abs(trial[j, v]), model.scales[j]))
            for n in range(count):
                for v in range(width):
                    rows[j, n, v] = (rows[free, n, v] - rows[j, n, v]) * inverse[v]
        for i in range(j + 1):
            for n in range(count):
                for v in range(width):
                    sums[0, j, i, v] += rows[j, n, v] * rows[i, n, v]
            for n in range(count if j < free and model.is_magnitude else 0):
                for v in range(width):
                    sums[1, j, i, v] += rows[j, n, v] * rows[i, n, v] * variances[n, v]
    if not model.is_magnitude:
        sums[1] = sums[0]


@kernel
def _solve(matrix: np.ndarray, damping: float, work: np.ndarray, vector: np.ndarray) -> None:
    """In place, by Cholesky's method. A parameter with no information is not moved."""
    size = len(vector)
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j] * (1 + damping * (i == j))
            for k in range(j):
                total -= work[i, k] * work[j, k]
            work[i, j] = np.sqrt(max(total, 1e-300)) if i == j else total / work[j, j]
        for k in range(i):
            vector[i] -= work[i, k] * vector[k]
        vector[i] /= work[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= work[k, i] * vector[k]
        vector[i] /= work[i, i]


@kernel
def fit_voxels(
    model: Model,
    data: np.ndarray,
    noise: np.ndarray,
    read: np.ndarray,
    left: np.ndarray,
    moves: np.ndarray,
    found: np.ndarray,
    errors: np.ndarray,
    misfits: np.ndarray,
) -> None:
    """Fit `[voxels, species, frames]` data from the `[voxels, free]` starts in `found`.

    `noise` is `[voxels, species]`. `read` and `left` are `[voxels or 1, frames, species]`.
    A value stays at its start where `moves`, which is like `found`, is false.
    `misfits` gets each chi-squared, or NaN where the search did not converge.
    """
    (voxels, species, frames), free = data.shape, found.shape[1]
    width, count = min(_LANES, voxels), frames * (species - (model.kind == INPUTLESS))
    own = np.empty((3, frames, species, width))
    lanes = _Lanes(own[0], own[1], own[2], np.zeros((2, frames, width)))
    rows = np.ones((free + 2, count + len(model.prior_target), width))
    trial, moving = np.empty((free, width)), np.empty((free, width))
    sums, best = np.empty((2, free + 1, free + 1, width)), np.empty((2, free + 1, free + 1, width))
    voxel_of, steps, idle = np.full((3, width), -1)
    damping, step, gradient = np.empty(width), np.empty(free), np.empty(free)
    held, factor = np.empty((free, free)), np.empty((free, free))
    started = finished = 0
    while finished < voxels:
        for v in range(width):
            if voxel_of[v] < 0 and started < voxels:
                voxel_of[v], steps[v], idle[v], damping[v] = started, 0, 0, 1e-6
                pulses = started % len(read)
                for s in range(species):
                    unit = 1 / noise[started, s]
                    for f in range(frames):
                        own[0, f, s, v] = data[started, s, f] * unit * (read[pulses, f, s] != 0)
                        own[1, f, s, v], own[2, f, s, v] = (
                            read[pulses, f, s] * unit,
                            left[pulses, f, s],
                        )
                for j in range(free):
                    trial[j, v], moving[j, v] = found[started, j], moves[started, j]
                if model.kind == INPUTLESS:
                    _fill_substrate(model, lanes, v)
                started += 1
        _normal_equations(model, lanes, trial, moving, rows, sums)
        for v in range(width):
            voxel = voxel_of[v]
            if voxel < 0:
                continue
            gained = best[0, free, free, v] - sums[0, free, free, v] if steps[v] else np.inf
            if gained > 0:
                idle[v], damping[v] = idle[v] + 1 if gained < _IDLE_GAIN else 0, damping[v] / 10
                for j in range(free + 1):
                    for i in range(j + 1):
                        best[0, j, i, v], best[1, j, i, v] = sums[0, j, i, v], sums[1, j, i, v]
                for j in range(free):
                    found[voxel, j] = trial[j, v]
            else:
                damping[v] = max(10 * damping[v], 1e-3)
            for j in range(free):
                here, pull = found[voxel, j], best[0, free, j, v]
                is_held = here <= model.lower[j] if pull < 0 else here >= model.upper[j]
                for i in range(j + 1):
                    held[j, i] = best[0, j, i, v]
                held[j, j] *= 1e12 if is_held else 1.0
                step[j] = gradient[j] = 0.0 if is_held else pull
            _solve(held, 1e-9, factor, step)
            gain, cost, is_inside = 0.0, best[0, free, free, v], True
            for j in range(free):
                gain += gradient[j] * step[j]
                is_held = gradient[j] == 0
                is_inside &= (
                    is_held or model.lower[j] <= found[voxel, j] + step[j] <= model.upper[j]
                )
            is_last = is_inside and gain < _LAST_GAIN
            # A magnitude has no slope at zero, so there the gain that is promised never comes.
            converged = is_last or idle[v] >= _IDLE_STEPS or damping[v] > _MOST_DAMPING
            if not is_last:
                for j in range(free):
                    step[j] = gradient[j]
                _solve(held, damping[v], factor, step)
            for j in range(free):
                trial[j, v] = min(max(found[voxel, j] + step[j], model.lower[j]), model.upper[j])
                found[voxel, j] = trial[j, v] if is_last else found[voxel, j]
            steps[v] += 1
            if converged or steps[v] == _MOST_STEPS:
                misfits[voxel] = (
                    max(cost - (gain if is_last else 0), 0)
                    if converged and cost < np.inf
                    else np.nan
                )
                for j in range(free):
                    held[j, j] = best[0, j, j, v]
                for j in range(free):
                    for i in range(free):
                        step[i] = i == j
                    _solve(held, 1e-12, factor, step)
                    total = 0.0
                    for i in range(free):
                        for k in range(free):
                            total += step[i] * best[1, max(i, k), min(i, k), v] * step[k]
                    errors[voxel, j] = np.sqrt(total) if held[j, j] > 0 else np.inf
                voxel_of[v], finished = -1, finished + 1
