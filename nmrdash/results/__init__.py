"""Fits of series on their way out: tables, reports, scripts, saved analyses and batches.

This is where the estimators meet `nmrdash.io`, for the commands, the pages and notebooks alike.
"""

from nmrdash.results.batch import Batch, Outcome, fit_files
from nmrdash.results.fits import Fits
from nmrdash.results.fitting import fit_file
from nmrdash.results.source import Source

__all__ = ["Batch", "Fits", "Outcome", "Source", "fit_file", "fit_files"]
