"""Line shapes shared by all frames, with every amplitude free: variable projection."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nmrdash.estimation.covariance import invert_information
from nmrdash.estimation.filters import decompose
from nmrdash.estimation.gram import Gram, Reduction
from nmrdash.estimation.series.noise import is_white
from nmrdash.estimation.series.view import View
from nmrdash.estimation.solver import Evaluation, minimise
from nmrdash.models.experiment import mix
from nmrdash.models.lines import LineModel


@dataclass(frozen=True, eq=False)
class Observation:
    """FIDs `[frames, points]` with white noise, and the view through which they are fitted."""

    fids: np.ndarray
    view: View

    @cached_property
    def data(self) -> np.ndarray:
        return self.view(self.fids)

    @cached_property
    def energy(self) -> float:
        return float(np.vdot(self.data, self.data).real)

    @property
    def rounding(self) -> float:
        """A change of cost so small that the Gram form cannot resolve it."""
        return 1e-14 * self.energy

    def gram(self, lines: LineModel, free_values: np.ndarray | None = None) -> Gram:
        if lines.fold:
            return Gram.of(self.view.basis(lines.basis(free_values)), self.data)
        basis = lines.packed_basis(free_values)
        return Gram.of_packed(basis._replace(rows=self.view(basis.rows)), self.data)

    def residuals(self, lines: LineModel, amplitudes: np.ndarray) -> np.ndarray:
        fitted = mix(amplitudes, self.view(lines.shapes()))
        return np.subtract(self.data, fitted, out=fitted)


@dataclass(frozen=True, eq=False)
class LineFit:
    """Line shapes, and the amplitudes that least squares gives with them."""

    observation: Observation
    lines: LineModel
    gram: Gram
    reduction: Reduction
    converged: bool

    @property
    def amplitudes(self) -> np.ndarray:
        return self.reduction.amplitudes

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.observation.residuals(self.lines, self.amplitudes)

    @cached_property
    def is_white(self) -> bool:
        return self.is_exact or self.leaves_white(self.lines, self.amplitudes)

    def leaves_white(self, lines: LineModel, amplitudes: np.ndarray) -> bool:
        """Whether these lines and amplitudes leave white residuals in the same data."""
        seen, sd = self.observation, self.residual_variance**0.5
        return is_white(seen.data, amplitudes, seen.view(lines.shapes()), sd)

    @cached_property
    def noise_variance(self) -> float:
        """The variance of the random part of the residuals.

        A line shape that is slightly wrong leaves the same pattern in every frame. That pattern
        has low rank and does not move the amplitudes at random, so it does not count as noise.
        """
        if len(self.amplitudes) < 4 or self.is_white:
            return self.residual_variance
        level = decompose(self.residuals).choose_rank().noise_sd
        share = (
            (self.observation.view.values - len(self.lines.species)) / self.residuals[0].size / 2
        )
        return float(
            np.clip(level**2 / share, 1e-4 * self.residual_variance, self.residual_variance)
        )

    @cached_property
    def residual_variance(self) -> float:
        """The noise and the misfit together, against which the line model is judged."""
        seen = self.observation
        squares = seen.energy + self.reduction.cost
        if squares < 1e-7 * seen.energy:
            squares = np.vdot(self.residuals, self.residuals).real
        spare = len(seen.data) * (seen.view.values - len(self.lines.species))
        return max(float(squares) / max(spare - len(self.lines.parameters.free), 1), seen.rounding)

    @property
    def is_exact(self) -> bool:
        """Whether the data have next to no noise, so that tests against the noise mean nothing."""
        return self.residual_variance <= self.observation.rounding

    @property
    def precision(self) -> np.ndarray:
        """`[species, species]` of one frame's amplitudes, with the line shapes taken as known."""
        return self.gram.overlaps / self.noise_variance

    @cached_property
    def amplitude_stderr(self) -> np.ndarray:
        return invert_information(self.precision).stderr

    def threshold(self, parameters: int) -> float:
        """The gain in cost beyond which that many further parameters are clearly needed."""
        return (18 + 3 * parameters) * self.residual_variance + 1e4 * self.observation.rounding


def fit_lines(
    observation: Observation, lines: LineModel, noise_variance: float, precision: float = 0.3
) -> LineFit:
    """Fit until a further step would gain less than `precision` noise variances."""

    def evaluate(values: np.ndarray) -> Evaluation:
        gram = observation.gram(lines, values)
        reduction = gram.project()
        cost, descent, information = reduction[:3]
        return Evaluation(cost, descent, information, (gram, reduction))

    parameters = lines.parameters
    solution = minimise(
        evaluate,
        *parameters.search_space(),
        tolerance=precision * noise_variance + observation.rounding,
        most_evaluations=60,
    )
    gram, reduction = solution.evaluation.detail
    return LineFit(observation, lines.at(solution.values), gram, reduction, solution.converged)
