"""What a user must know before trusting a mixture's numbers."""

from __future__ import annotations

import numpy as np

from nmrdash.estimation.mixture.problem import LOCATED_SNR, Problem
from nmrdash.estimation.mixture.refine import Solution
from nmrdash.estimation.mixture.search import rivals
from nmrdash.reliability import Finding

CLOSE_SCORE = 2.5  # an assignment this near the best one cannot be ruled out
# A rival assignment is worth a warning if it changes a species by this share.
_NOTABLE_CHANGE = 0.1
# Between these probabilities, two groups may be either way round.
_UNLIKELY, _LIKELY = 0.01, 0.99
# Noise peaks compete with a line if they take this share of the draws.
_STRAY_SHARE = 0.05
# An unassigned line under this share of the tallest may be an impurity or a satellite.
_SPECK = 0.01
# Groups of one species that differ by this factor exceed the usual errors of excitation.
_DISAGREEMENT = 1.15
# A region is poorly fitted from this many noise variances, and this share of its groups' size.
_POOR_VARIANCE, _POOR_SHARE = 2, 0.05


def rival_assignments(problem: Problem, solution: Solution) -> list[tuple[int, np.ndarray]]:
    """Assignments nearly as good that give a group other lines, and so other fractions.

    Each is that group, and `[species]` factors on the amplitudes.
    """
    found = {}
    for other in solution.assignments[1:]:
        best = solution.assignments[0]
        if other.score < best.score - CLOSE_SCORE:
            break
        factors = np.ones(problem.species)
        for species, amplitude in best.amplitudes.items():
            factors[species] = other.amplitudes.get(species, amplitude) / amplitude
        for group, match in best.matches.items():
            moved = match.members.isdisjoint(other.matches.get(group, match).members)
            if (
                moved
                and abs(factors[problem.species_index[group]] - 1) > _NOTABLE_CHANGE
                and group not in found
            ):
                found[group] = factors
    return list(found.items())


def assignment_warnings(
    problem: Problem, solution: Solution, states: np.ndarray, detected: np.ndarray
) -> list[Finding]:
    """`states` are `[draws, parameters]` from the posterior; `detected` is `[species]`."""
    values, groups = solution.fit.values, problem.table.groups
    hz, snr = states[:, problem.hz], problem.snr(values)
    widths = np.hypot(problem.decays(values), 2 / problem.duration_s) / np.pi
    shown = detected[problem.species_index] & (problem.intensities > 0)
    warnings = [
        Finding(
            "ambiguous_assignment",
            f"Ambiguous assignment: another line could be {groups[group].label}, which would "
            f"multiply that species by {factors[problem.species_index[group]]:.2g}. The intervals "
            "include both. Correct the row's shift and couplings, narrow the tolerance, or list "
            "more groups.",
        )
        for group, factors in rival_assignments(problem, solution)
        if shown[group]
    ]
    for one, other in rivals(problem):
        above = np.mean(hz[:, one] > hz[:, other])
        distinct = problem.species_index[one] != problem.species_index[other]
        seen = max(snr[one], snr[other]) > LOCATED_SNR
        lone = problem.membership[problem.species_index[[one, other]]].sum() == 2
        if (
            distinct
            and seen
            and (lone or min(snr[[one, other]]) > LOCATED_SNR)
            and (_UNLIKELY < above < _LIKELY)
        ):
            warnings.append(
                Finding(
                    "ambiguous_assignment",
                    f"Ambiguous assignment: {groups[one].label} and {groups[other].label} could be "
                    f"either way round (the first lies higher with probability {above:.0%}). The "
                    "intervals weigh both. Narrow the tolerance if you know which is which.",
                )
            )
    strays = np.mean(np.abs(hz - values[problem.hz]) > 2 * widths, axis=0) > _STRAY_SHARE
    if lost := [groups[g].label for g in np.flatnonzero(strays & shown & (snr < LOCATED_SNR))]:
        warnings.append(
            Finding(
                "ambiguous_assignment",
                f"Ambiguous assignment: noise peaks compete with {', '.join(lost)}. The intervals "
                "average over every position; the fitted shifts are only the likeliest.",
                "ok",
            )
        )
    beyond = np.abs(values[problem.hz] - problem.table_hz) - problem.tolerance_hz
    warnings += [
        Finding(
            "tolerance_edge",
            f"{groups[group].label} lies at the edge of its tolerance, and may be farther off. "
            "Check the referencing, or widen the tolerance.",
        )
        for group in np.flatnonzero(shown & (snr > LOCATED_SNR) & (beyond > 2 * problem.edge_hz))
    ]
    warnings += [
        Finding(
            "line_not_found",
            f"No line was found for {groups[group].label}, though the other groups of that species "
            "are there, so it was left out. Correct or remove that row, or widen the tolerance.",
        )
        for group in np.flatnonzero(problem.intensities == 0)
    ]
    for group in np.flatnonzero(~detected[problem.species_index]) if solution.backgrounds else ():
        lines = solution.backgrounds[problem.homes[group]]
        near = np.abs(lines.hz - problem.table_hz[group]) < problem.reach_hz[group]
        if lines.snr[near].max(initial=0) > max(2 * LOCATED_SNR, _SPECK * snr.max()):
            warnings.append(
                Finding(
                    "unassigned_line",
                    f"There is a line near {groups[group].label}, but it does not agree with that "
                    "species' rows, and was taken for something else. If the species should be "
                    "there, check its shifts, intensities and couplings.",
                )
            )
    return warnings


def model_warnings(problem: Problem, values: np.ndarray, variances: np.ndarray) -> list[Finding]:
    """Where the data depart from the table. `variances` is `[regions]`, in noise variances."""
    warnings, snr = [], problem.snr(values)
    for species, name in enumerate(problem.table.species):
        gains = 1 + values[problem.own_gain][problem.species_index == species]
        if gains.max() > _DISAGREEMENT * gains.min():
            warnings.append(
                Finding(
                    "groups_disagree",
                    f"The groups of {name} disagree: for each nucleus the largest is "
                    f"{gains.max() / gains.min():.2f} times the smallest. The intervals are wider "
                    "for it. Check the intensities and couplings, overlap with unlisted lines, "
                    "and the relaxation delay.",
                )
            )
    for region, variance in zip(problem.regions, variances, strict=True):
        misfit = np.sqrt(2 * len(region.bins) * (variance - 1))
        if variance > _POOR_VARIANCE and misfit > _POOR_SHARE * np.linalg.norm(snr[region.groups]):
            labels = ", ".join(problem.table.groups[group].label for group in region.groups)
            warnings.append(
                Finding(
                    "line_shape",
                    f"The residual near {labels} is {np.sqrt(variance):.1f} times the noise, and "
                    "the intervals allow for that only roughly. Look at it; choose less crowded "
                    "groups.",
                )
            )
    return warnings


def model_notes(problem: Problem, solution: Solution) -> list[str]:
    """Which freedoms beyond the ideal model were used."""
    notes = []
    if solution.backgrounds:
        lines = sum(len(background.hz) for background in solution.backgrounds)
        notes.append(
            "The spectrum holds more than the table lists. The fit near the listed groups has a "
            f"baseline and {lines} unlisted line{'' if lines == 1 else 's'}."
        )
    if reshaped := sorted(group for each in solution.backgrounds for group in each.corrections):
        labels = ", ".join(problem.table.groups[group].label for group in reshaped)
        notes.append(f"Not ideal Lorentzian multiplets, so measured by their areas: {labels}.")
    elif problem.free[problem.own_width].any():
        notes.append("Each group has its own line width.")
    return notes
