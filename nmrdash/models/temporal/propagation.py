"""Kernels that carry magnetisation, and its sensitivity to each parameter, from frame to frame.

Parameters come in the order `k` of each product, `r1` of each species, then the model's own.
"""

import numpy as np

from nmrdash.jit import kernel


@kernel
def _transfer(source: float, sink: float, time: float) -> tuple[float, float, float]:
    """`∫ exp(−source s − sink (time − s)) ds` over `time`, and its derivatives by both rates."""
    gap = abs(source - sink) * time
    if gap < 1e-2:  # Equal rates would give 0/0.
        mean = 1 - gap * (1 / 2 - gap * (1 / 6 - gap * (1 / 24 - gap * (1 / 120 - gap / 720))))
        moment = 1 / 2 - gap * (1 / 3 - gap * (1 / 8 - gap * (1 / 30 - gap / 144)))
    else:
        lost = -np.expm1(-gap)
        mean = lost / gap
        moment = (mean - 1 + lost) / gap
    scale = time * np.exp(-min(source, sink) * time)
    by_faster, by_slower = -scale * time * moment, -scale * time * (mean - moment)
    if source >= sink:
        return scale * mean, by_faster, by_slower
    return scale * mean, by_slower, by_faster


@kernel
def _add_loss_slope(slopes: np.ndarray, products: int, slope: float) -> None:
    """The substrate's loss rate is its `r1` plus every `k`."""
    for position in range(products + 1):
        slopes[position] += slope


@kernel
def _relax(
    state: np.ndarray, slopes: np.ndarray, values: np.ndarray, loss: float, time: float
) -> None:
    """Advance Mz `[species]` and its slopes `[species, parameters]` with no input."""
    products = state.size - 1
    for x in range(1, products + 1):
        k, r1 = values[x - 1], values[products + x]
        kept = np.exp(-r1 * time)
        passed, by_loss, by_r1 = _transfer(loss, r1, time)
        for p in range(values.size):
            slopes[x, p] = kept * slopes[x, p] + k * passed * slopes[0, p]
        slopes[x, x - 1] += passed * state[0]
        slopes[x, products + x] += k * by_r1 * state[0] - time * kept * state[x]
        _add_loss_slope(slopes[x], products, k * by_loss * state[0])
        state[x] = kept * state[x] + k * passed * state[0]
    kept = np.exp(-loss * time)
    for p in range(values.size):
        slopes[0, p] *= kept
    state[0] *= kept
    _add_loss_slope(slopes[0], products, -time * state[0])


@kernel
def _pulse(
    state: np.ndarray,
    slopes: np.ndarray,
    read: np.ndarray,
    left: np.ndarray,
    amplitudes: np.ndarray,
    derivatives: np.ndarray,
) -> None:
    for s in range(state.size):
        amplitudes[s] = read[s] * state[s]
        state[s] *= left[s]
        for p in range(slopes.shape[1]):
            derivatives[s, p] = read[s] * slopes[s, p]
            slopes[s, p] *= left[s]


@kernel
def propagate_doses(
    values: np.ndarray,
    times: np.ndarray,
    read: np.ndarray,
    left: np.ndarray,
    dose_times: np.ndarray,
    doses: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The response to substrate that arrives in doses, at rising `dose_times`.

    `doses` is `[doses, 1 + inputs]`: each size, and its slopes by the last parameters.
    """
    frames, species = read.shape
    first_input = values.size - (doses.shape[1] - 1)
    loss = values[:species].sum()
    state, slopes = np.zeros(species), np.zeros((species, values.size))
    amplitudes = np.empty((frames, species))
    derivatives = np.empty((frames, species, values.size))
    now, dose = min(times[0], dose_times[0]), 0
    for frame in range(frames):
        while dose < dose_times.size and dose_times[dose] < times[frame]:
            _relax(state, slopes, values, loss, dose_times[dose] - now)
            now = dose_times[dose]
            state[0] += doses[dose, 0]
            for p in range(first_input, values.size):
                slopes[0, p] += doses[dose, 1 + p - first_input]
            dose += 1
        _relax(state, slopes, values, loss, times[frame] - now)
        now = times[frame]
        _pulse(state, slopes, read[frame], left[frame], amplitudes[frame], derivatives[frame])
    return amplitudes, derivatives


@kernel
def propagate_measured(
    values: np.ndarray,
    steps: np.ndarray,
    read: np.ndarray,
    left: np.ndarray,
    nodes: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The products of a substrate whose Mz before each pulse is a parameter.

    The model's own values are each product's initial Mz and then the substrate's Mz by frame.
    Between two frames the inflow is the constant that joins them. `nodes` and `weights` are a
    quadrature rule on [0, 1].
    """
    frames, species = read.shape
    products, first_mz = species - 1, values.size - frames
    loss = values[:species].sum()
    state, slopes = np.zeros(species), np.zeros((species, values.size))
    amplitudes = np.empty((frames, species))
    derivatives = np.empty((frames, species, values.size))
    for x in range(1, species):
        state[x], slopes[x, 2 * products + x] = values[2 * products + x], 1.0
    state[0], slopes[0, first_mz] = values[first_mz], 1.0
    _pulse(state, slopes, read[0], left[0], amplitudes[0], derivatives[0])
    # For each product, what a unit inflow over one step makes of it, and the slopes of that.
    made, last_step = np.zeros((species, 3)), 0.0
    for frame in range(1, frames):
        step = steps[frame - 1]
        if step != last_step:
            made[:], last_step = 0.0, step
            for x in range(1, species):
                for node in range(nodes.size):
                    terms = _transfer(loss, values[products + x], nodes[node] * step)
                    for term in range(3):
                        made[x, term] += weights[node] * step * terms[term]
        _relax(state, slopes, values, loss, step)
        filled, filled_by_loss, _ = _transfer(loss, 0.0, step)
        inflow = (values[first_mz + frame] - state[0]) / filled
        slopes[0, first_mz + frame] -= 1.0
        _add_loss_slope(slopes[0], products, inflow * filled_by_loss)
        for x in range(1, species):
            k = values[x - 1]
            state[x] += k * inflow * made[x, 0]
            for p in range(values.size):
                slopes[x, p] -= k * made[x, 0] / filled * slopes[0, p]
            slopes[x, x - 1] += inflow * made[x, 0]
            slopes[x, products + x] += k * inflow * made[x, 2]
            _add_loss_slope(slopes[x], products, k * inflow * made[x, 1])
        slopes[0, :] = 0.0
        state[0], slopes[0, first_mz + frame] = values[first_mz + frame], 1.0
        _pulse(state, slopes, read[frame], left[frame], amplitudes[frame], derivatives[frame])
    return amplitudes, derivatives


def unit_quadrature(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2
