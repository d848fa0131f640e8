"""What the receiver or the processing did to a series: clipping, steps in gain, magnitudes."""

from typing import NamedTuple

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.signal.fids import real_spectra
from nmrdash.signal.noise import frame_noise, row_power
from nmrdash.signal.significance import DETECTION_FALSE_ALARM, f_limit, normal_limit

# Noise makes ties at the largest value rare, even among integers: this many are clipping.
_LEAST_TIES = 6
# Clipping starts where the signal is largest, which is within this many points of the start.
_FIRST_POINTS = 96
# Values this close count as tied, so that the test survives a change of units or precision.
_TIED = 1e-6
LEAST_GAIN_STEP = 1.12
"""Receivers change their gain by 1 dB or more."""
# The noise is compared in the last this many points, before it is measured with care.
_LAST_POINTS = 256


class GainStep(NamedTuple):
    """From `frame` (counted from 0) on, the noise is `factor` times what it was before."""

    frame: int
    factor: float
    relative_error: float


def is_magnitude(dataset: Dataset) -> bool:
    """Whether these are magnitude spectra: real, with noise, and yet nowhere negative."""
    spectra = real_spectra(dataset)
    if spectra is None or spectra.min() < -_TIED * spectra.max():
        return False
    # Rayleigh noise comes down close to zero, which a real spectrum on a raised baseline does not.
    steps = np.median(np.abs(np.diff(spectra, 2, axis=1)))
    return bool(spectra.min() < steps and steps > _TIED * spectra.max())


def clipped_points(fids: np.ndarray) -> int:
    """How many leading points it takes to hold every clipped sample; 0 if there is none.

    A receiver clips its two channels, or the magnitude, at one level.
    """
    start = fids[:, :_FIRST_POINTS]
    for size in (_channel_size, np.abs):
        first = size(start)
        level = first.max() * (1 - _TIED)
        if np.count_nonzero(first >= level) >= _LEAST_TIES:
            tied = size(fids) >= level
            # Data with no noise repeat their first sample from frame to frame, and nothing else.
            if np.count_nonzero(tied.any(axis=0)) > 1 and size(fids).max() < level * (
                1 + 3 * _TIED
            ):
                return int(np.flatnonzero(tied.any(axis=0))[-1]) + 1
    return 0


def _channel_size(samples: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(samples.real), np.abs(samples.imag))


def gain_steps(fids: np.ndarray) -> list[GainStep]:
    """Where the noise level jumps from one frame to the next, by binary segmentation."""
    last = fids[:, -_LAST_POINTS:]
    power, freedom = row_power(last), 2 * last.shape[1]
    chance = f_limit(freedom, freedom, 1 / len(fids) ** 2)
    if len(fids) < 4 or not power.min() > 0 or power.max() < chance * power.min():
        return []
    levels, error = frame_noise(fids)
    if not levels.min() > _TIED**2 * row_power(fids).max() / fids.shape[1]:
        return []
    logs = np.log(levels) / 2
    # Noise that comes with the signal wanders; the scatter between neighbours allows for that.
    error = max(error / 2, float(np.median(np.abs(np.diff(logs)))) / (0.6745 * np.sqrt(2)))
    edges = [0, *_change_points(logs, 0, len(logs), error), len(logs)]
    return [
        GainStep(
            edge,
            float(np.exp(logs[edge:stop].mean() - logs[start:edge].mean())),
            error * float(np.sqrt(1 / (stop - edge) + 1 / (edge - start))),
        )
        for start, edge, stop in zip(edges, edges[1:], edges[2:], strict=False)
    ]


def _change_points(logs: np.ndarray, start: int, stop: int, error: float) -> list[int]:
    values, count = logs[start:stop], stop - start
    if count < 2:
        return []
    before, sums = np.arange(1, count), np.cumsum(values)[:-1]
    steps = (values.sum() - sums) / (count - before) - sums / before
    scores = np.abs(steps) / (error * np.sqrt(1 / before + 1 / (count - before)))
    best = int(np.argmax(scores))
    if scores[best] < normal_limit(DETECTION_FALSE_ALARM / len(logs)):
        return []
    jump = (values[best + 1] - values[best]) * np.sign(steps[best])
    if abs(steps[best]) < np.log(LEAST_GAIN_STEP) or jump < max(abs(steps[best]) / 2, 2 * error):
        return []  # A slow change of the level is no step.
    edge = start + best + 1
    return [
        *_change_points(logs, start, edge, error),
        edge,
        *_change_points(logs, edge, stop, error),
    ]
