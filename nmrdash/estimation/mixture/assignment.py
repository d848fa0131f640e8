"""Which of the lines found in a crowded spectrum belong to which listed group.

Least squares would hand each group the tallest line near it, solvent or not. Here every line may
stay unlisted at nearly one price, whatever its size, and a species earns its lines by their number,
splittings, relative areas and nearness to the table. Scores are rough log odds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from nmrdash.estimation.mixture.background import DETECTION_SNR, Background
from nmrdash.estimation.mixture.problem import Problem

REWARD = 6.0  # for a group that explains a line
AREA_SPREAD = 0.15  # how far measured groups of one species differ, relatively
BEAM = 30
# Lines with this share of a missing group's area may be that group, misshapen.
_MOST_OF_AREA = 0.6
# Lines of a multiplet with this share of the tallest may each be the one that was found.
_TALL_SHARE = 0.6
# A line wider than both of these factors allow is no part of a multiplet.
_WIDER_THAN_USUAL, _WIDER_THAN_ANCHOR = 4, 1.5
# A group with no line at all costs at most this many rewards, so that its row can be left out.
_MISSING = 1.5


@dataclass(frozen=True)
class Candidate:
    """Found lines that could be one group. `members` are pairs of region and line index."""

    members: frozenset[tuple[int, int]]
    hz: float
    decay: float
    area: complex
    snr: float
    score: float


@dataclass(frozen=True)
class Assignment:
    """For some species: `amplitudes`, their groups' `matches`, and the groups `missing`."""

    score: float
    amplitudes: dict[int, float]
    matches: dict[int, Candidate]
    missing: frozenset[int]

    @property
    def members(self) -> frozenset[tuple[int, int]]:
        return frozenset().union(*(match.members for match in self.matches.values()))


_NOTHING = Assignment(0.0, {}, {}, frozenset())


def assign(problem: Problem, backgrounds: list[Background]) -> list[Assignment]:
    """The best assignments, best first."""
    candidates = [_candidates(problem, backgrounds, group) for group in range(problem.groups)]
    beam = [_NOTHING]
    # Species of many groups are the surest, so they choose first; the beam keeps the alternatives.
    for species in np.argsort(-problem.membership.sum(axis=1), kind="stable").tolist():
        options = _options(problem, backgrounds, candidates, species)
        joined = [
            Assignment(
                old.score + new.score,
                old.amplitudes | new.amplitudes,
                old.matches | new.matches,
                old.missing | new.missing,
            )
            for old in beam
            for new in options
            if old.members.isdisjoint(new.members)
        ]
        beam = sorted(joined, key=lambda each: -each.score)[:BEAM]
    weighed = [replace(each, score=each.score - _imbalance(each)) for each in beam]
    return sorted(weighed, key=lambda each: -each.score)


def _imbalance(assignment: Assignment) -> float:
    """Listed species tend to be of like size; specks and solvents are of any."""
    logs = np.log(list(assignment.amplitudes.values()) or [1.0])
    return float(0.5 * np.maximum(np.abs(logs - np.median(logs)) - 1, 0).sum())


def _candidates(problem: Problem, backgrounds: list[Background], group: int) -> list[Candidate]:
    home = int(problem.homes[group])
    lines, (offsets, shares) = backgrounds[home], problem.multiplets[group]
    widths = lines.visible_decay() / np.pi
    lower, upper = problem.lower[problem.hz[group]], problem.upper[problem.hz[group]]
    found: dict[frozenset[tuple[int, int]], Candidate] = {}
    for anchor in range(len(lines.hz)):
        for offset in {0.0, *offsets[shares > _TALL_SHARE * shares.max()]}:
            usual = min(widths[anchor], 2 * problem.first_decay / np.pi)
            for reach in usual * np.array([0.6, 1.6]) + 0.05 * np.ptp(offsets):
                pattern = lines.hz[anchor] - offset + offsets
                near = np.abs(lines.hz[:, None] - pattern).min(axis=1) < reach
                near &= widths < max(_WIDER_THAN_USUAL * usual, _WIDER_THAN_ANCHOR * widths[anchor])
                members = frozenset((home, line) for line in np.flatnonzero(near).tolist())
                area = lines.amplitudes[near].sum()
                if members in found or not area:
                    continue
                weights = (lines.amplitudes[near] / area).real
                hz = np.average(lines.hz[near], weights=np.abs(weights))
                if not lower <= hz <= upper:
                    continue
                width = np.average(widths[near], weights=np.abs(weights))
                blur = 1.5 * width + 0.1 * np.ptp(offsets)
                likeness = _likeness(lines.hz[near] - hz, weights, offsets, shares, blur)
                distance = (hz - problem.table_hz[group]) / problem.reach_hz[group]
                score = (
                    REWARD
                    + min(len(members) - 1, len(offsets) + 1)
                    + 1.5 * (min(len(members), len(offsets)) > 1)
                    - 40 * (1 - likeness)
                    - np.log1p((distance / 0.35) ** 2)
                    - 2 * max(np.log(np.pi * width / (4 * problem.first_decay)), 0)
                )
                decay = float(np.average(lines.decay[near], weights=np.abs(weights)))
                snr = float(np.linalg.norm(lines.snr[near]))
                # Faint lines are many (impurities, sidebands), so some match the table by chance.
                score += 0.3 * np.log(min(snr / 200, 1))
                found[members] = Candidate(members, float(hz), decay, area, snr, float(score))
    return sorted((each for each in found.values() if each.score > 0), key=lambda c: -c.score)[:40]


