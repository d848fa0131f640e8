"""Tests that tell FIDs from spectra by their content, where no name or axis does."""

import numpy as np

_PARTS = 8
# A decay or recovery goes back by less than this share of its whole change.
_REBOUND = 0.05


def _some(rows: np.ndarray) -> np.ndarray:
    return rows[:: len(rows) // 64 + 1]


def decays(rows: np.ndarray) -> bool:
    """Whether `[frames, points]` are strongest at their start, and clearly weaker at their end."""
    power = (np.abs(_some(rows)) ** 2).sum(axis=0)
    parts = [part.mean() for part in np.array_split(power, min(_PARTS, len(power)))]
    return bool(np.argmax(parts) == 0 and parts[0] > 1.5 * parts[-1])


def is_relaxation(curve: np.ndarray) -> bool:
    """Whether real values run from their start to a level, as no spectrum does."""
    means = np.array([part.mean() for part in np.array_split(curve, min(len(curve), 4 * _PARTS))])
    left = (means - means[-1]) * np.sign(means[0] - means[-1])
    noise = np.median(np.abs(np.diff(curve))) * np.sqrt(len(means) / len(curve))
    rebound = np.max(left - np.minimum.accumulate(left))
    # A line at the very edge of a spectrum is gone within one part.
    is_gradual = len(left) > 2 and left[1] > _REBOUND * left[0]
    return bool(is_gradual and left[0] > 6 * noise and rebound < _REBOUND * left[0] + 4 * noise)


def smoothness(rows: np.ndarray) -> float:
    """How alike neighbours along a row are, from 1 for equal ones to −1 for opposite ones."""
    some = _some(rows)
    return float(np.vdot(some[:, 1:], some[:, :-1]).real / (np.vdot(some, some).real or 1.0))


def causality(spectra: np.ndarray) -> float:
    """From 1 for transforms of FIDs, through 0 for real spectra, to −1 for their conjugates."""
    power = (np.abs(np.fft.ifft(_some(spectra))) ** 2).sum(axis=0)
    quarter = max(len(power) // 4, 1)
    after, before = power[1 : quarter + 1].sum(), power[-quarter:].sum()
    return float((after - before) / (after + before or 1.0))


def is_one_sided(spectra: np.ndarray) -> bool:
    """Whether the imaginary part is the dispersion that belongs to the real part."""
    return abs(causality(spectra)) > 0.5
