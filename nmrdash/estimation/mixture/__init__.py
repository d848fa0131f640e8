"""Bayesian quantification of a mixture from one FID, after Wilson et al."""

from nmrdash.estimation.mixture.course import quantify_over_time
from nmrdash.estimation.mixture.estimator import quantify
from nmrdash.estimation.mixture.excitation import ExcitationProfile, calibrate_excitation
from nmrdash.estimation.mixture.problem import GaussianPrior
from nmrdash.estimation.mixture.result import MixtureResult
from nmrdash.estimation.mixture.templates import template_groups, template_table

__all__ = [
    "ExcitationProfile",
    "GaussianPrior",
    "MixtureResult",
    "calibrate_excitation",
    "quantify",
    "quantify_over_time",
    "template_groups",
    "template_table",
]
