"""Maps of a temporal model's parameters, from images over time."""

from nmrdash.estimation.maps.estimator import POOLINGS, fit_map
from nmrdash.estimation.maps.result import VERDICTS, MapResult

__all__ = ["POOLINGS", "VERDICTS", "MapResult", "fit_map"]
