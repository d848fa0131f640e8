"""From a data set and a user's settings to a `Problem`."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.mixture.problem import GaussianPrior, Problem
from nmrdash.models.mixture import SpeciesTable
from nmrdash.signal.fids import as_fids
from nmrdash.signal.noise import estimate_noise

MIN_POINTS = 128
# The noise is taken to be at least the tallest peak over this, which keeps clean data fittable.
_DYNAMIC_RANGE = 1e5
_TOLERANCES_PPM = {"1H": 0.05, "2H": 0.05, "13C": 3.0, "15N": 3.0, "19F": 0.5, "31P": 0.5}
# Few protons lie beyond this shift.
_HIGHEST_PROTON_PPM = 16


def default_tolerance_ppm(dataset: Dataset, table: SpeciesTable) -> float:
    """By nucleus. Where that is not known, shifts beyond 16 ppm cannot be those of protons."""
    guess = "1H" if all(abs(group.ppm) < _HIGHEST_PROTON_PPM for group in table.groups) else "13C"
    return _TOLERANCES_PPM.get(dataset.nucleus or guess, _TOLERANCES_PPM[guess])


def single_fid(dataset: Dataset, frame: int | None) -> np.ndarray:
    """`[points]` one frame as an FID, without the zeros that may pad it. Frames count from 1."""
    if dataset.domain == "amplitudes":
        raise InputError(f"{dataset.name} is a table of amplitudes. A mixture needs an FID.")
    if frame is None and dataset.frames > 1:
        raise InputError(
            f"{dataset.name} holds {dataset.frames} frames, and a mixture is quantified from one. "
            "Choose it with frame=."
        )
    if frame is not None and not 1 <= frame <= dataset.frames:
        raise InputError(f"{dataset.name} has no frame {frame}. Choose 1 to {dataset.frames}.")
    fid = np.trim_zeros(as_fids(dataset, [(frame or 1) - 1])[0][0], "b")
    if len(fid) < MIN_POINTS:
        raise InputError(
            f"{dataset.name} has {len(fid)} points that are not padding. A mixture needs at least "
            f"{MIN_POINTS}, so that the noise can be measured."
        )
    return fid


def whitened(fid: np.ndarray) -> tuple[np.ndarray, float, bool]:
    """The FID in units of its noise SD, that SD, and whether a window was undone."""
    noise, height = estimate_noise(fid[None]), np.abs(fft.fft(fid, norm="ortho")).max()
    noise_sd = max(noise.sd, float(height) / _DYNAMIC_RANGE)
    tapered = noise.fades and noise.sd == noise_sd
    if tapered and len(noise.window) >= MIN_POINTS:
        fid = fid[: len(noise.window)] / noise.window
    return fid / noise_sd, noise_sd, tapered


def prepare(
    dataset: Dataset,
    fid: np.ndarray,
    table: SpeciesTable,
    tolerance_ppm: float,
    prior: GaussianPrior | None = None,
) -> tuple[Problem, float, bool]:
    """The problem, the noise SD that is its unit, and whether a window was undone."""
    if not (math.isfinite(tolerance_ppm) and tolerance_ppm > 0):
        raise InputError(f"The tolerance is {tolerance_ppm:g} ppm; give a positive number.")
    sweep, frequency = dataset.require("sweep_width_hz"), dataset.require("frequency_mhz")
    table_hz = dataset.to_hz(np.array([group.ppm for group in table.groups]))
    for row in np.flatnonzero(np.abs(table_hz) > sweep * (0.5 - 2 / len(fid)))[:1]:
        unknown = ", as it gives no reference" if dataset.centre_ppm is None else ""
        raise InputError(
            f"Row {row + 1} of the species table, {table.groups[row].label}, lies outside "
            f"{dataset.name}, which runs from {dataset.to_ppm(-sweep / 2):.4g} to "
            f"{dataset.to_ppm(sweep / 2):.4g} ppm{unknown}. Remove the row, or correct the axis "
            "with centre_ppm=."
        )
    fid, noise_sd, tapered = whitened(fid)
    tolerances = np.array([group.tolerance_ppm or tolerance_ppm for group in table.groups])
    tolerance_hz = np.minimum(tolerances * frequency, sweep)
    problem = Problem(fid, sweep, table, table_hz, tolerance_hz, _scaled(prior, table, noise_sd))
    return problem, noise_sd, tapered


def _scaled(prior: GaussianPrior | None, table: SpeciesTable, unit: float) -> GaussianPrior | None:
    if prior is None:
        return None
    mean, sd = np.atleast_1d(prior.mean), np.atleast_1d(1.0 if prior.sd is None else prior.sd)
    fits = {len(mean), len(sd)} <= {1, len(table.species)}
    if not (fits and np.isfinite(np.r_[mean, sd]).all() and sd.min() > 0 and mean.min() >= 0):
        raise InputError(
            "The prior needs a mean of zero or more and a positive SD: one of each, or one for "
            f"each of the {len(table.species)} species."
        )
    return None if prior.sd is None else GaussianPrior(tuple(mean / unit), tuple(sd / unit))
