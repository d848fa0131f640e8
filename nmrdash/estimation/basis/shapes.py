"""The shapes and the baseline: first of the frames' weighted sum, and then of the whole series."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmrdash.estimation.basis.baseline import MARGIN, PROFILES, Baseline
from nmrdash.estimation.basis.evidence import Block, best_priors
from nmrdash.estimation.basis.gram import BasisGram, BasisObservation
from nmrdash.estimation.basis.start import Start
from nmrdash.estimation.gram import Reduction
from nmrdash.estimation.objective import Objective, prior, prior_root
from nmrdash.estimation.series.likelihood import solve
from nmrdash.estimation.solver import Evaluation
from nmrdash.models.analysis import Analysis
from nmrdash.models.basis_model import BasisModel
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.temporal import Constant, Schedule
from nmrdash.models.temporal.acquisition import AcquiredModel

# The envelope lasts for this many time constants of the lines, and starts with this prior SD.
# With more than the largest, its first milliseconds would leave the amplitudes' scale open.
_LASTING, _ENVELOPE_SD, _LARGEST_ENVELOPE_SD = 3.5, 0.1, 0.15
# The decay (1/s) that the basis's own lines are taken to have, for that time.
_OWN_DECAY = 4.0
# The fits between the choices of stiffness end within this many noise variances of their optima.
_ROUGH = 0.5
_ROUNDS = 3
# The noise of data that have none, over their largest bin: what resampling leaves.
_LEAST_NOISE = 1e-5


@dataclasses.dataclass(frozen=True, eq=False)
class ShapeFit:
    """Shapes with every amplitude free. `variance` is that of the residuals."""

    seen: BasisObservation
    model: BasisModel
    variance: float
    converged: bool = True

    @cached_property
    def gram(self) -> BasisGram:
        return self.seen.gram(self.model)

    @cached_property
    def projection(self) -> Reduction:
        return self.gram.project()

    @property
    def amplitudes(self) -> np.ndarray:
        return self.gram.free_amplitudes

    @property
    def precision(self) -> np.ndarray:
        """`[frames, species, species]` of the amplitudes, with the shapes taken as known."""
        shape = (*self.amplitudes.shape, len(self.model.species))
        return np.broadcast_to(self.gram.overlaps / self.variance, shape).copy()

    @property
    def amplitude_stderr(self) -> np.ndarray:
        """`[frames, species]`. An outlier has the noise of any other frame."""
        own = self.gram.inverse_overlaps.diagonal(axis1=1, axis2=2) * self.gram.weights[:, None]
        return np.sqrt(self.variance * np.abs(own))

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.gram.rest - self.gram.signal(self.amplitudes)

    def remeasured(self) -> ShapeFit:
        """With the variance that its own residuals show."""
        spare = len(self.residuals) * (self.seen.region.values - len(self.model.species))
        variance = _variance(self.seen, self.residuals, spare - len(self.model.parameters.free) / 2)
        other = dataclasses.replace(self, variance=variance)
        vars(other).update({k: v for k, v in vars(self).items() if k != "variance"})
        return other

    def refitted(self, precision: float = _ROUGH) -> ShapeFit:
        """Until a further step would gain less than `precision` noise variances."""
        first = self.model.parameters.free_field("value")

        def squares(values: np.ndarray) -> Evaluation:
            is_known = np.array_equal(values, first)
            gram = self.gram if is_known else self.seen.gram(self.model, values)
            reduction = self.projection if is_known else gram.project()
            score, information = reduction.line_equations()
            return Evaluation(reduction.cost, score, information, (gram, reduction))

        objective = Objective(squares) + prior(self.model.parameters, noise_variance=self.variance)
        tolerance = precision * self.variance + self.seen.rounding
        found = objective.minimise(self.model.parameters, tolerance=tolerance, most_evaluations=40)
        fit = ShapeFit(self.seen, self.model.at(found.values), self.variance, found.converged)
        vars(fit).update(zip(("gram", "projection"), found.evaluation.detail, strict=True))
        return fit.remeasured()


class Pooled(NamedTuple):
    """The fit to one spectrum. `stiff_scale` is its baseline's first scale by the mAIC."""

    seen: BasisObservation
    model: BasisModel
    variance: float
    stiff_scale: float


def _variance(seen: BasisObservation, residuals: np.ndarray, spare: float) -> float:
    least = (_LEAST_NOISE * np.abs(seen.data).max()) ** 2
    return float(max(np.vdot(residuals, residuals).real / max(spare, 1), least))


def constrained(model: BasisModel, analysis: Analysis) -> BasisModel:
    """Under the user's settings."""
    held = {"lorentzian": ["g2"], "gaussian": ["r2"]}.get(analysis.line_shape, [])
    held += ["delay"] if analysis.phasing == "common" else []
    fixed = {name: 0.0 for name in held if name not in analysis.named} | dict(analysis.fix)
    rules = (fixed, analysis.bounds, analysis.tie, analysis.priors)
    return model.with_parameters(model.parameters.constrained(*rules))


