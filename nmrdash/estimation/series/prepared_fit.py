"""The search that all estimators share, done once, and each estimator's result from it."""

import dataclasses
import time
from collections.abc import Callable, Iterable

import numpy as np

from nmrdash.blas import one_blas_thread
from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series import auc, hml, joint, piecewise, svd_fit, varpro
from nmrdash.estimation.series.comparison import FitComparison
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.result import FitResult
from nmrdash.estimation.series.screening import screen
from nmrdash.estimation.series.stages import Series, prepare
from nmrdash.estimation.series.table_fit import estimate_table, start_table
from nmrdash.estimation.series.verdicts import Judge
from nmrdash.models.analysis import Analysis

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


def checked_methods(methods: Iterable[str]) -> list[str]:
    methods = [methods] if isinstance(methods, str) else list(methods)
    for method in methods:
        if method not in ESTIMATORS:
            raise InputError(f"There is no method {method!r}. Choose from: {', '.join(METHODS)}.")
    return methods


class PreparedFit:
    """The lines and starting values of a data set. No estimate is made twice from them."""

    def __init__(self, dataset: Dataset, analysis: Analysis) -> None:
        began = time.perf_counter()
        self.dataset, self.analysis = dataset, analysis
        with one_blas_thread:
            series = None if dataset.domain == "amplitudes" else prepare(dataset, analysis)
            kinetics = (
                series.kinetics
                if series
                else screen(start_table(dataset, analysis), analysis, is_table=True)
            )
            self._judge = Judge(kinetics, series.analysis if series else analysis, series, dataset)
        self._seconds = time.perf_counter() - began
        self._results: dict[str, FitResult] = {}

    def compare(self, methods: Iterable[str], rank: int | None) -> FitComparison:
        """`rank` takes the place of the analysis's own, which the search does not depend on."""
        analysis = self.analysis if rank == self.analysis.rank else self.analysis.replace(rank=rank)
        results = FitComparison()
        for method in methods:
            known = self._results.get(method)
            if known is None or (method.endswith("-svd") and known.analysis.rank != rank):
                with one_blas_thread:
                    known = self._results[method] = self._fit(method, analysis)
            is_same = known.analysis is analysis
            results[method] = known if is_same else dataclasses.replace(known, analysis=analysis)
        return results

    def _fit(self, method: str, analysis: Analysis) -> FitResult:
        began = time.perf_counter() - self._seconds
        series, kinetics = self._judge.series, self._judge.kinetics
        if series and series.analysis.rank != analysis.rank:
            series = dataclasses.replace(
                series, analysis=series.analysis.replace(rank=analysis.rank)
            )
        estimation = (
            ESTIMATORS[method](series) if series else estimate_table(kinetics, method, self.dataset)
        )
        scatter = estimation.scatter
        only_floors = scatter is not None and scatter.floors.any() and not scatter.relative
        return FitResult(
            method=method,
            **self._judge.judge(method, estimation)._asdict(),
            curves=estimation.curves,
            amplitudes=estimation.amplitudes,
            measured=estimation.measured,
            measured_stderr=estimation.measured_stderr,
            noise_sd=float(np.sqrt(series.line_fit.noise_variance)) if series else np.nan,
            scatter=None if scatter is None or only_floors else scatter.relative,
            drift=series.drift if series else None,
            outliers=tuple(sorted(outlier.frame for outlier in kinetics.outliers)),
            analysis=analysis,
            dataset=series.dataset if series else self.dataset,
            model=estimation.model.temporal,
            seconds=time.perf_counter() - began,
            _estimation=estimation,
            _observation=series.chosen.parametric.observation if series else None,
            given=self.dataset,
        )
