"""The filters' predicted noise against Monte Carlo, and the automatic rank on planted matrices."""

import numpy as np

from benchmarks.tools import table
from nmrdash.estimation import filters

DRAWS = 6000
generator = np.random.default_rng(0)


def white(*shape: int) -> np.ndarray:
    return generator.standard_normal((*shape, 2)).view(complex)[..., 0]


def planted(shape: tuple[int, int], margins: np.ndarray) -> np.ndarray:
    """Components that are these multiples of the largest singular value of unit noise."""
    left, right = (np.linalg.qr(white(length, len(margins)))[0] for length in shape)
    return left * (margins * np.sqrt(2) * np.sqrt(shape).sum()) @ right.T


def fixed_subspace() -> str:
    matrix = planted((6, 10), np.array([5, 2]))
    fid = 8 * np.exp(np.outer(np.arange(48), [-0.03 + 0.9j, -0.05 - 1.7j])).sum(axis=1)
    cases = {
        "Truncated SVD": (matrix, lambda y: filters.truncated_svd(y, 2)),
        "Shrinkage": (matrix, lambda y: filters.shrunk_svd(y, 2)),
        "HOSVD": (matrix.reshape(3, 4, 5), lambda y: filters.hosvd(y, (2, 2, 3))),
        "Cadzow": (fid, lambda y: filters.cadzow(y, 2, iterations=2)),
        "LORA": (fid, lambda y: filters.lora(y, 2)),
    }
    rows = []
    for name, (signal, make) in cases.items():
        linear = make(signal + white(*signal.shape)).fixed
        outputs = linear.apply(signal + white(DRAWS, *signal.shape)).reshape(DRAWS, -1)
        sd = np.sqrt(linear.variance(1.0).ravel())
        mean = np.abs(outputs.mean(axis=0) - linear.mean(signal).ravel()) / (np.sqrt(2) * sd)
        covariance = np.abs(np.cov(outputs.T) / 2 - linear.covariance(1.0, ...)) / np.outer(sd, sd)
        rows.append([name, *(f"{np.sqrt(DRAWS) * gap.max():.1f}" for gap in (mean, covariance))])
    return table(["Filter", "Mean", "Covariance"], rows)


def estimated_subspace() -> str:
    rows = []
    for margin in (1, 2, 5, 20):
        signal = planted((12, 40), margin * np.array([3, 1]))
        left, values, right = np.linalg.svd(signal + white(DRAWS, *signal.shape), False)
        measured = np.var(left[..., :2] * values[:, None, :2] @ right[:, :2], axis=0) / 2
        cells = []
        for data in (signal, signal + white(*signal.shape)):
            made = filters.truncated_svd(data, 2)
            cells.append(made.first_order.variance(1.0) / measured)
        cells.append(made.fixed.variance(1.0) / measured)
        rows.append(
            [margin, *(f"{np.median(c):.2f} ({c.min():.2f} to {c.max():.2f})" for c in cells)]
        )
    header = ["First order, from the truth", "First order, from one data set", "Fixed subspace"]
    return table(["Weakest component / noise edge", *header], rows)


def automatic_rank() -> str:
    rows = []
    for shape, rank, draws in (((59, 2048), 4, 100), ((30, 30), 5, 500), ((90, 12), 3, 500)):
        cells = []
        for count in (rank, 0):
            right = np.zeros(2)
            for _ in range(draws):
                parts = filters.decompose(
                    planted(shape, np.geomspace(1.5, 30, count)) + white(*shape)
                )
                right += [parts.choose_rank(rule=rule).rank == count for rule in filters.rank.RULES]
            cells += [f"{share:.1%}" for share in right / draws]
        rows.append([f"{shape[0]} × {shape[1]}, rank {rank}", draws, *cells])
    return table(["Matrix", "Draws", "Planted, GD", "Planted, MP", "Noise, GD", "Noise, MP"], rows)


def run() -> str:
    return f"""## Low-rank filters: noise and rank

With the subspace held fixed: the largest gap between any predicted entry and {DRAWS} draws, in
standard errors of the Monte Carlo. Chance alone gives up to about 3.

{fixed_subspace()}

With the subspace estimated again in each of {DRAWS} draws: predicted over measured variance of a
12 × 40 complex matrix truncated to rank 2, as the median and the range of its 480 entries.
Chance accounts for 4% of each range's ends.

{estimated_subspace()}

How often the automatic rank is right, by the rules of Gavish–Donoho (GD) and Marchenko–Pastur (MP),
at an unknown noise level. Planted components are 1.5 to 30 times the noise edge.

{automatic_rank()}
"""
