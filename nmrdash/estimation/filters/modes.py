"""Filters that act along the axes of a matrix or tensor: truncation, shrinkage and HOSVD."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.filters.linear import Filter, LinearMap
from nmrdash.estimation.filters.noise import diagonal, times
from nmrdash.estimation.filters.rank import Rule, shrinkage_weights
from nmrdash.estimation.filters.subspace import Decomposition, checked_samples, decompose

# A singular value below this share of the largest is rounding error.
_ROUNDING = 1e-13


def truncated_svd(
    samples: np.ndarray | Decomposition,
    rank: int | None = None,
    *,
    noise_sd: float | None = None,
    rule: Rule = "gavish-donoho",
) -> Filter:
    """Keep the `rank` largest components of `[frames, points]`; automatic by default.

    Args:
        samples: `[frames, points]`, complex or real.
        rank: The number of components to keep; automatic by default.
        noise_sd: The SD of the noise in one real component of one sample; measured by default.
        rule: How the rank is chosen if none is given: `"gavish-donoho"` or `"marchenko-pastur"`.
    """
    return _matrix_filter(samples, rank, noise_sd, rule, shrink=False)


def shrunk_svd(
    samples: np.ndarray | Decomposition,
    rank: int | None = None,
    *,
    noise_sd: float | None = None,
    rule: Rule = "marchenko-pastur",
) -> Filter:
    """Shrink the singular values of `[frames, points]` so as to minimise the mean square error.

    At most `rank` components are kept, and none that lies within the noise.

    Args:
        samples: `[frames, points]`, complex or real.
        rank: The most components to keep.
        noise_sd: The SD of the noise in one real component of one sample; measured by default.
        rule: How the rank is chosen if none is given: `"gavish-donoho"` or `"marchenko-pastur"`.
    """
    return _matrix_filter(samples, rank, noise_sd, rule, shrink=True)


def hosvd(
    tensor: np.ndarray,
    ranks: Sequence[int | None] | None = None,
    *,
    noise_sd: float | None = None,
    rule: Rule = "marchenko-pastur",
) -> Filter:
    """Project each axis of a tensor, such as `[x, y, points, frames]`, on its leading subspace.

    The noise level is the lowest that
    any axis suggests, because an axis of full rank shows no noise of its own.

    Args:
        tensor: An array with any number of axes, such as `[x, y, points, frames]`.
        ranks: One for each axis; `None` is automatic.
        noise_sd: The SD of the noise in one real component of one sample; measured by default.
        rule: How the rank is chosen if none is given: `"gavish-donoho"` or `"marchenko-pastur"`.
    """
    tensor = checked_samples(tensor)
    ranks = [None] * tensor.ndim if ranks is None else list(ranks)
    if tensor.ndim < 2 or len(ranks) != tensor.ndim:
        raise InputError(
            f"HOSVD needs two axes or more and a rank for each, but the shape is {tensor.shape} "
            f"and there are {len(ranks)} ranks."
        )
    parts = [decompose(_unfolded(tensor, axis)) for axis in range(tensor.ndim)]
    if noise_sd is None:
        levels = [part.choose_rank(rule=rule).noise_sd for part in parts if len(part.left) > 1]
        noise_sd = min(levels, default=0.0) or None
    choices = tuple(part.choose_rank(noise_sd, rule) for part in parts)
    kept = tuple(c.rank if rank is None else rank for c, rank in zip(choices, ranks, strict=True))
    bases = [part.basis(rank) for part, rank in zip(parts, kept, strict=True)]
    values = tuple(part.singular_values for part in parts)
    del parts
    modes = {
        axis: _Mode(basis, np.ones(basis.shape[1]))
        for axis, basis in enumerate(bases)
        if basis.shape[1] < len(basis)
    }
    fixed = _ModeMap(tensor.shape, modes)
    filtered = fixed.apply(tensor)
    tangent = _ModeTangent(fixed, filtered)
    return Filter(filtered, kept, values, choices, noise_sd or 0.0, fixed, tangent)


def _matrix_filter(
    samples: np.ndarray | Decomposition,
    rank: int | None,
    noise_sd: float | None,
    rule: Rule,
    shrink: bool,
) -> Filter:
    parts = samples if isinstance(samples, Decomposition) else decompose(samples)
    matrix, values = parts.samples, parts.singular_values
    if min(matrix.shape) < 2:
        raise InputError(
            "A truncated SVD needs at least two frames. Filter a single FID with Cadzow or LORA."
        )
    choice = parts.choose_rank(noise_sd, rule)
    basis = parts.basis(choice.rank if rank is None else rank)
    weights = np.ones(basis.shape[1])
    if shrink:
        weights = shrinkage_weights(
            values[: len(weights)], matrix.shape, choice, np.iscomplexobj(matrix)
        )
        basis, weights = basis[:, weights > 0], weights[weights > 0]
    fixed = _ModeMap(matrix.shape, {0: _Mode(basis, weights)})
    filtered = fixed.apply(matrix)
    tangent = _ModeTangent(fixed, filtered)
    return Filter(filtered, (len(weights),), (values,), (choice,), choice.noise_sd, fixed, tangent)


def _unfolded(tensor: np.ndarray, axis: int) -> np.ndarray:
    return np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)


@dataclass(frozen=True, eq=False)
class _Mode:
    """`F = basis @ diag(weights) @ basisᴴ` on one axis; `basis` is `[n, rank]`, orthonormal."""

    basis: np.ndarray
    weights: np.ndarray

    @property
    def weighted(self) -> np.ndarray:
        return self.basis * self.weights

    def core(self, factor: np.ndarray) -> np.ndarray:
        """`[rank, rank]`, such that `F C Fᴴ = basis @ core @ basisᴴ`."""
        return self.weighted.conj().T @ times(factor, self.weighted)

    def variance(self, factor: np.ndarray) -> np.ndarray:
        return _row_products(self.basis @ self.core(factor), self.basis).real


def _row_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The diagonal of `first @ secondᴴ`."""
    return np.einsum("ik,ik->i", first, second.conj())


