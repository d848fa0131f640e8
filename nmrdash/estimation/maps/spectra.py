"""From a spectroscopic image to metabolite images. The lines are found once, for all voxels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft

from nmrdash import cancellation
from nmrdash.dataset import Dataset
from nmrdash.estimation.series.fitting import fit
from nmrdash.images import ImageSeries, pulse_shares
from nmrdash.models.analysis import Analysis
from nmrdash.signal.noise import estimate_noise

_POOLED_VOXELS, _CHUNK_SAMPLES, _STEPS = 8, 2**20, 4
# A voxel's field moves its lines by at most this share of the distance between the closest two.
_REACH = 0.4
# A priori, a voxel's lines are wider or narrower than the pooled ones by this share of them.
_WIDTH_SD = 0.5


class Metabolites(NamedTuple):
    """`[voxels, frames, species]` complex amplitudes, and `[voxels, species]` their noise.

    `shapes` are the species' FIDs `[species, points]`, and `poles` each voxel's change to them.
    """

    species: tuple[str, ...]
    amplitudes: np.ndarray
    noise: np.ndarray
    shapes: np.ndarray
    poles: np.ndarray
    notes: list[str]


def metabolites(images: ImageSeries, analysis: Analysis) -> Metabolites:
    """The strongest voxel's fit aligns the strongest few, and their sum gives the lines."""
    assert images.spectral
    fids = images.samples.reshape(-1, *images.samples.shape[3:])
    powers = np.array(
        [np.vdot(each, each).real for each in fids[..., : max(fids.shape[2] // 8, 4)]]
    )
    strongest = np.argsort(powers)[::-1][:_POOLED_VOXELS]
    noise = estimate_noise(np.asarray(fids[strongest[-1]], complex))
    noise_sd, window = images.noise_sd or noise.sd, noise.window
    times = np.arange(len(window)) / images.spectral.require("sweep_width_hz")
    top = fids[strongest][..., : len(window)] / window
    lines = _Lines(images, top[0], analysis, times, noise_sd)
    amplitudes, poles = lines.measured(top)[:2]
    sizes = np.einsum("vfs,fs->v", amplitudes, amplitudes[0].conj())
    turned = top * np.exp(-1j * poles.imag[:, None] * times)[:, None]
    pooled = np.tensordot(sizes.conj() / np.linalg.norm(sizes), turned, 1)
    lines = _Lines(images, pooled, analysis, times, noise_sd)
    parts, step = [], max(_CHUNK_SAMPLES // fids[0].size, 1)
    for first in range(0, len(fids), step):
        cancellation.check()
        parts.append(lines.measured(fids[first : first + step, :, : len(window)] / window))
    amplitudes, poles, errors = map(np.concatenate, zip(*parts, strict=True))
    notes = [
        f"The lines are those of the {len(strongest)} strongest voxels. Each voxel has its own "
        "shift, width and phase."
    ]
    return Metabolites(lines.species, amplitudes, errors, lines.shapes * window, poles, notes)


class _Lines:
    """The species' shapes and usual curves, from the fit of one series `[frames, points]`."""

    def __init__(
        self,
        images: ImageSeries,
        fids: np.ndarray,
        analysis: Analysis,
        times: np.ndarray,
        noise_sd: float,
    ) -> None:
        spectral, flips = images.spectral, images.flip_deg
        assert spectral
        axes = {
            name: getattr(spectral, name)
            for name in ("sweep_width_hz", "frequency_mhz", "centre_ppm", "nucleus")
        }
        axes |= {"times_s": images.times_s, "b_values_s_m2": images.b_values_s_m2}
        axes["flip_deg"] = None if flips is None else np.degrees(np.arccos(pulse_shares(flips)[1]))
        found = fit(Dataset(fids, **axes, name=images.name), analysis.replace(moving=False))
        lines = found.experiment.line_model.sampled(len(times), 1 / times[1])
        self.species, self.times, self.noise_sd = found.species, times, noise_sd
        self.courses = found.curves / (np.linalg.norm(found.curves, axis=0) + 1e-300)
        # The fit may have mirrored the spectrum.
        shapes = lines.shapes()
        self.shapes = max(
            shapes, shapes.conj(), key=lambda each: np.linalg.norm(fids @ each.conj().T)
        )
        self.decay = np.pi * float(np.median(lines.widths_hz))
        gaps = np.diff(np.unique(lines.frequencies_hz))
        self.reach_hz = _REACH * min(gaps.min(initial=np.inf), 0.25 / times[1])
        self.sizes = np.linalg.norm(found.curves, axis=0)

    def measured(self, fids: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Amplitudes, poles and errors of `[voxels, frames, points]`."""
        times, shapes = self.times, self.shapes
        # Each species is sought in the mixture of frames that follows its usual curve.
        matched = self.courses.T @ fids * shapes.conj()
        size = fft.next_fast_len(4 * len(times))
        hz = fft.fftfreq(size, times[1])
        near = np.flatnonzero(np.abs(hz) <= self.reach_hz)
        scores = np.abs(fft.fft(np.einsum("s,vsn->vn", self.sizes, matched), size)[:, near])
        poles = 2j * np.pi * hz[near[scores.argmax(axis=1)]]
        powers, ramps = np.abs(shapes) ** 2, times ** np.arange(3)[:, None]
        precision = (self.noise_sd / (_WIDTH_SD * self.decay)) ** 2
        for _ in range(_STEPS):
            waves = np.exp(poles.conj()[:, None] * times)
            plain, timed = np.moveaxis((matched * waves[:, None]) @ ramps[:2].T, 2, 0)
            energy, first, second = np.abs(waves) ** 2 @ (ramps[:, None] * powers).mT
            sizes = plain / energy
            gradient = (
                np.sum(sizes.conj() * (timed - sizes * first), axis=1) - precision * poles.real
            )
            curvature = np.sum(np.abs(sizes) ** 2 * (second - first**2 / energy), axis=1)
            step = gradient / (curvature + precision)
            poles = poles + step / np.maximum(np.abs(step) / self.decay, 1)
            poles.real = poles.real.clip(-3 * self.decay, self.decay / 2)
        basis = shapes * np.exp(poles[:, None] * times)[:, None]
        inverse = np.linalg.pinv(basis @ basis.conj().mT, hermitian=True)
        errors = self.noise_sd * np.sqrt(inverse.diagonal(axis1=1, axis2=2).real)
        return fids @ basis.conj().mT @ inverse, poles, errors
