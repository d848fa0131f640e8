"""Time-domain NMR estimation with honest error bars.

Each name is imported when it is first used, so that `import nmrdash` is immediate.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nmrdash.version import __version__

if TYPE_CHECKING:
    from nmrdash.dataset import Dataset
    from nmrdash.errors import InputError
    from nmrdash.estimation.fisher import crlb
    from nmrdash.estimation.proposals import propose_peaks
    from nmrdash.estimation.series.fitting import METHODS, compare, fit
    from nmrdash.estimation.series.result import FitResult
    from nmrdash.io import load, save
    from nmrdash.models import (
        Analysis,
        Experiment,
        Line,
        LineModel,
        Peak,
        Schedule,
        pyruvate_experiment,
        temporal_model,
    )

__all__ = [
    "METHODS",
    "Analysis",
    "Dataset",
    "Experiment",
    "FitResult",
    "InputError",
    "Line",
    "LineModel",
    "Peak",
    "Schedule",
    "__version__",
    "compare",
    "crlb",
    "fit",
    "load",
    "propose_peaks",
    "pyruvate_experiment",
    "save",
    "temporal_model",
]

_HOMES = {
    "dataset": ("Dataset",),
    "errors": ("InputError",),
    "estimation.fisher": ("crlb",),
    "estimation.proposals": ("propose_peaks",),
    "estimation.series.fitting": ("METHODS", "compare", "fit"),
    "estimation.series.result": ("FitResult",),
    "io": ("load", "save"),
    "models": (
        "Analysis",
        "Experiment",
        "Line",
        "LineModel",
        "Peak",
        "Schedule",
        "pyruvate_experiment",
        "temporal_model",
    ),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"nmrdash.{module}"), name)
    raise AttributeError(f"module 'nmrdash' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
