"""The global search: place species by FFT scans, then try moves until none improves the fit."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from nmrdash.estimation.mixture.problem import LOCATED_SNR, Fit, Problem
from nmrdash.estimation.mixture.scan import Scan, phasings, scan

SHORTLIST = 24  # frequencies of each group that meet every phase and delay
MAX_ROUNDS = 6
# A line shows its width from this SNR up.
_SHOWS_WIDTH = 8
# Two starts have the same delay if their phases part by fewer turns across the lines.
_SAME_TURNS = 0.25
# And the same phases if they agree to this cosine, which is 0.6 rad.
_SAME_PHASE = 0.825
# A round must gain this chi-squared, and this share of the misfit, to be followed by another.
_LEAST_GAIN, _LEAST_SHARE = 0.05, 0.05
# An exchange ruins the fit if it costs this chi-squared, and this share of the two lines' energy.
_RUINOUS, _RUINOUS_SHARE = 10, 0.1
# A species that takes another's line must keep this share of its amplitude.
_KEPT_SHARE = 0.8


def search(problem: Problem) -> Fit:
    """The best optimum of a spectrum that holds nothing but the listed groups."""
    best = improve(problem, _build(problem, problem.start()))
    if problem.snr(best.values).max() < _SHOWS_WIDTH:
        # No line is tall enough to have shown its width.
        for change in (-1.2, 1.2):
            start = problem.start()
            start[problem.log_decay] += change
            other = improve(problem, _build(problem, start))
            best = min(best, other, key=lambda fit: fit.cost)
    return best


def _build(problem: Problem, values: np.ndarray) -> Fit:
    """Place the species one by one, the one with the tallest line for each nucleus first."""
    scans = scan(problem, values, np.arange(problem.groups))
    tallest = np.array([np.max(np.abs(each.match) / np.sqrt(each.energy)) for each in scans])
    weights = problem.membership * problem.intensities
    strength = weights @ tallest / np.linalg.norm(weights, axis=1)
    free = problem.free.copy()
    free[problem.amplitude] = False
    for species in np.argsort(-strength):
        free[species] = True
        starts = _placements(problem, values, species)
        fit = min((problem.polish(start, free) for start in starts), key=lambda fit: fit.cost)
        values = fit.values
    return fit


def improve(problem: Problem, fit: Fit) -> Fit:
    """Move species and groups until no move finds a better optimum."""
    tried = [fit.values]
    for _ in range(MAX_ROUNDS):
        before = fit.cost
        for move in (_move_species, _swap_neighbours, _move_groups):
            for start in move(problem, fit.values):
                if not _is_known(problem, start, tried):
                    other = problem.polish(start)
                    tried += [start, other.values]
                    fit = other if other.cost < fit.cost else fit
        if fit.cost > before - _LEAST_GAIN - _LEAST_SHARE * problem.excess(fit.cost):
            break
    return fit


def _is_known(problem: Problem, start: np.ndarray, others: list[np.ndarray]) -> bool:
    """Whether descent from `start` would end where it does from one of the others."""
    known = np.reshape(others, (-1, len(start)))
    reach_hz = np.maximum(0.25 / problem.duration_s, problem.decays(start) / (4 * np.pi))
    same = (np.abs(known[:, problem.hz] - start[problem.hz]) < reach_hz).all(axis=1)
    same &= ((known[:, problem.amplitude] > 0) == (start[problem.amplitude] > 0)).all(axis=1)
    winding = np.abs(known[:, problem.delay] - start[problem.delay]) * np.ptp(start[problem.hz])
    same &= winding * problem.dwell_s < _SAME_TURNS
    phases = problem.phases(start)
    return any(np.cos(phases - problem.phases(other)).min() > _SAME_PHASE for other in known[same])


def _shortlist(full: Scan) -> Scan:
    """The tallest cells, and the two that cost least if the group is not to be seen."""
    height = np.abs(full.match) ** 2 / (2 * full.energy) + full.log_prior
    hidden = np.argmin(np.where(np.isfinite(full.log_prior), full.energy, np.inf))
    return full.subset(np.r_[np.argsort(-height)[:SHORTLIST], hidden, np.argmax(full.log_prior)])


def _placements(problem: Problem, values: np.ndarray, species: int) -> list[np.ndarray]:
    """The best few joint choices of a species' amplitude, frequencies, phase and delay."""
    groups = np.flatnonzero(problem.species_index == species)
    scans = [_shortlist(each) for each in scan(problem, values, groups)]
    grid = phasings(problem, values, groups)
    alone = np.array([abs(each.match[0]) / each.energy[0] for each in scans])
    amplitudes = np.quantile(alone, np.linspace(0, 1, min(len(groups), 3)))
    amplitudes = np.r_[0.6 * amplitudes[0], amplitudes]
    scores = [each.scores(amplitudes, grid.phases, grid.slopes) for each in scans]
    totals = sum(score.max(axis=2) for score in scores) + grid.log_weights[:, None]
    best = totals.max(axis=1)
    # The grid of phases is coarse, which blurs the ranking in proportion to the score.
    lowest = best.max() - 2.5 - 0.02 * abs(best.max())
    starts: list[np.ndarray] = []
    for phasing in np.argsort(-best)[:24]:
        if best[phasing] < lowest or len(starts) == 3:
            break
        level = totals[phasing].argmax()
        start = values.copy()
        start[species] = amplitudes[level]
        start[[problem.phase, problem.delay]] = grid.phases[phasing], grid.delays[phasing]
        for group, each, score in zip(groups, scans, scores, strict=True):
            start[problem.hz[group]] = each.hz[score[phasing, level].argmax()]
        if not _is_known(problem, start, starts):
            starts.append(start)
    return starts


