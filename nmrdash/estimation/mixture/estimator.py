"""Quantify a mixture: choose the ideal or the measured path, and make a result of its estimate."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import time
from collections.abc import Iterator

import numpy as np

from nmrdash.blas import one_blas_thread
from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.mixture import posterior
from nmrdash.estimation.mixture.estimate import Estimate
from nmrdash.estimation.mixture.ideal import ideal_estimate, is_affordable
from nmrdash.estimation.mixture.measured import measured_estimate
from nmrdash.estimation.mixture.preparation import default_tolerance_ppm, prepare, single_fid
from nmrdash.estimation.mixture.problem import GaussianPrior, Problem
from nmrdash.estimation.mixture.refine import solve
from nmrdash.estimation.mixture.result import PROBABLE, Evidence, GroupFit, Interval, MixtureResult
from nmrdash.models.mixture import Group, Mixture, SpeciesTable
from nmrdash.reliability import Finding
from nmrdash.warning_classes import warns

INTERVALS = ("integrated", "conditional")
WIDTHS = ("auto", "shared", "per-group")
# With fewer independent draws, a 95% interval has under one of them beyond each end.
_FEWEST_DRAWS = 40
_HIGHEST_R_HAT = 1.1  # as in Gelman et al., "Bayesian Data Analysis"
_WIDER = 4
# The share of the measured posterior, on each side, that an ideal fit must stay out of.
_AGREEMENT = 0.001


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    with one_blas_thread:
        yield


@warns
@_one_thread()
def quantify(
    dataset: Dataset,
    table: SpeciesTable,
    *,
    tolerance_ppm: float | None = None,
    interval: str = "integrated",
    widths: str = "auto",
    prior: GaussianPrior | None = None,
    standard: tuple[str, float] | None = None,
    frame: int | None = None,
    seed: int = 0,
) -> MixtureResult:
    """Estimate the mole fractions of the species in `table` from one FID.

    Args:
        dataset: One FID or spectrum, or a series with `frame`.
        table: The species, as from `read_species`.
        tolerance_ppm: How far a group may lie from its table value. By default 3 ppm for 13C and
            15N, 0.5 for 19F and 31P, and 0.05 for 1H.
        interval: "integrated" over frequencies, phase, delay and decay; or "conditional" on their
            best values, as in Wilson et al., which is too narrow at low SNR.
        widths: One line width "shared" by all, one "per-group", or as the evidence says: "auto".
            Lines that are not ideal always have their own.
        prior: On the amplitudes; flat by default. `GaussianPrior()` learns its scale.
        standard: A listed species and its known concentration, whose unit the others' take.
        frame: Which frame of a series, counted from 1.
        seed: Of the sampler. The same seed gives the same result.
    """
    _check_choices(table, interval, widths, standard)
    fid = single_fid(dataset, frame)
    _load_kernels()
    started = time.perf_counter()
    tolerance = default_tolerance_ppm(dataset, table) if tolerance_ppm is None else tolerance_ppm

    def run(tolerance: float, prior: GaussianPrior | None) -> tuple[Estimate, float, bool]:
        problem, noise_sd, tapered = prepare(dataset, fid, table, tolerance, prior)
        return _estimate(problem, interval, widths, seed), noise_sd, tapered

    (found, noise_sd, tapered), warnings = run(tolerance, prior), []
    may_widen = tolerance_ppm is None and tolerance < 1 and not found.is_sure
    if may_widen and (wider := run(_WIDER * tolerance, prior)[0]).is_sure:
        warnings.append(_widened(tolerance))
        found, tolerance = wider, _WIDER * tolerance
    notes = list(dataset.notes)
    if prior is not None and prior.sd is None:
        amplitudes = noise_sd * found.draws[interval].amplitudes
        prior = GaussianPrior(prior.mean, posterior.learnt_scale(amplitudes, prior.mean))
        notes.append(f"The prior's SD was learnt from the data: {prior.sd:.4g}.")
        found = run(tolerance, prior)[0]
    if tapered:
        notes.append("The noise fades along the FID, as after apodisation. That was undone.")

    names, chosen, detected = table.species, found.draws[interval], found.log10_factors >= PROBABLE
    fractions = np.column_stack([chosen.fractions(index) for index in range(len(names))])
    r_hat = max(map(posterior.split_r_hat, fractions.T))
    warnings += [*found.warnings, *_sampler_warnings(found.effective_draws, r_hat)]
    fourier = np.outer(found.fourier.errors, [0, -2, 2]) + found.fourier.fractions[:, None]
    limits, draws = np.quantile(fractions, 0.95, axis=0), found.draws
    intervals = {
        key: {name: each.interval(index) for index, name in enumerate(names)}
        for key, each in draws.items()
    }
    if not detected.any():
        warnings.insert(
            0,
            Finding(
                "nothing_detected",
                "None of the listed species was detected, so their fractions are not determined. "
                "Check the table, the referencing and the tolerance.",
                "unreliable",
            ),
        )
        intervals = {key: dict.fromkeys(names, Interval(math.nan, 0.0, 1.0)) for key in intervals}
        limits[:], fourier[:] = 1, np.nan
    concentrations = {}
    if standard is not None:
        known = names.index(standard[0])
        concentrations = {
            name: chosen.interval(i, known, standard[1]) for i, name in enumerate(names)
        }
        if not detected[known]:
            concentrations = dict.fromkeys(names, Interval(math.nan, math.nan, math.nan))
            warnings.append(
                Finding(
                    "standard_not_detected",
                    f"The standard, {standard[0]}, was not detected: no concentrations.",
                )
            )

    groups = _group_fits(dataset, table, found.groups)
    shown = [group.snr for group in groups if np.isfinite(group.ppm)]
    return MixtureResult(
        name=dataset.name,
        origin=dataset.origin,
        table=table,
        settings={
            "tolerance_ppm": tolerance,
            "interval": interval,
            "widths": widths,
            "prior": prior and dataclasses.asdict(prior),
            "standard": standard,
            "frame": frame,
            "seed": seed,
        },
        fractions=intervals[interval],
        conditional=intervals["conditional"],
        fourier={name: Interval(*row) for name, row in zip(names, fourier.tolist(), strict=True)},
        concentrations=concentrations,
        evidence={
            name: Evidence(float(factor), float(limit))
            for name, factor, limit in zip(names, found.log10_factors, limits, strict=True)
        },
        groups=groups,
        best=_best_mixture(dataset, found.problem, found.solution.fit.values, noise_sd),
        noise_sd=noise_sd,
        snr=min(shown, default=math.nan),
        fourier_snr=found.fourier.snr,
        effective_draws=found.effective_draws,
        split_r_hat=r_hat,
        warnings=tuple(warnings),
        notes=(*notes, *found.notes),
        seconds=time.perf_counter() - started,
        _draws=draws,
        _problem=found.problem,
        _solution=found.solution,
        _spectra=found.spectra,
    )


def _estimate(problem: Problem, interval: str, widths: str, seed: int) -> Estimate:
    """By the ideal model if that leaves only noise near the listed groups, and else as measured."""
    generator, is_tried = np.random.default_rng(seed), is_affordable(problem)
    if is_tried and not problem.crowded and (solution := solve(problem, widths)).is_ideal:
        return ideal_estimate(problem, solution, interval, generator)
    measured, unlisted = measured_estimate(problem, generator)
    problem.set_background(np.empty((0, 2)) if unlisted is None else unlisted)
    if is_tried and unlisted is not None and (solution := solve(problem, widths)).is_ideal:
        ideal = ideal_estimate(problem, solution, interval, generator)
        if _agree(ideal, measured):
            return ideal
    return measured


def _agree(ideal: Estimate, measured: Estimate) -> bool:
    """A shape that is not ideal may bias the fit, though it leaves no trace in the residual."""
    amplitudes, draws = ideal.solution.fit.values, measured.draws["integrated"].amplitudes
    found = np.flatnonzero(measured.log10_factors >= PROBABLE)
    if len(found) < 2:
        return True
    fractions = draws[:, found] / draws[:, found].sum(axis=1, keepdims=True)
    low, high = np.quantile(fractions, [_AGREEMENT, 1 - _AGREEMENT], axis=0)
    fitted = amplitudes[found] / max(amplitudes[found].sum(), 1e-300)
    return bool(((low <= fitted) & (fitted <= high)).all())


def _widened(tolerance: float) -> Finding:
    return Finding(
        "tolerance_widened",
        f"The groups were not within {tolerance:g} ppm of the table, so the tolerance was widened "
        f"to {_WIDER * tolerance:g} ppm. Check the referencing and the shifts found.",
    )


def _sampler_warnings(effective: float, r_hat: float) -> list[Finding]:
    if effective >= _FEWEST_DRAWS and r_hat <= _HIGHEST_R_HAT:
        return []
    text = (
        f"The posterior rests on only about {effective:.0f} independent draws (split-R̂ "
        f"{r_hat:.2f}), so the intervals are rough. Narrow the tolerance, or list fewer "
        "undetected species."
    )
    return [Finding("few_draws", text)]


@functools.cache
def _load_kernels() -> None:
    """Compile or load the machine code, so that the first file's `seconds` leave that out."""
    table = SpeciesTable([Group("any", 0.0, 1)])
    dataset = Mixture(table, {"any": 1}, points=128, centre_ppm=0.0).simulate(20)
    problem = prepare(dataset, dataset.samples[0], table, 1.0)[0]
    posterior.integrated_draws(problem, problem.start() + 1, np.random.default_rng(0), draws=1)


