"""The time to quantify the case of Wilson et al., and the search beside simulated annealing."""

import contextlib
import time
from functools import partial

import numpy as np
from scipy.optimize import dual_annealing

from benchmarks.tools import median_seconds, peak_megabytes, table
from nmrdash.estimation.mixture import quantify
from nmrdash.estimation.mixture.preparation import prepare
from nmrdash.estimation.mixture.search import best_amplitudes, search
from nmrdash.models.mixture import BUTANONE_CYCLOHEXANE, Group, Mixture, SpeciesTable

PAPER = Mixture(BUTANONE_CYCLOHEXANE, {"butanone": 0.3, "cyclohexane": 0.7})
DRAWS, SNR, PATIENCE_S = 12, 5.9, 10.0
SAME = 0.5  # of log posterior


class _StopError(Exception):
    pass


def objective(problem):
    """The search's own cost, with the amplitudes solved for, over the other eight parameters."""
    values, varied = problem.start(), slice(problem.species, problem.hz[-1] + 1)
    data, dwell_s = problem.data.view(float), problem.dwell_s
    bounds = np.array([problem.lower, problem.upper]).T
    bounds[problem.phase] = -np.pi, np.pi

    def cost(point):
        values[varied] = point
        hz, (log_decay, phase, delay) = point[3:], point[:3]
        weights = problem.intensities * np.exp(1j * (phase + 2 * np.pi * dwell_s * delay * hz))
        exponents = 2j * np.pi * hz - np.exp(log_decay)
        rows = problem.bins.sums(exponents, weights, problem.species_index, 2, False)[0].view(float)
        amplitudes = np.maximum(np.linalg.solve(rows @ rows.T, rows @ data), 0)
        residual = data - amplitudes @ rows
        return 0.5 * residual @ residual + problem.prior(values)[0]

    return cost, bounds[varied]


def anneal(problem, goal, seed):
    """Seconds until annealing, restarted as needed, reaches the goal; and its lowest cost."""
    cost, bounds = objective(problem)
    generator, lowest, started = np.random.default_rng(seed), np.inf, time.process_time()

    def watched(point):
        nonlocal lowest
        lowest = min(lowest, value := cost(point))
        if lowest < goal or time.process_time() - started > PATIENCE_S:
            raise _StopError
        return value

    with contextlib.suppress(_StopError):
        while True:
            dual_annealing(watched, bounds, seed=generator)
    return time.process_time() - started, lowest


def race(seed):
    """Seconds and success of the search, and of annealing, on one draw."""
    truth = PAPER.randomised(seed)
    dataset = truth.simulate(SNR, seed)
    started = time.process_time()
    problem = prepare(dataset, dataset.samples[0], truth.table, 3.0)[0]
    found = search(problem).cost
    seconds = time.process_time() - started
    start = problem.start()
    start[problem.hz], start[problem.log_decay] = truth.offsets_hz, np.log(truth.decay_per_s)
    start[[problem.phase, problem.delay]] = truth.phase_rad, truth.delay_s / problem.dwell_s
    start[problem.amplitude] = best_amplitudes(problem, start)
    best = min(found, problem.polish(start).cost)
    annealed_seconds, lowest = anneal(problem, best + SAME, seed)
    return seconds, found < min(best, lowest) + SAME, annealed_seconds, lowest < best + SAME


def long_table(rows):
    """Seconds and memory for resolved 1H singlets, five to a species."""
    owners = np.random.default_rng(0).permutation(rows) % (rows // 5)
    groups = zip(owners, np.linspace(0.6, 9.4, rows), strict=True)
    species = SpeciesTable(Group(f"s{n}", ppm, 1, tolerance_ppm=0.02) for n, ppm in groups)
    amounts = {name: 1 + 0.1 * n for n, name in enumerate(species.species)}
    axes = {"points": 16384, "sweep_width_hz": 6000, "frequency_mhz": 600, "centre_ppm": 5}
    truth = Mixture(species, amounts, decay_per_s=4, nucleus="1H", **axes).randomised(0, 0.003)
    work = partial(quantify, truth.simulate(noise_sd=0.3), species)
    return [str(rows), f"{median_seconds(work, 1, False):.1f}", f"{peak_megabytes(work):.0f}"]


def run() -> str:
    rows = []
    for snr in (30, 9.3, 5.9, 3.0):
        data = [PAPER.randomised(seed).simulate(snr, seed) for seed in range(5)]
        seconds = [median_seconds(lambda d=d: quantify(d, PAPER.table), 1, not rows) for d in data]
        memory = peak_megabytes(lambda d=data[0]: quantify(d, PAPER.table))
        rows.append(
            [f"{snr:g}", f"{np.median(seconds):.2f}", f"{max(seconds):.2f}", f"{memory:.0f}"]
        )
    ours, wins, theirs, their_wins = np.array([race(seed) for seed in range(DRAWS)]).T
    # To succeed as often as the search, annealing needs the budget of that many of its best runs.
    budget = np.sort(theirs)[int(wins.sum()) - 1]
    bound = "more than " * int(their_wins.sum() < wins.sum())
    searches = [
        ["nmrdash", f"{wins.sum():.0f} of {DRAWS}", f"{ours.mean():.3f}", f"{ours.max():.3f}"],
        [
            "`dual_annealing`",
            f"{their_wins.sum():.0f} of {DRAWS}",
            f"{theirs.mean():.2f}",
            f"{theirs.max():.2f}",
        ],
    ]
    return f"""## Mixtures: speed

30% 2-butanone in cyclohexane, 4029 points, shifts within 3 ppm of the table. The whole of
`quantify` (search, posterior and evidence), on five draws at each matched-filter SNR:

{table(["SNR", "Median (s)", "Slowest (s)", "Peak memory (MB)"], rows)}

Long tables of resolved 1H singlets, five to a species, in 16,384 points:

{table(["Rows", "Seconds", "Peak memory (MB)"], [long_table(rows) for rows in (50, 100, 200)])}

The search of the paper's case alone at SNR {SNR}, beside SciPy's `dual_annealing` with its default
settings. Annealing minimises the same posterior through the same compiled line shapes, with the
amplitudes solved for.
It is stopped the moment it comes within {SAME} of the best known log posterior, which a user could
not do, or after {PATIENCE_S:g} s.

{table(["Search", "Reached the best optimum", "Mean (s)", "Slowest (s)"], searches)}

To succeed as often, annealing must be given {bound}{budget:.1f} s for each FID:
**{bound}{budget / ours.mean():.0f} times** the search's mean.
"""
