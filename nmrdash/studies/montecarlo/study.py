"""The draws of a Monte Carlo study, and the statistics that judge an estimator."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nmrdash.reliability import Finding, Reliability, merged_findings
from nmrdash.serialise import to_plain
from nmrdash.studies.montecarlo.draws import Draw
from nmrdash.verbs import Result

# With this many, an RMSE is known to 13%.
_FEWEST_DRAWS = 30
_NO_OUTCOME = (math.nan, math.nan, math.nan, math.nan, 1.0)


@dataclass(frozen=True)
class Summary:
    """How one estimate fared. A figure that does not exist is NaN.

    Attributes:
        draws: All draws so far, the `failed` ones among them.
        mean, sd, bias, rmse: Over every draw that gave a number, converged or not.
        rmse_stderr: The Monte Carlo uncertainty of `rmse`.
        median_error: The median absolute error, a failed draw's being infinite.
        stderr: The median of the standard errors that the fits reported.
        half_width: The median half-width of their 95% intervals.
        coverage: The share of all draws whose interval holds the truth. Failed draws, and draws
            that gave no interval where others did, count as misses.
    """

    name: str
    truth: float
    draws: int
    failed: int
    mean: float
    sd: float
    bias: float
    rmse: float
    rmse_stderr: float
    median_error: float
    stderr: float
    half_width: float
    coverage: float


@dataclass(frozen=True)
class Comparison:
    """Two estimates of one truth, draw by draw. A failure is worse than any error.

    Attributes:
        rmse_ratio: The first one's RMSE over the reference's.
        effect_size: The common-language effect size: the share of draws in which the first has
            the smaller absolute error, ties counting half. 0.5 means no difference.
        p_value: Of the two-sided Wilcoxon signed-rank test on the absolute errors.
    """

    rmse_ratio: float
    effect_size: float
    p_value: float


@dataclass(frozen=True, eq=False)
class Study(Result):
    """The draws finished so far, in the order of their seeds.

    The truth of an estimate named `"hml/k_lactate"` is looked up under that name, and then under
    `"k_lactate"`.
    """

    _view_name = "montecarlo.StudyView"

    finished: tuple[Draw, ...] = field(repr=False)
    planned: int
    seed: int
    truth: Mapping[str, float]

    @property
    def draws(self) -> int:
        return len(self.finished)

    @property
    def complete(self) -> bool:
        return self.draws == self.planned

    @property
    def cpu_seconds(self) -> float:
        """Processor time spent in the trials, over all workers and all sittings."""
        return sum(draw.cpu_seconds for draw in self.finished)

    @property
    def errors(self) -> dict[str, int]:
        """The messages of trials that raised, with their counts, the commonest first."""
        return dict(Counter(draw.error for draw in self.finished if draw.error).most_common())

    @property
    def settings(self) -> dict[str, Any]:
        return {"draws": self.planned, "seed": self.seed, "truth": dict(self.truth)}

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """Of the study itself. Fits that fail without an error are among its findings."""
        found = []
        if not self.complete:
            text = f"The study has {self.draws} of its {self.planned} draws. Run it to the end."
            found.append(Finding("few_draws", text))
        elif self.draws < _FEWEST_DRAWS:
            text = f"With under {_FEWEST_DRAWS} draws, errors and coverages are rough. Run more."
            found.append(Finding("few_draws", text))
        if errors := self.errors:
            count = sum(errors.values())
            text = f"{count} of {self.draws} trials raised an error, such as {next(iter(errors))}"
            verdict: Reliability = "unreliable" if count == self.draws else "check"
            found.append(Finding("failed_draws", text, verdict))
        return tuple(found)

    def to_dict(self) -> dict[str, Any]:
        """The settings and each estimate's summary, as JSON can hold them."""
        record = {"settings": self.settings, "draws": self.draws, "estimates": self.table()}
        return to_plain(record | {"errors": self.errors} | self.judgement())

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._table[0])

    @cached_property
    def _table(self) -> tuple[dict[str, int], np.ndarray]:
        """Each name's row of `[names + 1, 5, draws]`. A draw that left a name out has failed."""
        rows: dict[str, int] = {}
        distinct = {id(draw.names): draw.names for draw in self.finished}
        places = {
            key: np.array([rows.setdefault(name, len(rows)) for name in names], int)
            for key, names in distinct.items()
        }
        table = np.tile(np.array(_NO_OUTCOME)[:, None], (len(rows) + 1, 1, self.draws))
        for index, draw in enumerate(self.finished):
            table[places[id(draw.names)], :, index] = draw.numbers
        return rows, table

    def _columns(self, name: str) -> np.ndarray:
        rows, table = self._table
        return table[rows.get(name, -1)].copy()

    def values(self, name: str) -> np.ndarray:
        """`[draws]` the estimates, NaN where there was none."""
        return self._columns(name)[0]

    def stderrs(self, name: str) -> np.ndarray:
        """`[draws]` the reported standard errors."""
        return self._columns(name)[1]

    def intervals(self, name: str) -> np.ndarray:
        """`[draws, 2]` the reported 95% intervals."""
        return self._columns(name)[2:4].T

    def failed(self, name: str) -> np.ndarray:
        """`[draws]` whether each fit failed."""
        return self._columns(name)[4] > 0

    def true_value(self, name: str) -> float:
        return float(self.truth.get(name, self.truth.get(name.partition("/")[2], math.nan)))

    def summary(self, name: str) -> Summary:
        """Bias, RMSE and coverage of one estimate."""
        value, stderr, low, high, failed = self._columns(name)
        truth = self.true_value(name)
        numbers = value[np.isfinite(value)]
        has_intervals = math.isfinite(truth) and not (np.isnan(low) & np.isnan(stderr)).all()
        with np.errstate(over="ignore", invalid="ignore"):
            squares = (numbers - truth) ** 2
            rmse = math.sqrt(_statistic(np.mean, squares))
            spread = _sd(squares) / math.sqrt(max(len(squares), 1))
            return Summary(
                name=name,
                truth=truth,
                draws=self.draws,
                failed=int(failed.sum()),
                mean=_statistic(np.mean, numbers),
                sd=_sd(numbers),
                bias=_statistic(np.mean, numbers) - truth,
                rmse=rmse,
                rmse_stderr=spread / (2 * rmse) if rmse else 0.0,
                median_error=_statistic(np.median, self._absolute_errors(name)),
                stderr=_statistic(np.median, stderr),
                half_width=_statistic(np.median, high - low) / 2,
                coverage=float(np.mean((low <= truth) & (truth <= high) & (failed == 0)))
                if has_intervals
                else math.nan,
            )

    def table(self) -> list[dict[str, Any]]:
        """Every estimate's summary as a row, ready for `pandas.DataFrame` or JSON."""
        return [dataclasses.asdict(self.summary(name)) for name in self.names]

    def compare(self, name: str, reference: str) -> Comparison:
        """Test whether one estimate lies closer to the truth than another of the same data."""
        from scipy.stats import wilcoxon

        errors, others = self._absolute_errors(name), self._absolute_errors(reference)
        if not self.draws or np.isnan(errors).any() or np.isnan(others).any():
            return Comparison(math.nan, math.nan, math.nan)
        # Two routes to one optimum differ by the solver's tolerance, which is no difference.
        typical = np.nan_to_num(_statistic(np.median, others[np.isfinite(others)]))
        differ = ~np.isclose(errors, others, rtol=0, atol=1e-3 * typical)
        differences = errors[differ] - others[differ]
        wins = np.count_nonzero(differences < 0) + np.count_nonzero(~differ) / 2
        largest = np.finfo(float).max
        reference_rmse = self.summary(reference).rmse
        return Comparison(
            rmse_ratio=self.summary(name).rmse / reference_rmse if reference_rmse else math.nan,
            effect_size=float(wins / self.draws),
            p_value=float(wilcoxon(differences.clip(-largest, largest)).pvalue)
            if differ.any()
            else 1.0,
        )

    def _absolute_errors(self, name: str) -> np.ndarray:
        value, *_, failed = self._columns(name)
        truth = self.true_value(name)
        if math.isnan(truth):
            return np.full(self.draws, math.nan)
        return np.where(failed > 0, math.inf, np.abs(value - truth))


class Studies(dict[Any, Study], Result):
    """What `sweep` returns: a dictionary of each cell's `Study`, and itself a result."""

    _view_name = "montecarlo.StudiesView"

    @property
    def settings(self) -> dict[str, Any]:
        return next(({"draws": each.planned, "seed": each.seed} for each in self.values()), {})

    @property
    def warnings(self) -> tuple[Finding, ...]:
        return merged_findings(self)

    def to_dict(self) -> dict[str, Any]:
        """Each cell's summary under its label as text, as JSON can hold it."""
        return {str(label): study.to_dict() for label, study in self.items()}


def _statistic(function: Callable[[np.ndarray], Any], values: np.ndarray) -> float:
    values = values[~np.isnan(values)]
    return float(function(values)) if values.size else math.nan


def _sd(values: np.ndarray) -> float:
    return float(np.std(values, ddof=1)) if values.size > 1 else math.nan
