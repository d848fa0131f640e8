"""The entry points: fit a data set with one estimator, or with several."""

import time
from collections.abc import Callable, Iterable
from typing import Unpack

import numpy as np

from nmrdash.blas import one_blas_thread
from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series import auc, hml, joint, piecewise, svd_fit, varpro
from nmrdash.estimation.series.comparison import FitComparison
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.keywords import Settings, lists_settings
from nmrdash.estimation.series.result import FitResult
from nmrdash.estimation.series.screening import screen
from nmrdash.estimation.series.stages import Series, prepare
from nmrdash.estimation.series.table_fit import estimate_table, start_table
from nmrdash.estimation.series.verdicts import Judge
from nmrdash.models.analysis import Analysis
from nmrdash.warning_classes import warns

ESTIMATORS: dict[str, Callable[[Series], Estimation]] = {
    "hml": hml.estimate,
    "auc": auc.estimate,
    "piecewise": piecewise.estimate,
    "varpro": varpro.estimate,
    "joint": joint.estimate,
    "ls-svd": svd_fit.least_squares,
    "mle-svd": svd_fit.maximum_likelihood,
}
METHODS = tuple(ESTIMATORS)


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
    methods = [methods] if isinstance(methods, str) else list(methods)
    for method in methods:
        if method not in ESTIMATORS:
            raise InputError(f"There is no method {method!r}. Choose from: {', '.join(METHODS)}.")
    with one_blas_thread:
        return _run(dataset, analysis, methods)


def _run(dataset: Dataset, analysis: Analysis, methods: list[str]) -> FitComparison:
    began, results, given = time.perf_counter(), FitComparison(), dataset
    series = None if dataset.domain == "amplitudes" else prepare(dataset, analysis)
    if series is None:
        kinetics = screen(start_table(dataset, analysis), analysis, is_table=True)
    else:
        kinetics, dataset = series.kinetics, series.dataset
    judge = Judge(kinetics, series.analysis if series else analysis, series)
    shared = time.perf_counter() - began
    for method in methods:
        began = time.perf_counter() - shared
        estimation = ESTIMATORS[method](series) if series else estimate_table(kinetics, method)
        scatter = estimation.scatter
        only_floors = scatter is not None and scatter.floors.any() and not scatter.relative
        results[method] = FitResult(
            method=method,
            **judge.judge(method, estimation)._asdict(),
            curves=estimation.curves,
            amplitudes=estimation.amplitudes,
            measured=estimation.measured,
            measured_stderr=estimation.measured_stderr,
            noise_sd=float(np.sqrt(series.line_fit.noise_variance)) if series else np.nan,
            scatter=None if scatter is None or only_floors else scatter.relative,
            drift=series.drift if series else None,
            outliers=tuple(sorted(outlier.frame for outlier in kinetics.outliers)),
            analysis=analysis,
            dataset=dataset,
            model=estimation.model.temporal,
            seconds=time.perf_counter() - began,
            _estimation=estimation,
            _observation=series.chosen.parametric.observation if series else None,
            given=given,
        )
    return results
