"""What a reader returns: a dataset, and the facts about its file that a dataset does not hold."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import plausibility
from nmrdash.signal.significance import DETECTION_FALSE_ALARM, chi2_limit

UNSTATED_SIGN = (
    "This format does not state its sign of frequency. If known peaks lie on the wrong side of "
    "the centre, use mirror=True."
)

_LONGEST_TRANSFORM = 2**21
_FEWEST_ZEROS = 8
_FRAMES_SEARCHED = 64
# A first frame under a hundredth of the tallest shows interference or what is left of an earlier
# scan.
_FAINTEST_POWER = 1e-4


@dataclass(frozen=True)
class Recording:
    """One experiment as it was read.

    Attributes:
        dropped_points: Points of each stored FID that were a filter's delay or padding.
        started_s: When it was acquired, in seconds from any fixed origin.
        echo_time_s: Orders a series whose files differ in it.
        gain: What the signal's size is proportional to: summed scans times receiver gain.
        width_ppm: The width of a spectrum on a ppm axis. With the frequency it gives hertz.
        centre_hz: The middle of an axis in Hz that is not centred on zero.
        is_exact: The file is one that `save` wrote, so nothing in it is to be tidied.
        frame_names: The experiment that each frame came from, if several were joined.
        sequence: The pulse sequence's name. Experiments that differ in it are no series.
        delays_s: Other delays and pulse lengths, by name. The one that varies is a series' axis.
        counts: Loop counters, by name, of which the same holds.
        conditions: Other settings in which the members of a series should agree.
        loop_counts: `[frames]` the frame times in loops. `tr_s` gives the length of one.
    """

    dataset: Dataset
    dropped_points: int = 0
    started_s: float | None = None
    echo_time_s: float | None = None
    gain: float = 1.0
    width_ppm: float | None = None
    centre_hz: float | None = None
    is_exact: bool = False
    frame_names: tuple[str, ...] = ()
    sequence: str = ""
    delays_s: Mapping[str, float] = field(default_factory=dict)
    counts: Mapping[str, float] = field(default_factory=dict)
    conditions: Mapping[str, float] = field(default_factory=dict)
    loop_counts: np.ndarray | None = None

    @cached_property
    def strongest_peak(self) -> float:
        """Where the first frame's magnitude is largest, from −0.5 to 0.5 of the sweep width.

        If that frame is noise, as before an injection, the frame with the tallest peak stands in.
        """
        spectrum = self.dataset.samples[0]
        if self.dataset.frames > 1 and self.dataset.domain != "amplitudes":
            spectrum = self.dataset.samples[_telling_frame(self.dataset)]
        if self.dataset.domain == "fid":
            # Finely interpolated, so that a narrow line between two points is not undervalued.
            length = max(len(spectrum), min(32 * len(spectrum), _LONGEST_TRANSFORM))
            spectrum = np.fft.fftshift(np.fft.fft(spectrum, 1 << (length - 1).bit_length()))
        return float(np.argmax(np.abs(spectrum)) - len(spectrum) // 2) / len(spectrum)

    def without_padding(self) -> Recording:
        """Drop the zeros that end every FID, which would pass for samples without noise."""
        dataset = self.dataset
        if self.is_exact or dataset.domain != "fid" or dataset.samples[:, -_FEWEST_ZEROS:].any():
            return self
        filled = np.flatnonzero(dataset.samples.any(axis=0))
        if filled.size < _FEWEST_ZEROS:
            return self
        zeros = dataset.points - 1 - int(filled[-1])
        note = f"The last {zeros} points of each FID are zeros (padding), and are left out."
        dataset = dataset.replace(samples=dataset.samples[:, :-zeros], notes=(*dataset.notes, note))
        return replace(self, dataset=dataset, dropped_points=self.dropped_points + zeros)

    def with_metadata(self, **metadata: Any) -> Dataset:
        """The dataset with metadata supplied or overridden, and what follows from them."""
        dataset = self.dataset.with_metadata(**metadata)
        if self.loop_counts is not None and metadata.get("tr_s") is not None:
            dataset = dataset.replace(times_s=self.loop_counts * metadata["tr_s"])
        frequency = dataset.frequency_mhz
        if self.width_ppm and metadata.get("sweep_width_hz") is None:
            if frequency:
                dataset = dataset.replace(sweep_width_hz=self.width_ppm * frequency)
        elif self.width_ppm and frequency is None:
            dataset = dataset.replace(frequency_mhz=metadata["sweep_width_hz"] / self.width_ppm)
        if self.centre_hz and frequency and dataset.centre_ppm is None:
            dataset = dataset.replace(centre_ppm=self.centre_hz / frequency)
        doubts = [] if self.is_exact else plausibility.of_metadata(dataset)
        return dataset.replace(notes=(*doubts, *dataset.notes)) if doubts else dataset


def nucleus_name(text: str | None) -> str | None:
    """`13C` for `C13`, `^13C` or `<13c>`; `None` for what names no nucleus."""
    text = (text or "").strip("<>^\"' ").lower()
    text = {"proton": "1h", "deuterium": "2h"}.get(text, text)
    for element, symbol in (("carbon", "c"), ("fluorine", "f"), ("phosphorus", "p")):
        text = text.replace(element, symbol)
    match = re.fullmatch(r"(\d{1,3})-?([a-z]{1,2})|([a-z]{1,2})-?(\d{1,3})", text)
    return f"{match[1] or match[4]}{(match[2] or match[3]).capitalize()}" if match else None


def loop_note(source: str, counts: np.ndarray, loop_s: float | None = None) -> str:
    """Says that loop counts are the axis, and asks for the length of a loop or offers to set it."""
    start = f"The frames differ in the loop count of {source}, {counts.min():g} to {counts.max():g}"
    if loop_s is None:
        return f"{start}. Give the length of one loop, in seconds, with tr_s=."
    return f"{start}, and one loop takes {loop_s * 1e3:.5g} ms. To correct that, use tr_s=."


def acquired_rows(samples: np.ndarray, planned: int, name: str, notes: list[str]) -> np.ndarray:
    """The indices of the rows that hold signal. A run that was stopped leaves zeros or nothing."""
    rows = np.flatnonzero(samples.any(axis=1))
    if rows.size == 0:
        raise InputError(f"{name} holds no acquired FID. Copy it again once the run has ended.")
    if rows.size < planned:
        notes.append(
            f"Only {rows.size} of the {planned} planned frames are in the file (the run was "
            "stopped, or the copy is incomplete); the others are left out."
        )
    return rows


def _telling_frame(dataset: Dataset) -> int:
    def power(samples: np.ndarray) -> np.ndarray:
        return np.abs(np.fft.fft(samples) if dataset.domain == "fid" else samples) ** 2

    first, parts = power(dataset.samples[0]), 1 + np.iscomplexobj(dataset.samples)
    step = -(-dataset.frames // _FRAMES_SEARCHED)
    tops = np.array([power(frame).max() for frame in dataset.samples[::step]])
    chance = chi2_limit(parts, DETECTION_FALSE_ALARM / len(first)) / chi2_limit(parts, 0.5)
    if first.max() > max(chance * np.median(first), _FAINTEST_POWER * tops.max()):
        return 0
    return int(np.argmax(tops)) * step
