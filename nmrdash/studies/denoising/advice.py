"""Would filtering help my data? The answer from simulated replicas of the user's own fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from nmrdash.errors import InputError
from nmrdash.estimation.series.result import FitResult
from nmrdash.reliability import Finding
from nmrdash.serialise import to_plain
from nmrdash.studies import montecarlo
from nmrdash.studies.denoising.grid import checked_ranks, summary_row
from nmrdash.studies.denoising.trials import (
    ESTIMATORS,
    RAW,
    SPECTRUM_ERROR,
    UNWEIGHTED,
    FilterTrial,
    label,
)
from nmrdash.verbs import Result

# A change of the RMSE by less than this share is not worth a filter, however significant.
_NOTABLE = 0.05
_FEWEST_DRAWS = 30
_ESTIMATED = ("free", "at bound")


@dataclass(frozen=True, eq=False, repr=False)
class Advice(Result):
    """Raw and filtered fits of replicas, and what follows from them.

    Attributes:
        scatter: The relative amplitude scatter that the replicas have from the fit.
        fit: The one that the replicas copy.
    """

    _view_name = "denoise.AdviceView"

    study: montecarlo.Study
    parameters: tuple[str, ...]
    ranks: tuple[int, ...]
    scatter: float
    fit: FitResult | None = None

    @property
    def settings(self) -> dict[str, Any]:
        return {"ranks": self.ranks, "draws": self.study.planned, "seed": self.study.seed}

    @property
    def warnings(self) -> tuple[Finding, ...]:
        found = self.study.warnings
        if self.helps is None:
            text = f"Fewer than {_FEWEST_DRAWS} replicas have a sound raw fit. Run more draws."
            found = (
                Finding("few_draws", text, "unreliable"),
                *(f for f in found if f.code != "few_draws"),
            )
        return found

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """One for each parameter and fit. `effect`: `"better"`, `"worse"` or `"unclear"`."""
        fits: list[tuple[str, int | None]] = [(RAW, None)]
        fits += [(UNWEIGHTED, None)] if self.scatter > 0 else []
        fits += [(method, rank) for method in ESTIMATORS for rank in self.ranks]
        # Bonferroni's correction: of so many comparisons, some would look good by chance.
        level = 0.05 / (len(self.parameters) * (len(fits) - 1))
        return [self._row(name, *fit, level) for name in self.parameters for fit in fits]

    def _row(self, parameter: str, method: str, rank: int | None, level: float) -> dict[str, Any]:
        row = summary_row(self.study, parameter, method, rank)
        clear, change = row["p_value"] < level, row["rmse_ratio"] - 1
        better = clear and row["effect_size"] > 0.5 and change < -_NOTABLE
        worse = clear and row["effect_size"] < 0.5 and (change > _NOTABLE or row["failed"] > 0)
        effect = "better" if better else "worse" if worse else "unclear"
        return row | {"effect": None if method == RAW else effect}

    @property
    def helps(self) -> bool | None:
        """Whether some filter clearly improves some parameter; `None` with too few sound draws."""
        sound = min((r["draws"] - r["failed"] for r in self.rows if r["method"] == RAW), default=0)
        return bool(self._with_effect("better")) or (None if sound < _FEWEST_DRAWS else False)

    def _with_effect(self, effect: str) -> list[dict[str, Any]]:
        return [row for row in self.rows if row["rank"] and row["effect"] == effect]

    def spectrum_error(self, rank: int) -> float:
        """The mean square error of the filtered spectra over that of the raw ones."""
        filtered, raw = (f"{fit}/{SPECTRUM_ERROR}" for fit in (label("ls-svd", rank), RAW))
        return self.study.summary(filtered).mean / self.study.summary(raw).mean

    @property
    def verdict(self) -> str:
        """The answer in words."""
        draws = self.study.draws
        if self.helps is None:
            return (
                f"Too early to tell: that takes {_FEWEST_DRAWS} replicas whose raw fit determines "
                "every parameter. Run more draws, or fix what the data leave open."
            )
        harmed, tried = len(self._with_effect("worse")), sum(bool(r["rank"]) for r in self.rows)
        if self.helps:
            best = min(self._with_effect("better"), key=lambda row: row["rmse_ratio"])
            fit = (best["method"], best["rank"])
            others = [r for r in self._with_effect("worse") if (r["method"], r["rank"]) == fit]
            answer = (
                f"{'In part' if others else 'Yes'}: in {draws} replicas, {fit[0]} at rank {fit[1]} "
                f"lowers the error of {best['parameter']} by {1 - best['rmse_ratio']:.0%}, and its "
                f"95% interval holds the truth in {best['coverage']:.0%}."
            )
            if others:
                answer += f" It makes {', '.join(row['parameter'] for row in others)} worse."
        else:
            answer = (
                f"No: fit the raw data. In {draws} replicas no filter clearly improved any "
                f"parameter, and {harmed} of {tried} pairs of filter and parameter were worse."
            )
        rank = min(self.ranks, key=self.spectrum_error)
        if (error := self.spectrum_error(rank)) < 1 - _NOTABLE:
            answer += (
                f" For viewing, rank {rank} leaves {100 * error:.2g}% of the spectra's "
                "mean square error."
            )
        return answer

    @property
    def notes(self) -> list[str]:
        notes = [
            "The replicas take the fit as the truth and add white noise. They have no baseline, "
            "drift or unlisted lines, for which a filter of the real data needs a higher rank."
        ]
        if self.scatter:
            notes.append(
                f"Their amplitudes scatter by {100 * self.scatter:.2g}%, as the fit found. The raw "
                f"fit allows for that, as hml does; “{UNWEIGHTED}” and the filtered fits do not."
            )
        else:
            notes.append("Their amplitudes lie exactly on the fitted curves.")
        return notes

    def to_dict(self) -> dict[str, Any]:
        """The answer and its evidence, as JSON can hold them."""
        record = {
            "helps": self.helps,
            "verdict": self.verdict,
            "draws": self.study.draws,
            "seed": self.study.seed,
            "spectrum_error": {str(rank): self.spectrum_error(rank) for rank in self.ranks},
            "comparisons": self.rows,
            "notes": self.notes,
        }
        return to_plain(record | self.judgement())

    def __repr__(self) -> str:
        return self.verdict


def would_filtering_help(
    result: FitResult,
    ranks: Sequence[int] | None = None,
    draws: int = 200,
    *,
    progress: Callable[[Advice], object] | None = None,
    **options: Any,
) -> Advice:
    """Take a fit to raw data as the truth, and fit noisy replicas of it raw and filtered.

    Args:
        result: A fit, as `fit` returns it.
        ranks: By default a few, below and above the number of species.
        draws: How many data sets are simulated.
        progress: Called with the advice so far.
        **options: Those of `montecarlo.run`, such as `seed` and `workers`.
    """
    experiment, species = result.experiment, len(result.species)
    estimated = [
        p for p in experiment.parameters if p.reported and result[p.name].status in _ESTIMATED
    ]
    # Sizes in arbitrary units are judged only if the model has nothing else.
    names = tuple(p.name for p in [p for p in estimated if "a.u." not in p.unit] or estimated)
    if not (result.converged and names and 0 < result.noise_sd < math.inf):
        raise InputError(
            "Replicas need a converged fit to noisy data that determines at least one parameter. "
            "Check the model and the peaks."
        )
    if ranks is None:
        usual = {species // 2, species - 1, species, 2 * species + 2, 4 * species + 4}
        ranks = [rank for rank in usual if 0 < rank < result.dataset.frames] or [1]
    kept, scatter = checked_ranks(experiment, ranks), result.scatter or 0.0

    def advice(study: montecarlo.Study) -> Advice:
        return Advice(study, names, kept, scatter, result)

    trial = FilterTrial(experiment, result.noise_sd, kept, names, scatter, skip_hopeless=True)
    report = None if progress is None else lambda study: progress(advice(study))
    return advice(montecarlo.run(trial, draws, truth=experiment.truth, progress=report, **options))
