"""The result of a pure-shift estimate: multiplets, spectra, and how it was made."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.pureshift.multiplets import BY_HAND, Line, Multiplet, assign
from nmrdash.estimation.pureshift.region_fit import RegionFit
from nmrdash.estimation.pureshift.settings import Settings
from nmrdash.models.jresolved import Lines
from nmrdash.reliability import Finding
from nmrdash.serialise import to_plain
from nmrdash.signal.phase import linear_phase, phase_factors, phasors
from nmrdash.verbs import Result
from nmrdash.version import __version__

# The phase of a region is that of all its lines together, and so better known than one line's.
_PHASE_FLOOR_RAD = 0.03
_FORMAT_VERSION = 1
_STEP_HZ = 0.16


@dataclass(frozen=True, eq=False, repr=False)
class PureShiftResult(Result):
    """What `pure_shift` found.

    Attributes:
        regions: The fit of each region, in rising order.
        noise_sd: In one real component of one sample.
        removed: The numbers of the lines that the user took out.
    """

    _view_name = "pureshift.PureShiftView"

    dataset: Dataset
    settings: Settings
    regions: tuple[RegionFit, ...]
    noise_sd: float
    seconds: float
    removed: tuple[int, ...] = ()

    @cached_property
    def _groupings(self) -> list[tuple[list[Multiplet], list[Line]]]:
        """For each region, its multiplets and its other lines."""
        groupings, number = [], 1
        for fit in self.regions:
            removed = tuple(n for n in self.removed if number <= n < number + len(fit.lines))
            if removed not in fit.groupings:
                threshold_hz = self.settings.threshold_hz
                fit.groupings[removed] = assign(fit, self.dataset, number, removed, threshold_hz)
            groupings.append(fit.groupings[removed])
            number += len(fit.lines)
        return groupings

    @property
    def multiplets(self) -> tuple[Multiplet, ...]:
        """In rising order of shift."""
        found = (multiplet for multiplets, _ in self._groupings for multiplet in multiplets)
        return tuple(sorted(found, key=lambda multiplet: multiplet.shift_hz))

    @property
    def lines(self) -> tuple[Line, ...]:
        """The lines of all multiplets, which make the pure-shift spectrum."""
        return tuple(line for multiplet in self.multiplets for line in multiplet.lines)

    @property
    def excluded(self) -> tuple[Line, ...]:
        """Fitted lines that are in no multiplet; each says why."""
        return tuple(line for _, lines in self._groupings for line in lines)

    @property
    def regions_ppm(self) -> np.ndarray:
        """`[regions, 2]` the limits of the regions that were fitted."""
        return self.dataset.to_ppm(np.reshape([fit.limits_hz for fit in self.regions], (-1, 2)))

    def without(self, numbers: Iterable[int]) -> PureShiftResult:
        """Take lines out by hand, and group the rest again. The result records them."""
        numbers = set(numbers) | set(self.removed)
        known = {line.number for line in (*self.lines, *self.excluded)} | set(self.removed)
        if unknown := numbers - known:
            raise InputError(f"There is no line {min(unknown):g}. See the table of lines.")
        return dataclasses.replace(self, removed=tuple(sorted(map(int, numbers))))

    @cached_property
    def phase(self) -> tuple[float, float]:
        """The data's phase at the centre (rad), and the delay (s) that makes it vary."""
        groups = zip(self.regions, self._groupings, strict=True)
        fits = [(fit, multiplets) for fit, (multiplets, _) in groups if multiplets]
        hz = np.array([np.mean([found.shift_hz for found in owned]) for _, owned in fits])
        sizes = np.array([sum(found.integral for found in owned) for _, owned in fits])
        snr = sizes / self.noise_sd * np.sqrt(self.dataset.points)
        dwell = 1 / self.dataset.require("sweep_width_hz")
        measured = phasors(np.array([fit.phase_rad for fit, _ in fits]), snr, _PHASE_FLOOR_RAD)
        return linear_phase(hz, measured, dwell * np.linspace(-4, 4, 1601), dwell)

    @property
    def warnings(self) -> tuple[str, ...]:
        found = []
        groups = zip(self.regions, self._groupings, strict=True)
        occupied = [fit for fit, (multiplets, _) in groups if multiplets]
        if poor := [fit for fit in self.regions if fit.is_poor]:
            found.append(
                Finding(
                    "line_shape",
                    f"The residual is well above the noise in {self._named(poor)}: t1 noise, line "
                    "shapes or missed lines. The errors allow for it only roughly; distrust weak "
                    "lines there.",
                )
            )
        if stopped := [fit for fit in occupied if not fit.converged]:
            found.append(
                Finding(
                    "not_converged",
                    f"The fit had not settled in {self._named(stopped)}. Overlapping lines there "
                    "are less certain than their errors say; try a narrower region.",
                )
            )
        asymmetric = sum(line.excluded == "not first order" for line in self.excluded)
        if asymmetric > len(self.lines) / 2 and not poor:
            found.append(
                Finding(
                    "not_first_order",
                    "Many lines are not first order. Check the indirect sweep width, that the "
                    "order is not too low, and whether the spins are strongly coupled.",
                )
            )
        return tuple(found)

    @property
    def notes(self) -> tuple[str, ...]:
        found = list(self.dataset.notes)
        if self.dataset.centre_ppm is None:
            found.append("The data have no reference, so 0 ppm is the centre of the spectrum.")
        if not self.lines and not self.excluded:
            found.append("No lines stand above the noise in the regions searched.")
        found += [
            f"Line {line.number} (f1 {line.f1_hz:.2f} Hz, f2 {line.f2_ppm:.4f} ppm, amplitude "
            f"{line.amplitude:.3g}) was removed by hand."
            for line in self.excluded
            if line.excluded == BY_HAND
        ]
        return tuple(found)

    def _named(self, fits: Sequence[RegionFit]) -> str:
        limits = self.dataset.to_ppm(np.array([fit.limits_hz for fit in fits]))
        names = ", ".join(f"{low:.2f}:{high:.2f}" for low, high in limits[:6])
        return f"{names} ppm" + (f" and {len(fits) - 6} more regions" if len(fits) > 6 else "")

    def fid(self) -> Dataset:
        """The −45° signal: a phased 1D FID of the same length as the data, with no couplings."""
        dataset = self.dataset
        sweep_width_hz = dataset.require("sweep_width_hz")
        samples = _model(self.lines).pure_shift_signal(dataset.points, sweep_width_hz)
        return Dataset(
            samples, sweep_width_hz, dataset.frequency_mhz, dataset.centre_ppm, dataset.nucleus,
            name=f"{dataset.name}, pure shift",
        )  # fmt: skip

    @cached_property
    def ppm(self) -> np.ndarray:
        """The rising axis of all the spectra below, at least four times finer than the data's."""
        sweep_width_hz = self.dataset.require("sweep_width_hz")
        fine = min(int(sweep_width_hz / _STEP_HZ), 16 * self.dataset.points)
        points = next_fast_len(max(fine, 4 * self.dataset.points))
        step = sweep_width_hz / points
        return self.dataset.to_ppm((np.arange(points) - points // 2) * step)

    def spectrum(self, *, broadening_hz: float = 0.0) -> np.ndarray:
        """The pure-shift absorption spectrum. A line's area (over Hz) is its amplitude."""
        return self._drawn(_model(self.lines), broadening_hz)

    def multiplet_spectrum(self, *multiplets: Multiplet, broadening_hz: float = 0.0) -> np.ndarray:
        """These multiplets as they stand in the 1D spectrum, free of their neighbours."""
        lines = [line for multiplet in multiplets for line in multiplet.lines]
        return self._drawn(_model(lines, coupled=True), broadening_hz)

    def first_spectrum(self, *, broadening_hz: float = 0.0) -> np.ndarray:
        """The ordinary 1D spectrum, from the first increment, phased automatically."""
        phase, delay_s = self.phase
        turn = phase_factors(self.dataset.to_hz(self.ppm), phase, delay_s)
        return (self._transform(self.dataset.samples[0], broadening_hz) * turn).real

    def _drawn(self, lines: Lines, broadening_hz: float) -> np.ndarray:
        fid = lines.pure_shift_signal(len(self.ppm), self.dataset.require("sweep_width_hz"))
        # The model goes on where the data end; fading it out keeps a sharp line from ringing.
        fade = np.minimum(1, np.linspace(2, 0, len(fid)))
        return self._transform(fid * np.sin(np.pi / 2 * fade) ** 2, broadening_hz).real

    def _transform(self, fid: np.ndarray, broadening_hz: float) -> np.ndarray:
        dwell = 1 / self.dataset.require("sweep_width_hz")
        weights = 2 * dwell * np.exp(-np.pi * broadening_hz * dwell * np.arange(len(fid)))
        weights[0] /= 2
        return np.fft.fftshift(np.fft.fft(fid * weights, len(self.ppm)))

    def to_dict(self) -> dict[str, Any]:
        """Everything but the spectra, as JSON can hold it."""
        regions = [
            {
                "ppm": self.dataset.to_ppm(np.array(fit.limits_hz)),
                "misfit": fit.misfit,
                "converged": fit.converged,
                "seconds": fit.seconds,
            }
            for fit in self.regions
        ]
        record = {
            "multiplets": [dataclasses.asdict(multiplet) for multiplet in self.multiplets],
            "excluded": [dataclasses.asdict(line) for line in self.excluded],
            "removed": self.removed,
            "regions": regions,
            "noise_sd": self.noise_sd,
            "phase_rad": self.phase[0],
            "delay_s": self.phase[1],
            "settings": dataclasses.asdict(self.settings),
            "reliability": self.reliability,
            "warnings": self.warnings,
            "warning_codes": self.warning_codes,
            "notes": self.notes,
            "seconds": self.seconds,
            "version": __version__,
            "format_version": _FORMAT_VERSION,
        }
        return to_plain(record)

    def __repr__(self) -> str:
        rows = [f"{self.dataset.name}: {len(self.multiplets)} multiplets, {len(self.lines)} lines"]
        for found in reversed(self.multiplets):
            couplings = ", ".join(f"{hz:.2f}" for hz in found.couplings_hz)
            kind = f"{found.pattern}, J = {couplings} Hz" if couplings else found.pattern
            rows.append(f"  {found.shift_ppm:z.4f} ppm ({kind}), integral {found.integral:.3g}")
        return "\n".join([*rows, *(f"Warning: {warning}" for warning in self.warnings)])


def _model(lines: Sequence[Line], coupled: bool = False) -> Lines:
    """The lines in absorption. With `coupled`, the −45° signal leaves each at its own f2."""
    rows = [
        (line.amplitude, 0 if coupled else line.f1_hz, line.f2_hz, 0, line.decay2_per_s)
        for line in lines
    ]
    return Lines.of(*np.reshape(rows, (-1, 5)).T)
