"""Quantified mixtures on their way out: figures, tables, reports and scripts."""

from nmrdash.results.mixture.outputs import Quantification

__all__ = ["Quantification"]
