"""`ls-svd` and `mle-svd`: fits to data that a truncated SVD has filtered.

Both start from the fit to the raw data, and take their noise level from it: the residuals of
filtered data are small, and say nothing of the errors.
"""

import bisect
import dataclasses
import math

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.filters import decompose
from nmrdash.estimation.filters.rank import choose_rank
from nmrdash.estimation.projected import (
    MOST_GROWTH,
    ProjectedFit,
    ProjectedModel,
    Projection,
    shifted_covariance,
)
from nmrdash.estimation.series import joint
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.stages import Series
from nmrdash.models.experiment import Experiment
from nmrdash.models.lines import LineModel
from nmrdash.reliability import Finding

# Beyond this, the growth of a bound or a shift in standard errors deserves a warning.
_NOTABLE = 2.0


def least_squares(series: Series) -> Estimation:
    """Fit the model to the filtered data. The errors include how far that moves the estimates."""
    filtered = _Filtered(series)
    rank = filtered.given or filtered.visible
    fit = filtered.model.least_squares(filtered.data(rank), filtered.tolerance)
    raw, shift = filtered.raw.covariance, fit.values - filtered.model.values
    name, size = filtered.worst(np.abs(shift))
    said = (
        f"The filter moved {name} by {size:.2g} standard errors of the raw fit. The errors "
        "include such shifts, which are mostly bias."
    )
    # This fit reads the curves off the subspace itself, so it needs only a component per species.
    lost = filtered.lost(rank) if filtered.discards_signal(rank) else np.zeros(len(shift), bool)
    return filtered.estimation(fit, shifted_covariance(raw, shift), rank, lost, said, size)


def maximum_likelihood(series: Series) -> Estimation:
    """Filter the model too. The errors are at least the Cramér–Rao bounds of the filtered data.

    Those hold the subspace fixed, which at low SNR it is not. So an error is widened to what the
    distance from the raw fit implies, wherever that is more.
    """
    filtered = _Filtered(series)
    rank = filtered.given or filtered.sufficient_rank()
    lost, reported = filtered.lost(rank), filtered.raw.parameters.free_field("reported")
    # With nothing left to report, a search would only crawl along the open directions.
    hopeless = filtered.count and lost[: filtered.count][reported].all()
    tolerance = math.inf if hopeless else filtered.tolerance
    fit = filtered.model.maximum_likelihood(filtered.data(rank), tolerance)
    covariance = invert_information(fit.information).scaled(filtered.variance)
    shifted = shifted_covariance(filtered.raw.covariance, fit.values - filtered.model.values)
    excess = np.diag(shifted.matrix - covariance.matrix).clip(0)
    covariance = covariance._replace(matrix=covariance.matrix + np.diag(excess))
    name, size = filtered.worst(filtered.bounds(rank))
    said = f"The filter multiplies the error of {name} by {size:.3g}, and no other by more."
    return filtered.estimation(fit, covariance, rank, lost, said, size)


