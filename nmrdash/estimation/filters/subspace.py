"""The singular values and left singular vectors of a matrix, quickly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from nmrdash.errors import InputError
from nmrdash.estimation.filters.rank import RankChoice, Rule, choose_rank, independent_share

# The Gram matrix squares the condition number. Beyond this spread it loses the noise.
_GRAM_SPREAD = 1e-11
# This many of the removed components are enough to tell whether the noise is white.
_JUDGED_ROWS = 16


@dataclass(frozen=True, eq=False)
class Decomposition:
    """`samples = left @ diag(singular_values) @ right(...)`, with the values falling.

    Attributes:
        samples: `[frames, points]`.
        left: `[frames, min(frames, points)]`, orthonormal columns.
    """

    samples: np.ndarray
    left: np.ndarray
    singular_values: np.ndarray

    def right(self, count: int) -> np.ndarray:
        """`[count, points]` the leading rows of `Vᴴ`: FIDs, if the samples are."""
        values = self.singular_values[:count, None]
        scores = self.left[:, :count].conj().T @ self.samples
        return np.divide(scores, values, out=np.zeros_like(scores), where=values > 0)

    def basis(self, rank: int) -> np.ndarray:
        """`[frames, rank]` the kept subspace; the filter is `basis @ basis.conj().T`."""
        most = len(self.singular_values)
        if not (isinstance(rank, int | np.integer) and 0 <= rank <= most):
            rows, columns = self.samples.shape
            raise InputError(
                f"The rank is {rank}, but a {rows} × {columns} matrix allows a whole number "
                f"from 0 to {most}. Give one of those, or leave the rank automatic."
            )
        return self.left[:, :rank]

    def choose_rank(
        self, noise_sd: float | None = None, rule: Rule = "gavish-donoho"
    ) -> RankChoice:
        """The automatic rank and noise level, allowing for windowed or zero-filled data."""

        def choose(share: float) -> RankChoice:
            return choose_rank(
                self.singular_values,
                self.samples.shape,
                is_complex=np.iscomplexobj(self.samples),
                noise_sd=noise_sd,
                rule=rule,
                independent_share=share,
            )

        choice = choose(1.0)
        frames, points = self.samples.shape
        if frames > points or choice.noise_sd == 0 or choice.rank == frames:
            return choice
        # Noise that is not white inflates the rank, and what too high a rank leaves looks whiter
        # than it is: so go down until the rank and the share agree.
        while True:
            residual = self.left[:, choice.rank :: -(-(frames - choice.rank) // _JUDGED_ROWS)]
            share = independent_share(residual.conj().T @ self.samples, residual.shape[1])
            previous, choice = choice, choose(min(share, choice.independent_share))
            if choice.rank >= previous.rank:
                return choice


def decompose(samples: np.ndarray) -> Decomposition:
    """Decompose `[frames, points]` through the Gram matrix of its shorter side, if that is safe.

    Args:
        samples: `[frames, points]`, complex or real.
    """
    samples = checked_samples(samples)
    if samples.ndim != 2:
        raise InputError(f"The samples have shape {samples.shape}; give [frames, points].")
    if samples.shape[0] > samples.shape[1]:
        left, values, _ = np.linalg.svd(samples, full_matrices=False)
        return Decomposition(samples, left, values)
    product = blas.zherk if np.iscomplexobj(samples) else blas.dsyrk
    gram = product(1.0, samples.T, trans=2).conj()
    if np.isfinite(gram).all():
        squares, left = np.linalg.eigh(gram, UPLO="U")
        if squares[0] > _GRAM_SPREAD * squares[-1]:
            return Decomposition(samples, left[:, ::-1].copy(), np.sqrt(squares[::-1]))
    left, values, _ = np.linalg.svd(np.transpose(np.linalg.qr(samples.T, mode="r")))
    return Decomposition(samples, left, values)


def checked_samples(samples: np.ndarray) -> np.ndarray:
    """The samples as finite, contiguous doubles, real or complex."""
    samples = np.asarray(samples)
    if samples.dtype.kind not in "iufc" or samples.size == 0:
        raise InputError("There is nothing to filter. Give an array of numbers.")
    samples = np.ascontiguousarray(samples, complex if samples.dtype.kind == "c" else float)
    if not np.isfinite(samples.view(float)).all():
        raise InputError("Some samples are NaN or infinite. Remove them before filtering.")
    return samples
