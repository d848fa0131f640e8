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
def _joined(
    loss: float, r1: float, step: float, start: float, stop: float, rule: np.ndarray
) -> np.ndarray:
    """What a product holds at `stop` of the substrate since `start`, per unit of `k`.

    Times count from a frame, and the next one is `step` later. Between the two, the substrate has
    the constant inflow that joins them. Returns `[value, slope by loss, slope by r1]` for the
    substrate after the first pulse and for that before the second, `[2, 3]`.
    """
    out, loss = np.zeros((2, 3)), max(loss, 1e-6 / step)
    lost = -np.expm1(-loss * step)
    for node in range(rule.shape[1]):
        time = start + (stop - start) * rule[0, node]
        weight = (stop - start) * rule[1, node] * np.exp(-r1 * (stop - time))
        share = -np.expm1(-loss * time) / lost
        slope = (time * np.exp(-loss * time) - share * step * (1 - lost)) / lost
        out[0, 0], out[1, 0] = out[0, 0] + weight * (1 - share), out[1, 0] + weight * share
        out[0, 1], out[1, 1] = out[0, 1] - weight * slope, out[1, 1] + weight * slope
        out[0, 2] -= weight * (stop - time) * (1 - share)
        out[1, 2] -= weight * (stop - time) * share
    return out


@kernel
def substrate_taps(
    values: np.ndarray, steps: np.ndarray, left: np.ndarray, lags: np.ndarray, rule: np.ndarray
) -> np.ndarray:
    """`[frames, products, 4, 3]` what each product gains from its last reading to this one.

    The four taps multiply `k` and the substrate's Mz in the next frame, this one and the two
    before. Each is a value, and its slopes by the substrate's loss rate and by the product's `r1`.
    A product is read `lags` after the substrate, by less than a step. `rule` is `[2, nodes]`, a
    quadrature on [0, 1].
    """
    frames, products = len(left), len(lags)
    loss = values[: products + 1].sum()
    taps = np.zeros((frames, products, 4, 3))
    for x in range(products):
        r1, lag = values[products + 1 + x], lags[x]
        # A reading spans the end of one interval between frames, and the start of the next.
        for later in range(2 if lag else 1):
            last, part = np.nan, np.zeros((2, 3))
            for frame in range(1, frames):
                interval = frame - 1 + later - (lag < 0)
                step = steps[min(max(interval, 0), frames - 2)]
                cut = lag if lag >= 0 else step + lag
                if step != last:
                    start, stop = (0.0, cut) if later else (cut, step)
                    part, last = _joined(loss, r1, step, start, stop, rule), step
                wait = 0.0 if later else lag if lag >= 0 else steps[frame - 1] + lag
                for end in range(2):
                    # Beyond the first and last frames, the substrate stays as it is there.
                    source = min(max(interval + end, 0), frames - 1)
                    size = np.exp(-r1 * wait) * (left[source, 0] if source <= interval else 1.0)
                    tap = taps[frame, x, frame + 1 - source]
                    for term in range(3):
                        tap[term] += size * part[end, term]
                    tap[2] -= wait * size * part[end, 0]
    return taps


@kernel
def propagate_measured(
    values: np.ndarray, steps: np.ndarray, read: np.ndarray, left: np.ndarray, taps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The products of a substrate whose Mz before each pulse is given, with their slopes.

    The model's own values are each product's initial Mz and then the substrate's Mz by frame.
    There are no slopes by the latter.
    """
    frames, species = read.shape
    products, count = species - 1, values.size - frames
    mz = values[count:]
    amplitudes, derivatives = np.empty((frames, species)), np.zeros((frames, species, count))
    amplitudes[:, 0] = read[:, 0] * mz
    for x in range(1, species):
        k, r1 = values[x - 1], values[products + x]
        state, slopes = values[2 * products + x], np.zeros(count)
        slopes[2 * products + x] = 1.0
        for frame in range(frames):
            if frame:
                kept = left[frame - 1, x] * np.exp(-r1 * steps[frame - 1])
                state *= kept
                for p in range(count):
                    slopes[p] *= kept
                slopes[products + x] -= steps[frame - 1] * state
                for tap in range(4):
                    size = mz[min(max(frame + 1 - tap, 0), frames - 1)]
                    state += k * size * taps[frame, x - 1, tap, 0]
                    slopes[x - 1] += size * taps[frame, x - 1, tap, 0]
                    _add_loss_slope(slopes, products, k * size * taps[frame, x - 1, tap, 1])
                    slopes[products + x] += k * size * taps[frame, x - 1, tap, 2]
            amplitudes[frame, x] = read[frame, x] * state
            for p in range(count):
                derivatives[frame, x, p] = read[frame, x] * slopes[p]
    return amplitudes, derivatives


def unit_quadrature(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2
