"""The likelihood of a group at every frequency that it may have, given all the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nmrdash.estimation.mixture.problem import MAX_DELAY_DWELLS, Problem
from nmrdash.estimation.mixture.regions import Region
from nmrdash.signal.phase import resultants
from nmrdash.signal.regions import orthonormal, without

# From this concentration up the lines fix the phase to 17°, and no other is tried.
_PHASE_IS_KNOWN = 12


@dataclass(frozen=True, eq=False)
class Scan:
    """One group over `[cells]` frequencies `hz`.

    At amplitude `a` and phase `φ` the group adds `a Re(match · exp(−iφ)) − a² energy / 2` to the
    log likelihood. `log_prior` is not normalised.
    """

    hz: np.ndarray
    match: np.ndarray
    energy: np.ndarray
    log_prior: np.ndarray

    def subset(self, cells: np.ndarray) -> Scan:
        return Scan(self.hz[cells], self.match[cells], self.energy[cells], self.log_prior[cells])

    def scores(self, amplitudes: np.ndarray, phases: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """`[phasings, amplitudes, cells]` log posteriors, with `φ = phase + slope · hz`."""
        angles = phases[:, None] + slopes[:, None] * self.hz - np.angle(self.match)
        aligned = np.abs(self.match) * np.cos(angles)
        column = amplitudes[:, None]
        return column * aligned[:, None] + (self.log_prior - 0.5 * column**2 * self.energy)


def scan(problem: Problem, values: np.ndarray, groups: np.ndarray) -> list[Scan]:
    """Take some groups out of the model, and scan each over what is left.

    The others stay, but may adjust to first order. That is what finds a weak line on the shoulder
    of a strong one, whose fit has already bent to absorb part of it.
    """
    sizes = problem.sizes(values)
    sizes[groups] = 0
    scans = {}
    for home in np.unique(problem.homes[groups]):
        region = problem.regions[home]
        ((shapes, timed),) = problem.shapes(values, [region])
        vectors = _residual_and_tangents(problem, values, region, sizes, shapes, timed)
        for group in groups[problem.homes[groups] == home]:
            shape = shapes[region.groups.searchsorted(group)]
            scans[group] = _scan_group(problem, values, group, vectors, np.vdot(shape, shape).real)
    return [scans[group] for group in groups]


def _residual_and_tangents(
    problem: Problem,
    values: np.ndarray,
    region: Region,
    sizes: np.ndarray,
    shapes: np.ndarray,
    timed: np.ndarray,
) -> np.ndarray:
    """`[1 + tangents, bins]` the residual at `sizes`, and the ways in which neighbours may bend."""
    residual = problem.data[region.span] - problem.model(values, sizes, region.bins)
    residual = without(residual, region.background)
    local, species_index = sizes[region.groups], problem.species_index[region.groups]
    near = local * np.linalg.norm(shapes, axis=1) > 4
    if not near.any():
        return residual[None]
    # A species whose signal lies mostly elsewhere has its amplitude set there.
    amplitudes = [
        local * (species_index == species) @ shapes
        for species in np.unique(species_index[near])
        if 2 * np.sum(local[species_index == species] ** 2)
        > np.sum(sizes[problem.species_index == species] ** 2)
        and sizes[problem.species_index == species].all()
    ]
    rows = np.vstack([*amplitudes, 1j * shapes[near], 1j * timed[near], timed[near]])
    tangents = orthonormal(without(rows, region.background).view(float))
    residual = without(residual.view(float), tangents)
    return np.vstack([residual, tangents]).view(complex)


def _scan_group(
    problem: Problem, values: np.ndarray, group: int, vectors: np.ndarray, whole: float
) -> Scan:
    region, index = problem.regions[problem.homes[group]], problem.hz[group]
    grid, decay = region.bins.grid_hz, problem.decays(values)[group]
    cells = slice(*np.searchsorted(grid, [problem.lower[index], problem.upper[index]]))
    hz = grid[cells]
    products = region.bins.correlate(vectors, decay, *problem.multiplets[group])[:, cells]
    # What the background hides changes slowly with the width, and is dear to find.
    key = (group, round(8 * np.log(decay)))
    if len(region.background) and key not in region.hidden:
        overlaps = region.bins.correlate(region.background, decay, *problem.multiplets[group])
        region.hidden[key] = np.sum(np.abs(overlaps[:, cells]) ** 2, axis=0) / whole
    visible = whole * (1 - region.hidden.get(key, 0 * hz))
    slope = 2 * np.pi * problem.dwell_s * values[problem.delay]
    unwind = np.exp(-1j * (values[problem.phase] + slope * hz))
    energy = visible - np.sum((products[1:] * unwind).real ** 2, axis=0)
    log_prior = -problem.shift_prior(hz, group)[0]
    gain = problem.intensities[group] * (1 + values[problem.own_gain[group]])
    match = gain * products[0] * np.exp(-1j * values[problem.own_phase[group]])
    return Scan(hz, match, gain**2 * np.maximum(energy, 1e-3 * whole), log_prior)


@dataclass(frozen=True, eq=False)
class Phasings:
    """`[phasings]` pairs of phase and delay, and their log posterior before a species is added."""

    phases: np.ndarray
    delays: np.ndarray
    slopes: np.ndarray
    log_weights: np.ndarray


def phasings(problem: Problem, values: np.ndarray, groups: np.ndarray) -> Phasings:
    """A grid of the phases and delays that the groups other than `groups` allow."""
    (gram, match, _), sizes = problem.products(values), problem.sizes(values)
    sizes[groups] = 0
    observed = sizes * (sizes * gram.diagonal()[: problem.groups] + match[: problem.groups])
    hz, turn = values[problem.hz], 2 * np.pi * problem.dwell_s
    involved = np.concatenate([hz[sizes > 0], hz[groups]])
    step = 0.4 / max(turn * np.ptp(involved), 1e-3)
    count = int(2 * MAX_DELAY_DWELLS / step)
    changes = step * np.arange(-count, count + 1)
    changes = changes[np.abs(values[problem.delay] + changes) <= MAX_DELAY_DWELLS]
    sums = resultants(hz, observed, changes * problem.dwell_s)
    turns = np.arange(12) * np.pi / 6 if np.abs(sums).max() < _PHASE_IS_KNOWN else np.zeros(1)
    delays = np.repeat(values[problem.delay] + changes, len(turns))
    log_weights = np.outer(np.abs(sums), np.cos(turns)).ravel() - np.log1p(delays**2)
    phases = values[problem.phase] + np.add.outer(np.angle(sums), turns).ravel()
    return Phasings(phases, delays, turn * delays, log_weights - log_weights.max())
