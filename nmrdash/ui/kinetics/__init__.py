"""The kinetics page: series of spectra, simulated or measured, under several estimators."""

from nmrdash.ui.kinetics.page import KineticsPage

__all__ = ["KineticsPage"]
