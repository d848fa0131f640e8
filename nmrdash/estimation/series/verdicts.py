"""The last stage: which of an estimator's numbers may be quoted, and what may be wrong with them.

A doubt is a warning if it moves a main parameter by more than its error, and otherwise a note.
"""

import dataclasses
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.estimation.series import remarks
from nmrdash.estimation.series.assumption_remarks import of_fixed_values, of_priors
from nmrdash.estimation.series.assumptions import Assumptions, Sensitivity, check_assumptions
from nmrdash.estimation.series.departures import departure_of, of_departures, of_outliers
from nmrdash.estimation.series.effects import MainParameters
from nmrdash.estimation.series.estimates import Estimate, estimates
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.line_fit import LineFit
from nmrdash.estimation.series.overlap import is_confused, sharing_pairs
from nmrdash.estimation.series.screening import Kinetics
from nmrdash.estimation.series.shape_check import ShapeCheck, check_shapes
from nmrdash.estimation.series.stages import Series
from nmrdash.models.analysis import Analysis
from nmrdash.models.diffusivity import implausible_diffusion
from nmrdash.models.lines import LineModel
from nmrdash.reliability import Finding, Reliability
from nmrdash.signal.significance import VERDICT_FALSE_ALARM, normal_limit

_SHARE_LINE_SHAPES = ("hml", "joint", "varpro", "ls-svd", "mle-svd")
# A doubt about the line shapes widens the errors. Beyond this share of a value it is a warning too.
_NOTABLE_SHARE = 0.05


class Verdicts(NamedTuple):
    """Separate judgements of a fit; `FitResult.warnings` says what to do where one matters."""

    converged: bool
    at_bound: tuple[str, ...]
    not_identifiable: tuple[str, ...]
    residuals_white: bool
    follows_model: bool


class Judgement(NamedTuple):
    parameters: dict[str, Estimate]
    covariance: np.ndarray
    covariance_names: tuple[str, ...]
    verdicts: Verdicts
    warnings: tuple[Finding, ...]
    notes: tuple[str, ...]
    sensitivities: dict[str, Sensitivity]


