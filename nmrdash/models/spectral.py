"""What a spectral model is: the FID of each species at unit amplitude, and its derivatives."""

from __future__ import annotations

from typing import NamedTuple, Protocol, Self

import numpy as np

from nmrdash.models.parameters import ParameterSet


class Basis(NamedTuple):
    """The point vectors from which a model and all its derivatives are built.

    Attributes:
        rows: `[species + derivatives, points]`, real or complex; first one row per species.
        species_index: `[derivatives]` the species whose row each further row is a derivative of.
        parameter_jacobian: `[derivatives, free parameters]` what each of those rows adds to the
            derivative by each free parameter.
    """

    rows: np.ndarray
    species_index: np.ndarray
    parameter_jacobian: np.ndarray

    @property
    def species(self) -> int:
        return len(self.rows) - len(self.species_index)

    def real_rows(self) -> np.ndarray:
        """The rows with real and imaginary parts side by side, for real inner products."""
        return np.ascontiguousarray(self.rows).view(float)


class FactoredBasis(NamedTuple):
    """A `Basis` whose rows are complex combinations of fewer vectors, and may differ by frame.

    The atoms come in groups, such as one for each line. Frame `j` has the rows
    `mixing @ (interpolation[j] @ atoms)`, the inner product taken within each group.

    Attributes:
        atoms: `[groups, nodes, atoms of a group, points]`.
        mixing: `[rows, groups, atoms of a group]`.
        parameter_jacobian: As in `Basis`, or with a first axis over the frames.
        interpolation: `[frames, groups, nodes]`; `None` if all frames share the one node.

    For several sets of values at once, `atoms` and `mixing` have a first axis over the sets.
    """

    atoms: np.ndarray
    mixing: np.ndarray
    species_index: np.ndarray
    parameter_jacobian: np.ndarray
    interpolation: np.ndarray | None = None

    @property
    def flat_atoms(self) -> np.ndarray:
        """`[all atoms, points]`."""
        return self.atoms.reshape(-1, self.atoms.shape[-1])

    def rows(self) -> np.ndarray:
        """`[rows, points]` of a basis that all frames share."""
        return self.mixing.reshape(len(self.mixing), -1) @ self.flat_atoms

    def weights(self, amplitudes: np.ndarray) -> np.ndarray:
        """`[frames, all atoms]` the model as a combination of atoms, for `[frames, species]`."""
        species = self.mixing[: amplitudes.shape[1]]
        weights = (amplitudes @ species.reshape(len(species), -1)).reshape(-1, *species.shape[1:])
        if self.interpolation is not None:
            weights = weights[:, :, None, :] * self.interpolation[..., None]
        return weights.reshape(len(amplitudes), -1)


class SpectralModel(Protocol):
    """What the estimators need of lines, templates or a basis set."""

    species: tuple[str, ...]
    parameters: ParameterSet
    points: int
    sweep_width_hz: float

    def factored_basis(
        self, free_values: np.ndarray | None = None, derivatives: bool = True
    ) -> FactoredBasis:
        """The species' FIDs and their derivatives, at these values or at the model's own."""

    def at(self, free_values: np.ndarray) -> Self:
        """The same model with the free parameters moved."""
