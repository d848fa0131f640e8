"""The estimate where ideal multiplets leave nothing but noise: Wilson et al.'s model, sampled."""

from __future__ import annotations

import numpy as np

from nmrdash.estimation.mixture import diagnosis, posterior
from nmrdash.estimation.mixture.estimate import Estimate
from nmrdash.estimation.mixture.evidence import log10_bayes_factor
from nmrdash.estimation.mixture.fourier import Windows, integrate
from nmrdash.estimation.mixture.problem import LOCATED_SNR, Problem
from nmrdash.estimation.mixture.refine import Solution
from nmrdash.estimation.mixture.result import PROBABLE, Draws

AREA_ERROR = 0.01  # what a group's area is good to, until its siblings say otherwise
# The search grows with the square of the rows, and the sampler with the spectral points.
_MOST_ROWS, _MOST_LINES, _MOST_BINS = 24, 200, 60_000


def is_affordable(problem: Problem) -> bool:
    lines, bins = len(problem.line_group), len(problem.bins)
    is_small = problem.groups <= _MOST_ROWS and lines <= _MOST_LINES and bins <= _MOST_BINS
    return is_small and not any(group.lines for group in problem.table.groups)


def ideal_estimate(
    problem: Problem, solution: Solution, interval: str, generator: np.random.Generator
) -> Estimate:
    values = solution.fit.values
    variances = posterior.region_variances(problem, values)
    factors = [log10_bayes_factor(problem, values, s, variances) for s in range(problem.species)]
    detected = np.array(factors) >= PROBABLE

    draws = {"conditional": Draws(posterior.conditional_draws(problem, values, generator))}
    states, effective = values[None], float(posterior.DRAWS)
    if interval == "integrated":
        states, effective = posterior.settled_draws(problem, values, generator)
        amplitudes = states[:, problem.amplitude] * _scatter(problem, values, generator)
        is_mixed = detected.any() and not detected.all()
        draws[interval] = Draws(amplitudes, (detected.astype(float),) if is_mixed else ())

    warnings = diagnosis.assignment_warnings(problem, values, states, detected)
    gains = 1 + values[problem.own_gain]
    for members in map(np.flatnonzero, problem.membership):
        groups = [problem.table.groups[group] for group in members]
        warnings += diagnosis.disagreement(groups, gains[members])
    notes = []
    if problem.has_background:
        notes.append("The spectrum holds unlisted lines. They and a baseline were projected out.")
    if problem.free[problem.own_width].any():
        notes.append("Each group has its own line width.")

    hz, snr, decays = states[:, problem.hz], problem.snr(values), problem.decays(values)
    sd = np.where(np.ptp(hz, axis=0) > 0, hz.std(axis=0), np.nan)
    groups_found = np.column_stack([values[problem.hz], sd, decays / np.pi, snr, gains])
    groups_found[np.ix_(~detected[problem.species_index], [0, 1, 2, 4])] = np.nan
    windows = Windows(
        problem.table,
        values[problem.hz],
        decays,
        problem.unlisted_hz if problem.has_background else None,
    )
    fourier = integrate(problem.fid, 1 / problem.dwell_s, windows)
    return Estimate(
        problem,
        solution,
        draws,
        np.array(factors),
        groups_found,
        bool((problem.membership @ (snr < LOCATED_SNR) == 0).any()),
        fourier.composition(problem.table),
        warnings,
        notes,
        effective,
    )


def _scatter(problem: Problem, values: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """`[draws, species]` factors for errors that noise does not explain; ones for ideal data.

    The groups of a species should give the same concentration. Their spread, pooled over the
    species, measures the error of one group's area, and gives Student's t.
    """
    shape = (posterior.DRAWS, problem.species)
    if not (problem.has_background or problem.free[problem.own_gain].any()):
        return np.ones(shape)
    counts = problem.membership @ (problem.snr(values) > LOCATED_SNR)
    squares = problem.membership @ values[problem.own_gain] ** 2
    freedoms = np.maximum(counts - 1, 0)
    # A variance prior with 3 degrees of freedom.
    freedom = freedoms.sum() + 3
    pooled = (squares.sum() + 3 * AREA_ERROR**2) / freedom
    variance = np.maximum(pooled, squares / np.maximum(freedoms, 1)) / np.maximum(counts, 1)
    stretch = freedom / generator.chisquare(freedom, (posterior.DRAWS, 1))
    return np.exp(np.sqrt(variance * stretch) * generator.standard_normal(shape))
