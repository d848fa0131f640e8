"""What a spectral model is: the FID of each species at unit amplitude, and its derivatives."""

from __future__ import annotations

from collections.abc import Callable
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
        sets_at: If `rows` has a first axis over echo times: which of those serves each frame.
    """

    rows: np.ndarray
    species_index: np.ndarray
    parameter_jacobian: np.ndarray
    sets_at: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def species(self) -> int:
        return self.rows.shape[-2] - len(self.species_index)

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
    """What estimators, bounds and plots need of lines or of a basis set."""

    species: tuple[str, ...]
    parameters: ParameterSet
    points: int
    sweep_width_hz: float

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the lines."""

    @property
    def species_of_line(self) -> np.ndarray:
        """`[lines]` the index of each one's species."""

    @property
    def frequencies_hz(self) -> np.ndarray:
        """`[lines]`."""

    @property
    def widths_hz(self) -> np.ndarray:
        """`[lines]` full widths at half maximum."""

    @property
    def has_envelope(self) -> bool: ...

    def shapes(self, axis: np.ndarray | None = None) -> np.ndarray:
        """`[species, points]` FIDs at unit amplitude, or one such for each frame of `axis`."""

    def basis(self) -> Basis:
        """The same with their derivatives, for bounds."""

    def stationary(self) -> Self:
        """What an `Experiment` keeps of a fitted model."""

    def with_parameters(self, parameters: ParameterSet) -> Self: ...

    def at(self, free_values: np.ndarray) -> Self:
        """The same model with the free parameters moved."""
