"""The study of Francischello et al.: raw and filtered fits over a grid of SNRs and ranks."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.fisher import crlb
from nmrdash.models import Experiment, pyruvate_experiment
from nmrdash.reliability import Finding, merged_findings
from nmrdash.serialise import to_plain
from nmrdash.studies import montecarlo
from nmrdash.studies.denoising.trials import ESTIMATORS, RAW, SPECTRUM_ERROR, FilterTrial, label
from nmrdash.studies.executors import Workers
from nmrdash.verbs import Result

PAPER_SNRS = tuple(2.0**power for power in range(12))
PAPER_RANKS = (1, 2, 3, 4, 5, 6, 10, 20, 40, 59)
# Above this range the sums of squares lose the noise to rounding.
_LOWEST_SNR, _HIGHEST_SNR = 1e-3, 1e5


@dataclass(frozen=True, eq=False)
class Grid(Result):
    """One study for each SNR, which is the largest FID sample over the noise."""

    _view_name = "denoise.GridView"

    experiment: Experiment
    ranks: tuple[int, ...]
    studies: Mapping[float, montecarlo.Study]

    @property
    def snrs(self) -> np.ndarray:
        return np.array(list(self.studies))

    @property
    def progress(self) -> float:
        return float(np.mean([study.draws / study.planned for study in self.studies.values()]))

    @property
    def fits(self) -> int:
        return sum(s.draws for s in self.studies.values()) * (1 + len(ESTIMATORS) * len(self.ranks))

    @property
    def cpu_seconds(self) -> float:
        return sum(study.cpu_seconds for study in self.studies.values())

    @property
    def settings(self) -> dict[str, Any]:
        shared = montecarlo.Studies(self.studies).settings
        return {"snrs": list(self.studies), "ranks": self.ranks, **shared}

    @property
    def warnings(self) -> tuple[Finding, ...]:
        return merged_findings({f"SNR {snr:g}": study for snr, study in self.studies.items()})

    def to_dict(self) -> dict[str, Any]:
        """The settings and the `table`, as JSON can hold them."""
        return to_plain(
            {"settings": self.settings, "comparisons": self.table(), **self.judgement()}
        )

    @cached_property
    def _unit_bounds(self) -> dict[str, float]:
        return crlb(self.experiment, self.experiment.noise_sd(1)).sd

    def bound(self, parameter: str) -> np.ndarray:
        """`[snrs]` the Cramér–Rao bound of the raw data."""
        return self._unit_bounds[parameter] / self.snrs

    def curve(
        self, statistic: str, parameter: str, method: str = RAW, rank: int | None = None
    ) -> np.ndarray:
        """`[snrs]` one field of `montecarlo.Summary`, such as `"rmse"` or `"coverage"`."""
        name = f"{label(method, rank)}/{parameter}"
        return np.array([getattr(s.summary(name), statistic) for s in self.studies.values()])

    def spectrum_error(self, rank: int | None = None) -> np.ndarray:
        """`[snrs]` the mean square error of a filtered sample, or with no rank of a raw one."""
        return self.curve("mean", SPECTRUM_ERROR, RAW if rank is None else "ls-svd", rank)

    def table(self, parameters: Iterable[str] | None = None) -> list[dict[str, Any]]:
        """A row for each SNR, parameter and fit. Comparisons are with the raw fit."""
        fits = [(RAW, None), *((method, rank) for method in ESTIMATORS for rank in self.ranks)]
        names = list(parameters or self._unit_bounds)
        check_parameters(self.experiment, names)
        return [
            {"snr": snr, **summary_row(study, name, *fit), "crlb": self._unit_bounds[name] / snr}
            for snr, study in self.studies.items()
            for name in names
            for fit in fits
        ]


def summary_row(
    study: montecarlo.Study, parameter: str, method: str, rank: int | None
) -> dict[str, Any]:
    """How one fit of one parameter fared, by itself and against the raw fit."""
    name = f"{label(method, rank)}/{parameter}"
    summary, comparison = study.summary(name), montecarlo.Comparison(math.nan, math.nan, math.nan)
    if method != RAW:
        comparison = study.compare(name, f"{RAW}/{parameter}")
    fields = ("truth", "draws", "failed", "bias", "rmse", "stderr", "coverage")
    figures = {field: getattr(summary, field) for field in fields}
    return {"parameter": parameter, "method": method, "rank": rank, **figures, **vars(comparison)}


def filter_grid(
    experiment: Experiment | None = None,
    snrs: Sequence[float] = PAPER_SNRS,
    ranks: Sequence[int] = PAPER_RANKS,
    draws: int = 500,
    *,
    seed: int = 0,
    workers: Workers = None,
    progress: Callable[[Grid], object] | None = None,
    cancelled: Callable[[], bool] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Grid:
    """Fit every draw raw, and by `ls-svd` and `mle-svd` at every rank.

    The raw fit starts at a random point near the truth, and the others where it ends.

    The defaults are the paper's: its pyruvate experiment, and 126,000 fits. The keyword arguments
    are those of `montecarlo.run`.
    """
    truth = experiment or pyruvate_experiment()
    kept = checked_ranks(truth, ranks)
    trials = {
        snr: FilterTrial(truth, truth.noise_sd(snr), kept, scattered_start=True)
        for snr in checked_snrs(snrs)
    }
    studies = montecarlo.sweep(
        trials,
        draws,
        truth=truth.truth,
        seed=seed,
        workers=workers,
        progress=None if progress is None else lambda part: progress(Grid(truth, kept, part)),
        cancelled=cancelled,
        checkpoint=checkpoint,
    )
    return Grid(truth, kept, studies)


def checked_snrs(snrs: Sequence[float]) -> list[float]:
    if not len(snrs) or not all(_LOWEST_SNR <= snr <= _HIGHEST_SNR for snr in snrs):
        raise InputError(
            f"Give at least one SNR, and only from {_LOWEST_SNR:g} to {_HIGHEST_SNR:,.0f}."
        )
    return sorted({float(snr) for snr in snrs})


def checked_ranks(experiment: Experiment, ranks: Sequence[int]) -> tuple[int, ...]:
    most = min(len(experiment.model.schedule.axis), experiment.lines.points)
    if not len(ranks) or not all(rank in range(1, most + 1) for rank in ranks):
        raise InputError(f"Give at least one rank, and only whole numbers from 1 to {most}.")
    return tuple(sorted({int(rank) for rank in ranks}))


def check_parameters(experiment: Experiment, names: Iterable[str]) -> None:
    free = [*experiment.parameters.free_names, *experiment.lines.parameters.free_names]
    for name in names:
        if name not in free:
            raise InputError(f"{name} is not estimated here. Choose from: {', '.join(free)}.")
