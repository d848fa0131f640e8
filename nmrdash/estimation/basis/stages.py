"""What every estimator of a basis set starts from, as a straight line of stages.

prepare the signal → subtract water → fit the frames' sum → align the shots → follow their widths
→ fit and screen the curves
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.basis import curves, shots
from nmrdash.estimation.basis.baseline import Baseline
from nmrdash.estimation.basis.gram import BasisObservation
from nmrdash.estimation.basis.shapes import (
    Pooled,
    ShapeFit,
    constrained,
    fit_pooled,
    restiffened,
    with_baseline,
)
from nmrdash.estimation.basis.start import find_start, without_baseline
from nmrdash.estimation.series.curves import acquired, fit_curves
from nmrdash.estimation.series.drift import Drift, turned
from nmrdash.estimation.series.fit_region import FitRegion, limited_to
from nmrdash.estimation.series.likelihood import solve
from nmrdash.estimation.series.preparation import PreparedSignal, prepare_signal
from nmrdash.estimation.series.screening import Kinetics, screen
from nmrdash.models.analysis import Analysis
from nmrdash.models.basis_model import BasisModel
from nmrdash.models.basis_set import BasisSet
from nmrdash.models.metabolites import WATER_PPM, is_macromolecule
from nmrdash.models.parameters import check_names
from nmrdash.models.temporal import Block, TemporalModel, model_class
from nmrdash.signal.water import without_water

_MOST_COURSES = 4
# The first joint fit ends within this many noise variances of its optimum.
_FIRST_FIT = 0.5
# A course is left out if the earlier ones leave less than this share of its size.
_NEW_COURSE = 0.05
# A signal counts as level if it varies by less than this share.
_LEVEL = 0.1
# The baseline starts with this share of the spectrum's size, and its other courses with less.
_FIRST_SCALE, _OTHER_COURSES = 1.0, 0.3
# Each further course holds at least this share of the one before it.
_EACH_COURSE = 0.5
# Of other nuclei, shifts and widths are about this many times those of protons, in ppm.
_OTHER_NUCLEI = 5.0


@dataclass(frozen=True, eq=False)
class BasisSeries:
    """A data set made ready for the estimators.

    Attributes:
        water: The height of the water that was subtracted, over the tallest other line.
        stiff_scale: That of the baseline's first course, as the modified AIC would have it.
        priors: The SD of each prior that the fit gave to a temporal parameter.
        weak_shots: The number of shots whose frequencies and phases were integrated out.
    """

    signal: PreparedSignal
    analysis: Analysis
    water: float
    stiff_scale: float
    shapes: ShapeFit
    kinetics: Kinetics
    priors: dict[str, float]
    drift: Drift | None
    weak_shots: int

    @property
    def dataset(self) -> Dataset:
        return self.signal.dataset


class _Shots(NamedTuple):
    fit: ShapeFit
    drift: np.ndarray | None = None
    weak: int = 0
    timing: curves.Timing | None = None


def members(analysis: Analysis) -> BasisSet:
    """The basis as it is fitted: the chosen members, and any macromolecules that are added."""
    assert analysis.basis is not None
    basis, wanted = analysis.basis.selected(analysis.metabolites), analysis.macromolecules
    if wanted == "auto":
        wanted = basis.is_proton and not any(map(is_macromolecule, basis.species))
    if wanted and not basis.is_proton:
        raise InputError(
            f"{basis.name} is for {basis.nucleus}, which has no macromolecules to add."
        )
    return basis.with_macromolecules() if wanted else basis


def prepare(dataset: Dataset, analysis: Analysis) -> BasisSeries:
    basis = members(analysis)
    dataset = _referenced(dataset, basis)
    kind = model_class(analysis.model)
    temporal = kind(basis.species, kind.schedule_of(dataset), **analysis.options)
    if dataset.frames == 1 and analysis.model != "constant":
        raise InputError(
            f"{dataset.name} is one spectrum, and the {analysis.model} model needs a series. Use "
            "the constant model."
        )
    signal = prepare_signal(dataset)
    sweep, mhz, fids = signal.sweep_width_hz, dataset.require("frequency_mhz"), signal.white.samples
    basis = basis.resampled(fids.shape[1], sweep, mhz, dataset.require("centre_ppm"))
    # The last percent or two of a FID hold nothing, and can make its transforms twice as slow.
    basis = dataclasses.replace(basis, fids=basis.fids[..., : fft.prev_fast_len(basis.points)])
    sets = basis.sets_at(dataset.require("times_s") if len(basis.fids) > 1 else fids[:, 0])
    water = 0.0
    if analysis.water and basis.is_proton:
        fids, water = without_water(fids, sweep, dataset.to_hz(WATER_PPM), mhz)
    fids = np.ascontiguousarray(fids[:, : basis.points])
    model = BasisModel(basis, analysis.groups, analysis.regions_ppm)
    whole = FitRegion(basis.points, signal.white.skipped, signal.white.noise_sd)
    region = limited_to(whole, sweep, model.regions_hz, np.inf, True, crowded_hz=())
    if region.values < 3 * len(basis.species):
        raise InputError(
            f"The regions hold {region.values // 2} points of the spectrum, too few for "
            f"{len(basis.species)} species. Widen them, or fit fewer metabolites."
        )

    lines_alone, drift = without_baseline(model, whole), None
    if analysis.drift and dataset.frames > 1:
        ppm_hz = mhz * (1.0 if basis.is_proton else _OTHER_NUCLEI)
        drift = shots.rough_drift(fids, lines_alone, sweep, ppm_hz, temporal.signed)
    aligned = fids if drift is None else turned(fids, drift, sweep)
    course = _signal_course(lines_alone(aligned), temporal)
    echo = int(np.argmax(np.bincount(sets, course**2)))
    weights = course * (sets == echo) / np.linalg.norm(course[sets == echo])
    summed, share = (weights @ aligned)[None], float(weights @ course)
    start = find_start(model, summed[0], echo, lines_alone, dataset.name)
    scale = _FIRST_SCALE * np.linalg.norm(region(summed)) * (analysis.baseline is not False)
    baseline = Baseline.of(region, float(scale))
    seen = BasisObservation(summed, region, sets=np.array([echo]), baseline=baseline)
    pooled = fit_pooled(seen, model, start, analysis)

    found = _Shots(ShapeFit(pooled.seen, pooled.model, pooled.variance))
    if dataset.frames > 1:
        seen = dataclasses.replace(pooled.seen, fids=aligned, sets=sets)
        fit = _of_series(seen, pooled, _courses(course, temporal), share)
        found = _of_shots(fit, fids, drift, temporal, analysis)
    fit, drift, weak, timing = found
    observed = fit.amplitudes
    read = acquired(temporal.adapted(observed, analysis.named), analysis)
    first, priors = curves.first_curves(read, analysis, observed, fit.precision, timing)
    check_names(analysis.named, first.parameters, fit.model.parameters)
    if dataset.frames > 1 and np.isfinite(first.cost):
        # With free amplitudes the baseline is poorly known, and its error would look like a miss.
        joint = solve(
            fit.seen, fit.model, read, first.parameters, fit.variance, precision=_FIRST_FIT
        )
        fit = ShapeFit(fit.seen, joint.lines, fit.variance)
        vars(fit)["gram"] = joint.gram
        first = fit_curves(read, joint.parameters, fit.amplitudes, fit.precision)
    kinetics = screen(first, analysis, signal.steps)
    if kinetics.outliers:
        fit = ShapeFit(fit.seen.reweighted(kinetics.weights), fit.model, fit.variance)
    moved = None if drift is None else Drift.about_mean(drift, course**2)
    return BasisSeries(
        signal, analysis, water, pooled.stiff_scale / share, fit, kinetics, priors, moved, weak
    )


def _referenced(dataset: Dataset, basis: BasisSet) -> Dataset:
    """Data with no reference are taken to have the basis's."""
    if dataset.domain == "amplitudes" or dataset.indirect_sweep_width_hz:
        what = "J-resolved" if dataset.indirect_sweep_width_hz else "a table of amplitudes"
        raise InputError(f"{dataset.name} is {what}, and a basis is fitted to spectra.")
    if dataset.nucleus and sorted(dataset.nucleus.upper()) != sorted(basis.nucleus.upper()):
        is_near = abs((dataset.frequency_mhz or 0) / basis.frequency_mhz - 1) < 0.02
        if not is_near:
            raise InputError(
                f"{basis.name} is for {basis.nucleus} at {basis.frequency_mhz:.5g} MHz, and "
                f"{dataset.name} is of {dataset.nucleus}. Give a basis for that nucleus and field."
            )
    return dataset.replace(centre_ppm=basis.centre_ppm) if dataset.centre_ppm is None else dataset


