"""`ls-svd` and `mle-svd`: fits to data that a truncated SVD has filtered.

Both start from the fit to the raw data, and take their noise level from it: the residuals of
filtered data are small, and say nothing of the errors.
"""

import dataclasses

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.filters import decompose
from nmrdash.estimation.projected import (
    ProjectedFit,
    ProjectedModel,
    Projection,
    shifted_covariance,
)
from nmrdash.estimation.series import joint
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.preparation import Series
from nmrdash.models.experiment import Experiment

# A parameter is lost if the filter multiplies its bound by this, to more than half of its value.
_LOST = 4.0
# Beyond this, the growth of a bound or a shift in standard errors deserves a warning.
_NOTABLE = 2.0


def least_squares(series: Series) -> Estimation:
    """Fit the model to the filtered data. The errors include how far that moves the estimates."""
    filtered = _Filtered(series)
    fit = filtered.model.least_squares(filtered.data, filtered.tolerance)
    raw, shift = filtered.raw.covariance, fit.values - filtered.model.values
    name, size = filtered.worst(np.abs(shift))
    said = (
        f"The filter moved {name} by {size:.2g} standard errors of the raw fit. The errors "
        "include such shifts, which are mostly bias."
    )
    return filtered.estimation(fit, shifted_covariance(raw, shift), said, size)


def maximum_likelihood(series: Series) -> Estimation:
    """Filter the model too. The errors are the Cramér–Rao bounds of the filtered data."""
    filtered = _Filtered(series)
    fit = filtered.model.maximum_likelihood(filtered.data, filtered.tolerance)
    covariance = invert_information(fit.information).scaled(filtered.variance)
    name, size = filtered.worst(filtered.bounds.stderr)
    said = f"The filter multiplies the error of {name} by {size:.3g}, and no other by more."
    return filtered.estimation(fit, covariance, said, size)


class _Filtered:
    """A series with its raw fit, its filter, and the bounds that the filter leaves."""

    def __init__(self, series: Series) -> None:
        seen, most = series.observation, min(series.observation.data.shape)
        self.visible = len(series.lines.species) - len(series.unseen)
        self.rank = int(series.analysis.rank or min(max(self.visible, 1), most))
        if self.rank > most:
            raise InputError(
                f"The rank is {self.rank}, but these data allow at most {most}. Give a lower one."
            )
        self.raw = raw = joint.estimate(series)
        self.lines = raw.lines or series.lines
        self.variance = series.line_fit.noise_variance
        self.tolerance = 1e-3 * self.variance + seen.rounding
        self.parts = decompose(seen.data)
        self.data = Projection.onto(self.parts.basis(self.rank), seen.data)
        experiment = Experiment(self.lines, series.start.model, raw.parameters)
        self.model = ProjectedModel(experiment, seen.view.basis)
        information = self.model.information(self.data.mixing)
        self.bounds = invert_information(information).scaled(self.variance)
        self.count = len(raw.parameters.free)

    def worst(self, sizes: np.ndarray) -> tuple[str, float]:
        """The parameter whose size is largest in raw standard errors; a temporal one, if any."""
        ratios = np.nan_to_num(sizes, posinf=0) / self.raw.covariance.stderr
        if self.count:
            ratios = ratios[: self.count] * self.raw.parameters.free_field("reported")
        index = int(np.argmax(ratios))
        return self.model.names[index], float(ratios[index])

    def lost(self) -> np.ndarray:
        """`[free parameters]` those that the raw data determine and the filtered data do not."""
        before, after = self.raw.covariance.stderr, self.bounds.stderr
        vague = after > np.abs(self.model.values) / 2
        vague[self.count :] = np.isinf(after[self.count :])  # A frequency may well be near 0.
        return vague & (after > _LOST * before)

    def estimation(
        self, fit: ProjectedFit, covariance: Covariance, effect: str, size: float
    ) -> Estimation:
        lost = self.lost()
        open_directions = np.hstack([covariance.null_directions, np.eye(len(lost))[:, lost]])
        notes, warnings = [f"The data were filtered to rank {self.rank}."], []
        if lost.any():
            warnings.append(
                f"Rank {self.rank} is too low to identify the model: the filter discards what "
                "tells its parameters apart. Raise the rank, or fit the raw data."
            )
        elif self.rank < self.visible and self.rank < self.parts.choose_rank().rank:
            warnings.append(
                f"Rank {self.rank} is too low for {self.visible} species: the filter discards "
                "signal that stands above the noise. Raise the rank, or fit the raw data."
            )
        if not lost.any():
            (warnings if size > _NOTABLE else notes).append(effect)
        return dataclasses.replace(
            self.raw,
            parameters=self.raw.parameters.at(fit.values[: self.count]),
            lines=self.lines.at(fit.values[self.count :]),
            covariance=covariance._replace(null_directions=open_directions),
            converged=fit.converged,
            curves=fit.curves,
            amplitudes=fit.curves,
            warnings=(*self.raw.warnings, *warnings),
            notes=(*self.raw.notes, *notes),
        )