def _check_choices(
    table: SpeciesTable, interval: str, widths: str, standard: tuple[str, float] | None
) -> None:
    for name, value, choices in [("interval", interval, INTERVALS), ("widths", widths, WIDTHS)]:
        if value not in choices:
            raise InputError(f"{name} is {value!r}; choose {' or '.join(choices)}.")
    if standard is not None and standard[0] not in table.species:
        raise InputError(
            f"The standard {standard[0]!r} is not in the species table, which lists "
            f"{', '.join(table.species)}. Add its rows, or correct the name."
        )
    if standard is not None and not 0 < standard[1] < math.inf:
        raise InputError(f"The standard's concentration is {standard[1]:g}; it must be positive.")


def _best_mixture(dataset: Dataset, problem: Problem, values: np.ndarray, unit: float) -> Mixture:
    amplitudes = unit * np.maximum(values[problem.amplitude], 1e-12)
    return Mixture(
        problem.table,
        dict(zip(problem.table.species, amplitudes.tolist(), strict=True)),
        shifts_ppm=tuple(dataset.to_ppm(values[problem.hz]).tolist()),
        decay_per_s=tuple(problem.decays(values).tolist()),
        phase_rad=float(np.angle(np.exp(1j * values[problem.phase]))),
        delay_s=float(values[problem.delay] * problem.dwell_s),
        points=len(problem.fid),
        sweep_width_hz=dataset.require("sweep_width_hz"),
        frequency_mhz=dataset.require("frequency_mhz"),
        centre_ppm=dataset.centre_ppm or 0.0,
        nucleus=dataset.nucleus,
    )


def _group_fits(dataset: Dataset, table: SpeciesTable, found: np.ndarray) -> tuple[GroupFit, ...]:
    frequency = dataset.require("frequency_mhz")
    return tuple(
        GroupFit(group.species, group.ppm, float(dataset.to_ppm(hz)), sd / frequency, *rest)
        for group, (hz, sd, *rest) in zip(table.groups, found.tolist(), strict=True)
    )
