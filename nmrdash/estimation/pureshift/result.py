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
from nmrdash.estimation.pureshift.cost import OUT_OF_PHASE
from nmrdash.estimation.pureshift.labels import in_protons, labelled
from nmrdash.estimation.pureshift.multiplets import BY_HAND, Line, Multiplet, assign
from nmrdash.estimation.pureshift.psyche import absorption, psyche_fid
from nmrdash.estimation.pureshift.region_fit import RegionFit
from nmrdash.estimation.pureshift.settings import Settings
from nmrdash.models.jresolved.lines import DECAY2, PHASE, Lines
from nmrdash.reliability import Finding
from nmrdash.serialise import to_plain
from nmrdash.signal.phase import linear_phase, phase_factors, phasors
from nmrdash.verbs import Result
from nmrdash.version import __version__

# The phase of a region is that of all its lines together, and so better known than one line's.
_PHASE_FLOOR_RAD = 0.03
_FORMAT_VERSION = 1
_STEP_HZ = 0.16
_DECAYED = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class PureShiftResult(Result):
    """What `pure_shift` found.

    Attributes:
        regions: The fit of each region, in rising order.
        noise_sd: In one real component of one sample.
        removed: The numbers of the lines that the user took out.
        restored: See `fitted`.
        reference: The protons and the shift that were given to `in_protons`.
        psyche: The 1D FID that was given to `overlaid`.
    """

    _view_name = "pureshift.PureShiftView"

    dataset: Dataset
    settings: Settings
    regions: tuple[RegionFit, ...]
    noise_sd: float
    seconds: float
    removed: tuple[int, ...] = ()
    restored: Dataset | None = None
    reference: tuple[float, float | None] | None = None
    psyche: Dataset | None = None

    @property
    def fitted(self) -> Dataset:
        """The data as they were fitted, with any apodisation undone."""
        return self.restored or self.dataset

    @cached_property
    def _groupings(self) -> list[tuple[list[Multiplet], list[Line]]]:
        """For each region, its multiplets and its other lines."""
        groupings, number = [], 1
        for fit in self.regions:
            removed = tuple(n for n in self.removed if number <= n < number + len(fit.lines))
            if removed not in fit.groupings:
                threshold_hz = self.settings.threshold_hz
                fit.groupings[removed] = assign(fit, self.fitted, number, removed, threshold_hz)
            groupings.append(fit.groupings[removed])
            number += len(fit.lines)
        return groupings

    @cached_property
    def multiplets(self) -> tuple[Multiplet, ...]:
        """In rising order of shift."""
        found = (multiplet for multiplets, _ in self._groupings for multiplet in multiplets)
        ordered = labelled(sorted(found, key=lambda multiplet: multiplet.shift_hz), self.dataset)
        return in_protons(ordered, *self.reference) if self.reference else ordered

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

    def in_protons(self, protons: float, at_ppm: float | None = None) -> PureShiftResult:
        """Give each multiplet its `protons`: so many in that at a shift, or in all the sample's."""
        if not 0 < protons < np.inf:
            raise InputError(f"The protons are {protons:g}; give a positive number.")
        result = dataclasses.replace(self, reference=(protons, at_ppm))
        result.multiplets  # noqa: B018  (A shift with no multiplet is refused now.)
        return result

    def overlaid(self, psyche: Dataset, drop_points: int = 4) -> PureShiftResult:
        """With a measured pure-shift spectrum to compare with: an interferogram, or one FID."""
        joined = psyche_fid(psyche, drop_points) if psyche.frames > 1 else psyche
        result = dataclasses.replace(self, psyche=joined)
        result.psyche_spectrum()
        return result

    def psyche_spectrum(self, *, broadening_hz: float = 0.0) -> np.ndarray:
        """That of `overlaid` on this result's axis, phased automatically. NaN beyond its sweep."""
        if self.psyche is None:
            raise InputError("There is no PSYCHE spectrum. Give one to overlaid().")
        return np.interp(self.ppm, *absorption(self.psyche, broadening_hz), np.nan, np.nan)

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
        found = [note for note in self.fitted.warnings if note.code == "apodised"]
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
        found = [note for note in self.fitted.notes if getattr(note, "code", "") != "apodised"]
        if any(fit.envelope for fit in self.regions):
            found.append(
                "The lines share a shape in t2 that is not Lorentzian. It was fitted, and is left "
                "out of the pure-shift spectrum."
            )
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
        sweep_width_hz = self.dataset.require("sweep_width_hz")
        fid = _model(self.lines).pure_shift_signal(len(self.ppm), sweep_width_hz)
        # The model goes on where the data end; fading it out keeps a sharp line from ringing.
        fade = np.minimum(1, np.linspace(2, 0, len(fid)))
        return self._transform(fid * np.sin(np.pi / 2 * fade) ** 2, broadening_hz).real

    def multiplet_spectrum(self, *multiplets: Multiplet, broadening_hz: float = 0.0) -> np.ndarray:
        """These multiplets as they stand in the 1D spectrum, free of their neighbours."""
        sweep, points = self.dataset.require("sweep_width_hz"), self.fitted.points
        model = _model([line for found in multiplets for line in found.lines], coupled=True)
        model.values[PHASE] = [self._own_phase(m, line) for m in multiplets for line in m.lines]
        # A line that outlasts the FID ends with it, or it would tower over the 1D spectrum.
        is_cut = self._outlasts(model.values[DECAY2])
        fid = model[~is_cut].pure_shift_signal(len(self.ppm), sweep)
        fid[:points] += model[is_cut].pure_shift_signal(points, sweep) * self._taper
        if envelope := next((fit.envelope for fit in self.regions), None):
            fid *= envelope(np.arange(len(fid)) / sweep)
        return self._transform(fid, broadening_hz).real

    def first_spectrum(self, *, broadening_hz: float = 0.0) -> np.ndarray:
        """The ordinary 1D spectrum, from the first increment, phased automatically."""
        turn = phase_factors(self.dataset.to_hz(self.ppm), *self.phase)
        return (self._transform(self.fitted.samples[0] * self._taper, broadening_hz) * turn).real

    def _own_phase(self, found: Multiplet, line: Line) -> float:
        """In the 1D spectrum, for such as a saturated solvent; zero for a line that is in phase."""
        fit = min(
            self.regions,
            key=lambda f: max(f.limits_hz[0] - found.shift_hz, found.shift_hz - f.limits_hz[1]),
        )
        turn = np.exp(1j * (fit.phase_rad + line.phase_rad)) * phase_factors(
            line.f2_hz, *self.phase
        )
        return float(np.angle(turn)) if abs(np.angle(turn)) > OUT_OF_PHASE else 0.0

    def _outlasts(self, decays: np.ndarray) -> np.ndarray:
        return (
            np.exp(-decays * self.fitted.points / self.fitted.require("sweep_width_hz")) > _DECAYED
        )

    @cached_property
    def _taper(self) -> np.ndarray:
        """`[points]` fades the end of the FID, if lines that outlast it would ring."""
        rings = self._outlasts(np.array([line.decay2_per_s for line in self.lines])).any()
        fade = np.minimum(1, np.linspace(4, 0, self.fitted.points))
        return np.sin(np.pi / 2 * fade) ** 2 if rings else np.ones(len(fade))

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
            "reference": self.reference,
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
            size = f"{found.protons:.2f} H" if found.protons else f"integral {found.integral:.3g}"
            parts = [f"  {found.shift_ppm:z.4f} ppm ({kind})", size, found.label]
            rows.append(", ".join(filter(None, parts)))
        return "\n".join([*rows, *(f"Warning: {warning}" for warning in self.warnings)])


def _model(lines: Sequence[Line], coupled: bool = False) -> Lines:
    """The lines in absorption. With `coupled`, the −45° signal leaves each at its own f2."""
    rows = [
        (line.amplitude, 0 if coupled else line.f1_hz, line.f2_hz, 0, line.decay2_per_s)
        for line in lines
    ]
    return Lines.of(*np.reshape(rows, (-1, 5)).T)
