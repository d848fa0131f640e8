"""Line shapes shared by all frames, with every amplitude free: variable projection."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import fft

from nmrdash.estimation.filters import decompose
from nmrdash.estimation.gram import Gram, Reduction
from nmrdash.estimation.objective import Objective, prior
from nmrdash.estimation.series.fit_region import FitRegion
from nmrdash.estimation.series.residuals import is_white, residual_sums
from nmrdash.estimation.solver import Evaluation
from nmrdash.models.lines import LineModel
from nmrdash.models.spectral import FactoredBasis
from nmrdash.signal.noise import column_power, noise_floor
from nmrdash.signal.significance import MODEL_FALSE_ALARM, chi2_limit

# The Gram form subtracts from the data's energy, and so resolves only this share of it.
_ROUNDING = 1e-14
# A term must explain this share of a misfit; at a high SNR any term is significant.
_RELEVANT_SHARE = 0.03
# Late residuals hold no misfit if their variance is this close to the first estimate of the noise.
_AS_FIRST_ESTIMATED = 0.05


@dataclass(frozen=True, eq=False)
class Observation:
    """FIDs `[frames, points]` with white noise, and the region in which they are fitted.

    Attributes:
        weights: `[frames]` the inverse of each frame's relative noise variance, if they differ.
    """

    fids: np.ndarray
    region: FitRegion
    weights: np.ndarray | None = None

    @cached_property
    def data(self) -> np.ndarray:
        return self.region(self.fids)

    @cached_property
    def energy(self) -> float:
        return float(np.vdot(self.data, self.data).real)

    @property
    def rounding(self) -> float:
        """A change of cost so small that the Gram form cannot resolve it."""
        return _ROUNDING * self.energy

    def basis(
        self, lines: Any, free_values: np.ndarray | None = None, derivatives: bool = True
    ) -> FactoredBasis:
        basis = lines.factored_basis(free_values, derivatives)
        return basis._replace(atoms=self.region(basis.atoms))

    def gram(self, lines: Any, free_values: np.ndarray | None = None) -> Gram:
        gram = Gram.of_factored(self.basis(lines, free_values), self.data)
        return gram if self.weights is None else gram.weighted(self.weights)

    def fitted(self, lines: Any, amplitudes: np.ndarray, frames: Any = slice(None)) -> np.ndarray:
        """The model in the region, for some `frames` of `[frames, species]` amplitudes."""
        basis = self.basis(lines, derivatives=False)
        return basis.weights(amplitudes)[frames] @ basis.flat_atoms

    def residuals(self, lines: Any, amplitudes: np.ndarray) -> np.ndarray:
        fitted = self.fitted(lines, amplitudes)
        return np.subtract(self.data, fitted, out=fitted)

    def reweighted(self, factors: np.ndarray) -> Self:
        weights = factors if self.weights is None else factors * self.weights
        return dataclasses.replace(self, weights=weights)


@dataclass(frozen=True, eq=False)
class LineFit:
    """Line shapes, and the amplitudes that least squares gives with them.

    Attributes:
        known_variance: The noise variance, where these residuals cannot give it.
    """

    observation: Observation
    lines: LineModel
    gram: Gram
    reduction: Reduction
    converged: bool
    known_variance: float | None = None

    @classmethod
    def at(
        cls, observation: Observation, lines: LineModel, noise_variance: float | None = None
    ) -> LineFit:
        """The amplitudes for these lines as they are."""
        gram = observation.gram(lines)
        return cls(observation, lines, gram, gram.project(), True, noise_variance)

    @property
    def amplitudes(self) -> np.ndarray:
        return self.reduction.amplitudes

    @cached_property
    def shapes(self) -> FactoredBasis:
        """The lines in the fitted region, without their derivatives."""
        return self.observation.basis(self.lines, derivatives=False)

    @cached_property
    def residuals(self) -> np.ndarray:
        return self._residuals_at(self.amplitudes)

    def _residuals_at(self, amplitudes: np.ndarray) -> np.ndarray:
        fitted = self.shapes.weights(amplitudes) @ self.shapes.flat_atoms
        return np.subtract(self.observation.data, fitted, out=fitted)

    def pooled_residuals(self, weights: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """Real `[rows, frames]` weights times the residuals that these amplitudes leave."""
        fitted = weights @ self.shapes.weights(amplitudes) @ self.shapes.flat_atoms
        return (weights @ self.observation.data.view(float)).view(complex) - fitted

    @cached_property
    def is_white(self) -> bool:
        return self.is_exact or is_white(*self._sums)

    def leaves_white(self, amplitudes: np.ndarray) -> bool:
        """Whether the lines leave white residuals at these amplitudes."""
        return is_white(*self._residual_sums(amplitudes))

    @cached_property
    def _sums(self) -> tuple[np.ndarray, int, np.ndarray]:
        return self._residual_sums(self.amplitudes)

    def _residual_sums(self, amplitudes: np.ndarray) -> tuple[np.ndarray, int, np.ndarray]:
        frames, seen = len(amplitudes), self.observation
        courses = np.linalg.qr(np.column_stack([amplitudes, np.ones(frames)]))[0].T
        if self.shapes.interpolation is None:
            power, pooled = residual_sums(seen.data, amplitudes, self.shapes.rows(), courses)
        else:
            residuals = self._residuals_at(amplitudes)
            power, pooled = column_power(residuals), (courses @ residuals.view(float)).view(complex)
        return power, frames, pooled

    @cached_property
    def noise_variance(self) -> float:
        """The variance of the random part of the residuals.

        A line shape that is slightly wrong leaves a pattern of low rank, and mostly early in the
        FID. It does not move the amplitudes at random, so it does not count as noise.
        """
        if self.known_variance is not None:
            return self.known_variance
        if self.is_white:
            return self.residual_variance
        region, (power, frames, _) = self.observation.region, self._sums
        if region.bins is None and region.damped is None:
            late = float(power[len(power) // 2 :].mean()) / (2 * frames)
            if abs(late - region.noise_sd**2) < _AS_FIRST_ESTIMATED * late:
                return min(late, self.residual_variance)
        residuals = self.residuals
        in_time = residuals if region.bins is None else fft.ifft(residuals, norm="ortho")
        variance = noise_floor(np.abs(in_time.ravel()) ** 2, 0.5) / 2
        if len(residuals) >= 4:
            variance = min(variance, decompose(residuals).choose_rank().noise_sd ** 2)
        share = (region.values - len(self.lines.species)) / (2 * residuals.shape[1])
        least = max(region.noise_sd**2 / 2, self.observation.rounding)
        return float(min(max(variance / share, least), self.residual_variance))

    @cached_property
    def squares(self) -> float:
        """The sum of the squared residuals."""
        seen = self.observation
        squares = seen.energy + self.reduction.cost
        if seen.weights is not None or squares < _ROUNDING**0.5 * seen.energy:
            return float(np.vdot(self.residuals, self.residuals).real)
        return squares

    @property
    def spare(self) -> int:
        """The degrees of freedom of the residuals."""
        each = self.observation.region.values - len(self.lines.species)
        return max(len(self.amplitudes) * each - len(self.lines.parameters.free), 1)

    @cached_property
    def residual_variance(self) -> float:
        """The noise and the misfit together, against which the line model is judged."""
        return max(self.squares / self.spare, self.observation.rounding)

    @property
    def misfit_share(self) -> float:
        """The energy of the residuals beyond the noise, over that of the fitted lines."""
        return (self.squares - self.spare * self.noise_variance) / (1e-300 - self.reduction.cost)

    @property
    def is_exact(self) -> bool:
        """Whether the data have next to no noise, so that tests against the noise mean nothing."""
        return self.residual_variance <= self.observation.rounding

    @cached_property
    def precision(self) -> np.ndarray:
        """`[frames, species, species]` of the amplitudes, with the line shapes taken as known."""
        shape = (*self.amplitudes.shape, len(self.lines.species))
        return np.ascontiguousarray(
            np.broadcast_to(self.gram.overlaps / self.noise_variance, shape)
        )

    @cached_property
    def amplitude_covariance(self) -> np.ndarray:
        """`[frames or 1, species, species]`; huge for species that cannot be told apart."""
        overlaps = self.gram.overlaps
        ridge = 1e-12 * overlaps * np.eye(overlaps.shape[1]) + 1e-200 * np.eye(overlaps.shape[1])
        return self.noise_variance * np.linalg.inv(overlaps + ridge)

    @property
    def amplitude_stderr(self) -> np.ndarray:
        """`[frames, species]`."""
        variance = self.amplitude_covariance.diagonal(axis1=1, axis2=2)
        return np.broadcast_to(np.sqrt(np.abs(variance)), self.amplitudes.shape)

    def threshold(self, parameters: int, tests: int = 1) -> float:
        """The gain in cost beyond which that many further parameters are needed.

        The false-alarm rate is `MODEL_FALSE_ALARM` for all of that many `tests` together.
        """
        chance = chi2_limit(parameters, MODEL_FALSE_ALARM / tests) * self.residual_variance
        misfit = self.spare * (self.residual_variance - self.noise_variance)
        return max(chance, _RELEVANT_SHARE * misfit) + 1e4 * self.observation.rounding


def fit_lines(
    observation: Observation,
    lines: LineModel,
    noise_variance: float,
    precision: float = 0.3,
    most_evaluations: int = 60,
) -> LineFit:
    """Fit until a further step would gain less than `precision` noise variances."""

    def squares(values: np.ndarray) -> Evaluation:
        gram = observation.gram(lines, values)
        reduction = gram.project()
        return Evaluation(reduction.cost, *reduction.line_equations(), (gram, reduction))

    objective = Objective(squares) + prior(lines.parameters, noise_variance=noise_variance)
    solution = objective.minimise(
        lines.parameters,
        tolerance=precision * noise_variance + observation.rounding,
        most_evaluations=most_evaluations,
    )
    gram, reduction = solution.evaluation.detail
    return LineFit(observation, lines.at(solution.values), gram, reduction, solution.converged)