def _signal_course(lines: np.ndarray, temporal: TemporalModel) -> np.ndarray:
    """`[frames]` of unit length: the size of what the frames `[frames, bins]` have in common."""
    course = np.linalg.svd(lines.view(float), full_matrices=False).U[:, 0]
    return course * (np.sign(temporal.polarity(course[:, None])[0]) or 1.0)


def _courses(signal: np.ndarray, temporal: TemporalModel) -> np.ndarray:
    """`[frames, courses]` orthonormal: the signal's own, and smooth ones along the axis."""
    ranks = np.argsort(np.argsort(temporal.schedule.axis)) / (len(signal) - 1)
    # A signal that hardly changes may do so with a stimulus, which the baseline must not inherit.
    is_level = np.std(signal) < _LEVEL * abs(np.mean(signal))
    chosen = (ranks**0 / np.sqrt(len(ranks)) if is_level else signal)[None]
    for course in (ranks**0, signal**2 * (not is_level), ranks, ranks**2, ranks**3):
        left = course - (chosen @ course) @ chosen
        if np.linalg.norm(left) > _NEW_COURSE * np.linalg.norm(course):
            chosen = np.vstack([chosen, left / np.linalg.norm(left)])
    return chosen[:_MOST_COURSES].T


def _of_series(
    seen: BasisObservation, pooled: Pooled, courses: np.ndarray, share: float
) -> ShapeFit:
    """From the shapes of the sum, which holds that `share` of the first course."""
    first = seen.baseline.trimmed(pooled.variance**0.5).sds / share
    sds = np.vstack([first, np.repeat(_OTHER_COURSES * first, courses.shape[1] - 1, axis=0)])
    baseline = dataclasses.replace(seen.baseline, courses=courses, sds=sds)
    fit = with_baseline(seen, pooled.model, baseline).remeasured()
    seen, model, _ = restiffened(
        fit.seen, fit.model, *fit.projection.line_equations(), fit.variance
    )
    # Free amplitudes hide how a baseline changes. It is taken to change as much as the signal does.
    change = (
        np.std(courses[:, 0])
        * np.sqrt(len(courses))
        * _EACH_COURSE ** np.arange(-1.0, len(sds) - 1)
    )
    sds = np.maximum(seen.baseline.sds, np.minimum(change, 1.0)[:, None] * first)
    baseline = dataclasses.replace(baseline, sds=sds).trimmed(fit.variance**0.5)
    trimmed = with_baseline(seen, model, baseline)
    return dataclasses.replace(trimmed, variance=fit.variance)


