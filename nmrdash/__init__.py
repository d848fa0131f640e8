"""Time-domain NMR estimation with honest error bars.

Each name is imported when it is first used, so that `import nmrdash` is immediate.
"""

# ruff: noqa: F401  (The imports below are for editors and type checkers.)

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nmrdash.version import __version__

if TYPE_CHECKING:
    from nmrdash import datasets
    from nmrdash.dataset import Dataset
    from nmrdash.errors import InputError
    from nmrdash.estimation.filters import Denoised, denoise
    from nmrdash.estimation.fisher import crlb
    from nmrdash.estimation.maps import MapResult, fit_map
    from nmrdash.estimation.mixture import (
        MixtureResult,
        calibrate_excitation,
        quantify,
        quantify_over_time,
        template_groups,
        template_table,
    )
    from nmrdash.estimation.pureshift import PureShiftResult, pure_shift
    from nmrdash.estimation.series.comparison import FitComparison
    from nmrdash.estimation.series.fitting import METHODS, compare, compare_models, fit
    from nmrdash.estimation.series.model_comparison import ModelComparison
    from nmrdash.estimation.series.result import FitResult
    from nmrdash.images import ImageSeries
    from nmrdash.io import load, save
    from nmrdash.io.basis import read_basis
    from nmrdash.io.images import load_images
    from nmrdash.io.saved import open_analysis
    from nmrdash.io.species import read_species
    from nmrdash.io.stimuli import read_design, read_events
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
    from nmrdash.models.basis_set import BasisSet
    from nmrdash.models.brain import spin_echo_basis
    from nmrdash.models.mixture import Group, Mixture, SpeciesTable
    from nmrdash.results import Fits, fit_file, fit_files
    from nmrdash.results.group import GroupStudy, Member, fit_group, open_study
    from nmrdash.signal.peak_resolution import propose_peaks
    from nmrdash.studies import design, montecarlo
    from nmrdash.studies.denoising import would_filtering_help
    from nmrdash.ui.kit import explore, notebook
    from nmrdash.warning_classes import (
        AssignmentWarning,
        AssumptionWarning,
        ConvergenceWarning,
        DataQualityWarning,
        FilterWarning,
        IdentifiabilityWarning,
        MisfitWarning,
        NmrdashWarning,
        ReproducibilityWarning,
        quiet_warnings,
    )

_HOMES = {
    "dataset": "Dataset",
    "errors": "InputError",
    "estimation.filters": "Denoised denoise",
    "estimation.fisher": "crlb",
    "estimation.mixture": (
        "MixtureResult calibrate_excitation quantify quantify_over_time template_groups "
        "template_table"
    ),
    "signal.peak_resolution": "propose_peaks",
    "estimation.pureshift": "PureShiftResult pure_shift",
    "estimation.series.comparison": "FitComparison",
    "estimation.series.fitting": "METHODS compare compare_models fit",
    "estimation.series.result": "FitResult",
    "io": "load save",
    "io.basis": "read_basis",
    "models.basis_set": "BasisSet",
    "models.brain": "spin_echo_basis",
    "estimation.series.model_comparison": "ModelComparison",
    "io.stimuli": "read_design read_events",
    "io.saved": "open_analysis",
    "io.species": "read_species",
    "models": "Analysis Experiment Line LineModel Peak Schedule pyruvate_experiment temporal_model",
    "models.mixture": "Group Mixture SpeciesTable",
    "studies.denoising": "would_filtering_help",
    "ui.kit": "explore notebook",
    "results.group": "GroupStudy Member fit_group open_study",
    "estimation.maps": "MapResult fit_map",
    "images": "ImageSeries",
    "io.images": "load_images",
    "results": "Fits fit_file fit_files",
    "warning_classes": (
        "NmrdashWarning AssignmentWarning AssumptionWarning ConvergenceWarning DataQualityWarning "
        "FilterWarning IdentifiabilityWarning MisfitWarning ReproducibilityWarning quiet_warnings"
    ),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
_MODULES = {"datasets": "datasets", "design": "studies.design", "montecarlo": "studies.montecarlo"}

# `from nmrdash import *` must not load Panel.
__all__ = ["__version__", *(name for name in _HOME_OF if _HOME_OF[name] != "ui.kit"), *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"nmrdash.{_MODULES[name]}")
    if name in _HOME_OF:
        return getattr(import_module(f"nmrdash.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module 'nmrdash' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_HOMES["ui.kit"].split()]
