"""The spectrum in which peaks are added and removed by clicking, and regions by dragging."""

import dataclasses
import itertools
import string
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.models import Peak
from nmrdash.studies.kinetics import Overview
from nmrdash.ui import kit
from nmrdash.ui.kinetics import sheets
from nmrdash.ui.kinetics.figures import SHIFT, span
from nmrdash.ui.kinetics.file_settings import FileSettings

_REACH = 0.008  # Of the plot's width: about the size of a marker.
_SUGGESTED = 6
_LABEL_HEIGHT = 0.16


class PeakPicker:
    def __init__(self, settings: FileSettings) -> None:
        self._settings = settings
        self.messages = kit.Messages()
        self.plot = kit.Plot(
            "Choose the peaks",
            "Click on a line to add it, and again to remove it. To mark regions to fit, choose "
            "the tool “Select a region” and drag.",
            y="√ Magnitude",
            reverse_x=True,
            height=160,
            selecting=False,
            on_tap=self.toggle,
            on_select=self.add_region,
        )
        settings.param.watch(self._draw, ["loaded", "preset", "peaks", "regions"])

    def _overview(self) -> Overview | None:
        loaded = self._settings.loaded
        return loaded and loaded.overview and loaded.overview.oriented(self._settings.preset)

    def _draw(self, *events: Any) -> None:
        self.messages.clear()
        if (overview := self._overview()) is None:
            self.plot.clear()
            return
        dataset, peaks = overview.dataset, self._settings.all_peaks()
        axis = dataset.to_ppm if dataset.frequency_mhz else np.asarray
        chosen = np.array([overview.offset(peak) for peak in peaks])
        species = list(dict.fromkeys(peak.name for peak in peaks))
        # The root lifts weak lines into view.
        height, lift = np.sqrt(overview.magnitude / (overview.magnitude.max() or 1.0)), 0.06

        def above(hz: Any) -> np.ndarray:
            nearby = np.add.outer(hz, np.linspace(-1, 1, 9) * np.median([*overview.widths_hz, 0]))
            return np.interp(nearby, overview.hz, height).max(axis=-1) + lift

        free = [hz for hz in overview.lines_hz if _line_of(overview, chosen, hz) is None]
        layers: list[kit.Layer] = [
            kit.Line(axis(overview.hz), height, kit.DATA, "all frames", width=1.4),
            kit.Points(axis(np.array(free)), above(free), kit.DATA, "suggested", size=7, alpha=0.6),
        ]
        for peak, hz in zip(peaks, chosen, strict=True):
            color = kit.species_color(peak.name, species.index(peak.name))
            layers.append(
                kit.Points(axis(hz), above(hz), color, marker="inverted_triangle", size=11)
            )
        window = span([*overview.lines_hz, *chosen], overview.widths_hz, overview.hz, 0.1)
        heights = _staggered(chosen, above(chosen) + lift, 0.05 * (window[1] - window[0]))
        layers.append(kit.Labels(axis(chosen), heights, [peak.name for peak in peaks]))
        if dataset.frequency_mhz and (regions := self._regions()):
            lows, highs = np.transpose(regions)
            layers.insert(0, kit.Shade(lows, highs, kit.BOUND, "regions"))
        self.plot.show(
            *layers,
            x=SHIFT[bool(dataset.frequency_mhz)],
            x_range=tuple(axis(np.array(window))),
            y_range=(0, 1.35),
        )

    def _regions(self) -> list[tuple[float, float]]:
        regions: list[tuple[float, float]] = []
        for row in self._settings.regions:
            with suppress(InputError):
                regions += filter(None, [sheets.read_region(row)])
        return regions

    def toggle(self, x: float, y: float = 0.0) -> None:
        """Remove the peak at this position of the axis, or else add one there."""
        if (overview := self._overview()) is None:
            return
        dataset, peaks = overview.dataset, self._settings.all_peaks()
        to_hz = dataset.to_hz if dataset.frequency_mhz else float
        window: Any = self.plot.window or self.plot.look.x_range
        hz, reach = to_hz(x), _REACH * abs(to_hz(window[1]) - to_hz(window[0]))
        chosen = np.array([overview.offset(peak) for peak in peaks])
        targets = np.concatenate([chosen, overview.lines_hz])
        distance = np.nan_to_num(np.abs(targets - hz), nan=np.inf)
        if (distance < np.maximum(reach, [*0 * chosen, *overview.widths_hz / 2])).any():
            hz = targets[np.argmin(distance)]
        index = _line_of(overview, chosen, hz)
        if index is None:
            self._add(overview, [hz])
        else:
            self._remove(index)

    def _add(self, overview: Overview, offsets_hz: Iterable[float]) -> None:
        taken = {row[0] for row in self._settings.peaks}
        words = itertools.chain(string.ascii_lowercase, (f"p{n}" for n in itertools.count(27)))
        names = (name for name in words if name not in taken)
        added = [sheets.peak_row(overview.peak(next(names), hz)) for hz in offsets_hz]
        self._settings.peaks = [*self._settings.peaks, *added]

    def _remove(self, index: int) -> None:
        settings = self._settings
        peak = settings.all_peaks()[index]
        kept = [row for row in settings.peaks if not _reads_as(row, peak)]
        if kept != settings.peaks:
            settings.peaks = kept
            return
        preset = settings.preset
        self.leave_preset(without=peak)
        note = f"The {preset} preset always has {peak.name}, so its other peaks are now your own, "
        self.messages.show(notes=[note + "on the file's own axis."])

    def leave_preset(self, without: Peak | None = None) -> None:
        """Keep the preset's peaks and the regions, at their places on the file's own axis."""
        settings, turned = self._settings, self._overview()
        if turned is None or not turned.dataset.frequency_mhz:
            settings.preset = None
            return
        own, edge = settings.loaded.overview, turned.dataset.require("sweep_width_hz") / 2
        peaks = [
            dataclasses.replace(own.peak(peak.name, turned.direction * hz), j_hz=peak.j_hz)
            for peak in settings.all_peaks()
            if peak != without and abs(hz := turned.offset(peak)) <= edge
        ]
        regions = own.dataset.to_ppm(
            turned.direction * turned.dataset.to_hz(np.array(self._regions()))
        )
        settings.param.update(
            preset=None,
            peaks=[sheets.peak_row(peak) for peak in peaks],
            regions=[sheets.region_row(region) for region in regions.round(4)],
        )

    def suggest(self) -> None:
        """Add the clearest lines that are not chosen yet."""
        if overview := self._overview():
            chosen = np.array([overview.offset(peak) for peak in self._settings.all_peaks()])
            free = [hz for hz in overview.lines_hz if _line_of(overview, chosen, hz) is None]
            self._add(overview, free[:_SUGGESTED])
            self.messages.show(
                notes=(["No further line stands clear of the noise."] if not free else [])
            )

    def add_region(self, low: float, high: float) -> None:
        if (overview := self._overview()) and overview.dataset.frequency_mhz:
            row = sheets.region_row([round(low, 4), round(high, 4)])
            self._settings.regions = [*self._settings.regions, row]
        else:
            self.messages.show(warnings=["Regions are in ppm. Enter the spectrometer frequency."])


def _staggered(hz: np.ndarray, heights: np.ndarray, room_hz: float) -> np.ndarray:
    """Heights for labels, of which one is raised where two would collide."""
    for left, right in itertools.pairwise(np.argsort(hz)):
        if hz[right] - hz[left] < room_hz and abs(heights[right] - heights[left]) < _LABEL_HEIGHT:
            heights[right] = heights[left] + _LABEL_HEIGHT
    return heights


def _reads_as(row: sheets.Row, peak: Peak) -> bool:
    with suppress(InputError):
        return sheets.read_peak(row) == peak
    return False


def _line_of(overview: Overview, chosen: np.ndarray, hz: float) -> int | None:
    """Which of the chosen offsets lies on the line at `hz`, if any does."""
    distance = np.nan_to_num(np.abs(chosen - hz), nan=np.inf)
    reach = overview.hz[1] - overview.hz[0]
    if len(overview.lines_hz):
        reach = max(reach, overview.widths_hz[np.argmin(np.abs(overview.lines_hz - hz))] / 2)
    return int(np.argmin(distance)) if (distance <= reach).any() else None
