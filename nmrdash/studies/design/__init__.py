"""Experiment design: bounds, the protocol that minimises them, and what a precision takes."""

from nmrdash.models.two_peaks import TwoPeaks
from nmrdash.studies.design.confirmation import confirm
from nmrdash.studies.design.examples import plan
from nmrdash.studies.design.figures import paper_figure
from nmrdash.studies.design.fitted import Setup, from_fit
from nmrdash.studies.design.limits import Limits
from nmrdash.studies.design.optimiser import optimise
from nmrdash.studies.design.paper import compare_approaches
from nmrdash.studies.design.paper_fits import fit_approaches
from nmrdash.studies.design.requirements import needs, snr_needed, subjects_needed
from nmrdash.studies.design.result import Design
from nmrdash.studies.design.sweeps import sweep_bounds
from nmrdash.studies.design.wording import BoundsSummary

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
