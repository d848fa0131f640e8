"""Monte Carlo with the product's own estimators, to see whether a bound is reached."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nmrdash.estimation.fisher import crlb
from nmrdash.models.experiment import Experiment
from nmrdash.reliability import Finding
from nmrdash.serialise import to_plain
from nmrdash.studies import montecarlo
from nmrdash.studies.design.bounds_summary import figure
from nmrdash.studies.design.sweeps import free_position
from nmrdash.studies.executors import Workers
from nmrdash.verbs import Result


class Confirmation(NamedTuple):
    """One target under one protocol. `rmse` counts every draw that gave a number."""

    bound: float
    rmse: float
    rmse_stderr: float
    draws: int
    failed: int

    @property
    def ratio(self) -> float:
        return self.rmse / self.bound if np.isfinite(self.bound) else np.nan


class Confirmations(dict[str, dict[str, Confirmation]], Result):
    """What `confirm` returns: label → target → `Confirmation`, and itself a result."""

    _view_name = "design.ConfirmationsView"

    settings: dict[str, Any]
    warnings: tuple[Finding, ...]

    def to_dict(self) -> dict[str, Any]:
        """The same as JSON can hold it."""
        return to_plain(
            {
                label: {name: each._asdict() for name, each in targets.items()}
                for label, targets in self.items()
            }
        )


def confirm(
    experiments: Mapping[str, Experiment],
    noise_sd: float,
    targets: Sequence[str],
    draws: int = 200,
    *,
    approach: str = "2d",
    scatter: float = 0.0,
    seed: int = 0,
    workers: Workers = None,
    progress: Callable[[Confirmations], object] | None = None,
    cancelled: Callable[[], bool] | None = None,
) -> Confirmations:
    """Simulate and fit each labelled experiment, and give label → target → its error and bound.

    The fits find their own starting values: by `piecewise` for 1D, and for 2D by `joint` or, if
    there is scatter, `hml`.

    Args:
        experiments: Label to experiment.
        noise_sd: The SD of the noise in one real component of one sample, in the units of the data.
        targets: The names of the parameters to report.
        draws: How many data sets are simulated.
        approach: `"2d"` for a joint fit, or `"1d"` for one frame by frame.
        scatter: The relative scatter of the amplitudes about their curves.
        seed: The same seed gives the same result.
        workers: A number of processes, `"dask"`, or a Dask scheduler's address. By default the
            local cores.
        progress: Called now and then with the result so far.
        cancelled: Asked often. Once it is true, the result so far is returned.
    """
    for experiment in experiments.values():
        for name in targets:
            free_position(experiment, name, approach)
    method = "piecewise" if approach == "1d" else "hml" if scatter else "joint"
    bounds = {key: crlb(each, noise_sd, approach, scatter).sd for key, each in experiments.items()}

    def gathered(studies: montecarlo.Studies) -> Confirmations:
        found = Confirmations({label: {} for label in studies})
        found.settings = {"noise_sd": noise_sd, "targets": list(targets), **studies.settings}
        found.settings |= {"approach": approach, "scatter": scatter}
        found.warnings = studies.warnings
        for label, study in studies.items():
            for name in targets:
                each = study.summary(f"{method}/{name}")
                found[label][name] = Confirmation(
                    bounds[label][name], each.rmse, each.rmse_stderr, each.draws, each.failed
                )
        return found

    trial = partial(_trial, noise_sd=noise_sd, scatter=scatter, method=method, targets=targets)
    return gathered(
        montecarlo.sweep(
            {label: partial(trial, each) for label, each in experiments.items()},
            draws,
            truth=lambda label: experiments[label].truth,
            seed=seed,
            workers=workers,
            progress=progress and (lambda studies: progress(gathered(studies))),
            cancelled=cancelled,
        )
    )


def confirmation_table(found: Confirmations) -> tuple[list[str], list[list[str]]]:
    """The header and rows for the result of `confirm`."""
    rows = [
        [
            f"{name}, {label}",
            figure(each.bound),
            f"{each.rmse:.3g}" if np.isfinite(each.rmse) else "",
            f"{each.ratio:.2f} ± {each.rmse_stderr / each.bound:.2f}" if each.ratio >= 0 else "",
            f"{each.failed}/{each.draws}",
        ]
        for label, targets in found.items()
        for name, each in targets.items()
    ]
    return ["", "Bound", "RMSE", "RMSE/bound", "Failed"], rows


def _trial(
    experiment: Experiment,
    generator: np.random.Generator,
    *,
    noise_sd: float,
    scatter: float,
    method: str,
    targets: Sequence[str],
) -> dict[str, montecarlo.Outcome]:
    from nmrdash.estimation.series.fitting import fit

    data = experiment.simulate(seed=generator, scatter=scatter, noise_sd=noise_sd)
    analysis, truth = experiment.analysis(), experiment.truth
    # A bound with a prior holds where the prior's mean errs by its stated SD.
    priors = {
        name: (generator.normal(truth[name], sd), sd) for name, (_, sd) in analysis.priors.items()
    }
    priors = {
        name: (abs(mean) if truth[name] > 0 else mean, sd) for name, (mean, sd) in priors.items()
    }
    return montecarlo.fit_outcomes(fit(data, analysis, method, priors=priors), targets)
