"""From the ideal model to the one that the data need. Each freedom is given only on evidence."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from nmrdash.estimation.mixture.assignment import Assignment, assign
from nmrdash.estimation.mixture.background import Background, shadow
from nmrdash.estimation.mixture.problem import LOCATED_SNR, Fit, Problem
from nmrdash.estimation.mixture.search import improve, rescanned, search
from nmrdash.signal.peak_detection import is_noise
from nmrdash.signal.phase import linear_phase, phasors
from nmrdash.signal.regions import orthonormal, polynomials, without

CORE_WIDTHS = 2.0  # how far from its lines a group may take any shape
MAX_CORE_BLOCKS = 80
MAX_ROUNDS = 5
EVIDENCE_TO_RELEASE = 3.0  # natural log of the Bayes factor
# An unlisted line within this many widths of a listed one is part of that line's shape.
_CORE_WIDTHS = 0.6
# Two more complex terms of baseline must gain this chi-squared, as noise does in 6% of tries.
_BASELINE_GAIN = 9
# The ideal model stands if no group departs from its species' size by this share.
_IDEAL_GAIN = 0.2
# A correction with less than this left beside the others adds nothing.
_INDEPENDENT = 1e-4


@dataclass(eq=False)
class Solution:
    """The best fit. `backgrounds` and `assignments` are empty if the ideal model served."""

    fit: Fit
    backgrounds: list[Background] = field(default_factory=list)
    assignments: list[Assignment] = field(default_factory=list)


def solve(problem: Problem, widths: str) -> Solution:
    """Find the best fit, and leave `problem` with the freedoms and background that it needed."""
    problem.free[problem.own_width] = widths == "per-group"
    if not problem.crowded:
        free = problem.free.copy()
        fit = search(problem)
        fit = _release(problem, fit, widths)
        if not np.array_equal(free, problem.free):
            fit = improve(problem, fit, np.ones(problem.groups, bool))
        gains = np.abs(fit.values[problem.own_gain]).max()
        if gains < _IDEAL_GAIN and is_noise(problem.fid - problem.model_fid(fit.values)):
            return Solution(fit)
        problem.free = free
    return _solve_crowded(problem, widths)


def _release(problem: Problem, fit: Fit, widths: str) -> Fit:
    """Give the groups their own widths, phases or gains, where Laplace's evidence favours it."""
    located = problem.snr(fit.values) > LOCATED_SNR
    siblings = (problem.membership @ located)[problem.species_index] > 1
    choices = [problem.own_phase[located], problem.own_gain[located & siblings]]
    if widths == "auto":
        choices.insert(0, problem.own_width)
    for indices in choices:
        if len(indices) < 2 or problem.free[indices].any():
            continue
        free = problem.free.copy()
        free[indices] = True
        other = problem.polish(fit.values, free)
        if fit.cost - other.cost > EVIDENCE_TO_RELEASE:
            spread = _log_volume(problem, other, free) - _log_volume(problem, other, problem.free)
            occam = spread + 0.5 * np.log(problem.precision[indices]).sum()
            if fit.cost - other.cost + occam > EVIDENCE_TO_RELEASE:
                problem.free, fit = free, other
    return fit


def _log_volume(problem: Problem, fit: Fit, free: np.ndarray) -> float:
    return -0.5 * np.linalg.slogdet(problem.normal_equations(fit.values, free).information)[1]


def _solve_crowded(problem: Problem, widths: str) -> Solution:
    backgrounds = [Background(region.bins, problem.first_decay) for region in problem.regions]
    for region, background in zip(problem.regions, backgrounds, strict=True):
        background.add_lines(problem.data[region.span], share=0.08)
        background.bounded = True
    assignments = assign(problem, backgrounds)
    best = assignments[0]
    matched = np.isin(np.arange(problem.groups), list(best.matches))
    problem.exposed = ~np.isin(problem.species_index, list(best.amplitudes))
    problem.intensities[list(best.missing)] = 0
    # The search alone moves these: descent would slide them under the nearest unlisted line.
    problem.free[problem.hz[problem.exposed]] = False
    values = _start_from(problem, best)
    for home, background in enumerate(backgrounds):
        background.keep(
            np.array([(home, i) not in best.members for i in range(len(background.hz))], bool)
        )
        background.keep(~_beneath(problem, values, background, matched))
        background.keep(~_faint_within_reach(problem, background, ~matched))
    _install(problem, backgrounds)

    # A group with no line yet must not drag its species down while the others settle.
    waiting = ~matched & ~problem.exposed
    intensities = problem.intensities.copy()
    problem.intensities[waiting] = 0
    fit = problem.polish(values)
    problem.intensities = intensities
    fit = improve(problem, Fit(fit.values, problem.cost(fit.values)), ~matched)
    fit = _release(problem, problem.polish(fit.values), widths)

    if _free_shapes(problem, fit.values, backgrounds, matched):
        _install(problem, backgrounds)
        fit = _release(problem, problem.polish(fit.values), widths)
    for background in backgrounds:
        background.baseline_terms = 1
    for _ in range(MAX_ROUNDS):
        grew = _grow(problem, fit.values, backgrounds, matched)
        _install(problem, backgrounds)
        fit = _release(problem, problem.polish(fit.values), widths)
        if not grew:
            break
    _mark_skirts(problem, fit.values, backgrounds)
    for group in np.flatnonzero(problem.exposed).tolist():
        fit.values[:] = rescanned(problem, fit.values, group)
    fit = problem.polish(fit.values)
    fit = improve(problem, fit, ~matched & (problem.exposed | problem.free[problem.hz]))
    problem.free[problem.hz[problem.exposed]] = True
    return Solution(fit, backgrounds, assignments)


