"""The last stage: which of an estimator's numbers may be quoted, and what may be wrong with them.

A doubt is a warning if it moves a main parameter by more than its error, and otherwise a note.
"""

import dataclasses
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmrdash.estimation.covariance import invert_information
from nmrdash.estimation.series import remarks
from nmrdash.estimation.series.assumptions import Assumptions, Sensitivity, check_assumptions
from nmrdash.estimation.series.effects import Effect, main_parameters
from nmrdash.estimation.series.estimates import Estimate, estimates
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.line_fit import LineFit
from nmrdash.estimation.series.overlap import is_confused, sharing_pairs
from nmrdash.estimation.series.screening import Kinetics
from nmrdash.estimation.series.shape_check import ShapeCheck, check_shapes
from nmrdash.estimation.series.stages import Series
from nmrdash.models.analysis import Analysis
from nmrdash.models.temporal.acquisition import FLIP_SCALE, LAG
from nmrdash.reliability import Finding, Reliability
from nmrdash.signal.significance import VERDICT_FALSE_ALARM, normal_limit

_FIT_ALL_DATA = ("hml", "joint", "varpro")
# A doubt about the line shapes widens the errors. Beyond this share of a value it is a warning too.
_NOTABLE_SHARE = 0.05
# Amplitudes that miss their curves by these shares of the signal are not that model's.
_LARGE_DEPARTURE, _GROSS_DEPARTURE = 0.1, 0.3
# A fixed value is worth a note if a tenth of it moves a main parameter by this many errors.
_NOTABLE_SENSITIVITY = 0.5


