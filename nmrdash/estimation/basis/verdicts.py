"""Sums and ratios of a basis fit, and what was decided or may be wrong in it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from nmrdash.estimation.basis.stages import BasisSeries
from nmrdash.estimation.series import remarks
from nmrdash.estimation.series.estimates import Estimate, propagated
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.verdicts import Judge, Judgement, Verdicts
from nmrdash.models.basis_model import BasisModel
from nmrdash.models.metabolites import creatine, is_macromolecule
from nmrdash.models.parameters import Parameter, ParameterSet
from nmrdash.models.temporal import CurveModel
from nmrdash.reliability import Finding
from nmrdash.signal.significance import VERDICT_FALSE_ALARM, f_limit, normal_limit

# A prior that leaves more than this share of its variance has decided the parameter.
_PRIOR_RULES = 0.5
# The basis does not describe a spectrum of which it leaves these shares unexplained.
_LARGE_MISFIT, _GROSS_MISFIT = 0.1, 0.3
# Lines wider than this (ppm of protons) are the usual ground to reject a spectrum.
_WIDEST_PPM = 0.1
# FIDs that were cut to less than this share are worth a note.
_NOTABLE_CUT = 0.9


class BasisJudge(Judge):
    """The checks of one data set, which its estimators share."""

    def __init__(self, series: BasisSeries) -> None:
        self.basis, level = series, series.kinetics.hierarchy.level
        self._find_weak(level.parameters, level.covariance.stderr)
        # Doubts are weighed by what they do to the metabolites that are well determined.
        first = level.model.temporal.meaningless_without
        minor = [
            s for s in level.model.species if is_macromolecule(s) or set(first(s)[:1]) & self._open
        ]
        unseen = tuple(dict.fromkeys([*self._absent, *minor]))
        super().__init__(series.kinetics, series.analysis, None, series.dataset, unseen)
        self.amplitude_stderr = series.shapes.amplitude_stderr
        self.misfit, self.misfit_share, self.is_white = self._misfit()

    def _find_weak(self, parameters: ParameterSet, errors: np.ndarray) -> None:
        """The parameters that their priors decide, and the species that are not clearly there."""
        temporal = self.basis.kinetics.start.model.temporal
        stderr = dict(zip(parameters.free_names, errors, strict=False))
        self._open = {
            name
            for name, sd in self.basis.priors.items()
            if _is_open(parameters[name], stderr[name], sd)
        } - set(getattr(temporal, "shared", ()))
        self._absent = tuple(
            species
            for species in temporal.species
            if (name := f"amplitude_{species}") in stderr
            and not parameters[name].value > normal_limit(VERDICT_FALSE_ALARM) * stderr[name]
        )

    def _misfit(self) -> tuple[float, float, bool]:
        """Of the frames' sum: its residual variance over the noise's, what is left of it beyond the
        noise as a share of its size, and whether that is chance."""
        shapes = self.basis.shapes
        course, values = shapes.seen.baseline.courses[:, 0], shapes.seen.region.values
        left, whole = course @ shapes.residuals, course @ shapes.gram.signal(shapes.amplitudes)
        spare = values - len(shapes.model.species) - len(shapes.model.parameters.free) / 4
        variance = np.vdot(left, left).real / max(spare, 1)
        is_single = len(course) == 1
        variance = shapes.variance if is_single else variance
        noise = shapes.seen.region.noise_sd**2 if is_single else shapes.variance
        freedom = shapes.model.points / 2 if is_single else values * len(course)
        is_chance = variance <= noise * f_limit(max(spare, 1), freedom, VERDICT_FALSE_ALARM)
        share = np.sqrt(max(variance - noise, 0.0) * values) / (np.linalg.norm(whole) + 1e-300)
        factor = 1.0 if is_chance or is_single else variance / noise
        return factor, 0.0 if is_chance else float(share), bool(is_chance)

    def judge(self, method: str, estimation: Estimation) -> Judgement:
        if self.misfit > 1:
            # A misfit that all frames share moves their level, and not their course.
            parameters = estimation.parameters
            factors = np.full(len(estimation.covariance.matrix), np.sqrt(self.misfit))
            factors[: len(parameters.free)] **= parameters.free_field("unit") == "a.u."
            matrix = estimation.covariance.matrix * factors * factors[:, None]
            covariance = estimation.covariance._replace(matrix=matrix)
            estimation = dataclasses.replace(estimation, covariance=covariance)
        self._find_weak(estimation.parameters, estimation.covariance.stderr)
        derived = propagated(self._sums, estimation)
        judged = super().judge(method, dataclasses.replace(estimation, derived=derived))
        said = list(self._of_spectra(estimation.lines))  # type: ignore[arg-type]
        return judged._replace(
            warnings=(*judged.warnings, *(text for text in said if isinstance(text, Finding))),
            notes=(*(text for text in said if not isinstance(text, Finding)), *judged.notes),
        )

    def _sums(self, values: Mapping[str, Any]) -> dict[str, tuple[Any, str]]:
        """Each group's total and its mean arguments, weighted by amplitude; ratios to creatine."""
        temporal, found = self.level.model.temporal, {}
        if not isinstance(temporal, CurveModel):
            return {}
        sizes = {name: values[f"amplitude_{name}"] for name in temporal.species}
        groups = self.basis.shapes.model.sums
        totals = {name: sum(sizes[each] for each in group) for name, group in groups.items()}
        for argument in (each for each in temporal.arguments() if each.name not in temporal.shared):
            for name, group in groups.items():
                weighted = sum(sizes[each] * values[f"{argument.name}_{each}"] for each in group)
                found[f"{argument.name}_{name}"] = np.divide(weighted, totals[name]), argument.unit
        found |= {f"amplitude_{name}": (total, "a.u.") for name, total in totals.items()}
        if reference := creatine(temporal.species):
            total = sum(sizes[name] for name in reference)
            for name, size in (totals | sizes).items():
                if set(groups.get(name, (name,))) != set(reference) and not is_macromolecule(name):
                    found[f"ratio_{name}"] = np.divide(size, total), ""
        return found

    def _meaningless(self, estimation: Estimation) -> set[str]:
        own = estimation.model.temporal.meaningless_without
        found = self._open | {name for species in self._absent for name in own(species)}
        for name, group in self.basis.shapes.model.sums.items():
            # A group's mean is known if any member's is, or if the members only trade places.
            if set(group) <= set(self._absent) and not self._is_clear(estimation, group):
                found |= set(own(name))
            # What has a prior however strong the species is, as a rise time, stays open in a sum.
            for place, each in enumerate(own(name)):
                members = {own(species)[place] for species in group}
                if members <= self._open and not set(own(group[0])[:1]) & set(self.basis.priors):
                    found.add(each)
        return found

    def _is_clear(self, estimation: Estimation, group: tuple[str, ...]) -> bool:
        value, error, _ = estimation.derived.get(f"amplitude_{'+'.join(group)}", (0.0, 1.0, ""))
        return bool(value > normal_limit(VERDICT_FALSE_ALARM) * error)

    def _departure(self) -> float:
        """By the amplitudes' precision, since overlapping species are strongly correlated."""
        start = self.basis.kinetics.start
        signal = np.vdot(start.observed, start.precision @ start.observed[..., None])
        return float(np.sqrt(max(start.cost - start.spare, 0.0) / signal))

    def _is_white(self, estimation: Estimation) -> bool:
        return self.is_white

    def _of_statuses(self, verdicts: Verdicts, found: dict[str, Estimate]) -> Iterable[str]:
        """That weak species leave parameters open, or at zero, is to be expected."""
        ends = tuple(f"_{name}" for name in (*self.unseen, *self._absent))
        expected = {name for name in found if name.endswith(ends) or name in self.basis.priors}
        lists = {
            name: tuple(each for each in getattr(verdicts, name) if each not in expected)
            for name in ("at_bound", "not_identifiable")
        }
        lists["at_bound"] = tuple(name for name in lists["at_bound"] if found[name].kind != "line")
        yield from super()._of_statuses(verdicts._replace(**lists), found)  # type: ignore[arg-type]
        if self._absent:
            listed = ", ".join(self._absent)
            yield f"These do not stand out from the noise, or from the others: {listed}."
        own = self.level.model.temporal.meaningless_without
        if weak := [
            s for s in self.level.model.species if set(own(s)[:1]) & set(self.basis.priors)
        ]:
            yield (
                "Weak species have priors of 50% about the curve that their kind follows, and no "
                f"value where that prior decides: {', '.join(weak)}."
            )

    def _of_spectra(self, model: BasisModel) -> Iterable[str]:
        series, basis = self.basis, model.basis_set
        yield from basis.notes
        yield from remarks.signal_warnings(series.signal)
        yield from remarks.signal_notes(series.signal)
        ranges = (
            f"{a:.3g} to {b:.3g}" for a, b in series.dataset.to_ppm(np.array(model.regions_hz))
        )
        has_baseline = series.shapes.seen.baseline.sds[0].any()
        yield (
            f"{len(model.species)} species of {basis.name} were fitted from {' and '.join(ranges)} "
            "ppm"
            + (
                ", over a smooth baseline whose uncertainty is in the errors."
                if has_baseline
                else "."
            )
        )
        given = series.analysis.basis.species if series.analysis.basis else ()
        if added := [name for name in model.species if name not in given]:
            yield f"The basis has no macromolecules, so Gaussian ones stand in: {', '.join(added)}."
        if model.points < _NOTABLE_CUT * series.signal.white.samples.shape[1]:
            yield f"The basis lasts {model.times_s[-1]:.3g} s, so the FIDs were cut to that."
        if series.water:
            yield f"Residual water, {series.water:.2g} times the next line, was subtracted."
        if len(basis.fids) == 1 and series.analysis.model.endswith("decay"):
            yield (
                "One basis serves all frames. If their times are echo times, coupled multiplets "
                "change with them: give a basis for each."
            )
        if series.drift is not None:
            yield remarks.drift_note(series.drift, self.level.curves, series.weak_shots)
        if model.covariates:
            span = np.ptp(model.decay_changes(model.parameters.values)) / np.pi
            yield (
                f"The line widths follow {', '.join(model.covariates)}, and change by "
                f"{span:.2g} Hz. That is not counted as a change of amplitude."
            )
        if basis.is_proton and (width := model.widths_hz[0] / basis.frequency_mhz) > _WIDEST_PPM:
            yield Finding(
                "line_shape",
                f"The lines are {width:.2g} ppm wide, too wide to tell metabolites from each other "
                "and from the baseline. Shim again.",
            )
        text = f"The basis leaves {self.misfit_share:.0%} of the spectrum unexplained"
        if self.misfit_share > _LARGE_MISFIT:
            yield Finding(
                "basis_misfit",
                f"{text}. Check that it is for this sequence and echo time, and look at the "
                "residuals for a species that it lacks. The errors were widened.",
                "unreliable" if self.misfit_share > _GROSS_MISFIT else "check",
            )
        elif not self.is_white:
            yield f"{text}, and the errors were widened for it."


def _is_open(parameter: Parameter, stderr: float, prior_sd: float) -> bool:
    """A time constant that comes out short has a small error, so it is judged relatively."""
    is_time = parameter.lower > 0 and parameter.prior is not None
    scale = min(parameter.value / parameter.prior[0], 1.0) if is_time else 1.0  # type: ignore[index]
    return (
        stderr**2 > _PRIOR_RULES * (scale * prior_sd) ** 2 or 0 < parameter.lower >= parameter.value
    )
