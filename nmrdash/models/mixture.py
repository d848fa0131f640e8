"""Mixtures of known species: the species table, and a simulated mixture of known composition."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.models.line_kernels import oscillations

MAX_GROUPS = 200
MAX_COUPLINGS = 10
MAX_LINES = 400


@dataclass(frozen=True)
class Group:
    """Equivalent nuclei of one species: one row of a species table.

    Attributes:
        intensity: The number of nuclei.
        j_hz: First-order couplings to spin-½ neighbours. A triplet gives its coupling twice.
        weight: How strongly the pulse excites this group, relative to the others.
        tolerance_ppm: How far this group may lie from `ppm`, if not as far as the others.
        lines: In place of `j_hz`, any pattern, as pairs of an offset (Hz) and a share.
    """

    species: str
    ppm: float
    intensity: float
    j_hz: tuple[float, ...] = ()
    weight: float = 1.0
    tolerance_ppm: float | None = None
    lines: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "j_hz", tuple(sorted((abs(j) for j in self.j_hz if j), key=abs)))
        if not self.species.strip():
            raise InputError("The species has no name. Give it one.")
        if not math.isfinite(self.ppm):
            raise InputError(f"ppm is {self.ppm:g}; give the shift as a finite number.")
        for field in ("intensity", "weight", "tolerance_ppm"):
            value = getattr(self, field)
            if value is not None and not 1e-9 <= value <= 1e9:
                raise InputError(f"{field} is {value:g}; give a positive number.")
        if len(self.j_hz) > MAX_COUPLINGS or not all(map(math.isfinite, self.j_hz)):
            raise InputError(f"j_hz takes up to {MAX_COUPLINGS} finite couplings in Hz.")
        object.__setattr__(
            self, "lines", tuple(sorted((float(a), float(b)) for a, b in self.lines))
        )
        is_valid = all(math.isfinite(hz) and 0 < share < math.inf for hz, share in self.lines)
        if len(self.lines) > MAX_LINES or not is_valid or (self.lines and self.j_hz):
            raise InputError(
                f"lines takes up to {MAX_LINES} offsets in Hz with positive shares, and no j_hz."
            )

    @property
    def label(self) -> str:
        return f"{self.species} {self.ppm:g} ppm"

    def multiplet(self) -> tuple[np.ndarray, np.ndarray]:
        """`[lines]` offsets from the centre (Hz), and `[lines]` shares that sum to 1."""
        if self.lines:
            offsets, shares = np.transpose(self.lines)
            return offsets, shares / shares.sum()
        offsets = np.zeros(1)
        for coupling in self.j_hz:
            offsets = np.concatenate([offsets - coupling / 2, offsets + coupling / 2])
        offsets, counts = np.unique(offsets.round(9), return_counts=True)
        return offsets, counts / counts.sum()


@dataclass(frozen=True, init=False)
class SpeciesTable:
    """The groups to quantify. The spectrum may hold any number of other lines."""

    groups: tuple[Group, ...]

    def __init__(self, groups: Iterable[Group]) -> None:
        object.__setattr__(self, "groups", tuple(groups))
        if not 0 < len(self.groups) <= MAX_GROUPS:
            raise InputError(
                f"The species table has {len(self.groups)} rows; give between 1 and {MAX_GROUPS}."
            )

    @property
    def species(self) -> tuple[str, ...]:
        """The names, in the order of their first rows."""
        return tuple(dict.fromkeys(group.species for group in self.groups))

    @property
    def species_index(self) -> np.ndarray:
        """`[groups]` each group's index into `species`."""
        species = self.species
        return np.array([species.index(group.species) for group in self.groups])

    owners = species_index
    """The name in release 0.1.0, which programs may use."""

    @property
    def intensities(self) -> np.ndarray:
        """`[groups]` signal for each unit of concentration: nuclei times excitation weight."""
        return np.array([group.intensity * group.weight for group in self.groups])


BUTANONE_CYCLOHEXANE = SpeciesTable(
    [
        Group("butanone", 209.29, 1, weight=0.9079),
        Group("butanone", 36.87, 1, weight=0.9671),
        Group("butanone", 29.43, 1, weight=0.9572),
        Group("butanone", 7.87, 1, weight=0.9303),
        Group("cyclohexane", 27.1, 6, weight=0.9559),
    ]
)


