"""Whether the series estimators reach the Cramér–Rao bound, and whether their intervals hold."""

import numpy as np

import nmrdash
from benchmarks.tools import table

DRAWS = 1000
CASES = ((8, 0.0), (16, 0.0), (32, 0.0), (128, 0.0), (8, 0.05), (32, 0.05), (128, 0.05))
METHODS = ("hml", "joint", "varpro", "auc")


def row(snr: float, scatter: float) -> list[str]:
    experiment = nmrdash.pyruvate_experiment()
    truth, analysis = experiment.truth["k_lactate"], experiment.analysis()
    bound = nmrdash.crlb(experiment, experiment.noise_sd(snr), scatter=scatter).sd["k_lactate"]
    found = []
    for draw in range(DRAWS):
        data = experiment.simulate(snr, np.random.default_rng([snr, draw]), scatter)
        found.append(
            [r["k_lactate"][:2] for r in nmrdash.compare(data, analysis, METHODS).values()]
        )
    values, stderr = np.array(found).T
    rmse = np.sqrt(np.nanmean((values - truth) ** 2, axis=1)) / bound
    covered = np.mean(np.abs(values - truth) <= 1.96 * stderr, axis=1)
    cells = [f"{ratio:.2f}, {share:.1%}" for ratio, share in zip(rmse, covered, strict=True)]
    return [f"{snr}", f"{scatter:.0%}", f"{bound / truth:.2%}", *cells, f"{np.isnan(stderr).sum()}"]


def run() -> str:
    header = ["SNR", "Scatter", "CRLB", *(f"`{method}`" for method in METHODS), "Failed fits"]
    return (
        "## Accuracy of series fits\n\n"
        f"`k_lactate` of the pyruvate preset with automatic starts, {DRAWS} draws a row. Each cell "
        "is the RMSE over the Cramér–Rao bound, and how often the 95% interval holds the truth "
        f"(to within {1.96 * np.sqrt(0.95 * 0.05 / DRAWS):.1%}). The bound allows for the scatter. "
        "A fit that gives no error counts as failed and as a miss.\n\n"
        + table(header, [row(*case) for case in CASES])
    )
