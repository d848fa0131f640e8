"""Normal equations of a series from small Gram matrices. No Jacobian is ever formed.

Frame `j` is `a_j Φ + noise`, with `a_j` scattered about a curve `m_j`. One kernel integrates the
`a_j` out, for any scatter: none is the joint fit, and an unlimited one is variable projection.
"""

from typing import NamedTuple

import numpy as np

from nmrdash.jit import kernel
from nmrdash.models.lines import Basis, PackedBasis

# A variance this many times an amplitude's own error leaves it free, and yet keeps two
# coincident lines from making the equations singular.
_UNLIMITED = 1e11


class Reduction(NamedTuple):
    """The least-squares problem that is left when the amplitudes are integrated out.

    A descent is `Jᵀr` and an information is `JᵀJ`, neither divided by the noise variance.

    Attributes:
        cost: The squared residual and penalty, less the squared norm of the data.
        line_descent, line_information: `[lines]` and `[lines, lines]`, by free line parameter.
        curve_descent: `[frames, species]`, by the curve's value in each frame.
        curve_information: `[frames, species, species]`.
        cross_information: `[frames, species, lines]`.
        amplitudes: `[frames, species]` the posterior means.
    """

    cost: float
    line_descent: np.ndarray
    line_information: np.ndarray
    curve_descent: np.ndarray
    curve_information: np.ndarray
    cross_information: np.ndarray
    amplitudes: np.ndarray

    def normal_equations(self, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Descent and information by the temporal parameters and then the line parameters.

        `jacobian` is `[frames, species, temporal parameters]`.
        """
        frames, species, count = jacobian.shape
        flat = jacobian.reshape(frames * species, count).T
        size = count + len(self.line_descent)
        information = np.empty((size, size))
        information[:count, :count] = flat @ (self.curve_information @ jacobian).reshape(
            flat.T.shape
        )
        cross = flat @ self.cross_information.reshape(frames * species, size - count)
        information[:count, count:], information[count:, :count] = cross, cross.T
        information[count:, count:] = self.line_information
        return np.concatenate([flat @ self.curve_descent.ravel(), self.line_descent]), information


class Gram(NamedTuple):
    """All that a fit needs of a basis and the data: their inner products.

    Attributes:
        products: `[rows, rows]` of the basis with itself.
        projections: `[frames, rows]` of the data with the basis.
    """

    products: np.ndarray
    projections: np.ndarray
    owner: np.ndarray
    chain: np.ndarray

    @classmethod
    def of(cls, basis: Basis, data: np.ndarray) -> "Gram":
        """One pass over `data`, `[frames, points]` and C-ordered."""
        rows = basis.real_rows()
        return cls(rows @ rows.T, data.view(float) @ rows.T, basis.owner, basis.chain)

    @classmethod
    def of_packed(cls, basis: PackedBasis, data: np.ndarray) -> "Gram":
        """The same for complex data, at half the cost."""
        rows, sources, factors, owner, chain = basis
        adjoint, turn = rows.conj().T, factors.conj()
        products = (rows @ adjoint).take(sources, 0).take(sources, 1) * turn * factors[:, None]
        projections = (data @ adjoint).take(sources, 1) * turn
        return cls(products.real.copy(), projections.real.copy(), owner, chain)

    @classmethod
    def expected(cls, basis: Basis, amplitudes: np.ndarray) -> "Gram":
        """For data that are exactly `amplitudes` times the basis, as bounds assume."""
        rows = basis.real_rows()
        products = rows @ rows.T
        return cls(products, amplitudes @ products[: basis.species], basis.owner, basis.chain)

    @property
    def species(self) -> int:
        return len(self.products) - len(self.owner)

    @property
    def overlaps(self) -> np.ndarray:
        """`[species, species]` the inner products of the line shapes."""
        return self.products[: self.species, : self.species]

    def reduce(
        self, curves: np.ndarray, scatter: np.ndarray | None = None, noise_variance: float = 0.0
    ) -> Reduction:
        """Integrate out amplitudes that scatter about `curves`, `[frames, species]`.

        `scatter` is their variance divided by the noise variance. The likelihood's
        log-determinant is weighted by `noise_variance`, so 0 leaves it out.
        """
        cost, descent, information, curve_descent, curve_information, cross, amplitudes = _reduce(
            self.products,
            self.projections,
            self.owner,
            np.ascontiguousarray(curves),
            np.zeros(curves.shape) if scatter is None else np.ascontiguousarray(scatter),
            float(noise_variance),
        )
        frames, species, rows = cross.shape
        chain = self.chain
        cross = (cross.reshape(frames * species, rows) @ chain).reshape(frames, species, -1)
        return Reduction(
            cost,
            descent @ chain,
            chain.T @ information @ chain,
            curve_descent,
            curve_information,
            cross,
            amplitudes,
        )

    def project(self) -> Reduction:
        """Variable projection: every amplitude is free in every frame."""
        shape = (len(self.projections), self.species)
        return self.reduce(np.zeros(shape), np.tile(self._unlimited, (shape[0], 1)))

    def amplitude_sensitivity(self, projection: Reduction) -> np.ndarray:
        """`[frames, species, lines]` how the amplitudes of `project()` move with the lines."""
        return -self._unlimited[:, None] * projection.cross_information

    @property
    def _unlimited(self) -> np.ndarray:
        return _UNLIMITED / np.maximum(np.diag(self.overlaps), 1e-200)


@kernel
def _invert(matrix: np.ndarray, inverse: np.ndarray) -> float:
    """Invert `I + G Λ`, whose leading minors are positive, and return its log-determinant."""
    size, log_determinant = matrix.shape[0], 0.0
    for i in range(size):
        for k in range(size):
            inverse[i, k] = 1.0 if i == k else 0.0
    for i in range(size):
        pivot = matrix[i, i]
        log_determinant += np.log(pivot)
        for k in range(size):
            matrix[i, k] /= pivot
            inverse[i, k] /= pivot
        for other in range(size):
            factor = matrix[other, i]
            if other != i and factor != 0.0:
                for k in range(size):
                    matrix[other, k] -= factor * matrix[i, k]
                    inverse[other, k] -= factor * inverse[i, k]
    return log_determinant


@kernel
def _reduce(
    products: np.ndarray,
    projections: np.ndarray,
    owner: np.ndarray,
    curves: np.ndarray,
    scatter: np.ndarray,
    noise_variance: float,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of `Reduction`, by derivative row where that has them by line parameter."""
    frames, species = curves.shape
    rows = owner.size
    cost, descent, information = 0.0, np.zeros(rows), np.zeros((rows, rows))
    curve_descent, amplitudes = np.zeros((frames, species)), np.zeros((frames, species))
    curve_information = np.zeros((frames, species, species))
    cross = np.zeros((frames, species, rows))
    work, damping = np.zeros((species, species)), np.zeros((species, species))
    residual = np.zeros(species)
    for j in range(frames):
        for s in range(species):
            residual[s] = projections[j, s]
            for t in range(species):
                residual[s] -= products[s, t] * curves[j, t]
                work[s, t] = products[s, t] * scatter[j, t] + (1.0 if s == t else 0.0)
            cost -= curves[j, s] * (projections[j, s] + residual[s])
        cost += noise_variance * _invert(work, damping)
        for s in range(species):
            for t in range(species):
                curve_descent[j, s] += damping[s, t] * residual[t]
                for u in range(species):
                    curve_information[j, s, u] += damping[s, t] * products[t, u]
            shift = scatter[j, s] * curve_descent[j, s]
            amplitudes[j, s] = curves[j, s] + shift
            cost -= shift * residual[s]
        for r in range(rows):
            size, along = amplitudes[j, owner[r]], projections[j, species + r]
            for s in range(species):
                along -= amplitudes[j, s] * products[s, species + r]
                damped = 0.0
                for t in range(species):
                    damped += damping[s, t] * products[t, species + r]
                cross[j, s, r] = size * damped
                if s == owner[r]:
                    descent[r] -= noise_variance * scatter[j, s] * damped
            descent[r] += size * along
        for r in range(rows):
            size = amplitudes[j, owner[r]]
            for q in range(rows):
                information[r, q] += (
                    size * amplitudes[j, owner[q]] * products[species + r, species + q]
                )
            for s in range(species):
                factor = size * products[s, species + r] * scatter[j, s]
                if factor != 0.0:
                    for q in range(rows):
                        information[r, q] -= factor * cross[j, s, q]
    return cost, descent, information, curve_descent, curve_information, cross, amplitudes