def _likeness(
    hz: np.ndarray, weights: np.ndarray, other_hz: np.ndarray, others: np.ndarray, blur: float
) -> float:
    """The cosine between two stick spectra, each blurred."""
    positions = np.r_[hz, other_hz]
    overlap = 1 / (1 + ((positions[:, None] - positions) / blur) ** 2)
    one, other = np.r_[weights, 0 * others], np.r_[0 * weights, others]
    return float(one @ overlap @ other / np.sqrt(one @ overlap @ one * other @ overlap @ other))


def _options(
    problem: Problem, backgrounds: list[Background], candidates: list[list[Candidate]], species: int
) -> list[Assignment]:
    """Ways to give one species its lines: each candidate in turn proposes the amplitude."""
    groups = np.flatnonzero(problem.species_index == species).tolist()
    unit_snr = problem.norms(problem.start())
    options = {frozenset[object](): _NOTHING}
    for first in groups:
        for proposer in candidates[first]:
            amplitude = abs(proposer.area) / problem.intensities[first]
            score, matches, missing = proposer.score, {first: proposer}, set()
            taken = proposer.members
            for group in (group for group in groups if group != first):
                expected = amplitude * problem.intensities[group]
                snr = expected * min(unit_snr[group], proposer.snr / abs(proposer.area))
                unseen, is_missing = _unseen(problem, backgrounds, group, expected, snr)
                gain, match = max(
                    (
                        (each.score - _area_penalty(each, expected, proposer.snr), each)
                        for each in candidates[group]
                        if each.members.isdisjoint(taken)
                    ),
                    key=lambda pair: pair[0],
                    default=(-np.inf, proposer),
                )
                score += max(gain, unseen)
                if gain > unseen:
                    matches[group], taken = match, taken | match.members
                elif is_missing:
                    missing.add(group)
            key = frozenset[object](matches.items())
            if score > options.get(key, _NOTHING).score:
                areas = [abs(c.area) / problem.intensities[group] for group, c in matches.items()]
                amplitudes = {species: float(np.mean(areas))}
                options[key] = Assignment(score, amplitudes, matches, frozenset(missing))
                _offer_without_each(options, options[key])
    best = sorted(options.values(), key=lambda each: -each.score)[: 2 * BEAM]
    return best if _NOTHING in best else [*best, _NOTHING]


def _offer_without_each(options: dict[frozenset[object], Assignment], full: Assignment) -> None:
    """A group may yield its line to another species, and lie hidden beneath it."""
    for group, match in full.matches.items():
        matches = {key: value for key, value in full.matches.items() if key != group}
        key, score = frozenset[object](matches.items()), full.score - match.score - 3
        if matches and score > options.get(key, _NOTHING).score:
            options[key] = Assignment(score, full.amplitudes, matches, full.missing)


def _area_penalty(candidate: Candidate, expected: float, proposer_snr: float) -> float:
    variance = AREA_SPREAD**2 + 2 / candidate.snr**2 + 2 / proposer_snr**2
    mismatch = np.log(abs(candidate.area) / expected)
    return float(2 * np.log1p(mismatch**2 / (3 * variance)) + 2 * mismatch**2)


def _unseen(
    problem: Problem, backgrounds: list[Background], group: int, area: float, snr: float
) -> tuple[float, bool]:
    """The score of a group that has no line of its own, and whether nothing could excuse that."""
    lines = backgrounds[problem.homes[group]]
    reach = problem.reach_hz[group] + problem.multiplets[group][0][-1]
    nearby = np.abs(lines.amplitudes[np.abs(lines.hz - problem.table_hz[group]) < reach]).sum()
    faint = float(log_ndtr((DETECTION_SNR - 0.7 * snr) / 1.5))
    if nearby > _MOST_OF_AREA * area:
        return max(faint, -REWARD), False
    return max(faint, -_MISSING * REWARD), faint < -_MISSING * REWARD