class Verdicts(NamedTuple):
    """Separate judgements of a fit; `FitResult.warnings` says what to do about those that matter."""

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

    def __init__(self, kinetics: Kinetics, analysis: Analysis, series: Series | None) -> None:
        self.kinetics, self.analysis, self.series = kinetics, analysis, series
        self.level, self.unseen = kinetics.hierarchy.level, series.unseen if series else ()
        self.main = main_parameters(self.level.parameters, self.unseen)
        self.stderr = self.level.covariance.stderr * np.sqrt(kinetics.hierarchy.inflation)
        self.names = self.level.parameters.free_field("name").tolist()

    @cached_property
    def assumptions(self) -> Assumptions:
        is_table = self.series is None
        return check_assumptions(self.kinetics, self.analysis, self.main, self.unseen, is_table)

    @cached_property
    def shapes(self) -> ShapeCheck | None:
        return self.series and check_shapes(self.series, max(len(self.main), 1))

    def judge(self, method: str, estimation: Estimation) -> Judgement:
        series, white = self.series, self._is_white(estimation)
        said: list[str] = []
        if series and not series.chosen.parametric.is_white:
            estimation = _with_line_misfit(estimation, series.chosen.parametric)
        if method in _FIT_ALL_DATA:
            estimation, said = self._with_shape_doubt(estimation, white)
        meaningless = {
            n for s in self.unseen for n in estimation.model.temporal.meaningless_without(s)
        }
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
            *self._of_assumptions(),
            *self._of_priors(),
            *self._of_departures(estimation, found),
            *(self._of_agreement(method, found) if method != "hml" else ()),
            *estimation.notes,
        ]
        warnings = tuple(text for text in said if isinstance(text, Finding))
        notes = tuple(text for text in said if not isinstance(text, Finding))
        sensitivities = self.assumptions.sensitivities
        return Judgement(found, covariance, names, verdicts, warnings, notes, sensitivities)

    def _is_white(self, estimation: Estimation) -> bool:
        if self.series is None:
            return True
        fit = self.series.chosen.parametric
        # Where the amplitudes are forced onto their curves, the residuals are the estimator's own.
        forced = estimation.amplitudes is estimation.curves and not estimation.follows_model
        if fit.is_white and forced and estimation.lines:
            own = LineFit.at(fit.observation, estimation.lines, fit.noise_variance)
            return own.leaves_white(estimation.curves)
        return fit.is_white

    def _effect(self, shifts: np.ndarray, stderr: np.ndarray | None = None) -> Effect:
        stderr = self.stderr if stderr is None else stderr
        return Effect.largest(self.level.parameters, shifts, stderr, self.main)

    def _with_shape_doubt(
        self, estimation: Estimation, white: bool
    ) -> tuple[Estimation, list[str]]:
        """Add to the errors what the shape-free estimate disagrees by, where that is no chance."""
        if self.shapes is None:
            return estimation, []
        shifts, suspected = self.shapes
        effect = self._effect(shifts)
        said = []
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
        if not effect.matters and (effect := self._effect(suspected)).matters:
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

    def _of_statuses(self, verdicts: Verdicts, found: dict[str, Estimate]) -> Iterable[str]:
        if not verdicts.converged:
            text = (
                "The fit did not converge, so it gives no errors. Check the peaks and the model, "
                "or fix the parameters that you know."
            )
            yield Finding("not_converged", text, "unreliable")
        if open_ := [name for name in verdicts.not_identifiable if found[name].kind != "line"]:
            text = (
                f"The data cannot determine {', '.join(open_)}. Fix or tie one of them, or acquire "
                "data that tell them apart."
            )
            lost = [name for name in self.main if name in open_]
            reliability: Reliability = "check" if lost else "ok"
            yield Finding(
                "not_identifiable", text, "unreliable" if lost == self.main else reliability
            )
        # Nor is the rate of a product that is simply not there any cause for alarm.
        if stopped := [n for n in verdicts.at_bound if n.removeprefix("k_") not in self.unseen]:
            text = f"{', '.join(stopped)} stopped at a bound, where an error bar holds on one side only."
            matters = any(n in self.main or n in self.analysis.bounds for n in stopped)
            yield Finding("at_bound", f"{text} Widen it, or fix the value.") if matters else text

    def _of_assumptions(self) -> Iterable[str]:
        for name, sensitivity in self.assumptions.sensitivities.items():
            value, unit, slopes, preferred, stderr, _ = sensitivity
            if effect := self.assumptions.effects.get(name):
                instead = f"{preferred:.3g} ± {stderr:.2g} {unit}".strip()
                code, cause, remedy = _CONTRADICTIONS.get(name, _CONTRADICTIONS[""])
                cause = cause.format(
                    name=name, value=f"{value:.3g} {unit}".strip(), instead=instead
                )
                if effect.matters:
                    yield Finding(code, f"{cause} With that, {effect}. {remedy}")
                else:
                    yield f"{cause} That moves no main parameter by more than its error."
            # A tenth of a value means nothing for a moment in time, which is given a second.
            step = 1.0 if unit == "s" and self._is_moment(name) else value / 10
            effect = self._effect(step * np.array([slopes[each] for each in self.names]))
            is_default = name not in self.analysis.fix and name not in (FLIP_SCALE, LAG)
            if name != LAG and (is_default or effect.errors > _NOTABLE_SENSITIVITY):
                subject = "The flip angles are" if name == FLIP_SCALE else f"{name} is"
                held = f" was held at {value:.3g} {unit}, and" if is_default else ""
                more = "1 s later" if step == 1 else "10% higher"
                subject = f"{name}{held} is" if held else subject
                yield f"{subject} taken as exact. At {more}, {effect}."

    def _is_moment(self, name: str) -> bool:
        return name == LAG or self.level.parameters[name].lower < 0

    def _of_priors(self) -> Iterable[str]:
        """A prior against the data: their difference has the variance that the data take off it."""
        level, count = self.level, len(self.analysis.priors)
        for name, (mean, sd) in self.analysis.priors.items():
            if name not in self.names:
                continue
            at, value = self.names.index(name), level.parameters[name].value
            variance = level.covariance.matrix[at, at]
            gained = sd**2 - variance
            limit = (
                normal_limit(VERDICT_FALSE_ALARM / count) ** 2 * self.kinetics.hierarchy.inflation
            )
            if gained < 1e-4 * sd**2 or (value - mean) ** 2 < limit * gained:
                continue
            effect = self._effect(level.covariance.matrix[at] * (value - mean) / gained)
            alone = mean + (value - mean) * sd**2 / gained
            text = f"The data contradict the prior of {name}, {mean:.3g} ± {sd:.2g}: alone they give {alone:.3g}."
            if effect.matters:
                yield Finding(
                    "prior_conflict", f"{text} Without it, {effect}. Check it, or widen it."
                )
            else:
                yield f"{text} That moves no main parameter by more than its error."

    def _of_departures(self, estimation: Estimation, found: dict[str, Estimate]) -> Iterable[str]:
        """Amplitudes that miss their curves, and what that does to the estimates."""
        level = self.level
        if estimation.follows_model:
            return
        if not estimation.widened:
            ratios = {
                name: self.stderr[self.names.index(name)] / found[name].stderr for name in self.main
            }
            name = max(ratios, key=lambda each: np.nan_to_num(ratios[each]), default="")
            small = (
                f", that of {name} by a factor of {ratios[name]:.2g}"
                if ratios.get(name, 0) > 1.1
                else ""
            )
            yield Finding(
                "scatter_ignored",
                f"The amplitudes depart from the model's curves. The errors are too small{small}: "
                "use hml, and let it estimate the scatter.",
            )
            return
        kept = self.kinetics.weights[:, None] == 1
        residuals = (level.observed - level.curves) * kept
        noise = (
            0.0
            if self.series is None
            else np.sum(self.series.amplitude_stderr**2 * kept * level.is_tested)
        )
        signal = np.sum((level.observed * kept * level.is_tested) ** 2)
        departure = float(np.sqrt(max(np.sum(residuals**2) - noise, 0.0) / (signal + 1e-300)))
        limit = normal_limit(VERDICT_FALSE_ALARM / (3 * max(len(self.main), 1)))
        shifts = [
            np.where(np.abs(x) > limit * sd, x, 0.0) for x, sd in _block_shifts(self.kinetics)
        ]
        effect = max(map(self._effect, shifts), key=lambda each: each.errors)
        text = (
            f"The amplitudes depart from the model's curves by {100 * departure:.2g}% of the signal"
        )
        size = f" Without a third of the series, {effect}." if effect.matters else ""
        if departure > _LARGE_DEPARTURE or effect.matters:
            yield Finding(
                "model_misfit",
                f"{text}.{size} The errors were widened for it; check the model and its fixed values.",
                "unreliable" if departure > _GROSS_DEPARTURE else "check",
            )
        else:
            yield f"{text}, and the errors were widened for it."

    def _of_agreement(self, method: str, found: dict[str, Estimate]) -> Iterable[str]:
        """An estimator against the hierarchical fit to the amplitudes, and the shape-free one."""
        if self.shapes is None or not self.main:
            return
        own = np.array(
            [found[name][:2] if name in found else (np.nan, np.nan) for name in self.names]
        )
        shifts = self.level.parameters.free_field("value") - own[:, 0]
        errors = np.fmax(own[:, 1], np.hypot(self.stderr, np.abs(self.shapes).max(axis=0)))
        clear = np.abs(shifts) > normal_limit(VERDICT_FALSE_ALARM / len(self.main)) * errors
        effect = self._effect(np.where(clear, shifts, 0.0), own[:, 1])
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


