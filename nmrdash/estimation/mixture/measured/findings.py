"""What a user must know before trusting the numbers of a measured mixture."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from nmrdash.estimation.mixture import diagnosis
from nmrdash.estimation.mixture.fourier import Integrals
from nmrdash.estimation.mixture.measured.amounts import Areas
from nmrdash.estimation.mixture.measured.areas import Measurement
from nmrdash.estimation.mixture.measured.placement import PLACED
from nmrdash.estimation.mixture.problem import LOCATED_SNR
from nmrdash.models.mixture import SpeciesTable
from nmrdash.reliability import Finding

# An unassigned line under this share of the tallest listed one may be an impurity or a satellite.
_SPECK = 0.01
# Windows cut off the tails of lines, by shares that differ this much with their shapes.
_WINDOW_ERROR = 0.05
# From this SNR up, noise is a small part of the error of an integral.
_WITNESS_SDS, _WITNESS_SNR = 3, 30
# Beyond this share of its tolerance a group lies at the edge.
_EDGE = 1.03


def of_assignment(
    found: Measurement, centre: np.ndarray
) -> tuple[tuple[np.ndarray, ...], list[Finding]]:
    """`[species]` factors of rival assignments, and warnings. `centre` is zero if undetected."""
    placement, rivals, warnings = found.placement, [], []
    groups = placement.table.groups
    tallest = max(map(placement.top, found.areas), default=0)
    for species, (name, members) in enumerate(
        zip(placement.table.species, placement.members, strict=True)
    ):
        if not centre[species]:
            least = max(2 * LOCATED_SNR, _SPECK * tallest)
            has_lines = all(placement.tallest(group, unlisted=True) > least for group in members)
            if has_lines or placement.searches[species].best_group > 2 * PLACED:
                warnings.append(_unassigned(name))
            continue
        if (factor := placement.searches[species].rival) is not None:
            rivals.append(np.where(np.arange(len(centre)) == species, factor, 1.0))
            warnings.append(_ambiguous(name, factor))
        if missing := [groups[group].label for group in members if group not in found.areas]:
            warnings.append(_not_found(", ".join(missing)))
        for group in set(members) & set(found.areas):
            distance = abs(found.areas[group].hz - placement.table_hz[group])
            is_seen = placement.places[group].score > 0
            if is_seen and distance > _EDGE * placement.tolerance_hz[group]:
                warnings.append(diagnosis.tolerance_edge(groups[group]))
    return tuple(rivals), warnings


def of_areas(
    found: Measurement, groups: np.ndarray, areas: Mapping[int, Areas], centre: np.ndarray
) -> list[Finding]:
    """`groups` is as in `Estimate`, and `areas` are those of the detected species."""
    placement, warnings = found.placement, []
    for species, each in areas.items():
        members = [group for group in placement.members[species] if group in found.areas]
        rows = [placement.table.groups[group] for group in members]
        warnings += diagnosis.disagreement(rows, groups[members, 4], each.errors / centre[species])
    return warnings


def of_witness(
    table: SpeciesTable,
    integrals: Integrals,
    groups: np.ndarray,
    centre: np.ndarray,
    draws: np.ndarray,
) -> list[Finding]:
    """Where tall groups stand clear, their plain integrals must agree with the amounts."""
    index = table.species_index
    used = integrals.clear & (groups[:, 3] > _WITNESS_SNR) & (integrals.sums > 0)
    ratios = {
        species: np.log(integrals.sums[own] / (table.intensities[own] * centre[species]))
        for species in np.unique(index[used])
        for own in [used & (index == species)]
    }
    level, warnings = np.median([np.median(each) for each in ratios.values()] or [0]), []
    for species, own in ratios.items():
        error = np.subtract(*np.quantile(draws[:, species], [0.84, 0.16])) / 2 / centre[species]
        # Of two species, each is half their difference from the level.
        nearest = (own - level)[np.argmin(abs(own - level))] * (2 if len(ratios) == 2 else 1)
        if abs(nearest) > _WITNESS_SDS * np.hypot(error, _WINDOW_ERROR):
            text = (
                f"Plain integrals of the groups that stand clear give {np.exp(nearest):.2f} times "
                f"as much {table.species[species]}, against the other species, as the fit does. "
                "Look at its lines and their baseline."
            )
            warnings.append(Finding("estimators_disagree", text))
    return warnings


def notes(found: Measurement, scatter: float) -> list[str]:
    peaks = {c.hz for window in found.windows for c in window.components if c.group is None}
    return [
        "The spectrum is not the table's ideal lines alone. Each group was measured by its area, "
        f"beside a baseline and {len(peaks)} unlisted peak{'' if len(peaks) == 1 else 's'}. Beyond "
        f"their errors, the groups of a species are taken to scatter by {scatter:.1%}."
    ]


def _unassigned(name: str) -> Finding:
    return Finding(
        "unassigned_line",
        f"There are lines near the groups of {name}, but they do not agree with its rows, and "
        "were taken for something else. If it should be there, check its shifts, intensities and "
        "couplings.",
    )


def _ambiguous(name: str, factor: float) -> Finding:
    return Finding(
        "ambiguous_assignment",
        f"Ambiguous assignment: other lines could be those of {name}, which would multiply it by "
        f"{factor:.2g}. The intervals include both. Correct its shifts and couplings, narrow the "
        "tolerance, or list more groups.",
    )


def _not_found(labels: str) -> Finding:
    return Finding(
        "line_not_found",
        f"No line was found for {labels}, though the other groups of that species are there, so "
        "it was left out. Correct or remove that row, or widen the tolerance.",
    )
