"""Place the species, measure their groups, combine those, and weigh the evidence."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import logsumexp

from nmrdash.estimation.mixture import posterior
from nmrdash.estimation.mixture.estimate import Estimate
from nmrdash.estimation.mixture.evidence import MAX_LOG10
from nmrdash.estimation.mixture.fourier import Windows, integrate
from nmrdash.estimation.mixture.measured import amounts, findings
from nmrdash.estimation.mixture.measured.areas import Measurement, measure
from nmrdash.estimation.mixture.measured.placement import Placement
from nmrdash.estimation.mixture.measured.spectrum import RealSpectrum
from nmrdash.estimation.mixture.problem import LOCATED_SNR, Fit, Problem
from nmrdash.estimation.mixture.refine import Solution
from nmrdash.estimation.mixture.result import PROBABLE, Curves, Draws

# A group is an outlier with these odds where it stands clear, and amid other lines.
_CLEAR_ODDS, _CROWDED_ODDS = 0.02, 0.4
# Lines hidden under a group add up to the level of those around, and at most this share of it.
_HIDDEN = 0.25
# They never subtract. Where a clear group anchors the amount, half that level is taken off.
_HIDDEN_BESIDE_CLEAR, _STANDS_CLEAR = 0.5, 0.05
# A line under this share of the tallest one within its tolerance may be a part of that.
_SPECK = 0.02
# An ideal fit is not tried beside more unlisted lines, or where the envelope turns further (rad).
_FEW_LINES, _SKEWED = 6, 0.15
# The groups of a template agree by construction, so they cannot show the error of its scale.
_TEMPLATE_ERROR = 0.015


def measured_estimate(
    problem: Problem, generator: np.random.Generator
) -> tuple[Estimate, np.ndarray | None]:
    """The estimate and, if an ideal model might serve with them, the few unlisted lines nearby."""
    found = measure(place(problem))
    placement, count = found.placement, posterior.DRAWS
    members = [[g for g in groups if g in found.areas] for groups in placement.members]
    areas = {s: _areas(problem, found, s, groups) for s, groups in enumerate(members) if groups}
    factors = _log10_factors(found, members, areas)
    kept = [species for species in areas if factors[species] >= PROBABLE]
    combined = amounts.combine([areas[species] for species in kept], count, generator)
    centre, drawn = np.zeros(problem.species), np.zeros((count, problem.species))
    centre[kept], drawn[:, kept] = combined.means, combined.draws
    by_noise = drawn.copy()
    for species in kept:
        if any(problem.table.groups[group].lines for group in members[species]):
            drawn[:, species] *= np.exp(_TEMPLATE_ERROR * generator.standard_normal(count))
    for species, search in enumerate(placement.searches):
        if species in kept:
            rows = [found.areas[group] for group in members[species]]
            noise = centre[species] / max(np.linalg.norm([row.snr for row in rows]), 1)
            by_noise[:, species] = abs(generator.normal(centre[species], noise, count))
        else:
            masses = search.log_likelihood.clip(None, 0) + np.log(np.gradient(search.amplitudes))
            room = logsumexp(masses) - np.log(max(centre.sum(), search.amplitudes[-1]))
            factors[species] = min(factors[species], room / np.log(10))
            limit = amounts.draw_from(search.amplitudes, masses, count, generator)
            drawn[:, species] = by_noise[:, species] = limit

    groups = np.full((problem.groups, 5), np.nan)
    groups[:, 3] = 0
    for species in kept:
        for group in members[species]:
            area = found.areas[group]
            gain = area.size / problem.intensities[group] / centre[species]
            groups[group] = area.hz, area.hz_error, area.width_hz, area.snr, gain
    values = _values(problem, placement.spectrum, centre, groups)
    others = [each.hz for each in found.unlisted if each.is_notable]
    windows = Windows(problem.table, values[problem.hz], problem.decays(values), others)
    phasing = partial(placement.spectrum.phasing.factors, bent=True)
    integrals = integrate(problem.fid, 1 / problem.dwell_s, windows, phasing)
    rivals, warnings = findings.of_assignment(found, centre)
    warnings += findings.of_areas(found, groups, {s: areas[s] for s in kept}, centre)
    warnings += findings.of_witness(problem.table, integrals, groups, centre, drawn)
    draws = {
        "conditional": Draws(by_noise, centre=centre),
        "integrated": Draws(drawn, rivals, centre),
    }
    estimate = Estimate(
        problem,
        Solution(Fit(values, np.nan), False),
        draws,
        factors,
        groups,
        any(_is_sure(found, species) for species in kept),
        integrals.composition(problem.table),
        warnings,
        findings.notes(found, combined.scatter),
        float(count),
        _spectra(found),
    )
    return estimate, _few_unlisted(problem, found, np.isnan(groups[:, 0]))


def _few_unlisted(problem: Problem, found: Measurement, unseen: np.ndarray) -> np.ndarray | None:
    """`[lines, 2]` frequencies and decays, less those that may be an `unseen` group's."""
    lines = []
    for peak in found.unlisted:
        distances = np.abs(peak.hz - problem.table_hz) - problem.extent_hz
        if distances.min() < problem.margin_hz and not (distances[unseen] < 0).any():
            lines.append(found.line_of(peak))
    is_skewed = np.abs(found.envelope.coefficients.imag).max() > _SKEWED
    return None if is_skewed or len(lines) > _FEW_LINES else np.reshape(lines, (-1, 2))


