"""Lines too close for an estimator that measures the amplitudes before it fits the curves."""

import dataclasses

import numpy as np

from nmrdash.estimation.covariance import invert_information
from nmrdash.estimation.gram import Gram
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.preparation import Series


def unless_blurred(estimation: Estimation, series: Series) -> Estimation:
    """Withhold the numbers where overlap makes amplitudes about as uncertain as they are large.

    The errors are those of a linear approximation, which then no longer holds.
    """
    curves, noise = series.start.curves, series.line_fit.noise_variance
    gram = Gram.expected(series.observation.view.basis(series.lines.basis()), curves)
    projection = gram.project()
    sensitivity = gram.amplitude_sensitivity(projection)
    of_lines = invert_information(projection.line_information).matrix
    variance = np.einsum("jsa,ab,jsb->s", sensitivity, of_lines, sensitivity)
    variance += invert_information(gram.overlaps).stderr ** 2
    overlapped = variance * np.diag(gram.overlaps) > 100
    vague = overlapped & (variance * noise > 0.05 * np.sum(curves**2, axis=0))
    names = [s for s, is_vague in zip(series.lines.species, vague, strict=True) if is_vague]
    if not set(names) - set(series.unseen):
        return estimation
    warning = (
        f"With free amplitudes, overlap hides how much there is of {' and '.join(names)}. "
        "Use hml or joint, where the temporal model helps."
    )
    everything = np.eye(len(estimation.covariance.matrix))
    covariance = estimation.covariance._replace(null_directions=everything)
    return dataclasses.replace(estimation, covariance=covariance, warnings=(warning,))
