"""The entry points: fit a data set with one estimator, or with several."""

from collections.abc import Iterable
from typing import Unpack

from nmrdash.blas import one_blas_thread
from nmrdash.dataset import Dataset
from nmrdash.estimation.series.comparison import FitComparison
from nmrdash.estimation.series.keywords import Settings, lists_settings
from nmrdash.estimation.series.model_choice import Candidates, choose_model
from nmrdash.estimation.series.model_comparison import ModelComparison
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
        **settings: Fields of `Analysis`, such as `model`, `peaks` and `fix`.
    """
    return compare(dataset, analysis, [method], **settings)[method]


@warns
@lists_settings
def compare(
    dataset: Dataset,
    analysis: Analysis | None = None,
    methods: Iterable[str] | None = None,
    **settings: Unpack[Settings],
) -> FitComparison:
    """Fit with several estimators, which share the search for lines and starting values.

    Args:
        dataset: The data, as `load` returns them.
        analysis: Settings to start from. The keywords, which are its fields, build or change it.
        methods: Some of `METHODS`. They are the keys of the result. By default `hml` and `auc` or,
            for a basis, `hml` and `piecewise`.
        **settings: Fields of `Analysis`, such as `model`, `peaks` and `fix`.
    """
    analysis = Analysis.of(analysis, **settings)
    has_basis = analysis.basis is not None
    usual = ("hml", "piecewise" if has_basis else "auc")
    methods = checked_methods(usual if methods is None else methods, has_basis)
    return PreparedFit(dataset, analysis).compare(methods, analysis.rank)


@warns
@lists_settings
def compare_models(
    dataset: Dataset,
    analysis: Analysis | None = None,
    candidates: Candidates | None = None,
    **settings: Unpack[Settings],
) -> ModelComparison:
    """Set temporal models side by side, by an information criterion that allows for scatter.

    Example:
        `fit(data, compare_models(data, peaks={"a": 4.34}).analysis)`

    Args:
        dataset: The data, as `load` returns them.
        analysis: Settings to start from. The keywords, which are its fields, build or change it.
        candidates: Names of models, or pairs of a name and its options. By default those for the
            same kind of experiment as the analysis's model or, with none, as the data show.
        **settings: Fields of `Analysis`, such as `model`, `peaks` and `fix`.
    """
    with one_blas_thread:
        return choose_model(dataset, Analysis.of(analysis, **settings), candidates)
