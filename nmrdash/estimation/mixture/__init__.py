"""Bayesian quantification of a mixture from one FID, after Wilson et al."""

from nmrdash.estimation.mixture.estimator import quantify
from nmrdash.estimation.mixture.problem import GaussianPrior
from nmrdash.estimation.mixture.result import MixtureResult

__all__ = ["GaussianPrior", "MixtureResult", "quantify"]
