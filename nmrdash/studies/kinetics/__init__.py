"""What the kinetics page computes beyond a fit, for notebooks and scripts to call as well."""

from nmrdash.studies.kinetics.guess import first_guess
from nmrdash.studies.kinetics.overview import Overview
from nmrdash.studies.kinetics.separation import separation_ratios
from nmrdash.studies.kinetics.trials import compare_estimators

__all__ = ["Overview", "compare_estimators", "first_guess", "separation_ratios"]
