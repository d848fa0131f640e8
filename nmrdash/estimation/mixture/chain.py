"""The inner loop of the Metropolis–Hastings sampler. `posterior.py` prepares its proposals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nmrdash.jit import kernel


class Target(NamedTuple):
    """The posterior as plain arrays. Each group is evaluated in its own region only.

    Parameter vectors are laid out as in `Problem`.
    """

    data: np.ndarray  # [bins], with the background projected out
    twiddles: np.ndarray  # [bins]
    backgrounds: np.ndarray  # [most rows, bins], each region's basis in its own columns
    background_rows: np.ndarray  # [regions]
    region_starts: np.ndarray  # [regions + 1]
    region_weights: np.ndarray  # [regions] inverse variances
    homes: np.ndarray  # [groups]
    owners: np.ndarray  # [groups]
    intensities: np.ndarray  # [groups]
    line_starts: np.ndarray  # [groups + 1]
    line_offsets: np.ndarray  # [lines]
    line_shares: np.ndarray  # [lines]
    mean: np.ndarray  # [parameters]
    precision: np.ndarray  # [parameters]
    lower: np.ndarray  # [parameters]
    upper: np.ndarray  # [parameters]
    first_cell_hz: np.ndarray  # [groups]
    log_prior: np.ndarray  # [groups, cells] of frequency
    log_proposal: np.ndarray  # [groups, cells] of a jump's landing
    cell_hz: float
    dwell_s: float
    points: int


class Moves(NamedTuple):
    """`[steps]` proposals: `scale` times a row of `directions`, then a jump or a swap.

    With `group` ≥ 0 and `partner` < 0 the group jumps to `landing_hz`. With both ≥ 0 they swap
    frequencies, and if `landing_hz` > 0 their species swap the sizes of those lines too.
    """

    directions: np.ndarray
    direction: np.ndarray
    scale: np.ndarray
    group: np.ndarray
    partner: np.ndarray
    landing_hz: np.ndarray
    log_uniform: np.ndarray


@kernel
def _add_line(out: np.ndarray, twiddles: np.ndarray, top: complex, pole: complex) -> None:
    for k in range(len(twiddles)):
        below = 1 - pole * twiddles[k]
        inverse = 1 / (below.real**2 + below.imag**2)
        out[k] += top * complex(below.real * inverse, -below.imag * inverse)


@kernel
def _subtract(out: np.ndarray, weight: complex, vector: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] -= weight * vector[k]


@kernel
def run_chain(target: Target, moves: Moves, start: np.ndarray, thin: int) -> np.ndarray:
    """`[steps // thin, parameters]` states of one chain."""
    data, twiddles, backgrounds, background_rows, region_starts, region_weights = target[:6]
    homes, owners, intensities, line_starts, line_offsets, line_shares = target[6:12]
    mean, precision, lower, upper, first_cell_hz, log_prior, log_proposal = target[12:19]
    cell_hz, dwell_s, points = target[19:]
    directions, direction, scales, jumpers, partners, landing_hz, log_uniform = moves
    size, groups, regions = len(start), len(homes), len(region_weights)
    first_hz, last_cell = size - 4 * groups, log_prior.shape[1] - 1
    log_decay, phase, delay = first_hz - 3, first_hz - 2, first_hz - 1
    states = np.empty((len(scales) // thin, size))
    here, trial, cost = start.copy(), start.copy(), np.inf
    # Row 0 is the accepted state and row 1 the trial; `slots` say which row holds a shape.
    shapes = np.zeros((2, groups, np.diff(region_starts).max()), np.complex128)
    slots, weights = np.zeros((2, groups), np.int64), np.zeros((2, groups), np.complex128)
    misfits, changed, residual = np.zeros((2, regions)), np.zeros(regions, np.bool_), data.copy()

    for step in range(len(scales)):
        # The first step proposes the start itself, which fills the buffers.
        scale, jumper = (scales[step], jumpers[step]) if step else (0.0, -1)
        partner = partners[step]
        for i in range(size):
            trial[i] = here[i] + scale * directions[direction[step], i]
        if jumper >= 0 and partner >= 0:
            trial[first_hz + jumper] = here[first_hz + partner]
            trial[first_hz + partner] = here[first_hz + jumper]
            if landing_hz[step] > 0:
                ratio = intensities[partner] / intensities[jumper]
                trial[owners[jumper]] = here[owners[partner]] * ratio
                trial[owners[partner]] = here[owners[jumper]] / ratio
            jumper = -1
        elif jumper >= 0:
            trial[first_hz + jumper] = landing_hz[step]

        trial_cost, bonus = np.log1p(trial[delay] ** 2), 0.0
        for i in range(size):
            trial_cost += 0.5 * precision[i] * (trial[i] - mean[i]) ** 2
            if not lower[i] <= trial[i] <= upper[i]:
                trial_cost = np.inf
        for group in range(groups):
            offset = (trial[first_hz + group] - first_cell_hz[group]) / cell_hz
            cell = min(max(int(offset + 0.5), 0), last_cell)
            trial_cost -= log_prior[group, cell]
            if group == jumper:
                offset = (here[first_hz + group] - first_cell_hz[group]) / cell_hz
                old = min(max(int(offset + 0.5), 0), last_cell)
                bonus = log_proposal[group, old] - log_proposal[group, cell]

        if trial_cost < np.inf:
            turned = trial[phase] != here[phase] or trial[delay] != here[delay]
            widened = step == 0 or trial[log_decay] != here[log_decay]
            for group in range(groups):
                hz, width, home = first_hz + group, first_hz + groups + group, homes[group]
                moved = widened or trial[hz] != here[hz] or trial[width] != here[width]
                slots[1, group] = 1 - slots[0, group] if moved else slots[0, group]
                if moved:
                    low, high = region_starts[home], region_starts[home + 1]
                    shape = shapes[slots[1, group], group, : high - low]
                    shape[:] = 0
                    decay = np.exp(trial[log_decay] + trial[width])
                    for line in range(line_starts[group], line_starts[group + 1]):
                        rate = complex(-decay, 2 * np.pi * (trial[hz] + line_offsets[line]))
                        top = 1 - np.exp(rate * (dwell_s * points))
                        top *= line_shares[line] / np.sqrt(points)
                        _add_line(shape, twiddles[low:high], top, np.exp(rate * dwell_s))
                    for row in range(background_rows[home]):
                        basis = backgrounds[row, low:high]
                        _subtract(shape, np.vdot(basis, shape), basis)
                weights[1, group] = weights[0, group]
                if moved or turned or trial[owners[group]] != here[owners[group]]:
                    angle = trial[phase] + trial[width + groups]
                    angle += 2 * np.pi * dwell_s * trial[delay] * trial[hz]
                    length = trial[owners[group]] * intensities[group]
                    length *= 1 + trial[width + 2 * groups]
                    weights[1, group] = complex(length * np.cos(angle), length * np.sin(angle))
                    changed[home] = True
            for region in range(regions):
                misfits[1, region] = misfits[0, region]
                if changed[region]:
                    changed[region] = False
                    source = data[region_starts[region] : region_starts[region + 1]]
                    rest = residual[: len(source)]
                    for k in range(len(source)):
                        rest[k] = source[k]
                    for group in range(groups):
                        if homes[group] == region:
                            _subtract(rest, weights[1, group], shapes[slots[1, group], group])
                    misfits[1, region] = 0.5 * region_weights[region] * np.vdot(rest, rest).real
                trial_cost += misfits[1, region]
            if log_uniform[step] < cost - trial_cost + bonus:
                cost = trial_cost
                for i in range(size):
                    here[i] = trial[i]
                for group in range(groups):
                    slots[0, group], weights[0, group] = slots[1, group], weights[1, group]
                for region in range(regions):
                    misfits[0, region] = misfits[1, region]
        if (step + 1) % thin == 0:
            for i in range(size):
                states[step // thin, i] = here[i]
    return states
