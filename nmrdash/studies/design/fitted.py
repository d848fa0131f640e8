"""A measurement as the starting point of bounds and designs."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.fisher import crlb, faint_jacobian
from nmrdash.models.experiment import Experiment
from nmrdash.models.lines import Line, LineModel
from nmrdash.reliability import Finding
from nmrdash.studies.design.sweeps import main_parameters
from nmrdash.warning_classes import warns

if TYPE_CHECKING:
    from nmrdash.estimation.series.result import FitResult

_CLEARLY = 1.5
_CHANCE = 0.01


class Setup(NamedTuple):
    """An experiment with its noise and its relative amplitude scatter.

    `warnings` say where the errors of a measurement are larger than these explain.
    """

    experiment: Experiment
    noise_sd: float
    scatter: float = 0.0
    warnings: tuple[str, ...] = ()

    @property
    def snr(self) -> float:
        """The largest FID sample over the noise."""
        return self.experiment.noise_sd(1.0) / self.noise_sd


@warns
def from_fit(result: FitResult) -> Setup:
    """Take a fit as the truth, with its scatter if that is beyond chance.

    For a table of amplitudes, 1D and 2D are the same.

    Args:
        result: A fit, as `fit` returns it.
    """
    if not result.converged:
        raise InputError(
            f"The fit of {result.dataset.name} did not converge, so its values are no basis for a "
            f"design. {' '.join(result.warnings[:1])}"
        )
    is_table, scatter = result.dataset.domain == "amplitudes", result.scatter or 0.0
    experiment, noise_sd = _of_table(result) if is_table else (result.experiment, result.noise_sd)
    bounds = crlb(experiment, noise_sd, "2d", scatter).sd
    excess = {name: result[name].stderr / bounds[name] for name in main_parameters(experiment)}
    large = [f"{name} ({ratio:.3g} times)" for name, ratio in excess.items() if ratio > _CLEARLY]
    warning = Finding(
        "error_above_bound",
        f"The fit's own error is larger than the bound for {', '.join(large)}: the data depart "
        "from the model by more than noise. Bounds and gains hold for the noise alone, and "
        "neither SNR nor a new protocol need shrink the rest.",
    )
    if result.analysis.scatter is None and not _scatter_is_clear(result, experiment):
        scatter = 0.0
    return Setup(experiment, noise_sd, scatter, (warning,) if large else ())


def _scatter_is_clear(result: FitResult, experiment: Experiment) -> bool:
    """Whether noise alone cannot explain the amplitudes' misfit to the best curves.

    About half of all clean series get some scatter by chance, which would steer a design.
    """
    from scipy.special import chdtrc

    misfit = ((result.measured - result.curves) / result.measured_stderr).ravel()
    slopes = faint_jacobian(experiment)[1] / result.measured_stderr[..., None]
    known = np.isfinite(misfit)
    misfit, slopes = misfit[known], slopes.reshape(len(known), -1)[known]
    slopes = slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-150)
    step, _, rank, _ = np.linalg.lstsq(slopes, misfit)
    return bool(chdtrc(len(misfit) - rank, np.sum((misfit - slopes @ step) ** 2)) < _CHANCE)


def _of_table(result: FitResult) -> tuple[Experiment, float]:
    """Each column stands as a narrow line of known shape, far from the others."""
    count = len(result.species)
    lines = [Line(name, 100.0 * (i - count / 2), np.pi) for i, name in enumerate(result.species)]
    shapes = LineModel(lines, 256 * count, 128.0 * count)
    experiment = result.with_lines(shapes).knowing(*shapes.parameters.names)
    error = np.sqrt(np.nanmean(result.measured_stderr**2))
    return experiment, float(error * np.linalg.norm(shapes.shapes()[0]))
