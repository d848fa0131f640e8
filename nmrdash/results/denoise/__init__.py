"""Plots, tables and reports of low-rank filters, for the page, the commands and notebooks."""

from nmrdash.results.denoise import filter_figures, fit_figures
from nmrdash.results.denoise.reports import advice_report, filter_report

__all__ = ["advice_report", "filter_figures", "filter_report", "fit_figures"]
