"""The entry points: fit a data set with one estimator, or with several."""

from collections.abc import Iterable
from typing import Unpack

from nmrdash.dataset import Dataset
from nmrdash.estimation.series.comparison import FitComparison
from nmrdash.estimation.series.keywords import Settings, lists_settings
from nmrdash.estimation.series.prepared_fit import ESTIMATORS as ESTIMATORS
from nmrdash.estimation.series.prepared_fit import METHODS as METHODS
from nmrdash.estimation.series.prepared_fit import PreparedFit, checked_methods
from nmrdash.estimation.series.result import FitResult
from nmrdash.models.analysis import Analysis
from nmrdash.warning_classes import warns


@warns
@lists_settings
def fit(
    dataset: Dataset,
    analysis: Analysis | None = None,
    method: str = "hml",
    **settings: Unpack[Settings],
) -> FitResult:
    """Fit a series of spectra, or a table of amplitudes, with a temporal model.

    Example:
        `fit(data, model="recovery", peaks={"a": 4.34})["tau_a"]`

    Args:
        dataset: The data, as `load` returns them.
        analysis: Settings to start from. The keywords, which are its fields, build or change it.
        method: The estimator: `"hml"`, `"auc"` or another of `METHODS`.
    """
    return compare(dataset, analysis, [method], **settings)[method]


@warns
@lists_settings
def compare(
    dataset: Dataset,
    analysis: Analysis | None = None,
    methods: Iterable[str] = ("hml", "auc"),
    **settings: Unpack[Settings],
) -> FitComparison:
    """Fit with several estimators, which share the search for lines and starting values.

    Args:
        dataset: The data, as `load` returns them.
        analysis: Settings to start from. The keywords, which are its fields, build or change it.
        methods: Some of `METHODS`. They are the keys of the result.
    """
    analysis = Analysis.of(analysis, **settings)
    methods = checked_methods(methods)
    return PreparedFit(dataset, analysis).compare(methods, analysis.rank)
