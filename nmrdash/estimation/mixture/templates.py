"""Rows of a species table from a measured spectrum of the pure compound."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from nmrdash.blas import one_blas_thread
from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.mixture.measured.areas import measure
from nmrdash.estimation.mixture.measured.placement import Placement
from nmrdash.estimation.mixture.measured.spectrum import RealSpectrum
from nmrdash.estimation.mixture.multiplets import (
    LARGEST_GAP_HZ,
    multiplets,
    pattern,
    whole_spectrum,
)
from nmrdash.models.mixture import Group, SpeciesTable
from nmrdash.signal.solvents import solvent_lines

# A part with under this many nuclei is an impurity, a satellite or a scrap of a multiplet.
_LEAST_NUCLEI = 0.4
# Areas depart from whole numbers of nuclei by this share, and this much besides.
_AREA_SD, _FEWEST_SD = 0.04, 0.05
# The parts' sum departs from the nuclei given by this share: some are lost, and impurities added.
_TOTAL_SD = 0.15
# Parts of two templates are one signal if their centres and their patterns agree this well.
_SAME_PPM, _SAME_HZ = 0.005, 0.8


def template_table(
    templates: Iterable[Sequence[Group]], others: Iterable[Group] = ()
) -> SpeciesTable:
    """One table of several templates and `others`, less the parts that two templates share.

    Those are of a standard or an impurity in both samples, and would tell neither apart.

    Args:
        templates: What `template_groups` gave for each compound.
        others: Further groups, as in a species table.
    """
    rows = [row for template in templates for row in template]
    shared = {row for row, other in itertools.permutations(rows, 2) if _is_shared(row, other)}
    lost = {row.species for row in rows} - {row.species for row in rows if row not in shared}
    if lost:
        raise InputError(
            f"The template of {min(lost)} has no line of its own. Is the same file given twice?"
        )
    return SpeciesTable([*others, *(row for row in rows if row not in shared)])


def _is_shared(one: Group, other: Group) -> bool:
    if one.species == other.species or abs(one.ppm - other.ppm) > _SAME_PPM:
        return False
    levels = np.linspace(0.1, 0.9, 9)
    places = [
        hz[np.searchsorted(shares.cumsum(), levels)]
        for hz, shares in (one.multiplet(), other.multiplet())
    ]
    return bool(np.median(np.abs(places[0] - places[1])) < _SAME_HZ)


def template_groups(
    dataset: Dataset,
    species: str,
    nuclei: float,
    *,
    at_ppm: float | None = None,
    exclude_ppm: Sequence[tuple[float, float]] = (),
    frame: int | None = None,
) -> tuple[Group, ...]:
    """Cut the spectrum of a pure compound into groups that shift and broaden one by one.

    Each keeps its measured pattern, so strong coupling needs no table. The pattern holds at this
    field only. In a 1H spectrum the solvent, its water and the reference are left out.

    Args:
        dataset: One FID of the pure compound.
        species: The compound's name.
        nuclei: How many the whole spectrum stands for; or, with `at_ppm`, the multiplet there.
        at_ppm: The shift of a multiplet whose number of nuclei is known.
        exclude_ppm: Pairs of shifts between which lines are not the compound's.
        frame: Which frame of a series, counted from 1.
    """
    if not 0 < nuclei < math.inf:
        raise InputError(f"The template of {species} stands for {nuclei:g} nuclei; give over 0.")
    with one_blas_thread:
        spectrum = whole_spectrum(dataset, frame)
        foreign = _foreign(dataset, spectrum, exclude_ppm)
        parts = [part for part in multiplets(spectrum) if not foreign[slice(*part)].any()]
        rows = [pattern(dataset, spectrum, part, species) for part in parts]
        if not rows:
            raise InputError(
                f"{dataset.name} has no line above the noise, other than the solvent's, so it "
                f"cannot be the template of {species}. Give a spectrum of the pure compound."
            )
        areas = _areas(dataset, spectrum, rows)
    if at_ppm is None:
        unit = _area_of_one(areas, nuclei)
    else:
        unit = areas[_row_at(dataset, rows, at_ppm)] / nuclei
    least = min(_LEAST_NUCLEI, areas.max() / unit)
    return tuple(
        dataclasses.replace(row, intensity=round(area, 4))
        for row, area in zip(rows, (areas / unit).tolist(), strict=True)
        if area >= least
    )


def _foreign(
    dataset: Dataset, spectrum: RealSpectrum, exclude_ppm: Sequence[tuple[float, float]]
) -> np.ndarray:
    """`[grid]` the points that rule out the part which holds them."""
    ppm, peaks = dataset.to_ppm(spectrum.grid), spectrum.peaks[0]
    foreign = np.zeros(len(ppm), bool)
    for limits in exclude_ppm:
        foreign |= (min(limits) <= ppm) & (ppm <= max(limits))
    if dataset.nucleus in ("1H", None) and dataset.centre_ppm is not None:
        for line in solvent_lines(ppm[peaks], spectrum.smooth[peaks]):
            foreign[np.searchsorted(ppm, line.ppm)] = True
    return foreign


def _areas(dataset: Dataset, spectrum: RealSpectrum, rows: list[Group]) -> np.ndarray:
    """`[rows]` measured as they will be in a mixture, so that what that leaves out cancels."""
    hz = dataset.to_hz(np.array([row.ppm for row in rows]))
    placement = Placement(spectrum, SpeciesTable(rows), hz, np.full(len(hz), spectrum.width_hz()))
    found = measure(placement).areas
    return np.array([found[i].size if i in found else row.intensity for i, row in enumerate(rows)])


def _area_of_one(areas: np.ndarray, nuclei: float) -> float:
    """That which makes most areas whole numbers, and their sum about `nuclei`."""
    logs = np.linspace(-4, 4, 801) * _TOTAL_SD
    counts = areas / (areas.sum() / nuclei * np.exp(logs)[:, None])
    wholes = counts.round().clip(1)
    sd = np.hypot(_AREA_SD * wholes, _FEWEST_SD)
    density = np.exp(-0.5 * ((counts - wholes) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
    # Half of all parts are taken to be no whole multiplet.
    best = np.argmax(np.log1p(density).sum(axis=1) - 0.5 * (logs / _TOTAL_SD) ** 2)
    weights = density[best] / (1 + density[best])
    if not weights.max() > 0.5:
        return float(areas.sum() / nuclei)
    return float(weights @ areas / (weights @ wholes[best]))


def _row_at(dataset: Dataset, rows: list[Group], ppm: float) -> int:
    hz = [dataset.to_hz(row.ppm) + row.multiplet()[0] - dataset.to_hz(ppm) for row in rows]
    distances = [np.abs(each).min() for each in hz]
    if not min(distances) < 2 * LARGEST_GAP_HZ:
        shifts = ", ".join(f"{row.ppm:.2f}" for row in rows)
        raise InputError(f"{dataset.name} has no multiplet at {ppm:g} ppm. Choose from {shifts}.")
    return int(np.argmin(distances))
