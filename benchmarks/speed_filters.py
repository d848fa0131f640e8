"""Large filters beside dense NumPy, and a part of the low-rank grid on two cores."""

import time

import numpy as np
import psutil
from scipy.linalg import hankel

from benchmarks.tools import median_seconds, peak_megabytes, table
from nmrdash.estimation import filters
from nmrdash.studies.denoising import filter_grid

LINES, GRID_DRAWS = 20, 25
generator = np.random.default_rng(0)


def white(*shape: int) -> np.ndarray:
    return generator.standard_normal((*shape, 2)).view(complex)[..., 0]


def noisy_fid(points: int) -> np.ndarray:
    poles = -6 / points + 1j * np.linspace(-3, 3, LINES)
    return np.exp(np.outer(np.arange(points), poles)).sum(axis=1) + 0.3 * white(points)


def dense_cadzow(fid: np.ndarray) -> np.ndarray:
    rows = len(fid) // 2
    left, values, right = np.linalg.svd(hankel(fid[:rows], fid[rows - 1 :]), False)
    low = (left[:, :LINES] * values[:LINES] @ right[:LINES])[::-1]
    return np.array([low.diagonal(k).mean() for k in range(1 - rows, low.shape[1])])


def dense_hosvd(tensor: np.ndarray, ranks: tuple[int, ...]) -> np.ndarray:
    result = tensor
    for axis, rank in enumerate(ranks):
        unfolded = np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)
        left = np.linalg.svd(unfolded, False)[0][:, :rank]
        result = np.moveaxis(np.tensordot(left @ left.conj().T, result, (1, axis)), 0, axis)
    return result


def row(name: str, data: np.ndarray, function) -> list[str]:
    start = time.perf_counter()
    made = function(data)
    seconds = time.perf_counter() - start
    megabytes = peak_megabytes(lambda: function(data)) + data.nbytes / 1e6
    ranks = " × ".join(map(str, made.ranks)) if isinstance(made, filters.Filter) else "given"
    return [name, ranks, f"{seconds:.2f} s", f"{megabytes:.0f} MB"]


def grid() -> str:
    filter_grid(draws=1, workers=2)  # Starts the workers, and loads their kernels.
    seconds = median_seconds(lambda: filter_grid(draws=GRID_DRAWS, workers=2), 1, warm=False)
    workers = sum(child.memory_info().rss for child in psutil.Process().children()) / 1e6
    return (
        f"{GRID_DRAWS} of the grid's 500 draws at each SNR take {seconds:.1f} s of wall time "
        f"with two running\nworkers, which hold {workers:.0f} MB together. At that rate the whole "
        f"grid takes {seconds * 500 / GRID_DRAWS / 60:.1f} min."
    )


def run() -> str:
    shape, ranks = (16, 16, 512, 30), (5, 5, 4, 3)
    bases = [np.linalg.qr(white(*size))[0] for size in zip(shape, ranks, strict=True)]
    tensor = np.einsum("abcd,ia,jb,kc,ld->ijkl", 300 * white(*ranks), *bases, optimize=True)
    tensor = np.ascontiguousarray(tensor + white(*shape))
    short, long = noisy_fid(2048), noisy_fid(32768)
    filters.cadzow(noisy_fid(512))
    rows = [
        row("Cadzow, 32,768 points", long, filters.cadzow),
        row("The same with 5 iterations", long, lambda y: filters.cadzow(y, iterations=5)),
        row("Cadzow, 2048 points", short, filters.cadzow),
        row("The same by NumPy's SVD of the built matrix", short, dense_cadzow),
        row("HOSVD, 16 × 16 × 512 × 30", tensor, filters.hosvd),
        row("The same by NumPy's SVD of each unfolding", tensor, lambda y: dense_hosvd(y, ranks)),
    ]
    return f"""## Low-rank filters: speed

One call each, on complex data. Memory is the peak of the arrays, the input included. The built
Hankel matrix of 32,768 points would fill 4.3 GB.

{table(["Filter", "Automatic rank", "Time", "Memory"], rows)}

{grid()}
"""
