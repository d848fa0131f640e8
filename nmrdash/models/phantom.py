"""A simulated slice of hyperpolarized pyruvate: two organs, and a lesion with its own rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.images import ImageSeries
from nmrdash.models.presets import PRESETS
from nmrdash.models.temporal import Bolus, Schedule

SIGNALS = ("real", "complex", "magnitude", "spectra")
KNOWN = {"r1_pyruvate": 1 / 30, "r1_lactate": 1 / 25}
"""The phantom's relaxation rates (1/s), as a fit may fix them."""
_SPECIES = ("pyruvate", "lactate")
_ARRIVAL_S, _DURATION_S = 0.0, 14.0
_SWEEP_HZ, _FREQUENCY_MHZ, _DECAY = 1250.0, 32.13, 25.0


@dataclass(frozen=True)
class Phantom:
    """`k_tissue` rises by half across the organs. The lesion is a square of `lesion` voxels."""

    shape: tuple[int, int, int] = (32, 32, 1)
    k_tissue: float = 0.015
    k_lesion: float = 0.04
    lesion: int = 3
    flip_deg: float = 15.0
    frames: int = 25
    tr_s: float = 2.0
    points: int = 256

    @property
    def _grid(self) -> tuple[np.ndarray, ...]:
        return np.meshgrid(*(np.linspace(-1, 1, n) * (n > 1) for n in self.shape), indexing="ij")

    @property
    def perfusion(self) -> np.ndarray:
        """`[x, y, z]` 1 in the organs' middles, and 0 outside them."""
        x, y, _ = self._grid
        radius = np.hypot((np.abs(x) - 0.48) / 0.42, y / 0.85)
        return np.where(radius < 1, 1 - 0.3 * radius**2, 0.0)

    @property
    def lesion_mask(self) -> np.ndarray:
        mask, (x, y, _) = np.zeros(self.shape, bool), self.shape
        left, low = max(3 * x // 4 - (self.lesion + 1) // 2, 0), max((y - self.lesion) // 2, 0)
        mask[left : left + self.lesion, low : low + self.lesion] = True
        return mask

    @property
    def k_lactate(self) -> np.ndarray:
        """`[x, y, z]` the truth (1/s), with NaN outside the organs."""
        rates = np.where(
            self.lesion_mask, self.k_lesion, self.k_tissue * (1 + 0.25 * self._grid[1])
        )
        return np.where(self.perfusion > 0, rates, np.nan)

    @property
    def times_s(self) -> np.ndarray:
        return self.tr_s * np.arange(1, self.frames + 1)

    def _curves(self, rate: float) -> np.ndarray:
        """`[species, frames]`, from a smooth bolus and not from the model that fits them."""
        model = Bolus(_SPECIES, Schedule(self.times_s, self.flip_deg), input="gamma")
        return model.amplitudes(np.array([rate, *KNOWN.values(), 1, _ARRIVAL_S, _DURATION_S, 3])).T

    def signal(self) -> np.ndarray:
        """`[x, y, z, species, frames]` without noise."""
        rates, places = np.unique(np.nan_to_num(self.k_lactate), return_inverse=True)
        curves = np.array([self._curves(rate) for rate in rates])
        return self.perfusion[..., None, None] * curves[places.reshape(self.shape)]

    def simulate(self, snr: float = 10.0, seed: int = 0, signal: str = "real") -> ImageSeries:
        """`snr` is the top of lactate in the middle of a typical organ, over the noise SD."""
        if signal not in SIGNALS or not snr > 0:
            raise InputError(f"Give a positive SNR, and a signal from {', '.join(SIGNALS)}.")
        generator, spectral = np.random.default_rng(seed), None
        samples = self.signal() * (
            snr / self._curves(self.k_tissue or self.k_lesion or 0.01)[1].max()
        )
        x, y, _ = (each[..., None, None] for each in self._grid)
        if signal != "real":
            samples = samples * np.exp(
                1j * (1 + 2 * x * y + np.array([[0.0], [0.7]]) * (signal != "spectra"))
            )
        if signal == "spectra":
            times, shifts = np.arange(self.points) / _SWEEP_HZ, PRESETS["pyruvate"]
            hz = (
                np.array([[shifts[name] - shifts["pyruvate"] - 6] for name in _SPECIES])
                * _FREQUENCY_MHZ
            )
            lines = np.exp((2j * np.pi * hz - _DECAY) * times)
            field = np.exp((2j * np.pi * 15 * x - 5 * y) * times)
            samples = samples.mT @ lines * field / np.linalg.norm(lines[0])
            spectral = Dataset(lines[0], _SWEEP_HZ, _FREQUENCY_MHZ, shifts["pyruvate"] + 6, "13C")
        samples += generator.standard_normal(samples.shape)
        if signal != "real":
            samples += 1j * generator.standard_normal(samples.shape)
        return ImageSeries(
            np.abs(samples) if signal == "magnitude" else samples,
            () if spectral else _SPECIES,
            self.times_s,
            flip_deg=self.flip_deg,
            spectral=spectral,
            name="phantom",
        )