def _mark_skirts(problem: Problem, values: np.ndarray, backgrounds: list[Background]) -> None:
    snr, decays = problem.snr(values), np.hypot(problem.decays(values), 2 / problem.duration_s)
    for region, background in zip(problem.regions, backgrounds, strict=True):
        if poor := list(background.corrections):
            tall = shadow(region.bins.grid_hz, values[problem.hz[poor]], decays[poor], snr[poor])
            region.skirts = tall > 3


def _start_from(problem: Problem, assignment: Assignment) -> np.ndarray:
    values = problem.start()
    if not assignment.matches:
        return values
    groups, matches = list(assignment.matches), assignment.matches.values()
    hz, snr = np.array([[match.hz, match.snr] for match in matches]).T
    values[list(assignment.amplitudes)] = list(assignment.amplitudes.values())
    values[problem.hz[groups]] = hz
    values[problem.log_decay] = np.average(np.log([match.decay for match in matches]), weights=snr)
    observed = phasors(np.angle([match.area for match in matches]), snr)
    delays = np.linspace(problem.lower[problem.delay], problem.upper[problem.delay], 801)
    # With the frequencies in cycles per sample, the delays are in samples.
    values[[problem.phase, problem.delay]] = linear_phase(hz * problem.dwell_s, observed, delays, 1)
    return values


def _install(problem: Problem, backgrounds: list[Background]) -> None:
    for region, background in zip(problem.regions, backgrounds, strict=True):
        region.background, region.hidden = background.basis(), {}


