"""Quantify a mixture: search, refine, sample, weigh the evidence, and say what to beware of."""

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
from nmrdash.estimation.mixture import diagnosis, posterior
from nmrdash.estimation.mixture.evidence import log10_bayes_factor
from nmrdash.estimation.mixture.fourier import fourier_estimate
from nmrdash.estimation.mixture.preparation import default_tolerance_ppm, prepare, single_fid
from nmrdash.estimation.mixture.problem import LOCATED_SNR, GaussianPrior, Problem
from nmrdash.estimation.mixture.refine import Solution, solve
from nmrdash.estimation.mixture.result import (
    PROBABLE,
    Draws,
    Evidence,
    GroupFit,
    Interval,
    MixtureResult,
)
from nmrdash.models.mixture import Group, Mixture, SpeciesTable
from nmrdash.reliability import Finding
from nmrdash.warning_classes import warns

INTERVALS = ("integrated", "conditional")
WIDTHS = ("auto", "shared", "per-group")
# Where there are unlisted lines, some are too faint to fit. For the evidence they count as noise.
FAINT_LINES = 1.2
AREA_ERROR = 0.01  # what a measured group's area is good to, until its siblings say otherwise
# With fewer independent draws, a 95% interval has under one of them beyond each end.
_FEWEST_DRAWS = 40
# A line under this share of the tallest unlisted one may be a part of that.
_SPECK = 0.02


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
        tolerance_ppm: How far a group may lie from its table value. By default 3 ppm for 13C and
            15N, 0.5 for 19F and 31P, and 0.05 for 1H.
        interval: "integrated" over frequencies, phase, delay and decay; or "conditional" on their
            best values, as in Wilson et al., which is too narrow at low SNR.
        widths: One line width "shared" by all, one "per-group", or as the evidence says: "auto".
        prior: On the amplitudes; flat by default.
        standard: A listed species and its known concentration, whose unit the others' take.
        frame: Which frame of a series, counted from 1.
        seed: Of the sampler. The same seed gives the same result.
    """
    _check_choices(table, interval, widths, standard)
    fid = single_fid(dataset, frame)
    _load_kernels()
    started = time.perf_counter()
    tolerance = default_tolerance_ppm(dataset, table) if tolerance_ppm is None else tolerance_ppm
    problem, noise_sd, tapered = prepare(dataset, fid, table, tolerance, prior)
    solution = solve(problem, widths)
    warnings = []
    if tolerance_ppm is None and tolerance < 1 and not _surely_found(problem, solution):
        wider = prepare(dataset, fid, table, 4 * tolerance, prior)[0]
        other = solve(wider, widths)
        if _surely_found(wider, other):
            problem, solution, tolerance = wider, other, 4 * tolerance
            warnings.append(
                Finding(
                    "tolerance_widened",
                    f"The groups were not within {tolerance / 4:g} ppm of the table, so the "
                    f"tolerance was widened to {tolerance:g} ppm. Check the referencing and the "
                    "shifts found.",
                )
            )
    values, names = solution.fit.values, table.species
    variances = posterior.region_variances(problem, values)
    doubted = variances * (FAINT_LINES if solution.backgrounds else 1.0)
    factors = np.array([log10_bayes_factor(problem, values, s, doubted) for s in range(len(names))])
    detected = factors >= PROBABLE

    generator = np.random.default_rng(seed)
    draws = {"conditional": Draws(posterior.conditional_draws(problem, values, generator))}
    states, effective = values[None], float(posterior.DRAWS)
    if interval == "integrated":
        states, effective = posterior.settled_draws(problem, values, generator)
        amplitudes = states[:, problem.amplitude] * _scatter(problem, solution, generator)
        alternatives = [factor for _, factor in diagnosis.rival_assignments(problem, solution)]
        if detected.any() and not detected.all():
            alternatives.append(detected.astype(float))
        draws[interval] = Draws(amplitudes, tuple(alternatives))

    warnings += diagnosis.assignment_warnings(problem, solution, states, detected)
    warnings += diagnosis.model_warnings(problem, values, variances)
    if tapered:
        warnings.append(
            Finding(
                "apodised",
                "The noise fades along the FID, as after apodisation or zero filling. The "
                "intervals use its level at the start, and are approximate. Raw data give better "
                "ones.",
            )
        )
    if effective < _FEWEST_DRAWS:
        warnings.append(
            Finding(
                "few_draws",
                f"The posterior rests on only about {effective:.0f} independent draws, so the "
                "intervals are rough. Narrow the tolerance, or list fewer undetected species.",
            )
        )
    best = _best_mixture(dataset, problem, values, noise_sd)
    conventional = fourier_estimate(fid, best, noise_sd)
    fourier = np.outer(conventional.errors, [0, -2, 2]) + conventional.fractions[:, None]
    chosen = draws[interval]
    limits = np.quantile(chosen.amplitudes / chosen.amplitudes.sum(axis=1)[:, None], 0.95, axis=0)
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

    snr = problem.snr(values)
    shown = snr[detected[problem.species_index] & (problem.intensities > 0)]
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
            name: Evidence(float(factors[i]), float(limits[i])) for i, name in enumerate(names)
        },
        groups=_group_fits(problem, values, states, best, detected),
        best=best,
        noise_sd=noise_sd,
        snr=float(shown.min()) if len(shown) else math.nan,
        fourier_snr=conventional.snr,
        effective_draws=effective,
        warnings=tuple(warnings),
        notes=(*dataset.notes, *diagnosis.model_notes(problem, solution)),
        seconds=time.perf_counter() - started,
        _draws=draws,
        _problem=problem,
        _solution=solution,
    )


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


def _surely_found(problem: Problem, solution: Solution) -> bool:
    """Whether some species has a clear line for every group, and is no speck among other lines."""
    snr = problem.snr(solution.fit.values)
    tallest = max((each.snr.max(initial=0) for each in solution.backgrounds), default=0)
    return bool((problem.membership @ (snr < max(LOCATED_SNR, _SPECK * tallest)) == 0).any())


def _scatter(problem: Problem, solution: Solution, generator: np.random.Generator) -> np.ndarray:
    """`[draws, species]` factors for errors that noise does not explain; ones for ideal data.

    The groups of a species should give the same concentration. Their spread, pooled over the
    species, measures the error of one group's area, and gives Student's t.
    """
    shape, released = (posterior.DRAWS, problem.species), problem.free[problem.own_gain]
    if not (released.any() or any(each.corrections for each in solution.backgrounds)):
        return np.ones(shape)
    values = solution.fit.values
    counts = problem.membership @ (problem.snr(values) > LOCATED_SNR)
    squares = problem.membership @ values[problem.own_gain] ** 2
    freedoms = np.maximum(counts - 1, 0)
    # A variance prior with 3 degrees of freedom.
    freedom = freedoms.sum() + 3
    pooled = (squares.sum() + 3 * AREA_ERROR**2) / freedom
    variance = np.maximum(pooled, squares / np.maximum(freedoms, 1)) / np.maximum(counts, 1)
    stretch = freedom / generator.chisquare(freedom, (posterior.DRAWS, 1))
    return np.exp(np.sqrt(variance * stretch) * generator.standard_normal(shape))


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


def _group_fits(
    problem: Problem, values: np.ndarray, states: np.ndarray, best: Mixture, detected: np.ndarray
) -> tuple[GroupFit, ...]:
    """Groups that were not seen have no shift, width or gain."""
    spread = np.ptp(states[:, problem.hz], axis=0)
    sd = np.where(spread > 0, states[:, problem.hz].std(axis=0) / best.frequency_mhz, np.nan)
    seen = np.where(detected[problem.species_index] & (problem.intensities > 0), 1.0, np.nan)
    widths, gains = problem.decays(values) / np.pi, 1 + values[problem.own_gain]
    columns = [seen * best.shifts_ppm, seen * sd, seen * widths, problem.snr(values), seen * gains]
    return tuple(
        GroupFit(group.species, group.ppm, *row)
        for group, row in zip(problem.table.groups, np.transpose(columns).tolist(), strict=True)
    )
