"""Normal equations of a series from small Gram matrices. No Jacobian is ever formed.

Frame `j` is `a_j Φ + noise`, with `a_j` scattered about a curve `m_j`. One kernel integrates the
`a_j` out, for any scatter: none is the joint fit, and an unlimited one is variable projection.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import zherk

from nmrdash.jit import kernel, vector_kernel
from nmrdash.models.spectral import Basis, FactoredBasis

# A variance this many times an amplitude's own error leaves it free, and yet keeps two
# coincident lines from making the equations singular.
UNLIMITED = 1e11
# From this many atoms up it pays to compute only half of their Hermitian products.
_MANY_ATOMS = 16
BY_PARAMETER = np.zeros((0, 0))
"""The `parameter_jacobian` of a `Reduction` that is by free parameter, and summed over frames."""


class Reduction(NamedTuple):
    """The least-squares problem that is left when the amplitudes are integrated out.

    A score is `Jᵀr` and an information is `JᵀJ`, neither divided by the noise variance.

    Attributes:
        costs: `[frames]` the squared residual and penalty, less the squared norm of the data.
        row_scores, row_information: `[frames, derivatives]` and `[frames, derivatives,
            derivatives]`, by the derivative rows of the basis.
        curve_score: `[frames, species]`, by the curve's value in each frame.
        curve_information: `[frames, species, species]`.
        cross_information: `[frames, species, free line parameters]`.
        amplitudes: `[frames, species]` the posterior means.
    """

    costs: np.ndarray
    row_scores: np.ndarray
    row_information: np.ndarray
    curve_score: np.ndarray
    curve_information: np.ndarray
    cross_information: np.ndarray
    amplitudes: np.ndarray
    parameter_jacobian: np.ndarray

    @property
    def cost(self) -> float:
        return float(self.costs.sum())

    def frame_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's score and information by the free line parameters."""
        jacobian = self.parameter_jacobian
        scores = (self.row_scores[:, None] @ jacobian)[:, 0]
        return scores, jacobian.mT @ self.row_information @ jacobian

    def line_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """The same for all frames together."""
        jacobian = self.parameter_jacobian
        if jacobian is BY_PARAMETER:
            return self.row_scores[0], self.row_information[0]
        if jacobian.ndim == 3:
            scores, information = self.frame_equations()
            return scores.sum(axis=0), information.sum(axis=0)
        information = jacobian.T @ self.row_information.sum(axis=0) @ jacobian
        return self.row_scores.sum(axis=0) @ jacobian, information

    def normal_equations(self, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Score and information by the temporal parameters and then the line parameters.

        `jacobian` is `[frames, species, temporal parameters]`.
        """
        frames, species, count = jacobian.shape
        flat = jacobian.reshape(frames * species, count).T
        line_score, line_information = self.line_equations()
        size = count + len(line_score)
        information = np.empty((size, size))
        weighted = self.curve_information @ jacobian
        information[:count, :count] = flat @ weighted.reshape(flat.T.shape)
        cross = flat @ self.cross_information.reshape(frames * species, size - count)
        information[:count, count:], information[count:, :count] = cross, cross.T
        information[count:, count:] = line_information
        return np.concatenate([flat @ self.curve_score.ravel(), line_score]), information


class Gram(NamedTuple):
    """All that a fit needs of a basis and the data: their inner products.

    Attributes:
        products: `[frames or 1, rows, rows]` of the basis with itself.
        projections: `[frames, rows]` of the data with the basis.
    """

    products: np.ndarray
    projections: np.ndarray
    species_index: np.ndarray
    parameter_jacobian: np.ndarray

    @classmethod
    def of(cls, basis: Basis, data: np.ndarray) -> "Gram":
        """One pass over `data`, `[frames, points]` and C-ordered."""
        rows = basis.real_rows()
        return cls((rows @ rows.T)[None], data.view(float) @ rows.T, *basis[1:3])

    @classmethod
    def of_factored(cls, basis: FactoredBasis, data: np.ndarray) -> "Gram":
        """The same from the atoms. A basis for several sets of values has one for each frame."""
        atoms, interpolation = basis.atoms, basis.interpolation
        flat = atoms.reshape(*atoms.shape[:-4], -1, atoms.shape[-1])
        adjoint = flat.conj().mT
        if flat.ndim == 2 and len(flat) > _MANY_ATOMS:
            upper = zherk(1.0, flat.T, trans=2).conj()
            products = upper + np.triu(upper, 1).conj().T
        else:
            products = flat @ adjoint
        projections = data @ adjoint if flat.ndim == 2 else (data[:, None] @ adjoint)[:, 0]
        if interpolation is not None:
            products, projections = _interpolated(products, projections, interpolation)
        return cls._mixed(basis, products, projections)

    @classmethod
    def of_waves(cls, basis: FactoredBasis, data: np.ndarray, dwell_s: float) -> "Gram":
        """The same for one set of values a frame, with the atoms' powers of time left implicit."""
        waves = np.ascontiguousarray(basis.atoms[:, :, 0, 0]).view(float)
        return cls._mixed(
            basis, *_moments(waves, data.view(float), basis.mixing.shape[-1], dwell_s)
        )

    @classmethod
    def _mixed(cls, basis: FactoredBasis, products: np.ndarray, projections: np.ndarray) -> "Gram":
        """From the complex inner products of the atoms."""
        mixing = basis.mixing.reshape(*basis.mixing.shape[:-2], -1)
        back = mixing.conj().mT
        products = (mixing @ products @ back).real
        projections = projections @ back if back.ndim == 2 else (projections[:, None] @ back)[:, 0]
        return cls(
            np.ascontiguousarray(products).reshape(-1, *products.shape[-2:]),
            projections.real.copy(),
            basis.species_index,
            basis.parameter_jacobian,
        )

    @classmethod
    def expected(cls, basis: Basis, amplitudes: np.ndarray) -> "Gram":
        """For data that are exactly `amplitudes` times the basis, as bounds assume."""
        rows = basis.real_rows()
        products = rows @ rows.T
        return cls(products[None], amplitudes @ products[: basis.species], *basis[1:3])

    def weighted(self, weights: np.ndarray) -> "Gram":
        """With each frame's noise variance divided by its weight, `[frames]`."""
        return self._replace(
            products=self.products * weights[:, None, None],
            projections=self.projections * weights[:, None],
        )

    @property
    def species(self) -> int:
        return self.products.shape[1] - len(self.species_index)

    @property
    def overlaps(self) -> np.ndarray:
        """`[frames or 1, species, species]` the inner products of the line shapes."""
        return self.products[:, : self.species, : self.species]

    def reduce(
        self, curves: np.ndarray, scatter: np.ndarray | None = None, noise_variance: float = 0.0
    ) -> Reduction:
        """Integrate out amplitudes that scatter about `curves`, `[frames, species]`.

        `scatter` is their variance divided by the noise variance. The likelihood's
        log-determinant is weighted by `noise_variance`, so 0 leaves it out.
        """
        *first, cross, amplitudes = _reduce(
            self.products,
            self.projections,
            self.species_index,
            np.ascontiguousarray(curves),
            np.zeros(curves.shape) if scatter is None else np.ascontiguousarray(scatter),
            float(noise_variance),
        )
        jacobian = self.parameter_jacobian
        if jacobian.ndim == 2:
            flat = cross.reshape(curves.size, len(jacobian)) @ jacobian
            cross = flat.reshape(*curves.shape, jacobian.shape[1])
        else:
            cross = cross @ jacobian
        return Reduction._make((*first, cross, amplitudes, jacobian))

    def project(self) -> Reduction:
        """Variable projection: every amplitude is free in every frame."""
        curves = np.zeros((len(self.projections), self.species))
        return self.reduce(curves, curves + self._unlimited)

    def amplitude_sensitivity(self, projection: Reduction) -> np.ndarray:
        """`[frames, species, lines]` how the amplitudes of `project()` move with the lines."""
        return -self._unlimited[..., None] * projection.cross_information

    @property
    def _unlimited(self) -> np.ndarray:
        return UNLIMITED / np.maximum(self.overlaps.diagonal(axis1=1, axis2=2), 1e-200)


def _interpolated(
    products: np.ndarray, projections: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's own inner products, from those of the nodes. See `FactoredBasis`."""
    frames, groups, nodes = weights.shape
    atoms = len(products) // (groups * nodes)
    by_pair = products.reshape(groups, nodes, atoms, groups, nodes, atoms).transpose(
        0, 3, 1, 4, 2, 5
    )
    own = weights.transpose(1, 0, 2)
    pairs = own[:, None, :, :, None] * own.conj()[None, :, :, None, :]
    mixed = pairs.reshape(groups, groups, frames, -1) @ by_pair.reshape(
        groups, groups, nodes**2, -1
    )
    mixed = mixed.reshape(groups, groups, frames, atoms, atoms).transpose(2, 0, 3, 1, 4)
    seen = weights.conj()[:, :, None] @ projections.reshape(frames, groups, nodes, atoms)
    return mixed.reshape(frames, groups * atoms, -1), seen.reshape(frames, -1)


@vector_kernel
def _moments(
    waves: np.ndarray, data: np.ndarray, powers: int, dwell: float
) -> tuple[np.ndarray, np.ndarray]:
    """Inner products of `tᵖ wave`, for p up to 2, with each other and with each frame's data.

    `waves` `[frames, lines, 2 points]` and `data` hold complex numbers as pairs of reals.
    """
    frames, lines, points = len(waves), waves.shape[1], waves.shape[2] // 2
    products = np.empty((frames, lines, powers, lines, powers), np.complex128)
    projections = np.empty((frames, lines, powers), np.complex128)
    real, imag = np.empty((lines + 1, points)), np.empty((lines + 1, points))
    times, sums = dwell * np.arange(points), np.zeros(5, np.complex128)
    for j in range(frames):
        for i in range(lines + 1):
            pairs, x, y = waves[j, i] if i < lines else data[j], real[i], imag[i]
            for n in range(points):
                x[n], y[n] = pairs[2 * n], pairs[2 * n + 1]
            for k in range(min(i + 1, lines)):
                u, v = real[k], imag[k]
                for first in range(0, 2 * powers - 1, 3):
                    a0 = a1 = a2 = b0 = b1 = b2 = 0.0
                    for n in range(points):
                        t = times[n]
                        lead = t * t * t if first else 1.0
                        a, b = (
                            lead * (x[n] * u[n] + y[n] * v[n]),
                            lead * (y[n] * u[n] - x[n] * v[n]),
                        )
                        a0, a1, a2 = a0 + a, a1 + a * t, a2 + a * t * t
                        b0, b1, b2 = b0 + b, b1 + b * t, b2 + b * t * t
                    sums[first], sums[first + 1] = complex(a0, b0), complex(a1, b1)
                    if not first:
                        sums[2] = complex(a2, b2)
                for p in range(powers):
                    if i == lines:
                        projections[j, k, p] = sums[p]
                    for q in range(powers if i < lines else 0):
                        products[j, i, p, k, q] = sums[p + q]
                        products[j, k, q, i, p] = np.conj(sums[p + q])
    size = lines * powers
    return products.reshape(frames, size, size), projections.reshape(frames, size)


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
    all_products: np.ndarray,
    projections: np.ndarray,
    species_index: np.ndarray,
    curves: np.ndarray,
    scatter: np.ndarray,
    noise_variance: float,
) -> tuple[np.ndarray, ...]:
    """The fields of `Reduction`, with the cross information by derivative row."""
    frames, species = curves.shape
    rows = species_index.size
    costs, scores = np.zeros(frames), np.zeros((frames, rows))
    information = np.empty((frames, rows, rows))
    curve_score, amplitudes = np.zeros((frames, species)), np.zeros((frames, species))
    curve_information = np.zeros((frames, species, species))
    cross = np.zeros((frames, species, rows))
    work, damping = np.zeros((species, species)), np.zeros((species, species))
    residual, sizes = np.zeros(species), np.zeros(rows)
    for j in range(frames):
        products = all_products[min(j, len(all_products) - 1)]
        for s in range(species):
            residual[s] = projections[j, s]
            for t in range(species):
                residual[s] -= products[s, t] * curves[j, t]
                work[s, t] = products[s, t] * scatter[j, t] + (1.0 if s == t else 0.0)
            costs[j] -= curves[j, s] * (projections[j, s] + residual[s])
        costs[j] += noise_variance * _invert(work, damping)
        for s in range(species):
            for t in range(species):
                curve_score[j, s] += damping[s, t] * residual[t]
                for u in range(species):
                    curve_information[j, s, u] += damping[s, t] * products[t, u]
            shift = scatter[j, s] * curve_score[j, s]
            amplitudes[j, s] = curves[j, s] + shift
            costs[j] -= shift * residual[s]
        for r in range(rows):
            sizes[r], along = amplitudes[j, species_index[r]], projections[j, species + r]
            for s in range(species):
                along -= amplitudes[j, s] * products[s, species + r]
                damped = 0.0
                for t in range(species):
                    damped += damping[s, t] * products[t, species + r]
                cross[j, s, r] = sizes[r] * damped
                if s == species_index[r]:
                    scores[j, r] -= noise_variance * scatter[j, s] * damped
            scores[j, r] += sizes[r] * along
        for r in range(rows):
            for q in range(rows):
                information[j, r, q] = sizes[r] * sizes[q] * products[species + r, species + q]
            for s in range(species):
                factor = sizes[r] * products[s, species + r] * scatter[j, s]
                if factor != 0.0:
                    for q in range(rows):
                        information[j, r, q] -= factor * cross[j, s, q]
    return costs, scores, information, curve_score, curve_information, cross, amplitudes
