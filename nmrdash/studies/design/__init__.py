"""Experiment design: bounds, the protocol that minimises them, and what a precision takes."""

from nmrdash.models.two_peaks import TwoPeaks
from nmrdash.moved import forward
from nmrdash.studies.design.approaches import compare_approaches
from nmrdash.studies.design.bounds_summary import BoundsSummary
from nmrdash.studies.design.confirmation import confirm
from nmrdash.studies.design.examples import plan
from nmrdash.studies.design.fitted import Setup, from_fit
from nmrdash.studies.design.limits import Limits
from nmrdash.studies.design.optimiser import optimise
from nmrdash.studies.design.requirements import needs, snr_needed, subjects_needed
from nmrdash.studies.design.result import Design
from nmrdash.studies.design.sweeps import sweep_bounds

__all__ = [
    "BoundsSummary",
    "Design",
    "Limits",
    "Setup",
    "TwoPeaks",
    "compare_approaches",
    "confirm",
    "fit_approaches",
    "from_fit",
    "needs",
    "optimise",
    "paper_figure",
    "plan",
    "snr_needed",
    "subjects_needed",
    "sweep_bounds",
]

__getattr__ = forward(__name__, "nmrdash.papers.tal", "fit_approaches", "paper_figure")