def with_baseline(seen: BasisObservation, model: BasisModel, baseline: Baseline) -> ShapeFit:
    """Terms that the old baseline had keep their values. The variance is left to the caller."""
    old, new = model.parameters.as_dict(), baseline.parameters()
    other = dataclasses.replace(seen, baseline=baseline)
    vars(other).update(data=seen.data)
    return ShapeFit(
        other, model.with_offsets([p._replace(value=old.get(p.name, 0.0)) for p in new]), 0
    )


def fit_pooled(
    seen: BasisObservation, model: BasisModel, start: Start, analysis: Analysis
) -> Pooled:
    """With non-negative amplitudes, in turn with the stiffness of baseline and envelope."""
    curve = AcquiredModel(Constant(model.species, Schedule(np.zeros(1))))
    pairs = zip(curve.parameters(), start.amplitudes.tolist(), strict=True)
    amplitudes = ParameterSet(p._replace(value=value, lower=0.0) for p, value in pairs)
    model = model.with_parameters(model.parameters.starting_at(start.values | dict(analysis.start)))
    model = constrained(model.with_offsets(seen.baseline.parameters()), analysis)
    variance = _variance(seen, seen.region.noise_sd * np.ones(1), 1)
    for attempt in range(_ROUNDS):
        fit = solve(
            seen, model, curve, amplitudes, variance, precision=_ROUGH * (1 + 9 * (not attempt))
        )
        model, amplitudes = fit.lines, fit.parameters
        residuals = seen.residuals(model, fit.amplitudes)
        spare = seen.region.values - len(model.species) - len(model.parameters.free) / 4
        variance = _variance(seen, residuals, spare)
        if not attempt and analysis.line_shape == "auto":
            lasting = _LASTING / (np.pi * model.widths_hz[0] + _OWN_DECAY)
            model = model.with_envelope(min(lasting, model.times_s[-1]), _ENVELOPE_SD)
        reduction = seen.gram(model).reduce(fit.amplitudes)
        score, information = reduction.normal_equations(np.eye(len(model.species))[None])
        seen, model, stiff = restiffened(seen, model, score, information, variance, amplitudes)
    return Pooled(seen, model, variance, stiff)


def restiffened(
    seen: BasisObservation,
    model: BasisModel,
    score: np.ndarray,
    information: np.ndarray,
    variance: float,
    amplitudes: ParameterSet | None = None,
) -> tuple[BasisObservation, BasisModel, float]:
    """With the priors that the evidence prefers, given the normal equations of the data.

    With `amplitudes`, which come first in those, the envelope's prior is chosen too. Without, the
    baseline's first course keeps its prior. Also gives the scale of that course by the mAIC.
    """
    sets = [each for each in (amplitudes, model.parameters) if each is not None]
    free = [each[name] for each in sets for name in each.free_names]
    values, baseline = np.array([p.value for p in free]), seen.baseline
    courses, degrees = (np.repeat(each, 2) for each in baseline.terms)
    chosen = np.unique(courses[courses >= (amplitudes is None)]).tolist()
    first = len(free) - model.offsets
    blocks = [
        Block(first + np.flatnonzero(courses == c), PROFILES[:, degrees[courses == c]])
        for c in chosen
    ]
    envelope = [i for i, p in enumerate(free) if p.name.startswith("envelope_")]
    if has_envelope := amplitudes is not None and bool(envelope):
        blocks.append(Block(np.array(envelope), np.ones((1, len(envelope)))))
    if not blocks:
        return seen, model, 0.0
    root, target = prior_root(*sets)
    kept = ~root[:, np.concatenate([block.positions for block in blocks])].any(axis=1)
    root, target = root[kept], target[kept]
    information = information / variance + root.T @ root
    score = score / variance + (target - root @ values) @ root
    # A parameter at its bound cannot give way.
    stopped = np.flatnonzero([not p.lower < p.value < p.upper for p in free])
    information[stopped], information[:, stopped], score[stopped] = 0.0, 0.0, 0.0
    information[stopped, stopped] = 1.0
    sds = np.array([p.prior[1] if p.prior else np.inf for p in free])
    choices = best_priors(information, score, values, sds, blocks)
    if has_envelope:
        sd = min(choices[-1].scale, _LARGEST_ENVELOPE_SD)
        changes = {free[i].name: {"prior": (0.0, sd)} for i in envelope}
        model = model.with_parameters(model.parameters.changed(changes))
    table = baseline.sds.copy()
    for course, (profile, scale, _) in zip(chosen, choices, strict=False):
        table[course] = MARGIN * scale * PROFILES[profile, : table.shape[1]] * (table[course] > 0)
    fit = with_baseline(seen, model, dataclasses.replace(baseline, sds=table))
    return fit.seen, fit.model, choices[0].stiff_scale if 0 in chosen else 0.0