def place(problem: Problem) -> Placement:
    inside = problem.table_hz[:, None] + np.outer(problem.extent_hz, [-1, 1])
    spectrum = RealSpectrum(problem.fid, 1 / problem.dwell_s, inside)
    return Placement(spectrum, problem.table, problem.table_hz, problem.tolerance_hz)


def _areas(problem: Problem, found: Measurement, species: int, groups: list[int]) -> amounts.Areas:
    sizes, errors, overlap, clutter = np.transpose(
        [(a.size, a.error, a.overlap, found.clutter[g]) for g in groups for a in [found.areas[g]]]
    )
    crowding = np.maximum(3 * overlap, clutter / np.maximum(sizes, errors)).clip(0, 1)
    has_clear = crowding.min() < _STANDS_CLEAR
    hidden = np.minimum(clutter, (_HIDDEN_BESIDE_CLEAR if has_clear else _HIDDEN) * sizes.clip(0))
    sizes, errors = sizes - has_clear * hidden / 2, np.hypot(errors, hidden / 2)
    odds = _CLEAR_ODDS + (_CROWDED_ODDS - _CLEAR_ODDS) * crowding**2
    nuclei = problem.intensities[groups]
    prior = problem.mean[species], problem.precision[species]
    return amounts.Areas(sizes / nuclei, errors / nuclei, odds, *prior)


def _log10_factors(
    found: Measurement, members: list[list[int]], areas: dict[int, amounts.Areas]
) -> np.ndarray:
    """The lesser of two: that the lines are the species' own, and that their area is not zero."""
    placement = found.placement
    factors = np.array([placement.evidence(species) for species in range(len(members))])
    total = sum(np.median(each.values).clip(0) for each in areas.values())
    for species, each in areas.items():
        groups = members[species]
        errors = np.array([np.hypot(found.areas[g].error, found.satellites[g]) for g in groups])
        errors /= placement.table.intensities[groups]
        sd = np.sum(errors**-2.0) ** -0.5
        score = max(np.sum(each.values / errors**2) * sd, 0) ** 2 / 2
        occam = np.log(max(total / sd, 20) / np.sqrt(2 * np.pi))
        factors[species] = min(factors[species], score - occam)
    return np.clip(factors / np.log(10), -MAX_LOG10, MAX_LOG10)


def _is_sure(found: Measurement, species: int) -> bool:
    """Whether it has a clear line for every group, and is no speck among other lines."""
    placement = found.placement
    return all(
        group in found.areas
        and found.areas[group].snr > LOCATED_SNR
        and placement.places[group].score > 0
        and placement.top(group) > _SPECK * placement.tallest(group)
        for group in placement.members[species]
    )


def _values(
    problem: Problem, spectrum: RealSpectrum, centre: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """The nearest that the ideal model comes, for its FID and likelihood profiles."""
    values, seen = problem.start(), np.isfinite(groups[:, 0])
    hz, _, widths, _, gains = groups[seen].T
    values[problem.amplitude], values[problem.log_decay] = centre, np.log(spectrum.decay)
    values[problem.phase] = spectrum.phasing.phase_rad
    values[problem.delay] = spectrum.phasing.delay_s / problem.dwell_s
    values[problem.hz[seen]], values[problem.own_gain[seen]] = hz, gains - 1
    values[problem.own_width[seen]] = np.log(np.pi * widths / spectrum.decay)
    return values


def _spectra(found: Measurement) -> Curves:
    """Each point's fit is from the window that has it nearest to its middle."""
    spectrum = found.placement.spectrum
    fit, depth = np.full(len(spectrum.hz), np.nan), np.full(len(spectrum.hz), -1)
    for window in found.windows:
        own = np.minimum(steps := np.arange(len(window.hz)), steps[::-1])
        is_deeper = own > depth[window.span]
        fit[window.span][is_deeper] = (window.data - window.residual)[is_deeper]
        depth[window.span][is_deeper] = own[is_deeper]
    return Curves(spectrum.hz, spectrum.values, fit)
