"""A first look at a measured series: its magnitude spectrum and its lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series.orientation import orient
from nmrdash.estimation.series.preparation import PreparedSignal, prepare_signal
from nmrdash.estimation.series.suggestions import distinct
from nmrdash.models.analysis import Peak
from nmrdash.signal.peak_detection import DetectedPeak, detect_peaks
from nmrdash.signal.peak_resolution import propose_peaks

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
    _signal: PreparedSignal
    _detected: Sequence[DetectedPeak]

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        if dataset.indirect_sweep_width_hz:
            raise InputError(
                f"{dataset.name} is J-resolved, not a series. Use the pure-shift page."
            )
        hz, signal = dataset.offsets_hz, prepare_signal(dataset)
        shown = dataset.samples[:: -(-dataset.frames // _FRAMES_SHOWN)]
        spectra = Dataset(shown, domain=dataset.domain).spectra()
        magnitude = np.sqrt(np.mean(np.abs(spectra) ** 2, axis=0))
        detected = detect_peaks(signal.white.samples, signal.sweep_width_hz, signal.white.noise_sd)
        proposed = propose_peaks(dataset, limit=_MOST_PROPOSALS) if detected else []
        proposed = distinct(proposed, _FAINTEST_SHARE)
        lines = np.array([(peak.hz, peak.width_hz) for peak in proposed]).reshape(-1, 2)
        return cls(dataset, hz, magnitude, lines[:, 0], lines[:, 1], 1, signal, detected)

    def oriented(self, preset: str | None) -> Self:
        """The same on the axis that a fit with this preset uses."""
        if not (preset and self._detected and self.dataset.frequency_mhz):
            return self
        mirrored, centre_ppm, *_ = orient(self._signal, preset, self._detected)
        way = -1 if mirrored else 1
        return type(self)(
            self.dataset.replace(centre_ppm=centre_ppm),
            way * self.hz[::way],
            self.magnitude[::way],
            way * self.lines_hz,
            self.widths_hz,
            way,
            self._signal,
            self._detected,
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
