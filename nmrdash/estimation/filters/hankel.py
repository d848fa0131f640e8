"""Filters for a single FID, by the low rank of its Hankel matrix: Cadzow (SSA) and LORA."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from nmrdash import cancellation
from nmrdash.errors import InputError
from nmrdash.estimation.filters.hankel_matrix import (
    MOST_AUTOMATIC_RANK,
    Hankel,
    antidiagonal_lengths,
    antidiagonal_sums,
)
from nmrdash.estimation.filters.linear import Chain, Filter, LinearMap
from nmrdash.estimation.filters.rank import check_noise_sd
from nmrdash.estimation.filters.subspace import checked_samples

_FEWEST_POINTS = 8
_SPARE_VALUES = 4
_BLOCK_SAMPLES = 2**20
_MOST_BASIS_SAMPLES = 2**23


def cadzow(
    fid: np.ndarray,
    rank: int | None = None,
    *,
    window: int | None = None,
    iterations: int = 1,
    noise_sd: float | None = None,
) -> Filter:
    """Truncate the Hankel matrix of `[points]` and average its antidiagonals.

    Args:
        fid: `[points]` complex samples.
        rank: The number of Lorentzian lines; automatic by default.
        window: The rows of the matrix; half the points by default.
        iterations: One pass is singular spectrum analysis. More bring the result closer to a sum of
            `rank` lines.
        noise_sd: The SD of the noise in one real component of one sample; measured by default.
    """
    if not (isinstance(iterations, int) and iterations >= 1):
        raise InputError(f"Give 1 iteration or more, not {iterations}.")
    return _hankel_filter(fid, rank, window, noise_sd, iterations, average=True)


def lora(
    fid: np.ndarray,
    rank: int | None = None,
    *,
    window: int | None = None,
    noise_sd: float | None = None,
) -> Filter:
    """As `cadzow`, but read the FID off the truncated matrix's first row and last column.

    Args:
        fid: `[points]` complex samples.
        rank: The number of components to keep; automatic by default.
        window: The rows of the Hankel matrix; half the points by default.
        noise_sd: The SD of the noise in one real component of one sample; measured by default.
    """
    return _hankel_filter(fid, rank, window, noise_sd, 1, average=False)


def _hankel_filter(
    fid: np.ndarray,
    rank: int | None,
    window: int | None,
    noise_sd: float | None,
    iterations: int,
    average: bool,
) -> Filter:
    fid = checked_samples(fid)
    rows = _checked_rows(fid, window, rank)
    check_noise_sd(noise_sd)
    matrix = Hankel(fid[None], rows)
    most = min(rows, matrix.columns)
    count = min(16 if rank is None else rank + _SPARE_VALUES, most)
    while True:
        cancellation.check()
        values, vectors = matrix.leading(count)
        choice = matrix.choose_rank(values, noise_sd)
        enough = choice.rank + _SPARE_VALUES <= count or count >= min(most, MOST_AUTOMATIC_RANK)
        if rank is not None or enough:
            break
        count = min(2 * count, most, MOST_AUTOMATIC_RANK)
    rank = choice.rank if rank is None else rank
    fixed: list[LinearMap] = []
    tangents: list[LinearMap] = []
    for iteration in range(iterations):
        cancellation.check()
        basis = Hankel(fid[None], rows).leading(rank)[1] if iteration else vectors[:rank]
        fixed.append(_HankelMap(len(fid), basis, average))
        tangents.append(_HankelMap(len(fid), basis, average, source=fid))
        fid = fixed[-1].apply(fid)
    maps = [steps[0] if iterations == 1 else Chain(steps) for steps in (fixed, tangents)]
    return Filter(fid, (rank,), (values,), (choice,), choice.noise_sd, *maps)


def _checked_rows(fid: np.ndarray, window: int | None, rank: int | None) -> int:
    if fid.ndim != 1 or len(fid) < _FEWEST_POINTS:
        raise InputError(
            f"A Hankel filter takes one FID of at least {_FEWEST_POINTS} points, not an array of "
            f"shape {fid.shape}."
        )
    rows = len(fid) // 2 if window is None else window
    if not (isinstance(rows, int | np.integer) and 2 <= rows < len(fid)):
        raise InputError(f"The window is {rows}; give a whole number from 2 to {len(fid) - 1}.")
    most = min(rows, len(fid) - rows + 1, max(MOST_AUTOMATIC_RANK, _MOST_BASIS_SAMPLES // rows))
    if rank is not None and not (isinstance(rank, int | np.integer) and 0 <= rank <= most):
        raise InputError(
            f"The rank is {rank}, but {len(fid)} points allow a whole number from 0 to {most}. "
            "Give one of those, or leave the rank automatic."
        )
    return int(rows)


class _Edge:
    """The matrices that hold `[batch, points]` in their first row and last column, and else 0."""

    def __init__(self, fids: np.ndarray, rows: int) -> None:
        columns = fids.shape[1] - rows + 1
        self._row, self._below = fids[:, :columns], fids[:, columns:]

    def left(self, vectors: np.ndarray) -> np.ndarray:
        result = vectors[:, :1].conj() * self._row[:, None]
        result[..., -1] += self._below @ vectors[:, 1:].conj().T
        return result

    def right(self, vectors: np.ndarray) -> np.ndarray:
        first = (self._row @ vectors.conj().T)[..., None]
        return np.concatenate([first, vectors[:, -1:].conj() * self._below[:, None]], axis=-1)


def _read_edge(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The first row and the last column of the matrix `leftᵀ right`."""
    row, below = left[..., :1] * right, left[..., 1:] * right[..., -1:]
    return np.concatenate([row.sum(axis=-2), below.sum(axis=-2)], axis=-1)