@dataclass(frozen=True)
class Mixture:
    """A known truth. The defaults are the 13C acquisition of Wilson et al.

    A line at offset `f` is `amplitude · intensity · exp(i phase + 2πi f (t + delay) − decay · t)`.

    Attributes:
        amplitudes: Species name to concentration, in any one unit.
        shifts_ppm: `[groups]` where the groups really lie; the table's values if empty.
        decay_per_s: One rate for all, or `[groups]`.
    """

    table: SpeciesTable
    amplitudes: Mapping[str, float]
    shifts_ppm: tuple[float, ...] = ()
    decay_per_s: float | tuple[float, ...] = 30.0
    phase_rad: float = 0.0
    delay_s: float = 0.0
    points: int = 4029
    sweep_width_hz: float = 40_000.0
    frequency_mhz: float = 75.0
    centre_ppm: float = 100.0
    nucleus: str | None = "13C"

    def __post_init__(self) -> None:
        if set(self.amplitudes) != set(self.table.species):
            raise InputError(f"Give one amplitude for each of {', '.join(self.table.species)}.")
        if min(self.amplitudes.values()) < 0 or max(self.amplitudes.values()) <= 0:
            raise InputError("No amplitude may be negative, and at least one must be positive.")
        shifts = tuple(self.shifts_ppm) or tuple(group.ppm for group in self.table.groups)
        if len(shifts) != len(self.table.groups):
            raise InputError(f"Give {len(self.table.groups)} shifts, one for each group.")
        object.__setattr__(self, "shifts_ppm", shifts)

    @property
    def fractions(self) -> dict[str, float]:
        total = sum(self.amplitudes.values())
        return {name: self.amplitudes[name] / total for name in self.table.species}

    @property
    def times_s(self) -> np.ndarray:
        return np.arange(self.points) / self.sweep_width_hz

    @property
    def offsets_hz(self) -> np.ndarray:
        return (np.array(self.shifts_ppm) - self.centre_ppm) * self.frequency_mhz

    @property
    def group_amplitudes(self) -> np.ndarray:
        """`[groups]` the concentration of each group's species."""
        return np.array([self.amplitudes[group.species] for group in self.table.groups])

    def unit_signals(self) -> np.ndarray:
        """`[groups, points]` each group's FID at unit concentration."""
        decays = np.broadcast_to(self.decay_per_s, len(self.table.groups))
        signals = np.empty((len(self.table.groups), self.points), complex)
        for row, (group, centre) in enumerate(zip(self.table.groups, self.offsets_hz, strict=True)):
            offsets, shares = group.multiplet()
            hz = centre + offsets
            waves = oscillations(hz, decays[row], self.points, self.sweep_width_hz)
            signals[row] = (shares * np.exp(2j * np.pi * hz * self.delay_s)) @ waves
        return self.table.intensities[:, None] * np.exp(1j * self.phase_rad) * signals

    def signal(self) -> np.ndarray:
        """`[points]` the FID without noise."""
        return self.group_amplitudes @ self.unit_signals()

    def noise_sd(self, snr: float) -> float:
        """The noise at which the weakest group that is present has this matched-filter SNR."""
        if not snr > 0:
            raise InputError(f"The SNR is {snr:g}; it must be positive.")
        norms = self.group_amplitudes * np.linalg.norm(self.unit_signals(), axis=1)
        return float(norms[norms > 0].min() / snr)

    def simulate(
        self,
        snr: float | None = None,
        seed: int | np.random.Generator = 0,
        *,
        noise_sd: float | None = None,
    ) -> Dataset:
        """One noisy FID, at a matched-filter `snr` of the weakest group or at a `noise_sd`."""
        if (snr is None) == (noise_sd is None):
            raise InputError("Give either snr or noise_sd.")
        noise = np.random.default_rng(seed).standard_normal(2 * self.points).view(complex)
        return Dataset(
            self.signal() + noise * (noise_sd if snr is None else self.noise_sd(snr)),
            sweep_width_hz=self.sweep_width_hz,
            frequency_mhz=self.frequency_mhz,
            centre_ppm=self.centre_ppm,
            nucleus=self.nucleus,
            name="simulated mixture",
        )

    def randomised(
        self,
        seed: int | np.random.Generator,
        shift_ppm: float = 3.0,
        delay_s: float = 25e-6,
    ) -> Mixture:
        """A copy with a random phase, a delay up to `delay_s`, and shifts within `±shift_ppm`."""
        generator = np.random.default_rng(seed)
        moves = generator.uniform(-shift_ppm, shift_ppm, len(self.shifts_ppm))
        return dataclasses.replace(
            self,
            shifts_ppm=tuple((self.shifts_ppm + moves).tolist()),
            phase_rad=generator.uniform(-np.pi, np.pi),
            delay_s=generator.uniform(0, delay_s),
        )


def butanone_mixture(
    fraction: float = 0.3, separation_ppm: float = 1.13, decay_per_s: float = 30.0
) -> Mixture:
    """2-butanone in cyclohexane, at the shifts of figure 8 of Wilson et al.

    `separation_ppm` is how far butanone's methyl line lies above cyclohexane's at 27.3 ppm.
    """
    return Mixture(
        BUTANONE_CYCLOHEXANE,
        {"butanone": fraction, "cyclohexane": 1 - fraction},
        shifts_ppm=(206.29, 36.57, 27.3 + separation_ppm, 7.77, 27.3),
        decay_per_s=decay_per_s,
        phase_rad=0.6,
        delay_s=8e-6,
    )
