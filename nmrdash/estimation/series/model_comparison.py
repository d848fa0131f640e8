"""Which temporal model the data support, by an information criterion under HML's scatter.

Each candidate is fitted to the same amplitudes, with the scatter that it needs. Its deviance is
−2 log of the likelihood with that scatter integrated out, so a model that misses pays for the
scatter that hides it, and amplitudes that merely scatter give a richer model nothing to gain.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series import curves
from nmrdash.estimation.series.candidates import Candidate
from nmrdash.estimation.series.curves import CurveFit
from nmrdash.estimation.series.departures import LARGE_DEPARTURE
from nmrdash.estimation.series.scatter import ScatterFit, deviance, fit_scatter
from nmrdash.estimation.series.screening import screen
from nmrdash.models.analysis import Analysis
from nmrdash.models.temporal import model_class
from nmrdash.models.temporal.acquisition import AcquiredModel
from nmrdash.reliability import Finding
from nmrdash.serialise import as_text, to_plain
from nmrdash.signal.significance import chi2_limit
from nmrdash.verbs import Result

# Schwarz's penalty for a parameter is log n. For a few frames that would let noise choose the
# richer model one time in ten, so it is at least what a test at this false-alarm rate asks.
_FALSE_ALARM = 0.01
# Within this of the best, the evidence is "not worth more than a bare mention" (Kass and Raftery).
_UNDECIDED = 2.0


class Support(NamedTuple):
    """How one candidate does.

    Attributes:
        parameters: Those of the curves and of their scatter.
        criterion: Above that of the chosen candidate. From 6 up it is strong evidence against this.
            It is negative for a curve that was passed over because it misses the substrate.
        weight: The candidate's share of the evidence.
        follows: Whether the amplitudes depart from its curves only at random.
        departure: Their RMS distance from the curves, over their own RMS.
        curves: `[frames, species]`.
    """

    candidate: Candidate
    parameters: int
    criterion: float
    weight: float
    follows: bool
    departure: float
    curves: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ModelComparison(Result):
    """What `compare_models` returns. `supports` begin with the chosen model.

    Attributes:
        analysis: The settings with that model, which `fit` takes.
        amplitudes: `[frames, species]` what the candidates were fitted to, along `axis`.
        refused: The reason why each further candidate could not be fitted.
    """

    _view_name = "models.ModelsView"

    supports: tuple[Support, ...]
    analysis: Analysis
    dataset: Dataset
    species: tuple[str, ...]
    axis: np.ndarray
    axis_label: str
    amplitudes: np.ndarray
    refused: dict[str, str]

    @property
    def best(self) -> Candidate:
        return self.supports[0].candidate

    @property
    def settings(self) -> dict[str, Any]:
        return self.analysis.to_dict()

    @property
    def summary(self) -> str:
        """The choice in a sentence."""
        first, *others = self.supports
        if not others:
            return f"The {first.candidate} model was chosen, as the only one that suits these data."
        rivals = ", ".join(f"{each.candidate} {each.criterion:+.1f}" for each in others[:3])
        why = (
            ", since no other follows the substrate" if any(s.criterion < 0 for s in others) else ""
        )
        return (
            f"The {first.candidate} model was chosen among {len(self.supports)}{why}. The "
            f"information criterion of the next, against it: {rivals}."
        )

    @property
    def warnings(self) -> tuple[Finding, ...]:
        first, *others = self.supports
        close = [str(s.candidate) for s in others if 0 <= s.criterion < _UNDECIDED]
        text = (
            f"The data support {' and '.join(close)} about as well as {first.candidate}. Choose by "
            "what you know of the sample, with model=."
        )
        return (Finding("model_undecided", text, "ok"),) if close else ()

    def to_dict(self) -> dict[str, Any]:
        """The comparison as JSON can hold it."""
        models = [
            {"name": str(each.candidate), **each.candidate._asdict()}
            | {key: getattr(each, key) for key in Support._fields[1:-1]}
            for each in self.supports
        ]
        listed = {"model": self.best.model, "models": models, "refused": self.refused}
        return to_plain(listed | {"summary": self.summary} | self.judgement())

    def table(self) -> tuple[list[str], list[list[str]]]:
        """A header and rows of text."""
        rows = [
            [
                *(str(each.candidate), str(each.parameters), f"{each.criterion:.1f}"),
                *(f"{each.weight:.0%}", f"{each.departure:.2%}", "yes" if each.follows else "no"),
            ]
            for each in self.supports
        ]
        return ["Model", "Parameters", "Criterion", "Weight", "Departure", "Follows the data"], rows

    def __repr__(self) -> str:
        return "\n".join([self.summary, as_text(*self.table())])


class Ranking:
    """Candidates fitted to the amplitudes of `start`, under those constraints that they have."""

    def __init__(self, start: CurveFit, dataset: Dataset, analysis: Analysis) -> None:
        self.start, self.dataset, self.analysis = start, dataset, analysis
        self.is_table = dataset.domain == "amplitudes"
        self.candidates: dict[str, Candidate] = {}
        self.refused: dict[str, str] = {}
        self.weights = np.ones(len(start.observed))
        self._fits: dict[str, CurveFit] = {}
        self._found: dict[str, ScatterFit] = {}

    def add(self, candidates: Sequence[Candidate]) -> None:
        for candidate in candidates:
            if (name := str(candidate)) not in self.candidates:
                self.candidates[name] = candidate
                try:
                    self._fits[name] = _fitted(candidate, self.start, self.dataset, self.analysis)
                    self._found[name] = self._settled(self._fits[name])
                except InputError as error:
                    self.refused[name] = str(error)
        if not self._fits:
            raise InputError(next(iter(self.refused.values())))

    def _settled(self, fit: CurveFit) -> ScatterFit:
        if self.weights.min() < 1:
            fit = fit.refitted(fit.observed, fit.precision * self.weights[:, None, None])
        return fit_scatter(fit, None if self.is_table else fit.precision, self.analysis.scatter)

    def screen(self) -> None:
        """A frame that the best candidate finds to be an outlier is one for all."""
        criteria = _criteria(self._found)
        best = self._fits[min(criteria, key=criteria.__getitem__)]
        self.weights = screen(best, self.analysis, (), self.is_table).weights
        if self.weights.min() < 1:
            self._found = {name: self._settled(fit) for name, fit in self._fits.items()}

    def result(self) -> ModelComparison:
        start, found, candidates, analysis = self.start, self._found, self.candidates, self.analysis
        criteria, is_table, weights = _criteria(found), self.is_table, self.weights
        order = sorted(criteria, key=criteria.__getitem__)
        kept = start.present * (weights[:, None] == 1)
        departures = {n: _departure(each.level, start, kept, is_table) for n, each in found.items()}
        follows = {
            n: _is_random(each) and departures[n][1] < LARGE_DEPARTURE for n, each in found.items()
        }
        # A curve that misses the substrate biases the rates, whatever it saves in parameters.
        if not follows[order[0]]:
            order.sort(key=lambda name: not found[name].level.model.inputs)
        criteria = {name: criteria[name] - criteria[order[0]] for name in order}
        odds = {name: np.exp(-each / 2) if each >= 0 else 0.0 for name, each in criteria.items()}
        supports = [
            Support(
                *(
                    candidates[n],
                    _count(found[n]),
                    criteria[n],
                    float(odds[n] / sum(odds.values())),
                ),
                *(follows[n], departures[n][0], found[n].level.curves),
            )
            for n in order
        ]
        best, model = supports[0].candidate, found[order[0]].level.model.temporal
        return ModelComparison(
            tuple(supports),
            analysis.replace(model=best.model, options=best.options),
            self.dataset,
            model.species,
            model.schedule.axis,
            model.axis_label,
            np.where(start.present, start.observed, np.nan),
            self.refused,
        )


def _fitted(
    candidate: Candidate, start: CurveFit, dataset: Dataset, analysis: Analysis
) -> CurveFit:
    kind = model_class(candidate.model)
    temporal = kind(start.model.species, kind.schedule_of(dataset), **candidate.options)
    model = curves.acquired(temporal.adapted(start.observed, analysis.named), analysis)
    steps = start.model.acquisition.gain_steps
    model = AcquiredModel(model.temporal, model.acquisition._replace(gain_steps=steps))
    parameters = curves.temporal_parameters(model, analysis)
    arguments = start.observed, start.precision, start.missing
    fit = curves.first_curves(model, parameters, analysis, *arguments)
    if not np.isfinite(fit.cost) or (fit.spare < len(model.species) and dataset.frames > 1):
        raise InputError(f"{dataset.name} has too few frames to test the {candidate.model} model.")
    return fit


def _count(found: ScatterFit) -> int:
    """The relative scatter is open to all, and so counts whether or not it came out as zero."""
    level, floors = found.level, np.append(*found.scatter)[1:] * found.estimated[1:]
    return len(level.parameters.free) + level.model.inputs + 1 + int(np.count_nonzero(floors))


def _departure(
    level: CurveFit, start: CurveFit, kept: np.ndarray, is_table: bool
) -> tuple[float, float]:
    """The RMS residual over the amplitudes' RMS, and the part of it that is not noise."""
    squares, signal = (
        np.sum((x * kept) ** 2) for x in (start.observed - level.curves, start.observed)
    )
    variances = np.linalg.pinv(start.precision, hermitian=True).diagonal(axis1=1, axis2=2)
    excess = 0.0 if is_table else max(squares - np.sum(variances * kept), 0.0)
    return float(np.sqrt(squares / signal)), float(np.sqrt(excess / signal))


def _is_random(found: ScatterFit) -> bool:
    return found.settled and found.level.serial_inflation == 1 and not found.level.misses


def _criteria(found: dict[str, ScatterFit]) -> dict[str, float]:
    """Above the least. Departures that run on are fewer independent values, and count as such."""
    values = np.count_nonzero(next(iter(found.values())).level.present)
    penalty = max(np.log(values), float(chi2_limit(1, _FALSE_ALARM)))
    deviances = {n: np.nan_to_num(deviance(each.level), nan=np.inf) for n, each in found.items()}
    inflation = found[min(deviances, key=deviances.__getitem__)].level.serial_inflation
    criteria = {n: deviances[n] / inflation + penalty * _count(each) for n, each in found.items()}
    return {n: float(each - min(criteria.values())) for n, each in criteria.items()}
