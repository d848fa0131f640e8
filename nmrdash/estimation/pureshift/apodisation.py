"""Windows that were applied to a 2D FID show in its noise. They are divided out."""

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.reliability import Finding
from nmrdash.signal.noise import estimate_noise, frame_noise, level_along, rises

_FEWEST_INCREMENTS = 6
# What lies below this share of the largest sample is leakage from the lines, which fades with them.
_DYNAMIC_RANGE = 2e-6


def without_windows(dataset: Dataset) -> Dataset:
    """The data with level noise and without zero filling, and a note of what was undone."""
    acquired = np.flatnonzero(dataset.samples.any(axis=1))
    if len(acquired) < _FEWEST_INCREMENTS:
        return dataset
    samples, undone, notes = dataset.samples[: acquired[-1] + 1], [], list(dataset.notes)
    least = (_DYNAMIC_RANGE * np.abs(samples).max()) ** 2
    noise = estimate_noise(samples, quick=True)
    if rises(samples, least):
        text = (
            "The noise rises at the start of t2, as after apodisation by a sine bell, which cannot "
            "be undone. Give the raw data."
        )
        notes.append(Finding("apodised", text, "unreliable"))
    elif noise.fades:
        samples = samples[:, : len(noise.window)] / noise.window
        undone.append("t2")
    variances, error = frame_noise(samples)
    if np.median(variances) > least and (window := level_along(variances, error)) is not None:
        samples = samples[: len(window)] / window[:, None]
        undone.append("t1")
    if undone:
        notes.append(f"The noise fades along {' and '.join(undone)}. That apodisation was undone.")
    if samples.shape == dataset.samples.shape and len(notes) == len(dataset.notes):
        return dataset
    per_frame = dict.fromkeys(("times_s", "flip_deg", "b_values_s_m2"))
    return dataset.replace(samples=samples, notes=tuple(notes), **per_frame)
