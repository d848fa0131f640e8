"""Draws from the posterior: over every parameter, or over the amplitudes with the rest held."""

from __future__ import annotations

import numpy as np
from scipy import fft

from nmrdash.estimation.mixture.chain import Moves, Target, run_chain
from nmrdash.estimation.mixture.problem import LOCATED_SNR, Problem
from nmrdash.estimation.mixture.scan import Scan, scan
from nmrdash.estimation.mixture.search import amplitude_posterior, best_amplitudes, rivals

DRAWS = 4000
_BURN_IN = 200  # draws
# This many independent draws give a median to a seventh of its standard error.
_ENOUGH_DRAWS = 80
_PARTS = 4
# A swap that costs this many noise variances has a posterior weight below 10⁻⁶.
_RULED_OUT = 30
# From this many standard errors above zero, the posterior of an amplitude is taken as Gaussian.
_GAUSSIAN_SNR = 8
# The autocorrelation is summed until it first falls below this.
_UNCORRELATED = 0.02
# A parameter follows another in a proposal if it would move by this many conditional errors.
_FOLLOWS = 0.1
# The delay follows in this share of the jumps.
_WITH_DELAY = 0.2


def region_variances(problem: Problem, values: np.ndarray) -> np.ndarray:
    """`[regions]` residual variances where they clearly exceed the noise's, and else 1."""
    residual, variances = problem.residual(values), np.ones(len(problem.regions))
    for index, region in enumerate(problem.regions):
        freedom = max(len(region.bins) - len(region.background), 1)
        variance = np.sum(np.abs(residual[region.span]) ** 2) / (2 * freedom)
        if variance > 1.05 + 3.5 / freedom**0.5:
            variances[index] = variance
    return variances