def _line_widths(problem: Problem, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`[lines]` the frequency and the visible full width of every listed line, in Hz."""
    widths = np.hypot(problem.decays(values), 2 / problem.duration_s) / np.pi
    return values[problem.hz][problem.line_group] + problem.line_offsets, widths[problem.line_group]


def _beneath(
    problem: Problem, values: np.ndarray, background: Background, groups: np.ndarray
) -> np.ndarray:
    """`[unlisted lines]` those that are really part of one of some `[groups]`: its core or foot."""
    mine = groups[problem.line_group]
    hz, widths = (each[mine, None] for each in _line_widths(problem, values))
    sizes = problem.sizes(values)[problem.line_group][mine, None]
    distance, own_widths = np.abs(background.hz - hz), background.decay / np.pi
    foot = (own_widths > 3 * widths) & (np.abs(background.amplitudes) < 0.5 * sizes)
    core = (distance < _CORE_WIDTHS * widths) & (np.abs(background.amplitudes) < sizes)
    return (core | foot & (distance < own_widths)).any(axis=0)


def _faint_within_reach(problem: Problem, background: Background, groups: np.ndarray) -> np.ndarray:
    """`[unlisted lines]` those that may be the tallest of a weak multiplet among some `[groups]`.

    The scans see a whole multiplet at once, and get the first try at them.
    """
    spans = np.array([offsets[-1] for offsets, _ in problem.multiplets])
    distance = np.abs(background.hz - problem.table_hz[:, None])
    within = distance < (problem.reach_hz + spans)[:, None]
    return within[groups & (spans > 0)].any(axis=0) & (background.snr < 3 * LOCATED_SNR)


def _grow(
    problem: Problem, values: np.ndarray, backgrounds: list[Background], matched: np.ndarray
) -> bool:
    """Extend each region's background by what its residual asks for. True if anything was added."""
    rest, snr = problem.data - problem.model(values), problem.snr(values)
    located = (snr > LOCATED_SNR)[problem.line_group]
    hz, widths = (each[located] for each in _line_widths(problem, values))
    line_snr = (snr[problem.line_group] * np.sqrt(problem.line_shares))[located]
    grew = False
    for region, background in zip(problem.regions, backgrounds, strict=True):
        target, grid = rest[region.span], region.bins.grid_hz
        grew |= _raise_baseline(background, target, problem.margin_hz)
        background.refit(target)
        floor = 0.02 * shadow(grid, hz, np.pi * widths, line_snr)
        floor[(np.abs(grid - hz[:, None]) < CORE_WIDTHS * widths[:, None]).any(axis=0)] = np.inf
        before = len(background.hz)
        background.add_lines(target, 0.01, floor)
        background.keep(~_beneath(problem, values, background, matched))
        grew |= len(background.hz) > before
    return grew


def _gain(rows: np.ndarray, basis: np.ndarray, target: np.ndarray) -> float:
    """How far χ² falls when `rows` join an orthonormal `basis`."""
    rows = without(rows / np.linalg.norm(rows, axis=1, keepdims=True), basis)
    rows = orthonormal(rows[np.linalg.norm(rows, axis=1) > _INDEPENDENT])
    return float(np.sum(np.abs(rows.conj() @ target) ** 2))


def _raise_baseline(background: Background, target: np.ndarray, margin_hz: float) -> bool:
    before, bins = background.baseline_terms, background.bins
    # A group that may take any shape is told from a wavy baseline by its tails alone.
    most = (2 if background.corrections else 5) + int(np.ptp(bins.hz) / (1.5 * margin_hz))
    while background.baseline_terms < most:
        terms = background.baseline_terms
        if (
            _gain(polynomials(len(bins), terms + 2)[terms:], background.basis(), target)
            < _BASELINE_GAIN
        ):
            break
        background.baseline_terms += 1
    return background.baseline_terms > before


def _free_shapes(
    problem: Problem, values: np.ndarray, backgrounds: list[Background], matched: np.ndarray
) -> bool:
    """Let each group take any shape of the same area, if that removes more than noise would."""
    residual, freed = problem.residual(values), False
    for group in np.flatnonzero(matched & (problem.snr(values) > 2 * LOCATED_SNR)).tolist():
        region, background = (
            problem.regions[problem.homes[group]],
            backgrounds[problem.homes[group]],
        )
        rows = _corrections(problem, values, background, group)
        # The tail of a far, tall line is no fault of this group's shape.
        smooth = orthonormal(np.vstack([region.background, polynomials(len(region.bins), 6)]))
        gain = _gain(rows, smooth, residual[region.span])
        if gain > 2 * len(rows) + 6 * np.sqrt(len(rows)) + 4:
            background.corrections[group], freed = rows, True
            # The correction now stands in for any change of position and width.
            problem.free[[problem.hz[group], problem.own_width[group], problem.log_decay]] = False
    return freed


def _corrections(
    problem: Problem, values: np.ndarray, background: Background, group: int
) -> np.ndarray:
    """`[rows, bins]` changes of shape that keep a group's area.

    Within its core, signal may pass between any two bins: that covers roofing, unresolved
    couplings and poor shims, and makes the estimate an integral. Outside it the tails follow a
    line of any position and width.
    """
    bins, (hz, widths) = background.bins, _line_widths(problem, values)
    mine = problem.line_group == group
    others = (problem.snr(values) > LOCATED_SNR - 2)[problem.line_group] & ~mine
    distance = np.abs(bins.hz - hz[mine, None]).min(axis=0)
    rival = np.abs(bins.hz - np.r_[hz[others], background.hz][:, None]).min(axis=0, initial=np.inf)
    core = np.flatnonzero(distance < np.minimum(CORE_WIDTHS * widths[mine][0], rival))
    blocks = np.array_split(core, np.clip(len(core), 1, MAX_CORE_BLOCKS))
    boxes = np.zeros((len(blocks), len(bins)))
    for row, block in enumerate(blocks):
        boxes[row, block] = 1 / max(len(block), 1)
    decays, (offsets, shares) = (
        problem.decays(values)[problem.line_group[mine]],
        problem.multiplets[group],
    )
    lines, timed = bins.lines(hz[mine], decays)
    tails = [shares @ timed, shares @ bins.lines(hz[mine], 2 * decays)[1]]
    if len(offsets) > 1:
        tails.append(shares * offsets @ lines)
    return np.vstack([np.diff(boxes, axis=0), *tails])