class Judge:
    """The checks of one data set, which its estimators share. A table has no `series`."""

    def __init__(
        self,
        kinetics: Kinetics,
        analysis: Analysis,
        series: Series | None,
        dataset: Dataset | None = None,
        unseen: tuple[str, ...] = (),
    ) -> None:
        self._dataset = dataset
        self.kinetics, self.analysis, self.series = kinetics, analysis, series
        self.level, self.unseen = kinetics.hierarchy.level, series.unseen if series else unseen
        self.amplitude_stderr = series.amplitude_stderr if series else None
        stderr = self.level.covariance.stderr * np.sqrt(kinetics.hierarchy.inflation)
        self.main = MainParameters(self.level.parameters, stderr, self.unseen)

    @cached_property
    def assumptions(self) -> Assumptions:
        is_table = self.amplitude_stderr is None
        return check_assumptions(
            self.kinetics, self.analysis, self.main.names, self.unseen, is_table
        )

    @cached_property
    def shapes(self) -> ShapeCheck | None:
        return check_shapes(self.series, max(len(self.main.names), 1)) if self.series else None

    def judge(self, method: str, estimation: Estimation) -> Judgement:
        series, white = self.series, self._is_white(estimation)
        said: list[str] = []
        if series and not series.chosen.parametric.is_white:
            estimation = _with_line_misfit(estimation, series.chosen.parametric)
        if method in _SHARE_LINE_SHAPES:
            estimation, said = self._with_shape_doubt(estimation, white)
        meaningless = self._meaningless(estimation)
        found, covariance, names = estimates(estimation, meaningless)
        pairs = (
            sharing_pairs(series.chosen.assignment.placements, estimation.model.temporal)
            if series
            else []
        )
        confused = [pair for pair in pairs if is_confused(pair, found)]
        if ends := tuple(f"_{name}" for pair in confused for name in pair):
            meaningless |= {name for name in found if name.endswith(ends)}
            found, covariance, names = estimates(estimation, meaningless)
        # A Voigt line that turns out purely Lorentzian or purely Gaussian is no cause for alarm.
        at_bound = tuple(
            name
            for name, e in found.items()
            if e.status == "at bound" and not (e.kind == "line" and e.value == 0)
        )
        open_ = tuple(name for name, e in found.items() if e.status == "not identifiable")
        verdicts = Verdicts(estimation.converged, at_bound, open_, white, estimation.follows_model)
        said = [
            *self._of_units(found),
            *self._of_statuses(verdicts, found),
            *(
                Finding("overlap", f"The lines of {a} and {b} cannot be told apart.", "unreliable")
                for a, b in confused
            ),
            *(remarks.series_warnings(series) if series else ()),
            *remarks.screening_warnings(self.kinetics),
            *estimation.warnings,
            *(remarks.series_notes(series) if series else ()),
            *remarks.screening_notes(self.kinetics),
            *estimation.model.temporal.notes(),
            *said,
            *of_outliers(self.kinetics, self.main),
            *of_fixed_values(self.assumptions, self.analysis, self.main),
            *of_priors(self.kinetics, self.analysis, self.main),
            *of_departures(estimation, found, self.kinetics, self.main, self._departure()),
            *(self._of_agreement(method, found) if method != "hml" else ()),
            *estimation.notes,
        ]
        warnings = tuple(text for text in said if isinstance(text, Finding))
        notes = tuple(text for text in said if not isinstance(text, Finding))
        sensitivities = self.assumptions.sensitivities
        return Judgement(found, covariance, names, verdicts, warnings, notes, sensitivities)

    def _departure(self) -> float:
        stderr = self.amplitude_stderr
        return departure_of(self.kinetics, 0.0 if stderr is None else stderr)

    def _meaningless(self, estimation: Estimation) -> set[str]:
        return {n for s in self.unseen for n in estimation.model.temporal.meaningless_without(s)}

    def _is_white(self, estimation: Estimation) -> bool:
        if self.series is None:
            return True
        fit = self.series.chosen.parametric
        # Where the amplitudes are forced onto their curves, the residuals are the estimator's own.
        forced = estimation.amplitudes is estimation.curves and not estimation.follows_model
        if fit.is_white and forced and isinstance(estimation.lines, LineModel):
            own = LineFit.at(fit.observation, estimation.lines, fit.noise_variance)
            return own.leaves_white(estimation.curves)
        return fit.is_white

    def _with_shape_doubt(
        self, estimation: Estimation, white: bool
    ) -> tuple[Estimation, list[str]]:
        """Add to the errors what the shape-free estimate disagrees by, where that is no chance."""
        if self.shapes is None:
            return estimation, []
        shifts, suspected = self.shapes
        effect = self.main.effect(shifts)
        said: list[str] = []
        if effect.matters and effect.share > _NOTABLE_SHARE:
            text = (
                "The line shapes do not describe the spectra: a poor or changing shim, or a "
                f"neighbouring line. From the start of the FIDs alone, {effect}. The errors were "
                "widened by that. Look at the residuals, list the neighbours, and compare with auc."
            )
            said.append(Finding("line_shape", text, effect.reliability))
        elif effect.matters:
            said.append(
                f"From the start of the FIDs, where line shapes have no effect, {effect}. The "
                "errors were widened by that."
            )
        elif not white:
            said.append(
                "The residuals are not white, but an estimate that assumes no line shape agrees "
                "with this one."
            )
        if not effect.matters and (effect := self.main.effect(suspected)).matters:
            said.append(
                f"The line widths may change through the series, in which case {effect}. The "
                "errors were widened by that; moving=True would follow it."
            )
        shifts = np.where(np.abs(shifts) > np.abs(suspected), shifts, suspected)
        if not shifts.any():
            return estimation, said
        whole = np.zeros(len(estimation.covariance.matrix))
        whole[: len(shifts)] = np.where(self.level.covariance.identifiable, shifts, 0.0)
        matrix = estimation.covariance.matrix + np.outer(whole, whole)
        covariance = estimation.covariance._replace(matrix=matrix)
        return dataclasses.replace(estimation, covariance=covariance), said

    def _of_units(self, found: dict[str, Estimate]) -> Iterable[str]:
        if self._dataset is None:
            return
        yield from self._dataset.warnings
        rates = {
            name: e.value
            for name, e in found.items()
            if e.unit == "m²/s" and e.value > normal_limit(VERDICT_FALSE_ALARM) * e.stderr
        }
        if rates and not any(w.code == "implausible_b_values" for w in self._dataset.warnings):
            fastest = max(rates, key=rates.__getitem__)
            yield from implausible_diffusion(fastest, rates[fastest], self._dataset.nucleus)

    def _of_statuses(self, verdicts: Verdicts, found: dict[str, Estimate]) -> Iterable[str]:
        if not verdicts.converged:
            text = (
                "The fit did not converge, so it gives no errors. Check the peaks and the model, "
                "or fix the parameters that you know."
            )
            yield Finding("not_converged", text, "unreliable")
        if open_ := [name for name in verdicts.not_identifiable if found[name].kind == "temporal"]:
            text = (
                f"The data cannot determine {', '.join(open_)}. Fix or tie one of them, or acquire "
                "data that tell them apart."
            )
            lost = [name for name in self.main.names if name in open_]
            reliability: Reliability = "check" if lost else "ok"
            yield Finding(
                "not_identifiable", text, "unreliable" if lost == self.main.names else reliability
            )
        # Nor is the rate of a product that is simply not there any cause for alarm.
        if stopped := [n for n in verdicts.at_bound if n.removeprefix("k_") not in self.unseen]:
            text = f"{', '.join(stopped)} stopped at a bound, so the error holds on one side only."
            matters = any(n in self.main.names or n in self.analysis.bounds for n in stopped)
            yield Finding("at_bound", f"{text} Widen it, or fix the value.") if matters else text

    def _of_agreement(self, method: str, found: dict[str, Estimate]) -> Iterable[str]:
        """An estimator against the hierarchical fit to the amplitudes, and the shape-free one."""
        if self.shapes is None or not self.main.names:
            return
        own = np.array(
            [found[name][:2] if name in found else (np.nan, np.nan) for name in self.main.free]
        )
        shifts = self.level.parameters.free_field("value") - own[:, 0]
        errors = np.fmax(own[:, 1], np.hypot(self.main.stderr, np.abs(self.shapes).max(axis=0)))
        clear = np.abs(shifts) > normal_limit(VERDICT_FALSE_ALARM / len(self.main.names)) * errors
        effect = self.main.effect(np.where(clear, shifts, 0.0), own[:, 1])
        if effect.matters:
            effect = effect._replace(value=found[effect.name].value)
            yield Finding(
                "estimators_disagree",
                f"With line shapes shared by all frames and amplitudes that may scatter, {effect}. "
                f"Weak frames, overlap or changing lines may bias {method}; compare with hml.",
                effect.reliability,
            )


def _with_line_misfit(estimation: Estimation, fit: LineFit) -> Estimation:
    """Lines that miss the spectra are known only as well as the residuals say, noise or not."""
    matrix = estimation.covariance.matrix
    is_line = np.arange(len(matrix)) >= len(estimation.parameters.free)
    factors = np.where(is_line, np.sqrt(fit.residual_variance / fit.noise_variance), 1.0)
    covariance = estimation.covariance._replace(matrix=matrix * factors * factors[:, None])
    return dataclasses.replace(estimation, covariance=covariance)
