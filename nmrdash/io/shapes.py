"""Tests that tell FIDs from spectra by their content, where no name or axis does."""

import numpy as np

_PARTS = 8


def _some(rows: np.ndarray) -> np.ndarray:
    return rows[:: len(rows) // 64 + 1]


def decays(rows: np.ndarray) -> bool:
    """Whether `[frames, points]` are strongest at their start, and clearly weaker at their end."""
    power = (np.abs(_some(rows)) ** 2).sum(axis=0)
    parts = [part.mean() for part in np.array_split(power, min(_PARTS, len(power)))]
    return bool(np.argmax(parts) == 0 and parts[0] > 1.5 * parts[-1])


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
