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
    twiddles: np.ndarray  # [2, bins]
    backgrounds: np.ndarray  # the regions' `[rows, bins]` bases, end to end
    background_starts: np.ndarray  # [regions + 1]
    region_starts: np.ndarray  # [regions + 1]
    region_weights: np.ndarray  # [regions] inverse variances
    homes: np.ndarray  # [groups]
    species_index: np.ndarray  # [groups]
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
    widths: np.ndarray  # [regions] bins
    depths: np.ndarray  # [regions] rows of background
    pairs: np.ndarray  # [pairs, 2] groups that share a region, each with itself too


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
def _add_line(
    out: np.ndarray, cosines: np.ndarray, sines: np.ndarray, top: complex, pole: complex
) -> None:
    """As in `spectrum.py`, whose kernels numba's cache would not see change."""
    for k in range(len(cosines)):
        real = 1 - pole.real * cosines[k] + pole.imag * sines[k]
        imag = pole.real * sines[k] + pole.imag * cosines[k]
        size = 1 / (real * real + imag * imag)
        out[2 * k] += size * (top.real * real - top.imag * imag)
        out[2 * k + 1] += size * (top.real * imag + top.imag * real)


@kernel
def run_chain(target: Target, moves: Moves, start: np.ndarray, thin: int) -> np.ndarray:
    """`[steps // thin, parameters]` states of one chain."""
    data, twiddles, backgrounds, background_starts, region_starts, region_weights = target[:6]
    homes, species_index, intensities, line_starts, line_offsets, line_shares = target[6:12]
    mean, precision, lower, upper, first_cell_hz, log_prior, log_proposal = target[12:19]
    cell_hz, dwell_s, points, widths, depths, pairs = target[19:]
    directions, direction, scales, jumpers, partners, landing_hz, log_uniform = moves
    size, groups = len(start), len(homes)
    first_hz, last_cell = size - 4 * groups, log_prior.shape[1] - 1
    log_decay, phase, delay = first_hz - 3, first_hz - 2, first_hz - 1
    states = np.empty((len(scales) // thin, size))
    here, trial, cost = start.copy(), start.copy(), np.inf
    # Index 0 is the accepted state and 1 the trial; `slots` say which holds a group's shape.
    shapes = np.zeros((2, groups, max(widths)), np.complex128)
    hidden = np.zeros((2, groups, max(depths)), np.complex128)  # a shape's part in the background
    slots, weights = np.zeros((2, groups), np.int64), np.zeros((2, groups), np.complex128)
    # The misfit comes from inner products, so a step that moves no line touches no spectrum.
    matches, gram = (
        np.zeros((2, groups), np.complex128),
        np.zeros((2, groups, groups), np.complex128),
    )
    moved = np.zeros(groups, np.bool_)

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
                trial[species_index[jumper]] = here[species_index[partner]] * ratio
                trial[species_index[partner]] = here[species_index[jumper]] / ratio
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
                moved[group] = widened or trial[hz] != here[hz] or trial[width] != here[width]
                slot = slots[1, group] = 1 - slots[0, group] if moved[group] else slots[0, group]
                if moved[group]:
                    low, high = region_starts[home], region_starts[home + 1]
                    shape = shapes[slot, group, : high - low]
                    for k in range(high - low):
                        shape[k] = 0
                    reals, cosines, sines = shape.view(np.float64), twiddles[0], twiddles[1]
                    decay = np.exp(trial[log_decay] + trial[width])
                    for line in range(line_starts[group], line_starts[group + 1]):
                        rate = complex(-decay, 2 * np.pi * (trial[hz] + line_offsets[line]))
                        top = 1 - np.exp(rate * (dwell_s * points))
                        across = 2 * np.pi * dwell_s * start[delay] * line_offsets[line]
                        top *= np.exp(complex(0, across)) * (line_shares[line] / np.sqrt(points))
                        pole = np.exp(rate * dwell_s)
                        _add_line(reals, cosines[low:high], sines[low:high], top, pole)
                    matches[slot, group] = np.vdot(data[low:high], shape)
                    for row in range(depths[home]):
                        first = background_starts[home] + row * (high - low)
                        basis = backgrounds[first : first + high - low]
                        hidden[slot, group, row] = np.vdot(basis, shape)
                weights[1, group] = weights[0, group]
                if (
                    moved[group]
                    or turned
                    or trial[species_index[group]] != here[species_index[group]]
                ):
                    angle = trial[phase] + trial[width + groups]
                    angle += 2 * np.pi * dwell_s * trial[delay] * trial[hz]
                    length = trial[species_index[group]] * intensities[group]
                    length *= 1 + trial[width + 2 * groups]
                    weights[1, group] = complex(length * np.cos(angle), length * np.sin(angle))
                trial_cost -= region_weights[home] * (weights[1, group] * matches[slot, group]).real
            for pair in range(len(pairs)):
                one, other = pairs[pair, 0], pairs[pair, 1]
                home, product = homes[one], gram[0, one, other]
                if moved[one] or moved[other]:
                    left, right, bins = slots[1, one], slots[1, other], widths[home]
                    product = np.vdot(shapes[left, one, :bins], shapes[right, other, :bins])
                    for row in range(depths[home]):
                        product -= hidden[left, one, row].conjugate() * hidden[right, other, row]
                gram[1, one, other] = product
                overlap = (weights[1, one].conjugate() * product * weights[1, other]).real
                trial_cost += region_weights[home] * overlap * (0.5 if one == other else 1.0)
            if log_uniform[step] < cost - trial_cost + bonus:
                cost = trial_cost
                for i in range(size):
                    here[i] = trial[i]
                for group in range(groups):
                    slots[0, group], weights[0, group] = slots[1, group], weights[1, group]
                for pair in range(len(pairs)):
                    one, other = pairs[pair, 0], pairs[pair, 1]
                    gram[0, one, other] = gram[1, one, other]
        if (step + 1) % thin == 0:
            for i in range(size):
                states[step // thin, i] = here[i]
    return states
