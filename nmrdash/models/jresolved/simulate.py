"""J-resolved data simulated from shifts and couplings."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.models.jresolved.lines import Lines, oscillations
from nmrdash.models.jresolved.spins import Spin, coupling_table
from nmrdash.models.jresolved.strong import echo_transitions

MOST_STRONG_NUCLEI = 8
_MOST_LINES = 1024
_MOST_POINTS = 16384


@dataclass(frozen=True)
class JResolvedExperiment:
    """A spin system and how it is acquired. One nucleus has an amplitude of `scale` in all.

    Attributes:
        shape, sweep_widths_hz, decays: Pairs, the indirect dimension first. Decays are in 1/s.
        strong_coupling: Simulate each coupled network of up to 8 nuclei exactly. Larger ones
            stay first order, and the dataset's notes say so.
    """

    spins: tuple[Spin, ...]
    frequency_mhz: float = 500.0
    centre_ppm: float = 0.0
    shape: tuple[int, int] = (128, 1024)
    sweep_widths_hz: tuple[float, float] = (40.0, 1000.0)
    decays: tuple[float, float] = (3.0, 5.0)
    scale: float = 8.0
    strong_coupling: bool = False
    name: str = "simulation"
    notes: tuple[str, ...] = ()

    def replace(self, **changes: Any) -> JResolvedExperiment:
        """Return a copy with some attributes changed."""
        return dataclasses.replace(self, **changes)

    def around_spins(self) -> JResolvedExperiment:
        """This experiment if its sweep holds all spins, or else one moved and widened to do so."""
        offsets = [self._offset_hz(spin) for spin in self.spins]
        sweep1, sweep2 = self.sweep_widths_hz
        if max(map(abs, offsets)) < sweep2 / 2 - sweep1:
            return self
        wider = max(max(offsets) - min(offsets) + 4 * sweep1, sweep2)
        points = min(64 * math.ceil(self.shape[1] * wider / sweep2 / 64), _MOST_POINTS)
        return self.replace(
            centre_ppm=self.centre_ppm + (min(offsets) + max(offsets)) / 2 / self.frequency_mhz,
            shape=(self.shape[0], max(points, self.shape[1])),
            sweep_widths_hz=(sweep1, wider),
        )

    def lines(self) -> Lines:
        """The first-order lines of all spins."""
        return Lines.join(self._multiplet(spin) for spin in self.spins)

    def simulate(self, noise_sd: float = 0.05, seed: Any = 0) -> Dataset:
        """The data, with noise of `noise_sd` in each real component."""
        coupling_table(self.spins)
        if not 0 <= noise_sd < math.inf:
            raise InputError(f"The noise is {noise_sd:g}; it must be zero or a positive number.")
        for spin in self.spins:
            if abs(self._offset_hz(spin)) > self.sweep_widths_hz[1] / 2:
                raise InputError(
                    f"Spin {spin.name} at {spin.ppm:g} ppm lies outside the spectrum. "
                    "Widen the sweep or move its centre."
                )
        notes = list(self.notes)
        if not (self.strong_coupling or notes):
            notes.append("The simulation is first order: it has no strong-coupling artefacts.")
        signal = np.zeros(self.shape, complex)
        for network in self._networks():
            spins = [spin for spin in self.spins if spin.name in network]
            nuclei = sum(spin.nuclei - 1 for spin in spins) + len(network)
            if self.strong_coupling and nuclei <= MOST_STRONG_NUCLEI:
                signal += self._exact_signal(network)
                continue
            lines = Lines.join(self._multiplet(spin) for spin in spins)
            signal += lines.signal(self.shape, self.sweep_widths_hz)
            if self.strong_coupling:
                notes.append(
                    f"Spins {', '.join(spin.name for spin in spins)} are first order only: their "
                    f"network has {nuclei} nuclei, and at most {MOST_STRONG_NUCLEI} are exact."
                )
        noise = np.random.default_rng(seed).normal(0, noise_sd, (*self.shape, 2))
        return Dataset(
            signal + noise.view(complex)[..., 0],
            sweep_width_hz=self.sweep_widths_hz[1],
            indirect_sweep_width_hz=self.sweep_widths_hz[0],
            frequency_mhz=self.frequency_mhz,
            centre_ppm=self.centre_ppm,
            nucleus="1H",
            name=self.name,
            format="simulation",
            notes=tuple(notes),
        )

    def _offset_hz(self, spin: Spin) -> float:
        return (spin.ppm - self.centre_ppm) * self.frequency_mhz

    def _multiplet(self, spin: Spin) -> Lines:
        by_name = {other.name: other for other in self.spins}
        offsets, weights = np.zeros(1), np.full(1, self.scale * spin.nuclei)
        for name, hz in coupling_table(self.spins)[spin.name].items():
            partner = by_name.get(name)
            if partner and partner.ppm == spin.ppm:
                continue  # Nuclei of one shift do not split each other.
            for _ in range(partner.nuclei if partner else 1):
                split = np.round(np.concatenate([offsets - hz / 2, offsets + hz / 2]), 9)
                offsets, index = np.unique(split, return_inverse=True)
                weights = np.bincount(index, np.tile(weights / 2, 2))
                if len(offsets) > _MOST_LINES:
                    raise InputError(
                        f"Spin {spin.name} has over {_MOST_LINES} lines. Give it fewer couplings."
                    )
        return Lines.of(weights, offsets, self._offset_hz(spin) + offsets, *self.decays)

    def _networks(self) -> list[list[str]]:
        """The names in each set of spins that couplings connect."""
        table = coupling_table(self.spins)
        networks: list[list[str]] = []
        for name in table:
            if not any(name in network for network in networks):
                network = [name]
                for member in network:
                    network.extend(other for other in table[member] if other not in network)
                networks.append(network)
        return networks

    def _exact_signal(self, network: list[str]) -> np.ndarray:
        table = coupling_table(self.spins)
        offset = {spin.name: self._offset_hz(spin) for spin in self.spins}
        nuclei = {spin.name: spin.nuclei for spin in self.spins}
        names = [name for name in network for _ in range(nuclei.get(name, 1))]
        times_s = np.arange(self.shape[0]) / self.sweep_widths_hz[0]
        hz, amplitudes = echo_transitions(
            np.array([offset.get(name, np.nan) for name in names]),
            np.array([[table[row].get(column, 0.0) for column in names] for row in names]),
            times_s,
        )
        amplitudes *= self.scale * np.exp(-self.decays[0] * times_s)[:, None]
        direct = self.decays[1], self.shape[1], self.sweep_widths_hz[1]
        signal = np.zeros(self.shape, complex)
        for start in range(0, len(hz), 256):
            part = slice(start, start + 256)
            signal += amplitudes[:, part] @ oscillations(hz[part], *direct)
        return signal