def _block_shifts(kinetics: Kinetics) -> Iterable[tuple[np.ndarray, np.ndarray]]:
    """`[free parameters]` the shift on leaving out each third of the signal, and its chance SD."""
    level = kinetics.hierarchy.level
    order = np.argsort(level.model.schedule.axis, kind="stable")
    jacobian, whole = level.best.jacobian, level.covariance.matrix
    parts = jacobian.mT @ level.precision @ jacobian
    leverage = np.cumsum(np.sum(parts * whole, axis=(1, 2))[order])
    for third in np.split(order, np.searchsorted(leverage, leverage[-1] * np.array([1, 2]) / 3)):
        # A hundredth of it stays, for parameters that only that third determines.
        rest = invert_information(level.information - 0.99 * parts[third].sum(axis=0)).matrix
        variance = np.abs(np.diag(rest - whole)) * kinetics.hierarchy.inflation
        yield -rest @ np.tensordot(level.scores[third], jacobian[third], 2), np.sqrt(variance)


_CONTRADICTIONS = {
    "": (
        "fixed_value_contradicted",
        "The data contradict {name} = {value}, and prefer {instead}.",
        "Free it, or give it a prior.",
    ),
    FLIP_SCALE: (
        "flip_angle_contradicted",
        "The data prefer flip angles {instead} times those given.",
        "Calibrate them, or give flip_scale a prior.",
    ),
    LAG: (
        "lag_suspected",
        "The products seem to be read {instead} later against the substrate than stated.",
        "If they were, state it with lags_s=; if not, the model lacks a delay, such as transport.",
    ),
}
"""By parameter: the warning's code, its cause and its remedy."""
