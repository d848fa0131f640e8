"""Fisher information in square-root form, for many experiments at once.

A root is any `Z` with `ZᵀZ` the information. It has half the digits of conditioning, which close
lines need: two Gaussians a fiftieth of a width apart leave nothing of `JᵀJ`. Leading axes of every
array (`...`) run over experiments, and broadcast.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nmrdash.estimation.covariance import TAKES_PART
from nmrdash.models.spectral import Basis

# Singular values of unit columns. Above `_RESOLVED` rounding costs them less than 0.01%.
_RESOLVED = 1e-11
# Below `_WEAK` a direction counts as open, even if its strength can still be computed.
_WEAK = 1e-7
# A species takes part in an unresolved direction from this squared component up.
_SHARED = 1e-6
# A variance is given if rounding may change it by less than this share.
_MOST_DOUBT = 1e-4
# From this eigenvalue of their correlations up, rows may be squared with no loss.
_WELL_CONDITIONED = 1e-6


class Shapes(NamedTuple):
    """A `Basis` in coordinates of its own, which no longer grow with the number of points.

    Attributes:
        triangle: `[..., rows, rows]` upper triangular, with one column for each row of the basis.
        sets_at: As in `Basis`. The last of the leading axes is then over echo times.
        sets: `[frames]` what it gives for the frames at hand.
    """

    triangle: np.ndarray
    species_index: np.ndarray
    parameter_jacobian: np.ndarray
    sets_at: Callable[[np.ndarray], np.ndarray] | None = None
    sets: np.ndarray | None = None

    def along(self, axis: np.ndarray) -> "Shapes":
        """For frames at these values of the axis."""
        return self if self.sets_at is None else self._replace(sets=self.sets_at(axis))

    @classmethod
    def of(cls, basis: Basis) -> "Shapes":
        rows = basis.real_rows()
        products = rows @ rows.swapaxes(-1, -2)
        size = np.sqrt(np.einsum("...ii->...i", products)) + 1e-150
        if (
            np.linalg.eigvalsh(products / size[..., None] / size[..., None, :]).min()
            > _WELL_CONDITIONED
        ):
            triangle = np.linalg.cholesky(products).swapaxes(-1, -2)
        else:
            triangle = _triangle(rows.swapaxes(-1, -2))
        return cls(triangle, *basis[1:])

    @property
    def species(self) -> int:
        return self.triangle.shape[-1] - len(self.species_index)


class FrameRoots(NamedTuple):
    """What each frame tells, at unit noise.

    Frame `j` has the root `[[curve_j @ jacobian_j, cross_j], [0, line_j]]`, by temporal and then
    by line parameters.

    Attributes:
        curve: `[..., frames, species, species]`.
        cross: `[..., frames, species, line parameters]`.
        line: `[..., frames, derivatives, line parameters]`.
    """

    curve: np.ndarray
    cross: np.ndarray
    line: np.ndarray

    def by_frame(self, jacobian: np.ndarray) -> np.ndarray:
        """`[..., frames, rows, parameters]` for `jacobian` `[..., frames, species, temporal]`."""
        temporal = self.curve @ jacobian
        *leading, species, count = temporal.shape
        derivatives, lines = self.line.shape[-2:]
        root = np.zeros((*leading, species + derivatives, count + lines))
        root[..., :species, :count] = temporal
        root[..., :species, count:] = self.cross
        root[..., species:, count:] = self.line
        return root

    def stacked(self, jacobian: np.ndarray) -> np.ndarray:
        """`[..., rows, parameters]` the root of all frames together."""
        temporal = _join_frames(self.curve @ jacobian)
        *leading, rows, count = temporal.shape
        lines = self.line.shape[-1]
        root = np.zeros((*leading, rows + lines, count + lines))
        root[..., :rows, :count] = temporal
        if lines:
            root[..., :rows, count:] = _join_frames(self.cross)
            root[..., rows:, count:] = _triangle(_join_frames(self.line))
        return root


def frame_roots(
    shapes: Shapes, amplitudes: np.ndarray, approach: str, scatter: np.ndarray | None = None
) -> FrameRoots:
    """The roots for amplitudes `[..., frames, species]`, with line shapes shared (2d) or not (1d).

    `scatter` is the amplitudes' variance over the noise variance, in the same shape.
    """
    species, sets = shapes.species, shapes.sets
    if approach == "2d":
        triangle = (
            shapes.triangle[..., None, :, :] if sets is None else shapes.triangle[..., sets, :, :]
        )
        curve = triangle[..., :species, :species]
        moved = triangle[..., species:] @ (
            amplitudes[..., shapes.species_index, None] * shapes.parameter_jacobian
        )
        cross, line = moved[..., :species, :], moved[..., species:, :]
    else:
        if sets is None:
            curve = _triangle(_remainder(shapes, amplitudes))
        else:  # Each frame is an experiment of its own.
            own = shapes._replace(triangle=shapes.triangle[..., sets, :, :])
            curve = _triangle(_remainder(own, amplitudes[..., None, :]))[..., 0, :, :]
        cross, line = np.zeros((1, species, 0)), np.zeros((1, 0, 0))
    if scatter is not None:
        noise = np.eye(species) + (curve * scatter[..., None, :]) @ curve.swapaxes(-1, -2)
        whitening = np.linalg.inv(np.linalg.cholesky(noise))
        curve, cross = whitening @ curve, whitening @ cross
    return FrameRoots(curve, cross, line)


def _remainder(shapes: Shapes, amplitudes: np.ndarray) -> np.ndarray:
    """`[..., frames or 1, rows, species]` what no change of line parameters can imitate."""
    species = shapes.species
    lines, derivatives = shapes.triangle[..., :species], shapes.triangle[..., species:]
    touched = (shapes.species_index == np.arange(species)[:, None]) @ (
        shapes.parameter_jacobian != 0
    )
    own = touched.sum(axis=0) == 1
    # A parameter of one species points the same way in every frame, whatever its amplitude.
    columns = _unit(
        np.concatenate([lines, derivatives @ shapes.parameter_jacobian[:, own]], axis=-1)
    )
    members = np.concatenate([np.eye(species), touched[:, own]], axis=1)
    taken = np.ones(columns[..., 0, :].shape)
    taken[..., :species] = _unresolved(columns, members)
    left, strength, _ = np.linalg.svd(columns * taken[..., None, :], full_matrices=False)
    left = left * (strength > 1e-14)[..., None, :]
    remainder = (lines - left @ (left.swapaxes(-1, -2) @ lines))[..., None, :, :]
    if not own.all():
        # A line at zero amplitude has the limit of a faint one: its shape is still unknown.
        sizes = np.where(np.abs(amplitudes) > 1e-100, amplitudes, 1e-100)[
            ..., shapes.species_index, None
        ]
        shared = _unit(derivatives[..., None, :, :] @ (sizes * shapes.parameter_jacobian[:, ~own]))
        shared = shared - left[..., None, :, :] @ (left.swapaxes(-1, -2)[..., None, :, :] @ shared)
        for position in range(shared.shape[-1]):
            column = shared[..., position, None]
            column = _unit(column) * (_norms(column) > _RESOLVED)
            shared = shared - column * np.sum(column * shared, axis=-2, keepdims=True)
            remainder = remainder - column * np.sum(column * remainder, axis=-2, keepdims=True)
    return remainder * (_norms(remainder) > _RESOLVED * _norms(lines)[..., None, :, :])


def _unresolved(columns: np.ndarray, members: np.ndarray) -> np.ndarray:
    """`[..., species]` the species that one spectrum cannot tell from another one."""
    _, strength, right = np.linalg.svd(_triangle(columns))
    shares = (right**2 * (strength < _RESOLVED)[..., None]) @ members.T > _SHARED
    return np.any(shares & (shares.sum(axis=-1, keepdims=True) > 1), axis=-2)


class Inverse(NamedTuple):
    """The inverse of `ZᵀZ`.

    Attributes:
        factor: `[..., parameters, parameters]`; the covariance is `factor @ factorᵀ`.
        open_directions: `[..., parameters, parameters]`. Each column that is not zero is a change,
            in units of each parameter's own information, that leaves the model as it is.
        identifiable: `[..., parameters]` false where the variance is unbounded, or where rounding
            could have changed it.
    """

    factor: np.ndarray
    open_directions: np.ndarray
    identifiable: np.ndarray

    @property
    def sd(self) -> np.ndarray:
        """`[..., parameters]`; infinite where not identifiable."""
        return np.where(self.identifiable, np.sqrt(np.sum(self.factor**2, axis=-1)), np.inf)


def invert_root(root: np.ndarray) -> Inverse:
    """Invert the information of a root `[..., rows, parameters]`, whatever their units."""
    root = np.where(np.isfinite(root).all(axis=(-1, -2), keepdims=True), root, 0.0)
    triangle = _triangle(root)
    _, strength, right = np.linalg.svd(_unit(triangle))
    directions, strength = right.swapaxes(-1, -2), strength[..., None, :]
    spread = directions / np.maximum(strength, _RESOLVED)
    doubt = np.sum(spread**2 * (strength < _RESOLVED), axis=-1)
    open_directions = directions * (strength < _WEAK)
    identifiable = doubt < _MOST_DOUBT * np.sum(spread**2, axis=-1)
    identifiable &= np.sum(open_directions**2, axis=-1) < TAKES_PART
    factor = spread / np.maximum(_norms(triangle), 1e-120).swapaxes(-1, -2)
    return Inverse(factor, open_directions, identifiable)


def _triangle(matrix: np.ndarray) -> np.ndarray:
    """The square `R` of a QR decomposition."""
    *leading, rows, columns = matrix.shape
    if rows < columns:
        matrix = np.concatenate([matrix, np.zeros((*leading, columns - rows, columns))], axis=-2)
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _join_frames(array: np.ndarray) -> np.ndarray:
    *leading, frames, rows, columns = array.shape
    return array.reshape(*leading, frames * rows, columns)


def _norms(columns: np.ndarray) -> np.ndarray:
    return np.sqrt(np.sum(columns**2, axis=-2, keepdims=True))


def _unit(columns: np.ndarray) -> np.ndarray:
    norms = _norms(columns)
    return columns / np.where(norms > 1e-120, norms, np.inf)
