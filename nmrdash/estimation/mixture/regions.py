"""The parts of the spectrum that the fit looks at: where listed groups may lie, and a margin."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

import numpy as np

from nmrdash.estimation.mixture.spectrum import Bins


@dataclass(eq=False)
class Region:
    """Adjacent bins. `background` spans whatever else they hold: `[rows, bins]`, orthonormal."""

    bins: Bins
    span: slice
    groups: np.ndarray
    lines: np.ndarray
    background: np.ndarray
    hidden: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)  # kept by `scan`


def split_regions(
    bins: Bins, hz: np.ndarray, line_group: np.ndarray
) -> tuple[list[Region], np.ndarray]:
    """Runs of adjacent bins, and `[groups]` the index of the run that holds each of `hz`."""
    cuts = [0, *(np.flatnonzero(np.diff(bins.indices) > 1) + 1), len(bins)]
    homes = np.searchsorted(bins.hz[cuts[1:-1]], hz, "right")
    regions = [
        Region(
            Bins(bins.indices[low:high], bins.points, bins.duration_s),
            slice(low, high),
            np.flatnonzero(homes == index),
            np.flatnonzero(homes[line_group] == index),
            np.empty((0, high - low), complex),
        )
        for index, (low, high) in enumerate(itertools.pairwise(cuts))
    ]
    return regions, homes
