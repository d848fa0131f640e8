"""The inverse of an information matrix, which never hides a direction that the data leave open."""

from typing import NamedTuple

import numpy as np

# Rounding leaves about 1e-16 of the largest eigenvalue; a little above that nothing is known.
_NULL = 1e-12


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
        return np.sum(self.null_directions**2, axis=1) < 1e-7

    @property
    def stderr(self) -> np.ndarray:
        """`[parameters]` standard errors; infinite where not identifiable."""
        return np.where(self.identifiable, np.sqrt(np.abs(np.diag(self.matrix))), np.inf)

    def scaled(self, factor: float) -> "Covariance":
        return self._replace(matrix=self.matrix * factor)


def invert_information(information: np.ndarray) -> Covariance:
    """Invert a Fisher matrix. The result does not depend on the parameters' units."""
    if not np.isfinite(information).all():
        return Covariance(np.zeros_like(information), np.eye(len(information)))
    diagonal = np.diag(information)
    scale = np.sqrt(np.where(diagonal > 1e-290, diagonal, 1.0))
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    known = values > _NULL
    directions = vectors[:, known] / scale[:, None]
    return Covariance((directions / values[known]) @ directions.T, vectors[:, ~known])
