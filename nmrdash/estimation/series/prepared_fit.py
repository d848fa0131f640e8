"""The search that all estimators share, done once, and each estimator's result from it."""

import dataclasses
import time
from collections.abc import Callable, Iterable

import numpy as np

from nmrdash.blas import one_blas_thread
from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.basis import estimators as basis_estimators
from nmrdash.estimation.basis.stages import BasisSeries
from nmrdash.estimation.basis.verdicts import BasisJudge
from nmrdash.estimation.series import auc, hml, joint, piecewise, svd_fit, varpro
from nmrdash.estimation.series.comparison import FitComparison
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.line_fit import Observation
from nmrdash.estimation.series.model_choice import choose_model, prepared_spectra
from nmrdash.estimation.series.result import FitResult
from nmrdash.estimation.series.screening import screen
from nmrdash.estimation.series.stages import Series
from nmrdash.estimation.series.table_fit import estimate_table, start_table
from nmrdash.estimation.series.verdicts import Judge
from nmrdash.models.analysis import AUTO, Analysis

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
BASIS_METHODS = tuple(basis_estimators.ESTIMATORS)
# Summaries look at the profiles of this many main parameters; `interval` takes any.
_MOST_PROFILED = 12


def checked_methods(methods: Iterable[str], has_basis: bool = False) -> list[str]:
    methods = [methods] if isinstance(methods, str) else list(methods)
    for method in methods:
        if method not in ESTIMATORS:
            raise InputError(f"There is no method {method!r}. Choose from: {', '.join(METHODS)}.")
        if has_basis and method not in BASIS_METHODS:
            raise InputError(
                f"The members of a basis overlap, so {method} does not suit them. Choose from: "
                f"{', '.join(BASIS_METHODS)}."
            )
    return methods


class PreparedFit:
    """The lines and starting values of a data set. No estimate is made twice from them."""

    def __init__(self, dataset: Dataset, analysis: Analysis) -> None:
        began = time.perf_counter()
        tried: list[tuple[Analysis, Series | BasisSeries | None]] = []

        def prepared(dataset: Dataset, analysis: Analysis) -> Series | BasisSeries | None:
            """The model that is tried first is often the one chosen."""
            if not (tried and tried[-1][0] == analysis):
                tried.append((analysis, prepared_spectra(dataset, analysis)))
            return tried[-1][1]

        with one_blas_thread:
            is_open = analysis.model == AUTO
            self._chosen = choose_model(dataset, analysis, None, prepared) if is_open else None
            analysis = self._chosen.analysis if self._chosen else analysis
            self._series = series = prepared(dataset, analysis)
            if isinstance(series, BasisSeries):
                self._judge: Judge = BasisJudge(series)
            elif series:
                self._judge = Judge(series.kinetics, series.analysis, series, dataset)
            else:
                kinetics = screen(start_table(dataset, analysis), analysis, is_table=True)
                self._judge = Judge(kinetics, analysis, None, dataset)
        self.dataset, self.analysis = dataset, analysis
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
        series, kinetics = self._series, self._judge.kinetics
        seen: Observation | None = None
        if isinstance(series, BasisSeries):
            checked_methods([method], has_basis=True)
            estimation = basis_estimators.estimate(series, method)
            seen, variance = series.shapes.seen, series.shapes.variance
        elif series:
            if series.analysis.rank != analysis.rank:
                ranked = series.analysis.replace(rank=analysis.rank)
                series = dataclasses.replace(series, analysis=ranked)
            estimation = ESTIMATORS[method](series)
            seen, variance = series.chosen.parametric.observation, series.line_fit.noise_variance
        else:
            estimation, variance = estimate_table(kinetics, method, self.dataset), np.nan
        scatter = estimation.scatter
        only_floors = scatter is not None and scatter.floors.any() and not scatter.relative
        judged, chosen = self._judge.judge(method, estimation), self._chosen
        if chosen is not None:
            said = {"warnings": (*chosen.warnings, *judged.warnings)}
            judged = judged._replace(notes=(chosen.summary, *judged.notes), **said)  # type: ignore[arg-type]
        main = [n for n in self._judge.main.names if "a.u." not in judged.parameters[n].unit]
        is_profiled = method == "hml" and self.dataset.frames > 1
        return FitResult(
            method=method,
            **judged._asdict(),
            model_comparison=chosen,
            _profiled=(kinetics.hierarchy, tuple(main[:_MOST_PROFILED])) if is_profiled else None,
            curves=estimation.curves,
            amplitudes=estimation.amplitudes,
            measured=estimation.measured,
            measured_stderr=estimation.measured_stderr,
            noise_sd=float(np.sqrt(variance)),
            scatter=None if scatter is None or only_floors else scatter.relative,
            drift=series.drift if series else None,
            outliers=tuple(sorted(outlier.frame for outlier in kinetics.outliers)),
            analysis=analysis,
            dataset=series.dataset if series else self.dataset,
            model=estimation.model.temporal,
            seconds=time.perf_counter() - began,
            _estimation=estimation,
            _observation=seen,
            given=self.dataset,
        )
