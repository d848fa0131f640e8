"""The inverse of an information matrix, which never hides a direction that the data leave open."""

from typing import NamedTuple

import numpy as np

from nmrdash.jit import vector_kernel

# Rounding leaves about 1e-16 of the largest eigenvalue; a little above that nothing is known.
_NULL = 1e-12
TAKES_PART = 1e-7
"""A parameter takes part in a null direction from this squared component up."""
# Up to this sum of variance inflation factors, a Cholesky inverse is good to eight digits.
_REGULAR = 1e8


class Covariance(NamedTuple):
    """A covariance in the directions that the data determine, and the directions left open.

    Attributes:
        matrix: `[parameters, parameters]`, valid for parameters outside the null directions.
        null_directions: `[parameters, directions]` orthonormal, in units of each parameter's
            own information; a change along one leaves the model as it is.
    """

    matrix: np.ndarray
    null_directions: np.ndarray

    @property
    def identifiable(self) -> np.ndarray:
        """`[parameters]` false for each parameter that takes part in a null direction."""
        return np.vecdot(self.null_directions, self.null_directions) < TAKES_PART

    @property
    def stderr(self) -> np.ndarray:
        """`[parameters]` standard errors; infinite where not identifiable."""
        return np.where(self.identifiable, np.sqrt(np.abs(self.matrix.diagonal())), np.inf)

    def scaled(self, factor: float) -> "Covariance":
        return self._replace(matrix=self.matrix * factor)


def invert_information(information: np.ndarray) -> Covariance:
    """Invert a Fisher matrix. The result does not depend on the parameters' units."""
    inverse, is_regular = _regular_inverse(np.ascontiguousarray(information, float))
    if is_regular:
        return Covariance(inverse, np.zeros((len(inverse), 0)))
    if not np.isfinite(information).all():
        return Covariance(np.zeros_like(information), np.eye(len(information)))
    diagonal = np.diag(information)
    scale = np.sqrt(np.where(diagonal > 1e-290, diagonal, 1.0))
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    known = values > _NULL
    directions = vectors[:, known] / scale[:, None]
    return Covariance((directions / values[known]) @ directions.T, vectors[:, ~known])


@vector_kernel
def _regular_inverse(information: np.ndarray) -> tuple[np.ndarray, bool]:
    """The inverse by Cholesky's method, and whether the matrix is far enough from singular."""
    size = len(information)
    factor, root, inverse = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    for a in range(size):
        for b in range(a + 1):
            total = information[a, b]
            for k in range(b):
                total -= factor[a, k] * factor[b, k]
            if a == b and not 1e-290 < total < np.inf:
                return inverse, False
            factor[a, b] = np.sqrt(total) if a == b else total / factor[b, b]
    for a in range(size):  # Row `a` of `root` is column `a` of the factor's inverse.
        for b in range(a, size):
            total = 1.0 if a == b else 0.0
            for k in range(b):
                total -= factor[b, k] * root[a, k]
            root[a, b] = total / factor[b, b]
    inflation = 0.0
    for a in range(size):
        for b in range(a + 1):
            total = 0.0
            for k in range(size):
                total += root[a, k] * root[b, k]
            inverse[a, b] = inverse[b, a] = total
        inflation += inverse[a, a] * information[a, a]
    return inverse, inflation < _REGULAR
