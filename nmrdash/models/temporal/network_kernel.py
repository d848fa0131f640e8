"""The rate equations of a reaction network, by the classical Runge–Kutta method.

Values are complex, so that a step along the imaginary axis gives their derivatives. The state is
each species' amount and then, if the sample is hyperpolarized, its magnetisation.
"""

import numpy as np

from nmrdash.jit import kernel

# The columns of the table of steps. The reactants and then the products follow, padded with −1.
ORDER, REVERSE, MOLECULES = range(3)
NO_INPUT, BOXCAR, GAMMA = range(3)
# A step of this many time constants errs by about 1e-6. Processes that are over within one
# interval between frames need only stay stable.
_ACCURATE, _STABLE, _MOST_ACCURATE_STEPS, _MOST_STEPS = 0.12, 0.8, 32, 2000


@kernel
def _slopes(
    state: np.ndarray, steps: np.ndarray, rates: np.ndarray, own: np.ndarray, dose: complex,
    elapsed: complex, out: np.ndarray,
) -> None:  # fmt: skip
    """`rates` is `[3, steps]`: k, saturation, activation. `own` is `[2, species]`: inflow, r1."""
    count, side = own.shape[1], (steps.shape[1] - MOLECULES) // 2
    is_polarised = state.size > count
    for s in range(count):
        out[s] = own[0, s] * dose
        if is_polarised:
            out[count + s] = out[s] - own[1, s] * state[count + s]
    for r in range(len(steps)):
        k, order, reverse = rates[0, r], steps[r, ORDER], steps[r, REVERSE]
        bound = rates[1, r] * state[steps[r, MOLECULES]]
        if reverse >= 0:
            bound += rates[1, reverse] * state[steps[reverse, MOLECULES]]
        if bound != 0:
            k /= 1 + bound
        if rates[2, r] != 0:
            k *= 1 - np.exp(-rates[2, r] * elapsed) if elapsed.real > 0 else 0.0
        flux = k
        for i in range(order):
            flux *= state[steps[r, MOLECULES + i]]
        recipient = -1
        for i in range(side):
            reactant, product = steps[r, MOLECULES + i], steps[r, MOLECULES + side + i]
            if product >= 0:
                out[product] += flux
                recipient = product
            if reactant >= 0:
                out[reactant] -= flux
            if is_polarised and reactant >= 0 and i < order:
                carried = k * state[count + reactant]
                for other in range(order):
                    if other != i:
                        carried *= state[steps[r, MOLECULES + other]]
                out[count + reactant] -= carried
                if recipient >= 0:
                    out[count + recipient] += carried


@kernel
def _dose(time: complex, kind: int, timing: np.ndarray) -> complex:
    """The inflow within its piece. `timing` is arrival, duration, shape and log Γ(shape)."""
    if kind != GAMMA:
        return 1.0 + 0j
    shape = timing[2]
    x = (time - timing[0]) * 2 * shape / timing[1]
    return 2 * shape * np.exp((shape - 1) * np.log(x) - x - timing[3]) if x.real > 0 else 0j


@kernel
def evolve(
    times: np.ndarray, left: np.ndarray, steps: np.ndarray, rates: np.ndarray, own: np.ndarray,
    initial: np.ndarray, kind: int, timings: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """`[sets, frames, state]` before each pulse, for sets of values along the first axes."""
    sets, size = initial.shape
    count = own.shape[2]
    states = np.empty((sets, len(times), size), np.complex128)
    slopes, trial = np.empty((4, size), np.complex128), np.empty(size, np.complex128)
    for n in range(sets):
        state, timing, constants, terms = initial[n].copy(), timings[n], rates[n], own[n]
        edges = (timing[0], timing[0] + timing[1] * (1.0 if kind == BOXCAR else 16.0))
        now = timing[0] if kind != NO_INPUT and timing[0].real < times[0] else times[0] + 0j
        for frame in range(len(times)):
            for piece in range(3):  # Before, during and after a bolus.
                end = times[frame] + 0j
                if kind != NO_INPUT and piece < 2 and edges[piece].real < end.real:
                    end = edges[piece]
                if not end.real > now.real:
                    continue
                flows = 1.0 if kind == NO_INPUT or piece == 1 else 0.0
                amount = np.abs(state[:count].real).sum()
                fastest = terms[1].real.max() + (constants[2].real.max() if len(steps) else 0.0)
                for r in range(len(steps)):
                    order = steps[r, ORDER]
                    rate, activation = abs(constants[0, r].real), constants[2, r].real
                    if activation:
                        rate *= min(activation * (end.real - times[0]), 1.0)
                    fastest += rate * order * amount ** (order - 1)
                if kind == GAMMA and flows:
                    fastest += 2 * np.sqrt(timing[2].real) / timing[1].real
                lasts = min(fastest * (end - now).real, _STABLE * _MOST_STEPS)
                parts = 1 + int(max(min(lasts / _ACCURATE, _MOST_ACCURATE_STEPS), lasts / _STABLE))
                h = (end - now) / max(parts, 1)
                for _ in range(parts):
                    for stage in range(4):
                        ahead = h * ((stage + 1) // 2) / 2
                        for i in range(size):
                            trial[i] = (
                                state[i] + ahead * slopes[stage - 1, i] if stage else state[i]
                            )
                        dose = flows * _dose(now + ahead, kind, timing)
                        _slopes(
                            trial,
                            steps,
                            constants,
                            terms,
                            dose,
                            now + ahead - times[0],
                            slopes[stage],
                        )
                    for i in range(size):
                        middle = 2 * (slopes[1, i] + slopes[2, i])
                        state[i] += h * (slopes[0, i] + middle + slopes[3, i]) * (1 / 6)
                    now += h
                now = end
            for i in range(size):
                states[n, frame, i] = state[i]
                if i >= count:
                    state[i] *= left[frame, i - count]
    return states
