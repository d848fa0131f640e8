"""The entry points: fit a data set with one estimator, or with several."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from nmrdash.blas import one_blas_thread
from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series import auc, hml, joint, piecewise, svd_fit, varpro
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.overlap import is_confused
from nmrdash.estimation.series.preparation import Series, prepare
from nmrdash.estimation.series.result import FitResult
from nmrdash.estimation.series.table_fit import estimate_table, start_table
from nmrdash.estimation.series.verdicts import estimates, judge
from nmrdash.models.analysis import Analysis
from nmrdash.models.temporal import TemporalModel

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


def fit(
    dataset: Dataset, analysis: Analysis | None = None, method: str = "hml", **settings: Any
) -> FitResult:
    """Fit a series. `settings` are fields of `Analysis`, which they build or change.

    Example:
        `fit(data, model="recovery", peaks={"a": 4.34})["tau_a"]`
    """
    return compare(dataset, analysis, [method], **settings)[method]


def compare(
    dataset: Dataset,
    analysis: Analysis | None = None,
    methods: Iterable[str] = ("hml", "auc"),
    **settings: Any,
) -> dict[str, FitResult]:
    """Fit with several estimators, which share the search for lines and starting values."""
    if analysis is None and "model" not in settings:
        raise InputError('Name a temporal model, such as model="inputless".')
    analysis = Analysis(**settings) if analysis is None else analysis.replace(**settings)
    methods = [methods] if isinstance(methods, str) else list(methods)
    for method in methods:
        if method not in ESTIMATORS:
            raise InputError(f"There is no method {method!r}. Choose from: {', '.join(METHODS)}.")
    with one_blas_thread:
        return _run(dataset, analysis, methods)


def _run(dataset: Dataset, analysis: Analysis, methods: list[str]) -> dict[str, FitResult]:
    began, results = time.perf_counter(), {}
    series = None if dataset.domain == "amplitudes" else prepare(dataset, analysis)
    start = series.start if series else start_table(dataset, analysis)
    shared = time.perf_counter() - began
    for method in methods:
        began = time.perf_counter() - shared
        found = ESTIMATORS[method](series) if series else estimate_table(start, analysis, method)
        results[method] = _result(method, found, dataset, analysis, start.model, series, began)
    return results


def _result(
    method: str,
    estimation: Estimation,
    dataset: Dataset,
    analysis: Analysis,
    model: TemporalModel,
    series: Series | None,
    began: float,
) -> FitResult:
    white = series is None or series.line_fit.is_white
    # Where the amplitudes are forced onto their curves, the residuals are the estimator's own.
    forced = np.array_equal(estimation.amplitudes, estimation.curves)
    if series and estimation.lines and white and forced and not estimation.follows_model:
        white = series.line_fit.leaves_white(estimation.lines, estimation.curves)
    unseen = series.unseen if series else ()
    meaningless = {name for species in unseen for name in model.meaningless_without(species)}
    found, covariance, names = estimates(estimation, meaningless)
    confused = [pair for pair in (series.sharing if series else ()) if is_confused(pair, found)]
    if ends := tuple(f"_{name}" for pair in confused for name in pair):
        meaningless |= {name for name in found if name.endswith(ends)}
        found, covariance, names = estimates(estimation, meaningless)
    verdicts, warnings = judge(estimation, found, white, unseen)
    missed = [species for species in unseen if any(p.name == species for p in analysis.peaks)]
    warnings += tuple(f"No line of {name} stands out. Check its position." for name in missed)
    warnings += tuple(f"The lines of {a} and {b} cannot be told apart." for a, b in confused)
    scatter = estimation.scatter
    only_floors = scatter is not None and scatter.floors.any() and not scatter.relative
    defaults = [
        f"{p.name} was held at {p.value:.3g} {p.unit}, and the errors take that as exact."
        for p in estimation.parameters
        if p.fixed and p.name not in analysis.fix
    ]
    return FitResult(
        method=method,
        parameters=found,
        covariance=covariance,
        covariance_names=names,
        curves=estimation.curves,
        amplitudes=estimation.amplitudes,
        measured=estimation.measured,
        measured_stderr=estimation.measured_stderr,
        noise_sd=float(np.sqrt(series.line_fit.noise_variance)) if series else np.nan,
        scatter=None if scatter is None or only_floors else scatter.relative,
        drift=series.drift if series else None,
        verdicts=verdicts,
        warnings=(*warnings, *(series.warnings if series else ())),
        notes=(*(series.notes if series else ()), *model.notes(), *defaults, *estimation.notes),
        analysis=analysis,
        dataset=series.dataset if series else dataset,
        model=model,
        seconds=time.perf_counter() - began,
        _fitted=estimation.parameters,
        _lines=estimation.lines,
        _observation=series.observation if series else None,
    )
