"""The excitation profile, calibrated on a sample of known composition as in Wilson et al."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nmrdash.blas import one_blas_thread
from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.mixture.measured.areas import measure
from nmrdash.estimation.mixture.measured.estimator import place
from nmrdash.estimation.mixture.preparation import default_tolerance_ppm, prepare, single_fid
from nmrdash.estimation.mixture.problem import LOCATED_SNR
from nmrdash.models.mixture import SpeciesTable

_FEWEST_GROUPS = 3
# The curve is trusted this share of its span beyond the outer groups, and is level after that.
_EXTRAPOLATION = 0.1


@dataclass(frozen=True)
class ExcitationProfile:
    """The response by shift, relative to the largest among the groups that calibrated it.

    Attributes:
        coefficients: Of a parabola in the shift (ppm) for its logarithm, the highest power first.
        ppm, measured: `[groups]` where it was measured, and the response there.
    """

    coefficients: tuple[float, ...]
    ppm: tuple[float, ...]
    measured: tuple[float, ...]

    def __call__(self, ppm: np.ndarray | float) -> np.ndarray:
        beyond = _EXTRAPOLATION * np.ptp(self.ppm)
        within = np.clip(ppm, min(self.ppm) - beyond, max(self.ppm) + beyond)
        return np.exp(np.polyval(self.coefficients, within))

    @property
    def scatter(self) -> float:
        """The relative RMS that the curve leaves. Relaxation and NOE show here."""
        return float(np.sqrt(np.mean(np.log(self.measured / self(np.array(self.ppm))) ** 2)))

    def apply(self, table: SpeciesTable) -> SpeciesTable:
        """The table with each row's weight taken from the profile."""
        return SpeciesTable(
            dataclasses.replace(group, weight=round(float(self(group.ppm)), 4))
            for group in table.groups
        )


def calibrate_excitation(
    dataset: Dataset,
    table: SpeciesTable,
    amounts: Mapping[str, float],
    *,
    tolerance_ppm: float | None = None,
) -> ExcitationProfile:
    """From one FID whose `amounts` of some of the table's species are known, in any one unit.

    Args:
        dataset: One FID of a sample of known composition.
        table: The species, as from `read_species`.
        amounts: Species to its amount, in any one unit.
        tolerance_ppm: How far a group may lie from its table value, as in `quantify`.
    """
    for name, amount in amounts.items():
        if name not in table.species or not 0 < amount < math.inf:
            raise InputError(
                f"The known amount of {name!r} is {amount:g}. Give positive amounts of species "
                f"in the table: {', '.join(table.species)}."
            )
    tolerance = tolerance_ppm or default_tolerance_ppm(dataset, table)
    with one_blas_thread:
        problem = prepare(dataset, single_fid(dataset, None), table, tolerance)[0]
        areas = measure(place(problem)).areas
    rows = [
        (
            dataset.to_ppm(area.hz),
            area.size / row.intensity / amounts[row.species],
            area.error / area.size,
        )
        for group, area in sorted(areas.items())
        if (row := table.groups[group]).species in amounts and area.snr > LOCATED_SNR
    ]
    if len(rows) < _FEWEST_GROUPS:
        raise InputError(
            f"{dataset.name} shows {len(rows)} clear groups of known amount, and a profile needs "
            f"{_FEWEST_GROUPS}. Use a sample whose lines span the spectrum."
        )
    ppm, responses, errors = np.transpose(rows)
    coefficients = np.polyfit(ppm, np.log(responses), 2, w=1 / errors)
    top = np.polyval(coefficients, ppm).max()
    coefficients[-1] -= top
    parts = coefficients, ppm, responses / np.exp(top)
    return ExcitationProfile(*(tuple(part.tolist()) for part in parts))
