"""Mixtures as they are measured: among unlisted lines, and in shapes that are not ideal."""

from nmrdash.estimation.mixture.measured.estimator import measured_estimate

__all__ = ["measured_estimate"]
