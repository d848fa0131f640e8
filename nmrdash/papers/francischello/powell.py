"""Why a filter can seem to improve a fit: the optimiser of Francischello et al., put to the test.

SciPy's Powell method stops once a sweep gains less than 1e-4 of the cost. Nearly all of the cost is
noise, `σ²` for each real number, so on the raw data it stops while a sweep still gains 24 σ². A
filter of rank 4 removes 93% of that noise, and so tightens the rule fifteenfold.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nmrdash.estimation.projected import Projection
from nmrdash.estimation.projected_bolus import BolusModel
from nmrdash.io.tables import Table
from nmrdash.models import pyruvate_experiment
from nmrdash.studies import montecarlo
from nmrdash.studies.denoising.grid import checked_ranks, checked_snrs
from nmrdash.studies.denoising.trials import RAW, FilterTrial, random_start
from nmrdash.studies.montecarlo import Outcome, Study

POWELL_RAW = "powell raw"
POWELL_CONTROL = "powell control"


def powell_study(
    snrs: Sequence[float] = (32, 512),
    rank: int = 4,
    draws: int = 50,
    *,
    spread: float = 0.2,
    **options: Any,
) -> dict[float, montecarlo.Study]:
    """Fit each draw of the paper's experiment in five ways, all from one random start.

    The estimates are named like `"powell raw/k_lactate"`, after these fits:

    - `raw`: the raw data, fitted to convergence.
    - `powell raw`, `powell ls-svd`, `powell mle-svd`: the paper's three, by SciPy's defaults.
    - `powell control`: the raw data again, with the power that the filter would remove taken off
      the cost. That constant moves no minimum; it changes only where the optimiser stops.

    Args:
        spread: The starts lie within this share of the truth; at 0.2, within 1 Hz and 0.2 rad.
        options: Those of `montecarlo.sweep`.
    """
    truth = pyruvate_experiment()
    ranks = checked_ranks(truth, [rank])
    trials = {
        snr: _PowellTrial(FilterTrial(truth, truth.noise_sd(snr), ranks), spread)
        for snr in checked_snrs(snrs)
    }
    return montecarlo.sweep(trials, draws, truth=truth.truth, **options)


@dataclass(frozen=True)
class _PowellTrial:
    source: FilterTrial
    spread: float

    def __call__(self, generator: np.random.Generator) -> dict[str, Outcome]:
        replica, model = self.source.replica(generator), self.source.model
        assert isinstance(model, BolusModel)
        (rank,), samples = self.source.ranks, replica.parts.samples
        kept = Projection.onto(replica.parts.basis(rank), samples)
        powers, times = replica.parts.singular_values**2, _RelaxationTimes(model.names)
        start = random_start(model.names, times.of(model.values), generator, self.spread)
        converged = model.least_squares(
            samples, replica.tolerance(self.source.noise_sd), times.back(start)
        )

        def powell(cost: Callable[[np.ndarray], float], floor: float) -> tuple[np.ndarray, bool]:
            from scipy.optimize import minimize

            with np.errstate(all="ignore"):
                found = minimize(lambda at: floor + cost(times.back(at)), start, method="Powell")
            return times.back(found.x), found.success

        fits = {
            RAW: (converged.values, converged.converged),
            POWELL_RAW: powell(model.cost(samples, False), powers.sum()),
            "powell ls-svd": powell(model.cost(kept, False), powers[:rank].sum()),
            "powell mle-svd": powell(model.cost(kept, True), powers[:rank].sum()),
            POWELL_CONTROL: powell(model.cost(samples, False), powers[:rank].sum()),
        }
        return {
            f"{fit}/{name}": Outcome(value, failed=not success)
            for fit, (values, success) in fits.items()
            for name, value in zip(model.names, values.tolist(), strict=True)
        }


class _RelaxationTimes:
    """The unknowns of the paper's table: T1 and T2 in s, the substrate's T1 with its conversion."""

    def __init__(self, names: Sequence[str]) -> None:
        self._rates = np.flatnonzero([name.startswith(("r1_", "r2_")) for name in names])
        self._products = sum(name.startswith("k_") for name in names)

    def of(self, values: np.ndarray) -> np.ndarray:
        times = values.copy()
        times[self._products] += values[: self._products].sum()
        times[self._rates] = 1 / times[self._rates]
        return times

    def back(self, times: np.ndarray) -> np.ndarray:
        values = times.copy()
        values[self._rates] = 1 / values[self._rates]
        values[self._products] -= values[: self._products].sum()
        return values


def powell_errors(studies: Mapping[float, Study], parameter: str = "k_lactate") -> Table:
    """What `powell_study` found."""
    fits = {
        "raw, converged": RAW,
        "raw, Powell": POWELL_RAW,
        "ls-svd, Powell": "powell ls-svd",
        "mle-svd, Powell": "powell mle-svd",
        "raw less a constant, Powell": POWELL_CONTROL,
    }

    def cell(study: Study, fit: str) -> str:
        found = study.summary(f"{fit}/{parameter}")
        return f"{100 * found.rmse / found.truth:.2g} ± {100 * found.rmse_stderr / found.truth:.1g}"

    return Table(
        ["Fit", *(f"SNR {snr:g}" for snr in studies)],
        [[name, *(cell(s, fit) for s in studies.values())] for name, fit in fits.items()],
        f"RMSE of {parameter} (%)",
        "Each with the standard error of the Monte Carlo.",
    )
