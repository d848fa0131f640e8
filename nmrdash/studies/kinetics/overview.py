"""A first look at a measured series: its lines, and settings to start from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.proposals import ProposedPeak, propose_peaks
from nmrdash.estimation.series.assignment import orient
from nmrdash.estimation.series.noise import white_fids
from nmrdash.estimation.series.survey import Sighting, survey
from nmrdash.models.analysis import Analysis, Peak
from nmrdash.models.presets import PRESETS

_MOST_PROPOSALS = 60
_FAINTEST_SHARE = 0.003
_FRAMES_SHOWN = 64


@dataclass(frozen=True, eq=False)
class Overview:
    """The magnitude spectrum of a series and the lines proposed in it, the clearest first.

    Attributes:
        hz, magnitude: `[points]`; the root mean square over the frames, which needs no phasing.
        direction: −1 if a preset reversed the axis. `hz` and `lines_hz` are on the axis in use.
    """

    dataset: Dataset
    hz: np.ndarray
    magnitude: np.ndarray
    lines_hz: np.ndarray
    widths_hz: np.ndarray
    direction: int
    _sightings: Sequence[Sighting]

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        if dataset.indirect_sweep_width_hz:
            raise InputError(
                f"{dataset.name} is J-resolved, not a series. Use the pure-shift page."
            )
        hz, white = dataset.offsets_hz, white_fids(dataset)
        shown = dataset.samples[:: -(-dataset.frames // _FRAMES_SHOWN)]
        spectra = Dataset(shown, domain=dataset.domain).spectra()
        magnitude = np.sqrt(np.mean(np.abs(spectra) ** 2, axis=0))
        sightings = survey(white.samples, dataset.require("sweep_width_hz"), white.noise_sd)
        proposed = _clear(propose_peaks(dataset, limit=_MOST_PROPOSALS)) if sightings else []
        lines = np.array([(peak.hz, peak.width_hz) for peak in proposed]).reshape(-1, 2)
        return cls(dataset, hz, magnitude, lines[:, 0], lines[:, 1], 1, sightings)

    def oriented(self, preset: str | None) -> Self:
        """The same on the axis that a fit with this preset uses."""
        if not (preset and self._sightings and self.dataset.frequency_mhz):
            return self
        mirrored, centre_ppm, _ = orient(self.dataset, preset, self._sightings)
        way = -1 if mirrored else 1
        return type(self)(
            self.dataset.replace(centre_ppm=centre_ppm),
            way * self.hz[::way],
            self.magnitude[::way],
            way * self.lines_hz,
            self.widths_hz,
            way,
            self._sightings,
        )

    def peak(self, name: str, hz: float) -> Peak:
        """A peak at this offset: in ppm where the spectrometer frequency is known."""
        if self.dataset.frequency_mhz:
            return Peak(name, round(float(self.dataset.to_ppm(hz)), 4))
        return Peak(name, hz=round(float(hz), 2))

    def offset(self, peak: Peak) -> float:
        """A peak's offset in Hz; NaN for a shift with no spectrometer frequency."""
        if peak.hz is not None:
            return peak.hz
        return float(self.dataset.to_hz(peak.ppm)) if self.dataset.frequency_mhz else np.nan


def _clear(peaks: Sequence[ProposedPeak]) -> list[ProposedPeak]:
    """Without the faint proposals, and those that only mend the shape of a stronger line."""
    kept: list[ProposedPeak] = []
    for peak in peaks:
        apart = all(abs(peak.hz - other.hz) > other.width_hz for other in kept)
        if apart and peak.snr > _FAINTEST_SHARE * peaks[0].snr:
            kept.append(peak)
    return kept


def first_guess(dataset: Dataset, overview: Overview | None = None) -> Analysis:
    """Settings to start from, judged from the metadata and the course of the strongest line."""
    if dataset.domain == "amplitudes":
        substrate = next(iter(PRESETS["pyruvate"]))
        if dataset.points > 1 and substrate in (label.casefold() for label in dataset.labels):
            return Analysis("inputless", preset="pyruvate")
        strongest = np.argmax(np.abs(dataset.samples).sum(axis=0))
        return Analysis(_model(dataset, dataset.samples[:, [strongest]]))
    overview = overview or Overview.of(dataset)
    lines_hz = overview.lines_hz[:3]
    waves = np.exp(
        -2j * np.pi * np.outer(np.arange(dataset.points), lines_hz[:1]) / _sweep(dataset)
    )
    if dataset.domain == "fid":
        decay = np.pi * overview.widths_hz[:1] / _sweep(dataset)
        course = dataset.samples @ (waves * np.exp(-np.outer(np.arange(dataset.points), decay)))
    else:
        course = dataset.samples[:, np.searchsorted(overview.hz[:-1], lines_hz[:1])]
    model = _model(dataset, course)
    if model == "inputless":
        return Analysis(model, preset="pyruvate")
    peaks = [overview.peak(name, hz) for name, hz in zip("abc", lines_hz, strict=False)]
    return Analysis(model, peaks)


def _sweep(dataset: Dataset) -> float:
    return float(dataset.require("sweep_width_hz"))


def _model(dataset: Dataset, course: np.ndarray) -> str:
    """The model that suits one line's amplitudes `[frames, 1]`, which may be complex."""
    if dataset.b_values_s_m2 is not None:
        return "diffusion"
    if not course.size:
        return "decay"
    course = course[np.argsort(dataset.times_s) if dataset.times_s is not None else slice(None), 0]
    size, top = np.abs(course), int(np.argmax(np.abs(course)))
    fades = size[-1] < 0.5 * size[top]
    may_be_carbon = "13" in (dataset.nucleus or "13C") and dataset.domain != "amplitudes"
    small_flips = dataset.flip_deg is not None and np.min(dataset.flip_deg) < 60
    if may_be_carbon and fades and (small_flips or size[0] < 0.7 * size[top]):
        return "inputless"
    inverted = (course[0] * np.conj(course[-1])).real < 0 and not fades
    return "recovery" if inverted or size[-1] > size[0] else "decay"
