"""The one Monte Carlo engine: seeded, progressive, cancellable and resumable.

A trial is a function of a random generator that returns named estimates:

    def trial(generator):
        sample = generator.normal(3.0, 1.0, 25)
        return {"mean": Outcome(sample.mean(), stderr=0.2)}

    study = montecarlo.run(trial, 1000, truth={"mean": 3.0})
    study.summary("mean").coverage
"""

from nmrdash.studies.montecarlo.draws import Outcome, Trial, fit_outcomes
from nmrdash.studies.montecarlo.engine import run, sweep
from nmrdash.studies.montecarlo.study import Comparison, Studies, Study, Summary

__all__ = [
    "Comparison",
    "Outcome",
    "Studies",
    "Study",
    "Summary",
    "Trial",
    "fit_outcomes",
    "run",
    "sweep",
]
