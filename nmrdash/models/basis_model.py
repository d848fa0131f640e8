"""The spectral model of a basis set: each member times a shift, a Lorentzian and one envelope."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from nmrdash.models import metabolites
from nmrdash.models.basis_set import BasisSet
from nmrdash.models.line_kernels import waves
from nmrdash.models.parameters import Parameter, ParameterSet
from nmrdash.models.spectral import Basis
from nmrdash.signal.envelope import Envelope
from nmrdash.signal.regions import merge_regions, region_mask

SHARED = ("phase", "delay", "frequency", "r2", "g2")
# The SDs by which a group's shift (ppm) and decay (1/s) differ from the common ones. Tables of
# shifts are good to a few thousandths, and the T2s of metabolites lie between 0.1 and 0.3 s.
_GROUP_SDS, _MACROMOLECULE_SDS = (0.004, 1.0), (0.01, 8.0)
# A spin echo's top lies within a sample or so of the first point.
_DELAY_SD_S = 2e-4
# A basis may have been simulated with lines this much wider than the data's (1/s).
_NARROWER = 2 * np.pi
_ENVELOPE_KNOTS = 4
# Members are counted as lying where their spectra exceed this share of their own top.
_EXTENT_SHARE = 0.02


class Factors(NamedTuple):
    """`[points]` each but `waves`, `[species, points]`, which hold phase, shifts and decays."""

    waves: np.ndarray
    envelope: np.ndarray


class BasisModel:
    """A `SpectralModel`. Species `s` of group `g` has the FID

    `basis_s(t) exp(i phase + (2πi (frequency + frequency_g) − r2 − r2_g) t − g2 t²) envelope(t)`,

    whose spectrum `delay` turns by a phase of first order. The groups' own values have priors.

    Attributes:
        basis_set: On the axes of the data.
        groups, sums: By name, the species that share a shift and a width, and those to add up.
        regions_hz: What fits and bounds look at.
        envelope_rows: `[coefficients, points]`. The envelope is 1 plus their complex combination.
        covariates: `[frames]` each. `r2_by_<name>` times one is added to the decay of all species.
        offsets: The number of parameters at the end that describe the baseline, not the species.
    """

    def __init__(
        self,
        basis_set: BasisSet,
        groups: Sequence[str] = (),
        regions_ppm: Sequence[tuple[float, float]] = (),
    ) -> None:
        self.basis_set, self.species = basis_set, basis_set.species
        self.points, self.sweep_width_hz = basis_set.points, basis_set.sweep_width_hz
        self.times_s = np.arange(self.points) / self.sweep_width_hz
        self.groups = metabolites.grouped(self.species, groups)
        self.sums = {"+".join(names): names for names in metabolites.usual_sums(self.species)}
        self.sums |= {
            name: names for name, names in self.groups.items() if "+" in name and names[1:]
        }
        self.membership = np.array([[s in g for s in self.species] for g in self.groups.values()])
        self.envelope_rows = np.zeros((0, self.points))
        self.covariates: Mapping[str, np.ndarray] = {}
        self.offsets = 0
        mhz, centre = basis_set.frequency_mhz, basis_set.centre_ppm
        regions_ppm = regions_ppm or ([metabolites.REGION_PPM] if basis_set.is_proton else ())
        regions = [((low - centre) * mhz, (high - centre) * mhz) for low, high in regions_ppm]
        self._peaks_hz, extent = self._extents()
        self.regions_hz = tuple(merge_regions(regions or [extent]))
        listed = [
            Parameter("phase", 0.0, "rad"),
            Parameter("delay", 0.0, "s", prior=(0.0, _DELAY_SD_S)),
            Parameter("frequency", 0.0, "Hz"),
            Parameter("r2", 0.0, "1/s", -_NARROWER),
            Parameter("g2", 0.0, "1/s²", 0.0),
        ]
        for name, members in self.groups.items():
            is_broad = all(map(metabolites.is_macromolecule, members))
            ppm, rate = _MACROMOLECULE_SDS if is_broad else _GROUP_SDS
            listed += [
                Parameter(f"frequency_{name}", 0.0, "Hz", prior=(0.0, ppm * mhz)),
                Parameter(f"r2_{name}", 0.0, "1/s", prior=(0.0, rate)),
            ]
        self.parameters = ParameterSet(listed)

    def _extents(self) -> tuple[np.ndarray, tuple[float, float]]:
        """`[species]` where each is tallest, and the range that holds them all, in Hz."""
        hz = fft.fftfreq(self.points, 1 / self.sweep_width_hz)
        sizes = np.abs(
            fft.fft(self.basis_set.fids[0] * np.exp(-5 * self.times_s / self.times_s[-1]))
        )
        inside = hz[(sizes > _EXTENT_SHARE * sizes.max(axis=1, keepdims=True)).any(axis=0)]
        margin = 0.1 * np.ptp(inside) + 20 * hz[1]
        return hz[sizes.argmax(axis=1)], (inside.min() - margin, inside.max() + margin)

    # Each species counts as one line, at its tallest peak.
    @property
    def labels(self) -> tuple[str, ...]:
        return self.species

    @property
    def species_of_line(self) -> np.ndarray:
        return np.arange(len(self.species))

    @property
    def frequencies_hz(self) -> np.ndarray:
        return self._peaks_hz + self.parameters["frequency"].value

    @property
    def widths_hz(self) -> np.ndarray:
        """The width that the fit adds to the basis's own, and at least one bin."""
        rate = max(self.parameters["r2"].value, 0.0) + 1.665 * np.sqrt(self.parameters["g2"].value)
        return np.full(len(self.species), max(rate / np.pi, 1 / self.times_s[-1]))

    @property
    def has_envelope(self) -> bool:
        return len(self.envelope_rows) > 0

    def with_parameters(self, parameters: ParameterSet) -> BasisModel:
        return self._changed(parameters=parameters)

    def at(self, free_values: np.ndarray) -> BasisModel:
        return self._changed(parameters=self.parameters.at(free_values))

    def _changed(self, **changes: Any) -> BasisModel:
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def _inserted(self, place: int, added: Sequence[Parameter]) -> ParameterSet:
        listed = list(self.parameters)
        return ParameterSet([*listed[:place], *added, *listed[place:]])

    @property
    def _first_of_envelope(self) -> int:
        return len(SHARED) + 2 * len(self.groups)

    def with_envelope(self, lasting_s: float, sd: float) -> BasisModel:
        """With a smooth envelope over that time, which departs from 1 by about `sd`."""
        spline = Envelope.flat(lasting_s, _ENVELOPE_KNOTS)
        root = np.linalg.cholesky(np.linalg.inv(spline.prior_precision(1.0, lasting_s / 3)))
        rows = root.T @ spline.basis(self.times_s)
        added = [
            Parameter(f"envelope_{n + 1}_{part}", 0.0, reported=False, prior=(0.0, sd))
            for n in range(len(rows))
            for part in ("real", "imaginary")
        ]
        parameters = self._inserted(self._first_of_envelope, added)
        return self._changed(parameters=parameters, envelope_rows=rows)

    def with_covariates(self, covariates: Mapping[str, np.ndarray]) -> BasisModel:
        added = [Parameter(f"r2_by_{name}", 0.0, "1/s") for name in covariates]
        parameters = self._inserted(len(self.parameters) - self.offsets, added)
        return self._changed(parameters=parameters, covariates={**self.covariates, **covariates})

    def with_offsets(self, offsets: Sequence[Parameter]) -> BasisModel:
        """With these parameters of the baseline in place of any others."""
        kept = list(self.parameters)[: len(self.parameters) - self.offsets]
        return self._changed(parameters=ParameterSet([*kept, *offsets]), offsets=len(offsets))

    def stationary(self) -> BasisModel:
        """As an `Experiment` has it: the same in all frames, and with four unknowns of shape."""
        kept = list(self.parameters)[: self._first_of_envelope + 2 * len(self.envelope_rows)]
        unknown = set(SHARED) - {"delay"}
        listed = [p if p.name in unknown else p._replace(fixed=True, tie=None) for p in kept]
        return self._changed(parameters=ParameterSet(listed), covariates={}, offsets=0)

    def factors(self, values: np.ndarray) -> Factors:
        """For the values of all parameters."""
        phase, _, hz, r2, g2 = values[: len(SHARED)]
        first = self._first_of_envelope
        own_hz, own_r2 = values[len(SHARED) : first].reshape(-1, 2).T
        poles = 2j * np.pi * (hz + own_hz) - r2 - own_r2
        own = np.exp(1j * phase) * waves(poles, g2, self.points, 1 / self.sweep_width_hz)
        real, imaginary = values[first : first + 2 * len(self.envelope_rows)].reshape(-1, 2).T
        envelope = 1 + real @ self.envelope_rows + 1j * (imaginary @ self.envelope_rows)
        return Factors(own[self.membership.argmax(axis=0)], envelope)

    def decay_changes(self, values: np.ndarray) -> np.ndarray:
        """`[frames]` what the covariates add to `r2`."""
        stop = len(values) - self.offsets
        return values[stop - len(self.covariates) : stop] @ np.array([*self.covariates.values()])

    def _fids(self) -> np.ndarray:
        own, envelope = self.factors(self.parameters.values)
        return self.basis_set.fids * (own * envelope)

    def _delayed(self, spectra: np.ndarray) -> np.ndarray:
        hz = fft.fftfreq(self.points, 1 / self.sweep_width_hz)
        return spectra * np.exp(2j * np.pi * hz * self.parameters["delay"].value)

    @property
    def span_hz(self) -> tuple[float, float]:
        """From the lowest to the highest frequency of its regions."""
        return self.regions_hz[0][0], self.regions_hz[-1][1]

    def shapes(self, axis: np.ndarray | None = None) -> np.ndarray:
        """`[species, points]` the FIDs at unit amplitude, at the first echo time.

        Given the frames' `axis`, a basis with several echo times has `[frames, species, points]`.
        """
        fids = self._fids()
        if self.parameters["delay"].value:
            fids = fft.ifft(self._delayed(fft.fft(fids)))
        return fids[0] if axis is None or len(fids) == 1 else fids[self.basis_set.sets_at(axis)]

    def basis(self) -> Basis:
        """In the regions, and less the constant baseline that each frame is free to have there.

        The envelope and the delay count as known.
        """
        hz = fft.fftfreq(self.points, 1 / self.sweep_width_hz)
        rising = np.argsort(hz)
        powers = self.times_s ** np.arange(3)[:, None, None, None]
        spectra = self._delayed(fft.fft(powers * self._fids(), norm="ortho"))
        parts = [
            spectra[..., rising[region_mask(hz[rising], np.array([low]), np.array([high]))]]
            for low, high in self.regions_hz
        ]
        plain, once, twice = np.concatenate([p - p.mean(axis=-1, keepdims=True) for p in parts], -1)
        index, matrix = self.parameters.index, self.parameters.matrix
        own = len(SHARED) + 2 * self.membership.argmax(axis=0)
        slopes = [
            np.tile(matrix[index["phase"]], (len(own), 1)),
            matrix[index["frequency"]] + matrix[own],
            matrix[index["r2"]] + matrix[own + 1],
            np.tile(matrix[index["g2"]], (len(own), 1)),
        ]
        rows = np.concatenate([plain, 1j * plain, 2j * np.pi * once, -once, -twice], axis=1)
        species_index = np.tile(self.species_of_line, len(slopes))
        if len(rows) == 1:
            return Basis(rows[0], species_index, np.vstack(slopes))
        return Basis(rows, species_index, np.vstack(slopes), self.basis_set.sets_at)