class _HankelMap(LinearMap):
    """FID → Hankel matrix → `P_U H` → FID, for the `[rank, rows]` orthonormal `basis`.

    Given the `source` FID of the basis, the middle step is `P_U H + (1 − P_U) H P_V`, which allows
    for the basis following the data.
    """

    def __init__(
        self, points: int, basis: np.ndarray, average: bool, source: np.ndarray | None = None
    ) -> None:
        self.shape, self._basis, self._average, self._source = (points,), basis, average, source
        self._rows = basis.shape[1]
        self._lengths = antidiagonal_lengths(self._rows, points - self._rows + 1)

    @functools.cached_property
    def _partners(self) -> np.ndarray | None:
        """`[rank, columns]` the rows of `Vᴴ`."""
        if self._source is None:
            return None
        return np.linalg.qr(Hankel(self._source[None], self._rows).left(self._basis)[0].T)[0].T

    def _forward(self, batch: np.ndarray) -> np.ndarray:
        if self._average:
            return self._through(batch, Hankel, antidiagonal_sums) / self._lengths
        return self._through(batch, Hankel, _read_edge)

    def _adjoint(self, batch: np.ndarray) -> np.ndarray:
        if self._average:
            return self._through(batch / self._lengths, Hankel, antidiagonal_sums)
        return self._through(batch, _Edge, antidiagonal_sums)

    def _through(
        self,
        batch: np.ndarray,
        embed: type[Hankel] | type[_Edge],
        read: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> np.ndarray:
        basis, partners = self._basis, self._partners
        result = np.zeros(batch.shape, np.result_type(batch, basis))
        components = max(1, _BLOCK_SAMPLES // batch.size)
        matrix = embed(batch.astype(result.dtype, copy=False), self._rows)
        for start in range(0, len(basis), components):
            cancellation.check()
            some = slice(start, start + components)
            result += read(basis[some], matrix.left(basis[some]))
            if partners is not None:
                turn = matrix.right(partners[some])
                result += read(turn - (turn @ basis.conj().T) @ basis, partners[some])
        return result

    def _variance(self, factors: Sequence[np.ndarray], white: bool) -> np.ndarray:
        if not white or self._source is not None:
            return super()._variance(factors, white)
        if self._average:
            return self._row_norms() / self._lengths**2
        leverage = (np.abs(self._basis) ** 2).sum(axis=0)
        return np.append(np.full(self.shape[0] - self._rows, leverage[0]), leverage)

    def _row_norms(self) -> np.ndarray:
        """The squared norms of the rows of `S`, the map before it is divided by the lengths.

        `S` is the sum of the projector slid along the diagonal, so a row differs from the shifted
        row before it only by the first and the last of those copies: by `G diag(±1) Gᴴ`, of rank
        `2 rank`. The norms then follow from a running sum, with no `points × points` matrix.
        """
        (points,), rank = self.shape, len(self._basis)
        ends = np.zeros((2 * rank, points), self._basis.dtype)
        ends[:rank, : self._rows] = self._basis
        ends[rank:, points - self._rows + 1 :] = self._basis[:, :-1]
        # The last copy reaches one sample beyond the FID.
        beyond = np.append(np.zeros(rank), self._basis[:, -1])
        signs = np.repeat([1, -1], rank)[:, None]
        gram = signs * (ends.conj() @ ends.T + np.outer(beyond.conj(), beyond)) * signs.T
        steps = np.zeros(points)
        for start in range(0, 2 * rank, 16):
            cancellation.check()
            some = slice(start, start + 16)
            mapped = self._through(ends[some], Hankel, antidiagonal_sums)
            change = 2 * signs[some] * mapped - gram[:, some].T @ ends
            steps += (ends[some].conj() * change).real.sum(axis=0)
        return np.cumsum(steps)
