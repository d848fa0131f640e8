"""The series estimators beside SciPy on the full residual, and how they scale."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import least_squares

import nmrdash
from benchmarks.tools import median_seconds, peak_megabytes, table
from nmrdash.estimation.series.fit_region import FitRegion
from nmrdash.estimation.series.likelihood import solve
from nmrdash.estimation.series.line_fit import Observation

SNR, DRAWS = 32, 5


def full_residual(
    experiment: nmrdash.Experiment, samples: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """The preset in plain NumPy, by k (3), r1 (4), rate, frequency and r2 (4 pairs), and phase."""
    times, known = experiment.model.schedule.axis[:, None], experiment.truth["duration"]
    t = np.arange(samples.shape[1]) / experiment.lines.sweep_width_hz
    ended = np.maximum(times - known, 0)

    def filled(rate: np.ndarray) -> np.ndarray:
        return (np.exp(-rate * ended) - np.exp(-rate * times)) / rate

    def residual(values: np.ndarray) -> np.ndarray:
        k, r1, loss = values[:3], values[4:7], values[:4].sum()
        curves = values[7] * np.hstack(
            [filled(loss), k * (filled(loss) - filled(r1)) / (r1 - loss)]
        )
        poles = 2j * np.pi * values[8:16:2] - values[9:16:2]
        return (curves @ np.exp(1j * values[16] + poles[:, None] * t) - samples).view(float).ravel()

    return residual


def race(seed: int) -> list[float]:
    """Seconds of SciPy, `joint` and each whole fit, and the gap between the first two optima."""
    experiment, random = nmrdash.pyruvate_experiment(), np.random.default_rng(seed)
    data, bounds = experiment.simulate(SNR, random), nmrdash.crlb(experiment, 1.0)
    start = {name: experiment.truth[name] * random.uniform(0.8, 1.2) for name in bounds.names}
    start |= {n: experiment.truth[n] + random.uniform(-1, 1) for n in start if "frequency" in n}
    start["phase"] = random.uniform(-0.1, 0.1)
    residual = full_residual(experiment, data.samples)
    peer = partial(least_squares, residual, [*start.values()], x_scale="jac")
    moved, noise_sd = experiment.with_values(start), experiment.noise_sd(SNR)

    def joint() -> float:
        seen = Observation(data.samples, FitRegion(data.points))
        fit = solve(seen, moved.lines, moved.acquired, moved.parameters, noise_sd**2)
        return fit.parameters["k_lactate"].value

    whole = [partial(nmrdash.fit, data, experiment.analysis(), m) for m in nmrdash.METHODS]
    gap = abs(joint() - peer().x[0]) / (noise_sd * bounds.sd["k_lactate"])
    return [gap, *interleaved_seconds(peer, joint, *whole)]


def scaling() -> list[list[str]]:
    rows, first = [], None
    for frames, points in ((59, 2048), (590, 2048), (59, 20480)):
        experiment = nmrdash.pyruvate_experiment(times_s=np.linspace(2, 118, frames), points=points)
        data, analysis, costs = experiment.simulate(SNR, 0), experiment.analysis(), []
        for settings in (analysis, nmrdash.Analysis("inputless", analysis.peaks)):
            fit = partial(nmrdash.fit, data, settings)
            costs += [1e3 * median_seconds(fit), peak_megabytes(fit)]
        first = first or costs
        cells = [
            f"{cost:.1f} (×{cost / base:.1f})" for cost, base in zip(costs, first, strict=True)
        ]
        rows.append([f"{frames} × {points}", *cells])
    return rows


def moving() -> tuple[float, float]:
    """How many times longer `hml` takes with `moving=True`, and on lines that do widen."""
    experiment, ratios = nmrdash.pyruvate_experiment(), []
    analysis, signal = experiment.analysis(), experiment.signal()
    time_s = np.arange(signal.shape[1]) / experiment.lines.sweep_width_hz
    widening = np.exp(-4 * np.pi * np.outer(np.linspace(0, 1, len(signal)), time_s))
    for seed in range(DRAWS):
        data = experiment.simulate(SNR, seed)
        widened = data.replace(samples=data.samples + signal * (widening - 1))
        plain, *others = interleaved_seconds(
            partial(nmrdash.fit, data, analysis, moving=False),
            partial(nmrdash.fit, data, analysis, moving=True),
            partial(nmrdash.fit, widened, analysis),
        )
        ratios.append(np.array(others) / plain)
    forced, needed = np.median(ratios, axis=0)
    return forced, needed


def interleaved_seconds(*functions: Callable[[], object]) -> np.ndarray:
    """Medians over rounds of all the functions, so that a busy moment slows them alike."""
    return np.median([[median_seconds(each, 3) for each in functions] for _ in range(5)], axis=0)


def run() -> str:
    races = np.array([race(seed) for seed in range(DRAWS)])
    gap, (peer, *own) = races[:, 0].max(), np.median(races[:, 1:], axis=0)
    forced, needed = moving()
    names = ["`joint`, from the same start", *(f"`{m}`, own starts" for m in nmrdash.METHODS)]
    rows = [[n, f"{1e3 * s:.1f}", f"{peer / s:.0f}"] for n, s in zip(names, own, strict=True)]
    return "\n\n".join(
        [
            "## Speed of series fits",
            f"The pyruvate preset (59 × 2048 points, 17 unknowns) at SNR {SNR}; medians of "
            f"{DRAWS} draws, with the kernels compiled. SciPy's `least_squares` fits a plain NumPy "
            "model to the full residual, with finite differences. Its start is up to 20%, 1 Hz and "
            f"0.1 rad from the truth, and its `k_lactate` is within {gap:.3f} standard errors of "
            "`joint`'s. A fit with its own starts includes the noise estimate, the search for the "
            "lines and the verdicts.",
            table(
                ["Fit", "ms", "Times faster than SciPy"],
                [["SciPy `least_squares`", f"{1e3 * peer:.0f}", "1"], *rows],
            ),
            f"With `moving=True`, `hml` takes {forced:.1f} times as long as with `moving=False`. "
            f"On lines that widen by 4 Hz, which it has to find out, it takes {needed:.1f} times.",
            "Larger series by `hml`, with own starts. Memory is the peak beyond the data "
            "(`tracemalloc`).",
            table(
                ["Frames × points", "`bolus` ms", "`bolus` MB", "`inputless` ms", "`inputless` MB"],
                scaling(),
            ),
        ]
    )
