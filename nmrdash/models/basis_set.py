"""A basis set: the FID of each species at unit concentration, at one or several echo times."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from nmrdash.errors import InputError
from nmrdash.models import metabolites

# Up to this difference the frequency axis is scaled, which changes couplings by as much. The two
# usual fields that are called 3 T differ by 3.7%, and strongly coupled multiplets show that.
_FIELD_TOLERANCE = 0.02
# Echo times are the same within this, since headers round them.
_ECHO_TOLERANCE_S = 6e-4
# Over a FID, a sweep width that is this close slips by less than a hundredth of a sample.
_SAME_SWEEP = 1e-6
_CREATINE_PROTONS = 5


@dataclass(frozen=True, eq=False, repr=False)
class BasisSet:
    """What `nmrdash.read_basis` returns. Two sets with the same content are equal.

    Attributes:
        fids: `[echo times, species, points]`, or `[species, points]`, as `Dataset` has them.
        centre_ppm: The shift of offset 0 Hz.
        echo_times_s: Rising, one for each set of FIDs. Empty if one set serves all frames.
        source: The path that it was read from, if any.
    """

    species: tuple[str, ...]
    fids: np.ndarray
    sweep_width_hz: float
    frequency_mhz: float
    centre_ppm: float = metabolites.WATER_PPM
    nucleus: str = "1H"
    echo_times_s: tuple[float, ...] = ()
    name: str = "basis"
    source: str = ""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        fids = np.array(self.fids, complex, ndmin=3)
        fids.flags.writeable = False
        object.__setattr__(self, "fids", fids)
        object.__setattr__(self, "species", tuple(self.species))
        object.__setattr__(self, "notes", tuple(self.notes))
        object.__setattr__(self, "echo_times_s", tuple(map(float, self.echo_times_s)))
        if fids.shape[:-1] != (len(self.echo_times_s) or 1, len(self.species)) or not fids.size:
            raise InputError(
                f"{self.name}: the FIDs have shape {fids.shape}. Give one for each species and "
                "echo time."
            )
        if not 0 < self.sweep_width_hz * self.frequency_mhz < np.inf or self.frequency_mhz < 0:
            raise InputError(f"{self.name} has no valid sweep width or spectrometer frequency.")
        for column, name in enumerate(self.species):
            if not name or self.species.count(name) > 1:
                raise InputError(f"{self.name} has two species called {name!r}. Rename one.")
            if not (np.isfinite(fids[:, column]).all() and fids[:, column].any()):
                raise InputError(
                    f"{self.name} is damaged: {name} holds only zeros, or what is not a number. "
                    "Make the basis again."
                )

    @cached_property
    def _digest(self) -> bytes:
        axes = (self.sweep_width_hz, self.frequency_mhz, self.centre_ppm, *self.echo_times_s)
        content = repr(self.species).encode() + np.array(axes, float).tobytes()
        return hashlib.sha256(content + self.fids.tobytes()).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BasisSet) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        echoes = ", ".join(f"{1e3 * each:g}" for each in self.echo_times_s)
        return (
            f"{self.name}: {', '.join(self.species)}, at {self.frequency_mhz:g} MHz"
            f"{f' and echo times of {echoes} ms' if echoes else ''}"
        )

    @property
    def points(self) -> int:
        return self.fids.shape[-1]

    @property
    def is_proton(self) -> bool:
        return self.nucleus.upper() in ("1H", "H1")

    def selected(self, species: Sequence[str]) -> BasisSet:
        """With these species alone. With none, it stays as it is."""
        names = list(dict.fromkeys(metabolites.member(n, self.species, self.name) for n in species))
        columns = [self.species.index(name) for name in names]
        chosen = {"species": names, "fids": self.fids[:, columns]}
        return dataclasses.replace(self, **chosen) if names else self  # type: ignore[arg-type]

    def with_macromolecules(self) -> BasisSet:
        """With five Gaussian macromolecule signals, on about the scale of its creatine."""
        axes = (self.points, self.sweep_width_hz, self.frequency_mhz, self.centre_ppm)
        added = metabolites.macromolecule_fids(*axes)
        added = {name: fid for name, fid in added.items() if name not in self.species}
        sizes = dict(zip(self.species, np.abs(self.fids[0, :, :2]).max(axis=1), strict=True))
        reference = [sizes[name] for name in metabolites.creatine(self.species) or self.species]
        fids = np.median(reference) / _CREATINE_PROTONS * np.array(list(added.values()))
        fids = np.broadcast_to(
            fids.reshape(-1, self.points), (len(self.fids), len(added), self.points)
        )
        joined = np.concatenate([self.fids, fids], axis=1)
        return dataclasses.replace(self, species=(*self.species, *added), fids=joined)

    def resampled(
        self, points: int, sweep_width_hz: float, frequency_mhz: float, centre_ppm: float
    ) -> BasisSet:
        """On the axes of some data. It has fewer `points` if it does not last as long."""
        ratio = frequency_mhz / self.frequency_mhz
        if abs(ratio - 1) > _FIELD_TOLERANCE:
            raise InputError(
                f"{self.name} is for a field strength of {self.frequency_mhz:.5g} MHz, but the "
                f"data were acquired at {frequency_mhz:.5g} MHz. Multiplets differ between "
                "fields, so give a basis that was simulated for this one."
            )
        own_sweep = self.sweep_width_hz * ratio
        shift_hz = (self.centre_ppm - centre_ppm) * frequency_mhz
        if abs(own_sweep / sweep_width_hz - 1) < _SAME_SWEEP:
            fids = self.fids[..., :points]
            fids = fids * np.exp(2j * np.pi * shift_hz / sweep_width_hz * np.arange(fids.shape[-1]))
        else:
            points = min(points, int(self.points * sweep_width_hz / own_sweep))
            fids = _band_limited(self.fids, own_sweep, sweep_width_hz, shift_hz)[..., :points]
        axes = {"frequency_mhz": frequency_mhz, "centre_ppm": centre_ppm}
        return dataclasses.replace(self, fids=fids, sweep_width_hz=sweep_width_hz, **axes)  # type: ignore[arg-type]

    def sets_at(self, axis: np.ndarray) -> np.ndarray:
        """`[frames]` which set of FIDs serves each frame, given the frames' echo times in s."""
        if len(self.fids) == 1:
            return np.zeros(len(axis), int)
        distances = np.abs(np.subtract.outer(axis, self.echo_times_s))
        for frame in np.flatnonzero(distances.min(axis=1) > _ECHO_TOLERANCE_S):
            raise InputError(
                f"{self.name} has echo times of "
                f"{', '.join(f'{t:g}' for t in self.echo_times_s)} s, "
                f"but frame {frame + 1} is at {axis[frame]:g}. Give the frames' echo times in s "
                "with times_s=, or a basis for each."
            )
        return distances.argmin(axis=1)


def _band_limited(fids: np.ndarray, own_hz: float, new_hz: float, shift_hz: float) -> np.ndarray:
    """The FIDs whose spectra are these, moved by `shift_hz`, within the band that both have."""
    from scipy.signal import zoom_fft

    # Twice the length, so that the end of a FID does not ring into its start.
    count = 2 * fft.next_fast_len(int(fids.shape[-1] * new_hz / own_hz) + 1)
    hz = new_hz * (np.arange(count) / count - 0.5) - shift_hz
    spectra = zoom_fft(fids, [hz[0], hz[-1]], count, fs=own_hz, endpoint=True)
    spectra *= (np.abs(hz) <= own_hz / 2) * new_hz / own_hz
    return fft.ifft(fft.ifftshift(spectra, axes=-1))