def _of_shots(
    fit: ShapeFit,
    original: np.ndarray,
    drift: np.ndarray | None,
    temporal: TemporalModel,
    analysis: Analysis,
) -> _Shots:
    weak, timing = 0, None
    if drift is not None:
        fit = shots.with_drift_terms(fit).refitted(len(original))
        fit, drift, is_clear = shots.align(shots.with_drift_terms(fit), original, drift)
        if is_clear or analysis.drift is True:
            fit, drift, _ = shots.align(shots.with_drift_terms(fit.refitted()), original, drift)
        else:
            fit, drift = shots.moved_by(shots.with_drift_terms(fit, False), original, None), None
    else:
        fit = fit.refitted(len(original))
    if isinstance(temporal, Block):
        decays = shots.frame_decays(fit)
        timing = curves.block_timing(
            temporal, analysis, decays, fit.amplitudes, fit.amplitude_stderr
        )
    if analysis.moving:
        axis, order = temporal.schedule.axis, np.linspace(-1, 1, len(original))
        along = 2 * (axis - axis.min()) / temporal.schedule.span - 1
        possible = {"axis": along, "order": order, "axis2": along**2, "order2": order**2}
        wanted = temporal.stimuli(timing.values if timing else {})
        if analysis.moving is True:
            wanted = wanted | {"axis": possible.pop("axis")}
        if covariates := shots.width_covariates(fit, wanted, possible):
            model = constrained(fit.model.with_covariates(covariates), analysis)
            fit = ShapeFit(fit.seen, model, fit.variance)
    fit = fit.refitted()
    if drift is not None:
        fit, weak = shots.integrate_weak(fit, original, drift)
    return _Shots(fit, drift, weak, timing)
