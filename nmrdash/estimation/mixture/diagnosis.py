"""What a user must know before trusting a mixture's numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from nmrdash.estimation.mixture.problem import LOCATED_SNR, Problem
from nmrdash.estimation.mixture.search import rivals
from nmrdash.models.mixture import Group
from nmrdash.reliability import Finding

# Between these probabilities, two groups may be either way round.
_UNLIKELY, _LIKELY = 0.01, 0.99
# Noise peaks compete with a line if they take this share of the draws.
_STRAY_SHARE = 0.05
# Groups of one species that differ by this factor exceed the usual errors of excitation.
_DISAGREEMENT = 1.15
_SURE_ERRORS = 2


def assignment_warnings(
    problem: Problem, values: np.ndarray, states: np.ndarray, detected: np.ndarray
) -> list[Finding]:
    """`states` are `[draws, parameters]` from the posterior; `detected` is `[species]`."""
    groups, hz, snr = problem.table.groups, states[:, problem.hz], problem.snr(values)
    widths = np.hypot(problem.decays(values), 2 / problem.duration_s) / np.pi
    shown, warnings = detected[problem.species_index], []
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
    at_edge = shown & (snr > LOCATED_SNR) & (beyond > 2 * problem.edge_hz)
    warnings += [tolerance_edge(groups[group]) for group in np.flatnonzero(at_edge)]
    return warnings


def tolerance_edge(group: Group) -> Finding:
    return Finding(
        "tolerance_edge",
        f"{group.label} lies at the edge of its tolerance, and may be farther off. Check the "
        "referencing, or widen the tolerance.",
    )


def disagreement(groups: Sequence[Group], gains: np.ndarray, errors: Any = 0.0) -> list[Finding]:
    """Of one species, from `[groups]` areas relative to its amount, and their standard errors."""
    low, high = gains - _SURE_ERRORS * errors, gains + _SURE_ERRORS * errors
    if low.max() <= _DISAGREEMENT * high.min():
        return []
    worst = int(np.argmax(np.maximum(low - 1, 1 - high)))
    return [
        Finding(
            "groups_disagree",
            f"The groups of {groups[worst].species} disagree: {groups[worst].label} has "
            f"{gains[worst]:.2f} times the area that the species' amount implies. The interval "
            "allows for that. Check its intensity and couplings, overlap with unlisted lines, and "
            "the relaxation delay.",
        )
    ]
