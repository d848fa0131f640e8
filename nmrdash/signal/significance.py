"""Critical values of the tests that decide things, each for a stated false-alarm rate."""

from functools import lru_cache
from typing import Any

from scipy.special import chdtri, fdtri, ndtri

MODEL_FALSE_ALARM = 1e-3
"""Of adding a term to a model. A false one costs about `10 × rate` of the mean square error."""
VERDICT_FALSE_ALARM = 5e-3
"""Of each check behind a verdict. With five checks, over 97% of sound fits pass them all."""
DETECTION_FALSE_ALARM = 1e-4
"""Of a line or an artefact anywhere in a data set that has none."""


def chi2_limit(freedom: Any, false_alarm: Any) -> Any:
    """What a chi-squared variable exceeds with this probability."""
    return chdtri(freedom, false_alarm)


@lru_cache(maxsize=64)
def normal_limit(false_alarm: float) -> float:
    """What the size of a standard normal variable exceeds with this probability."""
    return float(-ndtri(false_alarm / 2))


def f_limit(above: float, below: float, false_alarm: float) -> float:
    """What a ratio of two variance estimates, with these degrees of freedom, exceeds."""
    return float(1 / fdtri(below, above, false_alarm))
