"""Lines too close for an estimator that measures the amplitudes before it fits the curves."""

import dataclasses

import numpy as np

from nmrdash.estimation.covariance import invert_information
from nmrdash.estimation.gram import Gram
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.stages import Series
from nmrdash.reliability import Finding

# A line is overlapped if that multiplies its amplitude's variance by more than this.
_OVERLAPPED = 100
# The linear approximation fails from a relative variance of about this.
_VAGUE = 0.05


def unless_blurred(estimation: Estimation, series: Series) -> Estimation:
    """Withhold the numbers where overlap makes amplitudes about as uncertain as they are large.

    The errors are those of a linear approximation, which then no longer holds.
    """
    curves, noise = series.start.curves, series.line_fit.noise_variance
    lines = series.held(series.lines.stationary())
    gram = Gram.expected(series.observation.region.basis(lines.basis()), curves)
    projection, root = gram.project(), lines.parameters.prior_root[0]
    sensitivity = gram.amplitude_sensitivity(projection)
    of_lines = invert_information(projection.line_equations()[1] + noise * root.T @ root).matrix
    variance = np.sum((sensitivity @ of_lines) * sensitivity, axis=(0, 2))
    variance += invert_information(gram.overlaps[0]).stderr ** 2
    overlapped = variance * np.diag(gram.overlaps[0]) > _OVERLAPPED
    vague = overlapped & (variance * noise > _VAGUE * np.sum(curves**2, axis=0))
    names = [s for s, is_vague in zip(series.lines.species, vague, strict=True) if is_vague]
    if not set(names) - set(series.unseen):
        return estimation
    text = (
        f"With free amplitudes, overlap hides how much there is of {' and '.join(names)}. "
        "Use hml or joint, where the temporal model helps."
    )
    everything = np.eye(len(estimation.covariance.matrix))
    covariance = estimation.covariance._replace(null_directions=everything)
    warnings = (Finding("overlap", text, "unreliable"),)
    return dataclasses.replace(estimation, covariance=covariance, warnings=warnings)