class _Filtered:
    """A series with its raw fit, its filters, and the bounds that they leave."""

    def __init__(self, series: Series) -> None:
        seen = series.observation
        self.given, self.most = int(series.analysis.rank or 0), min(seen.data.shape)
        self.visible = min(max(len(series.lines.species) - len(series.unseen), 1), self.most)
        if self.given > self.most:
            raise InputError(
                f"The rank is {self.given}, but these data allow at most {self.most}. "
                "Give a lower one."
            )
        raw, self.variance = joint.estimate(series), series.line_fit.noise_variance
        self.tolerance = 1e-3 * self.variance + seen.rounding
        self.parts = decompose(seen.data)
        self.lines = (raw.lines if isinstance(raw.lines, LineModel) else series.lines).stationary()
        self.parameters, model = raw.all_parameters(), raw.model
        experiment = Experiment(
            series.held(self.lines), model.temporal, self.parameters, acquisition=model.acquisition
        )
        self.model = ProjectedModel(experiment, seen.region.basis, self.variance)
        self.count = len(self.parameters.free)
        information = self.model.information(np.eye(len(seen.data)))
        covariance = invert_information(information).scaled(self.variance)
        self.raw = dataclasses.replace(raw, parameters=self.parameters, covariance=covariance)
        self._bounds: dict[int, np.ndarray] = {}

    def data(self, rank: int) -> Projection:
        return Projection.onto(self.parts.basis(rank), self.parts.samples)

    def bounds(self, rank: int) -> np.ndarray:
        """`[free parameters]` the least standard errors that this rank leaves."""
        if rank not in self._bounds:
            information = self.model.information(self.parts.basis(rank).conj().T)
            self._bounds[rank] = invert_information(information).scaled(self.variance).stderr
        return self._bounds[rank]

    def sufficient_rank(self) -> int:
        """The lowest, from one for each species, that costs no parameter most of its precision."""

        def suffices(rank: int) -> bool:
            return not self.lost(rank).any() and self.worst(self.bounds(rank))[1] <= MOST_GROWTH

        if suffices(self.visible):
            return self.visible
        return bisect.bisect_left(range(self.most), True, self.visible, key=suffices)

    def discards_signal(self, rank: int) -> bool:
        """Whether a species that stands above the noise is left without a component."""
        values, shape = self.parts.singular_values, self.parts.samples.shape
        noise_sd = math.sqrt(self.variance) or None
        return rank < self.visible and rank < choose_rank(values, shape, noise_sd=noise_sd).rank

    def worst(self, sizes: np.ndarray) -> tuple[str, float]:
        """The parameter whose size is largest in raw standard errors; a temporal one, if any."""
        with np.errstate(all="ignore"):
            ratios = sizes / self.raw.covariance.stderr
        ratios[np.isnan(ratios)] = 0
        if self.count:
            ratios = np.where(self.raw.parameters.free_field("reported"), ratios[: self.count], 0)
        index = int(np.argmax(ratios))
        return self.model.names[index], float(ratios[index])

    def lost(self, rank: int) -> np.ndarray:
        """`[free parameters]` those that the raw data determine and the filtered data do not."""
        before, after = self.raw.covariance.stderr, self.bounds(rank)
        vague = after > np.abs(self.model.values) / 2
        vague[self.count :] = np.isinf(after[self.count :])  # A frequency may well be near 0.
        return vague & (after > MOST_GROWTH * before)

    def estimation(
        self,
        fit: ProjectedFit,
        covariance: Covariance,
        rank: int,
        lost: np.ndarray,
        effect: str,
        size: float,
    ) -> Estimation:
        open_directions = np.hstack([covariance.null_directions, np.eye(len(lost))[:, lost]])
        is_raised, line_values = rank > (self.given or self.visible), fit.values[self.count :]
        raised = ": a lower one leaves the model all but open" if is_raised else ""
        notes, warnings = [f"The data were filtered to rank {rank}{raised}."], []
        if lost.any():
            text = (
                f"Rank {rank} is too low to identify the model: the filter discards what "
                "tells its parameters apart. Raise the rank, or fit the raw data."
            )
            warnings.append(Finding("rank_too_low", text, "unreliable"))
        elif self.discards_signal(rank):
            text = (
                f"Rank {rank} is too low for {self.visible} species: the filter discards "
                "signal that stands above the noise. Raise the rank, or fit the raw data."
            )
            warnings.append(Finding("rank_too_low", text))
        if not lost.any() and size > _NOTABLE:
            warnings.append(Finding("filter_effect", effect))
        elif not lost.any():
            notes.append(effect)
        return dataclasses.replace(
            self.raw,
            parameters=self.raw.parameters.at(fit.values[: self.count]),
            inputs=np.zeros(0),
            lines=self.lines.at(line_values) if len(line_values) else self.lines,
            covariance=covariance._replace(null_directions=open_directions),
            converged=fit.converged,
            curves=fit.curves,
            amplitudes=fit.curves,
            warnings=(*self.raw.warnings, *warnings),
            notes=(*self.raw.notes, *notes),
        )
