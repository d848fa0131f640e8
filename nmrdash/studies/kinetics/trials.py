"""Estimators judged on many simulated repeats of one experiment."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from nmrdash.estimation.series.fitting import compare
from nmrdash.models.analysis import Analysis
from nmrdash.models.experiment import Experiment
from nmrdash.studies import montecarlo


def compare_estimators(
    experiment: Experiment,
    noise_sd: float,
    methods: Sequence[str] = ("hml", "auc"),
    draws: int = 200,
    *,
    scatter: float = 0.0,
    analysis: Analysis | None = None,
    **options: Any,
) -> montecarlo.Study:
    """Simulate `draws` data sets, and fit each with every method from automatic starts.

    The study names its estimates like `"hml/k_lactate"`. `analysis` is by default the
    experiment's own, and `options` are those of `montecarlo.run`, such as `seed` and `workers`.
    """
    names = [p.name for p in experiment.parameters if p.reported and not p.fixed]
    analysis = analysis or experiment.analysis()
    trial = partial(_trial, experiment, noise_sd, scatter, analysis, tuple(methods), names)
    return montecarlo.run(trial, draws, truth=experiment.truth, **options)


def _trial(
    experiment: Experiment,
    noise_sd: float,
    scatter: float,
    analysis: Analysis,
    methods: Sequence[str],
    names: Sequence[str],
    generator: np.random.Generator,
) -> dict[str, montecarlo.Outcome]:
    dataset = experiment.simulate(seed=generator, scatter=scatter, noise_sd=noise_sd)
    outcomes: dict[str, montecarlo.Outcome] = {}
    for result in compare(dataset, analysis, methods).values():
        # A rate that the fit held, because it saw no line, was not estimated: that is a failure.
        found = [n for n in names if n in result.parameters and result[n].status != "fixed"]
        outcomes |= montecarlo.fit_outcomes(result, found)
    return outcomes
