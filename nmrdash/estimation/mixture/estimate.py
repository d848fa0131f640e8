"""What the ideal and the measured path both give to `quantify`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nmrdash.estimation.mixture.fourier import FourierEstimate
from nmrdash.estimation.mixture.problem import Problem
from nmrdash.estimation.mixture.refine import Solution
from nmrdash.estimation.mixture.result import Curves, Draws
from nmrdash.reliability import Finding


class Estimate(NamedTuple):
    """Amplitudes are in noise SDs.

    Attributes:
        draws: By kind of interval.
        log10_factors: `[species]` Bayes factors.
        groups: `[groups, 5]` frequency, its SD and width (Hz), SNR and gain; NaN if not seen.
        is_sure: Whether some species has a clear line for every group.
        spectra: Against Hz, where `problem` cannot draw them.
    """

    problem: Problem
    solution: Solution
    draws: dict[str, Draws]
    log10_factors: np.ndarray
    groups: np.ndarray
    is_sure: bool
    fourier: FourierEstimate
    warnings: list[Finding]
    notes: list[str]
    effective_draws: float
    spectra: Curves | None = None
