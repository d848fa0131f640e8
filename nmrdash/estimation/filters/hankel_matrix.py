"""The Hankel matrix `H[i, j] = fid[i + j]`, known only by its products, which are FFTs."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy import fft

from nmrdash.estimation.filters.rank import RankChoice

MOST_AUTOMATIC_RANK = 128
_DENSE_ROWS = 160
# Singular values come from `H Hᴴ`, so those this far below the largest are rounding error.
_ROUNDING = 3e-7


class Hankel:
    """One matrix for each FID of `[batch, points]`. Vectors are rows: `[..., count, length]`."""

    def __init__(self, fids: np.ndarray, rows: int) -> None:
        self.fids, self.rows, self.columns = fids, rows, fids.shape[-1] - rows + 1
        self._length = fft.next_fast_len(fids.shape[-1])
        self._transform = fft.fft(fids, self._length)[:, None]

    def left(self, vectors: np.ndarray) -> np.ndarray:
        """`uᴴ H` for each `u` of `[count, rows]`: `[batch, count, columns]`."""
        return self._correlate(vectors, self.columns)

    def right(self, vectors: np.ndarray) -> np.ndarray:
        """`H conj(w)` for each `w` of `[count, columns]`: `[batch, count, rows]`."""
        return self._correlate(vectors, self.rows)

    def _correlate(self, vectors: np.ndarray, length: int) -> np.ndarray:
        product = self._transform * fft.fft(vectors, self._length).conj()
        result = fft.ifft(product, overwrite_x=True)[..., :length]
        return result if np.iscomplexobj(self.fids) or np.iscomplexobj(vectors) else result.real

    def leading(self, count: int, tolerance: float = 1e-9) -> tuple[np.ndarray, np.ndarray]:
        """The first matrix's `[count]` largest singular values and `[count, rows]` left vectors."""
        from scipy.sparse.linalg import LinearOperator, eigsh

        fid, rows = self.fids[0], self.rows
        if count == 0 or not fid.any():
            return np.zeros(count), np.eye(count, rows, dtype=fid.dtype)
        scale = np.abs(fid).max()
        unit = Hankel(fid[None] / scale, rows)

        def gram_times(vectors: np.ndarray) -> np.ndarray:
            return unit.right(unit.left(vectors.reshape(-1, rows))[0])[0]

        if rows <= max(_DENSE_ROWS, 3 * count):
            vectors = np.eye(rows, dtype=fid.dtype)
        else:
            operator = LinearOperator((rows, rows), gram_times, dtype=fid.dtype)
            start = np.random.default_rng(0).standard_normal(rows).astype(fid.dtype)
            vectors = np.linalg.qr(eigsh(operator, count, v0=start, tol=tolerance)[1])[0].T
        blocks = np.array_split(vectors, -(-len(vectors) // 32))
        small = np.concatenate([gram_times(block) for block in blocks]) @ vectors.conj().T
        squares, rotation = np.linalg.eigh(small.T)
        values = scale * np.sqrt(squares[::-1][:count].clip(0))
        return values, rotation[:, ::-1][:, :count].T @ vectors

    def choose_rank(self, values: np.ndarray, noise_sd: float | None) -> RankChoice:
        """Judge the leading singular values against those of the Hankel matrix of white noise."""
        fid, points = self.fids[0], self.fids.shape[1]
        is_complex = np.iscomplexobj(fid)
        if noise_sd is None:
            total = antidiagonal_lengths(self.rows, self.columns) @ np.abs(fid) ** 2
            left = (total - np.cumsum(np.append(0, values**2))).clip(0)
            # Each line takes an amplitude and a pole from the noise.
            freedom = np.maximum(1 - 2 * np.arange(len(left)) / points, 1 / points)
            sd = np.sqrt(left / ((1 + is_complex) * self.rows * self.columns * freedom))
        else:
            sd = np.full(len(values) + 1, noise_sd)
        edge = sd * _noise_edge(points, self.rows, is_complex)
        # The square of the largest value has a Gumbel tail; this is about its 99% point.
        shape = math.sqrt(min(self.rows, self.columns) / max(self.rows, self.columns))
        threshold = edge * math.sqrt(1 + 5.5 * shape / math.log(points))
        threshold = np.maximum(threshold, _ROUNDING * values[0])
        kept = np.flatnonzero((values > threshold[1:])[: max(1, self.rows // 2)])
        rank = int(kept[-1]) + 1 if kept.size else 0
        return RankChoice(rank, float(sd[rank]), float(threshold[rank]), float(edge[rank]))


def antidiagonal_lengths(rows: int, columns: int) -> np.ndarray:
    """`[points]` how often each sample occurs in the matrix."""
    index = np.arange(1, rows + columns)
    return np.minimum(np.minimum(index, index[::-1]), min(rows, columns))


def antidiagonal_sums(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of the matrix `leftᵀ right`, from `[..., count, rows]` and `[..., count, columns]`."""
    points = left.shape[-1] + right.shape[-1] - 1
    length = fft.next_fast_len(points)
    result = fft.ifft((fft.fft(left, length) * fft.fft(right, length)).sum(axis=-2))[..., :points]
    return result if np.iscomplexobj(left) or np.iscomplexobj(right) else result.real


@functools.lru_cache(maxsize=32)
def _noise_edge(points: int, rows: int, is_complex: bool) -> float:
    """The mean largest singular value for unit noise, by simulation.

    A Hankel matrix repeats its samples, so the Marchenko-Pastur law does not hold for it: its
    largest singular value grows as `√(N log N)`.
    """
    generator = np.random.default_rng(points)
    largest = []
    for _ in range(6 if points > 4096 else 16):
        noise = generator.standard_normal((1, points * (1 + is_complex)))
        matrix = Hankel(noise.view(complex) if is_complex else noise, rows)
        largest.append(matrix.leading(1, tolerance=1e-2)[0][0])
    return float(np.mean(largest))