def _move_species(problem: Problem, values: np.ndarray) -> Iterator[np.ndarray]:
    for species in range(problem.species):
        yield from _placements(problem, values, species)


def _move_groups(problem: Problem, values: np.ndarray) -> Iterator[np.ndarray]:
    """Each clear group in turn. Faint ones hardly disturb each other, so they move together."""
    snr = problem.snr(values)
    for group in np.flatnonzero(snr >= LOCATED_SNR).tolist():
        yield _rescanned(problem, values, group)
    for group in np.flatnonzero((snr > 0) & (snr < LOCATED_SNR)).tolist():
        values = _rescanned(problem, values, group)
    yield values


def _rescanned(problem: Problem, values: np.ndarray, group: int) -> np.ndarray:
    """One group at its best frequency, with amplitude, phase and delay as they are."""
    (each,) = scan(problem, values, np.array([group]))
    slope = 2 * np.pi * problem.dwell_s * values[[problem.delay]]
    score = each.scores(values[[problem.species_index[group]]], values[[problem.phase]], slope)
    start = values.copy()
    start[problem.hz[group]] = each.hz[score.argmax()]
    return start


def rivals(problem: Problem) -> list[tuple[int, int]]:
    """Pairs of groups that could each take the other's line."""
    lower, upper = problem.lower[problem.hz], problem.upper[problem.hz]
    return [
        (one, other)
        for one, other in itertools.combinations(range(problem.groups), 2)
        if lower[one] < upper[other] and lower[other] < upper[one]
    ]


def _swap_neighbours(problem: Problem, values: np.ndarray) -> Iterator[np.ndarray]:
    snr, cost = problem.snr(values), problem.cost(values)
    for one, other in rivals(problem):
        if max(snr[one], snr[other]) < LOCATED_SNR - 2:
            continue
        for start in _exchanges(problem, values, [one, other]):
            start[problem.amplitude] = best_amplitudes(problem, start)
            # An exchange that ruins the fit is not worth polishing.
            if problem.cost(start) < cost + _RUINOUS + _RUINOUS_SHARE * (
                snr[one] ** 2 + snr[other] ** 2
            ):
                yield start


def _exchanges(problem: Problem, values: np.ndarray, pair: list[int]) -> Iterator[np.ndarray]:
    """Two groups mirrored about their centre of mass, swapped, or one in the other's place."""
    index, sizes = problem.hz[pair], problem.sizes(values)[pair]
    hz, lower, upper = values[index], problem.lower[index], problem.upper[index]
    if not sizes.any():
        return
    if np.ptp(hz) < 2 * problem.decays(values)[pair].max() / np.pi + 1 / problem.duration_s:
        start = values.copy()
        start[index] = np.clip(2 * np.average(hz, weights=sizes) - hz, lower, upper)
        yield start
    allowed = (lower <= hz[::-1]) & (hz[::-1] <= upper)
    if allowed.all():
        start = values.copy()
        start[index] = hz[::-1]
        yield start
    for taker, evicted in [(0, 1), (1, 0)]:
        if allowed[taker] and problem.species_index[pair[0]] != problem.species_index[pair[1]]:
            start = values.copy()
            start[index] = np.where(np.arange(2) == taker, hz[evicted], hz[taker])
            start[problem.amplitude] = best_amplitudes(problem, start)
            if (
                start[problem.species_index[pair[taker]]]
                > _KEPT_SHARE * values[problem.species_index[pair[taker]]]
            ):
                yield _rescanned(problem, start, pair[evicted])


def amplitude_posterior(
    problem: Problem, values: np.ndarray, noise: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The `[species]` mean and `[species, species]` precision of the amplitudes, given the rest."""
    gram, match, _ = problem.products(values)
    design = problem.membership * (problem.intensities * (1 + values[problem.own_gain])) / noise
    information = design @ gram[: problem.groups, : problem.groups].real @ design.T
    prior = problem.precision[problem.amplitude]
    precision = information + np.diag(prior + 1e-12 * np.diag(information) + 1e-30)
    target = information @ values[problem.amplitude] + prior * problem.mean[problem.amplitude]
    target += design @ match[: problem.groups].real / noise
    return np.linalg.solve(precision, target), precision


def best_amplitudes(problem: Problem, values: np.ndarray) -> np.ndarray:
    return np.maximum(amplitude_posterior(problem, values)[0], 0)
