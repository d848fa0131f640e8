"""From FIDs or spectra, as they were processed, back to FIDs with white noise."""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.signal.noise import FEWEST_POINTS, estimate_noise

# Single precision leaves a real spectrum, stored as a FID, an imaginary part up to this share.
_ROUNDING = 1e-5


class Fold(NamedTuple):
    """What a real spectrum keeps of a FID: `early[n] fid[n] + late[n] conj(fid[points − n])`."""

    points: int
    early: np.ndarray
    late: np.ndarray


class WhiteFids(NamedTuple):
    """FIDs `[frames, points]` with white noise, and a first estimate of its level.

    Attributes:
        skipped: The number of leading points that carry no information.
        faded: Whether apodisation or zero filling was undone.
        fold: What taking the real part of a spectrum may have done to the FIDs.
    """

    samples: np.ndarray
    noise_sd: float
    skipped: int = 0
    faded: bool = False
    fold: Fold | None = None


def real_spectra(dataset: Dataset) -> np.ndarray | None:
    """`[frames, points]` the spectra if they have no imaginary part, however they are stored."""
    samples = dataset.samples
    if dataset.domain == "spectrum":
        return None if samples.imag.any() else samples.real
    ends = samples[:, 1:4], samples[:, :-4:-1].conj()
    if dataset.points < 4 or np.abs(ends[0] - ends[1]).max() > _ROUNDING * np.abs(ends[0]).max():
        return None
    spectra = dataset.spectra()
    is_real = np.abs(spectra.imag).max() < _ROUNDING * np.abs(spectra.real).max()
    return spectra.real if is_real else None


def as_fids(dataset: Dataset, frames: Any = slice(None)) -> tuple[np.ndarray, bool]:
    """`[frames, points]` FIDs, and whether they come from real spectra.

    A real spectrum is that of a FID and its mirror image in time. It gives half as many points,
    of which the first has lost its imaginary part.
    """
    samples, is_real = dataset.samples[frames], real_spectra(dataset) is not None
    if dataset.domain == "spectrum":
        samples = fft.ifft(fft.ifftshift(samples, axes=1))
    return (2 * samples[:, : dataset.points // 2] if is_real else samples), is_real


def series_fids(dataset: Dataset) -> tuple[np.ndarray, bool]:
    """`as_fids`, refusing data that cannot be a series of spectra."""
    samples, is_real = as_fids(dataset)
    if samples.shape[1] < FEWEST_POINTS:
        raise InputError(
            f"{dataset.name} has {dataset.frames} frames of only {dataset.points} points. "
            "Are the samples transposed? Give them as [frames, points]."
        )
    empty = [frame for frame in np.flatnonzero(samples[:, 1] == 0) if not samples[frame].any()]
    if len(empty) == len(samples):
        raise InputError(f"{dataset.name} holds only zeros. Export the data again.")
    if empty and estimate_noise(samples).sd > _ROUNDING * np.abs(samples).max():
        raise InputError(
            f"Frame {empty[0] + 1} of {dataset.name} holds only zeros, not even noise, so "
            "it was not acquired. Remove the empty frames."
        )
    return samples, is_real


def white_fids(fids: np.ndarray, real_points: int = 0) -> WhiteFids:
    """Measure the noise, and undo any window. `real_points` is the length of real spectra."""
    noise, fold = estimate_noise(fids, quick=True), None
    if noise.fades:
        fids = fids[:, : len(noise.window)] / noise.window
    if real_points and len(noise.window) == real_points // 2:
        fold = _fold(noise.window, real_points)
    return WhiteFids(np.ascontiguousarray(fids), noise.sd, int(real_points > 0), noise.fades, fold)


def _fold(level: np.ndarray, points: int) -> Fold:
    """The apodisation need only be about right: the line widths take up the rest."""
    n, quarter = np.arange(len(level)), len(level) // 2
    rate = -np.log(level[quarter]) / quarter
    return Fold(points, np.exp(-rate * n) / level, np.exp(-rate * (points - n)) / level)