def conditional_draws(
    problem: Problem, values: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """`[draws, species]` magnitudes of the amplitudes, given the best values of all the rest."""
    mean, precision = amplitude_posterior(problem, values)
    normals = generator.standard_normal((problem.species, DRAWS))
    return np.abs(mean + np.linalg.solve(np.linalg.cholesky(precision).T, normals).T)


def settled_draws(
    problem: Problem, values: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, float]:
    """`[draws, parameters]` and their effective number. A slow chain is run again, longer."""
    if (direct := _gaussian_draws(problem, values, generator)) is not None:
        return direct, float(DRAWS)
    for effort in (1.0, 3.0):
        states = integrated_draws(problem, values, generator, effort)
        amplitudes = states[:, problem.amplitude]
        fractions = amplitudes / amplitudes.sum(axis=1, keepdims=True)
        effective = min(effective_size(column) for column in fractions.T)
        if effective > _ENOUGH_DRAWS:
            break
    return states, effective


def _gaussian_draws(
    problem: Problem, values: np.ndarray, generator: np.random.Generator
) -> np.ndarray | None:
    """Independent `[draws, parameters]`, if the posterior is one narrow, Gaussian peak.

    It is when every group is tall and resolved, and no two species could exchange lines.
    """
    variances = region_variances(problem, values)
    snr = problem.snr(values) / np.sqrt(variances[problem.homes])
    if snr.min() < 2 * LOCATED_SNR:
        return None
    hz, cost = values[problem.hz], problem.cost(values)
    widths = np.hypot(problem.decays(values), 2 / problem.duration_s) / np.pi
    for pair in map(list, rivals(problem)):
        if np.ptp(hz[pair]) < 2 * widths[pair].max():
            return None
        swapped = values.copy()
        swapped[problem.hz[pair]] = hz[pair[::-1]]
        swapped[problem.amplitude] = best_amplitudes(problem, swapped)
        mobile = problem.free[problem.hz[pair]].all() and np.ptp(problem.species_index[pair]) > 0
        if mobile and problem.cost(swapped) < cost + _RULED_OUT * variances.max():
            return None
    sampled = _sampled(problem)
    information = problem.normal_equations(values, sampled, variances).information
    scale = np.sqrt(np.diag(information))
    root = np.linalg.cholesky(information / scale / scale[:, None] + 1e-12 * np.eye(len(scale)))
    states = np.tile(values, (DRAWS, 1))
    states[:, sampled] += (
        generator.standard_normal((DRAWS, len(scale))) @ np.linalg.inv(root) / scale
    )
    amplitudes = states[:, problem.amplitude]
    return (
        states
        if (values[problem.amplitude] > _GAUSSIAN_SNR * amplitudes.std(axis=0)).all()
        else None
    )


def integrated_draws(
    problem: Problem,
    values: np.ndarray,
    generator: np.random.Generator,
    effort: float = 1.0,
    draws: int = DRAWS,
) -> np.ndarray:
    """`[draws, parameters]` from a chain that starts at the best fit.

    Small steps follow the local covariance. A group also jumps to any frequency, drawn from its
    scan, so that the chain weighs every mode; and rival groups swap lines.
    """
    scans = [scan(problem, values, np.array([group]))[0] for group in range(problem.groups)]
    landings = [_landing_odds(problem, values, group, each) for group, each in enumerate(scans)]
    target = _target(problem, values, scans, landings)
    weak = (problem.snr(values) < 2 * LOCATED_SNR) & problem.free[problem.hz]
    faint = np.count_nonzero(weak & (problem.snr(values) < LOCATED_SNR))
    steps = np.count_nonzero(_sampled(problem)) // 2 + np.count_nonzero(weak) // 2 + 2 * faint
    # Crowded spectra make each step dearer, and their strong lines need few.
    work = np.mean([len(r.bins) * (1 + len(r.background)) for r in problem.regions])
    thin = max(int(effort * steps * np.clip(1000 / work, 0.15, 1)), 2)
    moves = _moves(problem, values, scans, landings, weak, thin * (draws + _BURN_IN), generator)
    return run_chain(target, moves, values, thin)[_BURN_IN:]


def effective_size(series: np.ndarray) -> float:
    """How many independent draws a `[draws]` chain is worth."""
    centred = series - series.mean()
    if not centred.any():
        return float(len(series))
    correlation = fft.irfft(np.abs(fft.rfft(centred, 2 * len(series))) ** 2)[: len(series)]
    correlation /= correlation[0]
    return len(series) / max(2 * correlation[: np.argmax(correlation < _UNCORRELATED)].sum() - 1, 1)


def split_r_hat(series: np.ndarray) -> float:
    """Gelman and Rubin's R̂ of a `[draws]` chain cut into parts: 1 if they all sample alike."""
    parts = series[: len(series) // _PARTS * _PARTS].reshape(_PARTS, -1)
    within, between = parts.var(axis=1, ddof=1).mean(), parts.mean(axis=1).var(ddof=1)
    return float(np.sqrt(1 - 1 / parts.shape[1] + between / within)) if within else 1.0


def learnt_scale(amplitudes: np.ndarray, mean: float | tuple[float, ...]) -> float:
    """The SD of a Gaussian prior that makes flat-prior `[draws, species]` most likely."""
    squares, variances = (amplitudes.mean(axis=0) - mean) ** 2, amplitudes.var(axis=0)
    scales = np.sqrt(np.mean(squares + variances)) * np.geomspace(0.03, 3, 400)
    totals = scales[:, None] ** 2 + variances
    return float(scales[np.argmin(np.sum(squares / totals + np.log(totals), axis=1))])


def _sampled(problem: Problem) -> np.ndarray:
    """Own phases do not touch the amplitudes, and own gains enter as scatter afterwards."""
    return problem.free & (np.arange(len(problem.free)) < problem.own_phase[0])


def _landing_odds(problem: Problem, values: np.ndarray, group: int, each: Scan) -> np.ndarray:
    """`[cells]` probabilities: a blend of the prior and the scan, with and without its phase."""
    slope = 2 * np.pi * problem.dwell_s * values[[problem.delay]]
    amplitude = max(values[problem.species_index[group]], 2 / np.sqrt(each.energy.max() + 1e-300))
    phased = each.scores(np.array([amplitude]), values[[problem.phase]], slope)[0, 0]
    unphased = amplitude * np.abs(each.match) - 0.5 * amplitude**2 * each.energy + each.log_prior
    odds = np.array([each.log_prior, 0.7 * phased, 0.7 * unphased])
    odds = np.exp(odds - odds.max(axis=1, keepdims=True))
    return np.mean(odds / odds.sum(axis=1, keepdims=True), axis=0)


def _target(
    problem: Problem, values: np.ndarray, scans: list[Scan], landings: list[np.ndarray]
) -> Target:
    regions = problem.regions
    # The tails that groups cast into other regions stay as they are at the best fit.
    sizes, data = problem.sizes(values), problem.data - problem.model(values)
    for region, (shapes, _) in zip(regions, problem.shapes(values), strict=True):
        data[region.span] += sizes[region.groups] @ shapes
    backgrounds = [region.background.ravel() for region in regions]
    cell_hz = float(np.diff(regions[0].bins.grid_hz[:2])[0])
    log_prior = np.zeros((problem.groups, max(len(each.hz) for each in scans)))
    log_proposal = log_prior.copy()
    for group, (each, odds) in enumerate(zip(scans, landings, strict=True)):
        padding = (0, log_prior.shape[1] - len(each.hz))
        log_prior[group] = np.pad(np.maximum(each.log_prior, -40), padding, "edge")
        log_proposal[group] = np.pad(np.log(odds + 1e-300), padding, constant_values=-700)
    return Target(
        problem.project(data),
        problem.bins.twiddles,
        np.concatenate(backgrounds),
        np.cumsum([0, *map(len, backgrounds)]),
        np.array([0, *(region.span.stop for region in regions)]),
        1 / region_variances(problem, values),
        problem.homes,
        problem.species_index,
        problem.intensities,
        problem.line_starts,
        np.ascontiguousarray(problem.line_offsets),
        np.ascontiguousarray(problem.line_shares),
        problem.mean,
        problem.precision,
        problem.lower,
        problem.upper,
        np.array([each.hz[0] for each in scans]),
        log_prior,
        log_proposal,
        cell_hz,
        problem.dwell_s,
        len(problem.fid),
        np.array([len(region.bins) for region in regions]),
        np.array([len(region.background) for region in regions]),
        np.argwhere(np.tril(problem.homes[:, None] == problem.homes)).copy(),
    )


def _directions(problem: Problem, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`[directions, parameters]` steps of about one SD, and how often each is tried.

    The first is no step, and the second turns the delay about the strongest line.
    """
    sampled = _sampled(problem)
    information = problem.normal_equations(values, sampled).information
    information += np.diag(1e-10 * np.diag(information) + 1e-30)
    scale = np.sqrt(np.diag(information))
    covariance = np.linalg.inv(information / scale / scale[:, None])
    sd = np.sqrt(np.abs(np.diag(covariance)))
    # Each parameter leads in turn, and those that it is tied to follow.
    correlation = covariance / sd / sd[:, None]
    led = np.where(np.abs(correlation) > _FOLLOWS / sd, correlation, 0) * sd / scale
    local = np.zeros((2 * len(sd), len(values)))
    local[:, sampled] = np.concatenate([led, np.diag(1 / scale)])
    wide = np.zeros((4, len(values)))
    pivot = values[problem.hz][np.argmax(problem.snr(values))]
    wide[1, [problem.delay, problem.phase]] = 0.7, -0.7 * 2 * np.pi * problem.dwell_s * pivot
    wide[2, problem.phase], wide[3, problem.log_decay] = 0.8, 0.4 * sampled[problem.log_decay]
    is_amplitude = np.flatnonzero(sampled) < problem.species
    odds = np.r_[0, 1, 0.2, 0.2, np.where(is_amplitude, 3, 1), np.where(is_amplitude, 1.5, 0.4)]
    return np.concatenate([wide, local]), odds


def _moves(
    problem: Problem,
    values: np.ndarray,
    scans: list[Scan],
    landings: list[np.ndarray],
    weak: np.ndarray,
    steps: int,
    generator: np.random.Generator,
) -> Moves:
    directions, step_odds = _directions(problem, values)
    mobile = problem.free[problem.hz]
    pairs = np.array([pair for pair in rivals(problem) if mobile[list(pair)].all()], int)
    pairs = pairs.reshape(-1, 2)
    odds = np.r_[step_odds, mobile * np.where(weak, 4, 0.3), np.full(len(pairs), 0.2)]
    kind = generator.choice(len(odds), steps, p=odds / odds.sum())
    direction = np.where(kind < len(directions), kind, 0)
    scale = generator.standard_normal(steps) * generator.choice([0.7, 2.2, 2.2, 4.0], steps)
    group, partner, landing_hz = np.full(steps, -1), np.full(steps, -1), np.zeros(steps)
    cell_hz = np.diff(problem.regions[0].bins.grid_hz[:2])[0]
    for index in np.flatnonzero(mobile):
        chosen = np.flatnonzero(kind == len(directions) + index)
        group[chosen] = index
        landing_hz[chosen] = generator.choice(scans[index].hz, len(chosen), p=landings[index])
        landing_hz[chosen] += cell_hz * generator.uniform(-0.5, 0.5, len(chosen))
        # A far line sets the delay by itself, so it cannot jump unless the delay may follow.
        direction[chosen] = generator.random(len(chosen)) < _WITH_DELAY
    chosen = np.flatnonzero(kind >= len(directions) + problem.groups)
    group[chosen], partner[chosen] = pairs[kind[chosen] - len(directions) - problem.groups].T
    landing_hz[chosen] = generator.random(len(chosen)) < 0.5
    log_uniform = -generator.standard_exponential(steps)
    return Moves(directions, direction, scale, group, partner, landing_hz, log_uniform)
