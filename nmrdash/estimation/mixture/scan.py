"""The likelihood of a group at every frequency that it may have, given all the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nmrdash.estimation.mixture.problem import MAX_DELAY_DWELLS, Problem
from nmrdash.estimation.mixture.spectrum import orthonormal

HIDDEN = 0.25  # the share of a group's energy below which another line hides it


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
    shapes, timed = problem.shapes(values)
    sizes = problem.sizes(values)
    sizes[groups] = 0
    residual = problem.project(problem.data - sizes @ shapes).view(float)
    neighbours = np.isin(problem.homes, problem.homes[groups])
    neighbours &= sizes * np.linalg.norm(shapes, axis=1) > 4
    species = np.setdiff1d(problem.owners[neighbours], problem.owners[groups])
    tangents = np.empty((0, len(residual)))
    if neighbours.any():
        amplitudes = problem.membership[species] * sizes @ shapes
        rows = [amplitudes, 1j * shapes[neighbours], 1j * timed[neighbours], timed[neighbours]]
        tangents = orthonormal(problem.project(np.concatenate(rows)).view(float))
        residual = residual - (tangents @ residual) @ tangents
    vectors = np.vstack([residual, tangents]).view(complex)
    decays, slope = problem.decays(values), 2 * np.pi * problem.dwell_s * values[problem.delay]

    scans = []
    for group in groups:
        region = problem.regions[problem.homes[group]]
        grid, index = region.bins.grid_hz, problem.hz[group]
        cells = slice(*np.searchsorted(grid, [problem.lower[index], problem.upper[index]]))
        products = region.bins.correlate(
            np.concatenate([vectors[:, region.span], region.background]),
            decays[group],
            *problem.multiplets[group],
        )[:, cells]
        hz = grid[cells]
        whole = np.vdot(shapes[group, region.span], shapes[group, region.span]).real
        visible = whole - np.sum(np.abs(products[len(vectors) :]) ** 2, axis=0)
        unwind = np.exp(-1j * (values[problem.phase] + slope * hz))
        energy = visible - np.sum((products[1 : len(vectors)] * unwind).real ** 2, axis=0)
        log_prior = -problem.shift_prior(hz, group)[0]
        if problem.exposed[group] and visible.max() > HIDDEN * whole:
            log_prior[visible < HIDDEN * whole] = -np.inf
        gain = problem.intensities[group] * (1 + values[problem.own_gain[group]])
        match = gain * products[0] * np.exp(-1j * values[problem.own_phase[group]])
        scans.append(Scan(hz, match, gain**2 * np.maximum(energy, 1e-3 * whole), log_prior))
    return scans


@dataclass(frozen=True, eq=False)
class Phasings:
    """`[phasings]` pairs of phase and delay, and their log posterior before a species is added."""

    phases: np.ndarray
    delays: np.ndarray
    slopes: np.ndarray
    log_weights: np.ndarray


def phasings(problem: Problem, values: np.ndarray, groups: np.ndarray) -> Phasings:
    """A grid of the phases and delays that the groups other than `groups` allow."""
    shapes, sizes = problem.shapes(values)[0], problem.sizes(values)
    residual = problem.project(problem.data - sizes @ shapes)
    sizes[groups] = 0
    parts = problem.project(sizes[:, None] * shapes)
    observed = np.sum(parts.conj() * (parts + residual), axis=1)
    hz, turn = values[problem.hz], 2 * np.pi * problem.dwell_s
    involved = np.concatenate([hz[sizes > 0], hz[groups]])
    step = 0.4 / max(turn * np.ptp(involved), 1e-3)
    count = int(2 * MAX_DELAY_DWELLS / step)
    changes = step * np.arange(-count, count + 1)
    changes = changes[np.abs(values[problem.delay] + changes) <= MAX_DELAY_DWELLS]
    resultants = np.exp(-1j * turn * np.outer(changes, hz)) @ observed
    turns = np.arange(12) * np.pi / 6 if np.abs(resultants).max() < 12 else np.zeros(1)
    delays = np.repeat(values[problem.delay] + changes, len(turns))
    log_weights = np.outer(np.abs(resultants), np.cos(turns)).ravel() - np.log1p(delays**2)
    phases = values[problem.phase] + np.add.outer(np.angle(resultants), turns).ravel()
    return Phasings(phases, delays, turn * delays, log_weights - log_weights.max())