def _outer(vectors: Sequence[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.multiply.outer, vectors, np.ones(()))


class _ModeMap(LinearMap):
    """The Kronecker product of one `_Mode` for each filtered axis."""

    def __init__(self, shape: tuple[int, ...], modes: Mapping[int, _Mode]) -> None:
        self.shape, self.modes = shape, modes

    def _forward(self, batch: np.ndarray) -> np.ndarray:
        for axis, mode in self.modes.items():
            batch = times(mode.weighted.conj().T, batch, axis + 1)
        for axis, mode in reversed(list(self.modes.items())):
            batch = times(mode.basis, batch, axis + 1)
        return batch if self.modes else batch.copy()

    def _variance(self, factors: Sequence[np.ndarray], white: bool) -> np.ndarray:
        return _outer(
            [
                self.modes[axis].variance(factor) if axis in self.modes else diagonal(factor)
                for axis, factor in enumerate(factors)
            ]
        )

    def _covariance(
        self, factors: Sequence[np.ndarray], rows: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        product = np.ones((len(rows), len(columns)))
        first, second = np.unravel_index(rows, self.shape), np.unravel_index(columns, self.shape)
        for axis, (factor, i, j) in enumerate(zip(factors, first, second, strict=True)):
            if mode := self.modes.get(axis):
                product = product * (mode.basis[i] @ mode.core(factor) @ mode.basis[j].conj().T)
            elif factor.ndim == 2:
                product = product * factor[np.ix_(i, j)]
            else:
                product = product * (factor[i, None] * (i[:, None] == j))
        return product


class _ModeTangent(LinearMap):
    """The fixed filter, plus the noise that enters by turning each axis's subspace.

    For a matrix this is `E → P_U E + (1 − P_U) E P_V`, whose variance in white noise is
    `σ² (‖U_i‖² + ‖V_j‖² − ‖U_i‖² ‖V_j‖²)`. A tensor has one such second term for each axis.
    """

    def __init__(self, fixed: _ModeMap, filtered: np.ndarray) -> None:
        self.shape, self._fixed, self._filtered = fixed.shape, fixed, filtered

    @functools.cached_property
    def _partners(self) -> dict[int, _Mode]:
        """For each filtered axis, what its components look like over all the other axes."""
        partners = {}
        for axis, mode in self._fixed.modes.items():
            scores = mode.basis.conj().T @ _unfolded(self._filtered, axis)
            basis, values, _ = np.linalg.svd(scores.T, full_matrices=False)
            present = values > _ROUNDING * values.max(initial=0)
            partners[axis] = _Mode(basis[:, present], mode.weights[: len(values)][present])
        return partners

    def _forward(self, batch: np.ndarray) -> np.ndarray:
        result = self._fixed._forward(batch)
        for axis, partner in self._partners.items():
            basis = self._fixed.modes[axis].basis
            moved = np.moveaxis(batch, axis + 1, 1)
            turn = moved.reshape(*moved.shape[:2], -1) @ partner.weighted.conj()
            turn = turn - basis @ (basis.conj().T @ turn)
            term = (turn @ partner.basis.T).reshape(moved.shape)
            result = result + np.moveaxis(term, 1, axis + 1)
        return result

    def _variance(self, factors: Sequence[np.ndarray], white: bool) -> np.ndarray:
        if not white and (len(self.shape) > 2 or len(self._partners) > 1):
            return super()._variance(factors, white)
        result = self._fixed._variance(factors, white)
        for axis, partner in self._partners.items():
            mode, own = self._fixed.modes[axis], factors[axis]
            other = np.ones(len(partner.basis)) if white else factors[1 - axis]
            basis, coloured = mode.basis, times(own, mode.basis)
            outside = coloured - basis @ (basis.conj().T @ coloured)
            # The diagonal of (1 − P) C (1 − P).
            left = diagonal(own) - (_row_products(coloured, basis) + _row_products(outside, basis))
            term = np.outer(left.real, partner.variance(other))
            if not white:
                # Only in white noise are the two terms uncorrelated.
                right = _row_products(times(other, partner.weighted), partner.basis)
                term += 2 * np.outer(_row_products(mode.weighted, outside), right).real
            rest = self.shape[:axis] + self.shape[axis + 1 :]
            result += np.moveaxis(term.reshape(-1, *rest), 0, axis)
        return result
