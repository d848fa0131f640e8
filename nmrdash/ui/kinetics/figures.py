"""The plots of spectra: with their fit, their residuals, and what the rank filter keeps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nmrdash import plots
from nmrdash.estimation.series.result import FitResult
from nmrdash.models.basis_model import BasisModel
from nmrdash.plots import Figure, Look

SHIFT = {True: "Chemical shift (ppm)", False: "Offset (Hz)"}
"""The axis title, by whether the spectrometer frequency is known."""

_MOST_LABELS = 12


def span(lines_hz: Any, widths_hz: Any, axis_hz: np.ndarray, share: float) -> tuple[float, float]:
    """The part of an axis around these lines, with a margin of that share of their spread."""
    lines_hz = np.array(lines_hz, dtype=float)
    lines_hz = lines_hz[(lines_hz >= axis_hz[0]) & (lines_hz <= axis_hz[-1])]
    if not len(lines_hz):
        return axis_hz[0], axis_hz[-1]
    width = np.median(widths_hz) if len(widths_hz) else 0.0
    margin = max(share * np.ptp(lines_hz), 8 * (width + axis_hz[1] - axis_hz[0]))
    return max(lines_hz.min() - margin, axis_hz[0]), min(lines_hz.max() + margin, axis_hz[-1])


def frame_name(result: FitResult, frame: int) -> str:
    value = result.model.schedule.axis[frame]
    return f"{value:.4g} s" if result.model.axis_field == "times_s" else f"frame {frame + 1}"


class SpectraView:
    """A few frames of a result around its lines, of which `frame` is one."""

    def __init__(
        self, result: FitResult, frame: int, window_hz: tuple[float, float] | None = None
    ) -> None:
        self.result, self.frame, self.lines = result, frame, result.experiment.lines
        self.frames = _frames_with(frame, result.model.schedule.axis)
        spectra = result.spectra(self.frames)
        self._to_axis: Any = np.asarray if spectra.ppm is None else result.dataset.to_ppm
        if isinstance(self.lines, BasisModel):
            window_hz = self.lines.span_hz
        ends = window_hz or span(self.lines.frequencies_hz, self.lines.widths_hz, spectra.hz, 0.12)
        self.window_hz = ends
        self._inside = (spectra.hz >= ends[0]) & (spectra.hz <= ends[1])
        self.x = self._to_axis(spectra.hz[self._inside])
        self._scale = np.abs(spectra.data[:, self._inside]).max() or 1.0
        self.data, self.fit, self.residual = (
            part[:, self._inside] / self._scale
            for part in (spectra.data, spectra.fit, spectra.residual)
        )
        # The noise of one spectral point.
        self.noise = result.noise_sd * np.sqrt(self.lines.points) / self._scale
        self._axis: dict[str, Any] = {
            "x": SHIFT[spectra.ppm is not None],
            "reverse_x": True,
            "x_range": tuple(self._to_axis(np.array(ends))),
        }

    def _frame_names(self, heights: np.ndarray) -> plots.Labels:
        names = [frame_name(self.result, frame) for frame in self.frames]
        return plots.Labels(self.x[0] + 0.2 * (self.x[-1] - self.x[0]), heights, names)

    def spectra(self) -> Figure:
        method = self.result.method
        step = 0.42 * np.ptp(self.data)
        floors = step * np.arange(len(self.frames))
        color = plots.method_color(method)
        layers: list[plots.Layer] = [
            plots.Line(self.x, self.data, plots.DATA, "data", width=1.2, offset=floors),
            plots.Line(self.x, self.fit, color, f"{method.upper()} fit", width=1.5, offset=floors),
            self._frame_names(floors + min(2.5 * self.noise, step / 2)),
        ]
        if len(self.lines.labels) <= _MOST_LABELS:
            layers += self._marks((self.data + floors[:, None]).max() + 0.1 * step)
        caption = "Stacked frames share their line shapes."
        if method in ("auc", "piecewise"):
            caption = "Its amplitudes, on the line shapes of all frames."
        look = Look("Spectra and their fit", caption, y="Relative signal", **self._axis)
        return Figure(look, layers)

    def _marks(self, height: float) -> Sequence[plots.Layer]:
        positions = self._to_axis(self.lines.frequencies_hz)
        return [
            plots.Points(
                positions[self.lines.species_of_line == index],
                height,
                plots.species_color(name, index),
                marker="inverted_triangle",
                size=9,
                series=name,
            )
            for index, name in enumerate(self.lines.species)
        ]

    def residuals(self) -> Figure:
        scaled = self.residual / self.noise
        step = max(8.0, 1.5 * np.nanmax(np.abs(scaled), initial=0.0))
        floors = step * np.arange(len(self.frames))
        middle, width = self.x[[0, -1]].mean(), np.ptp(self.x)
        layers = [
            plots.Bars(
                middle, floors + 2, plots.DATA, "±2σ", base=floors - 2, width=width, alpha=0.25
            ),
            plots.Line(self.x, scaled, plots.RESIDUAL, "data − fit", width=1.2, offset=floors),
            self._frame_names(floors + 0.35 * step),
        ]
        caption = "Noise keeps to the bands. A peak is what the model misses."
        return Figure(Look("Residuals", caption, y="Residual (σ)", **self._axis), layers)

    def filter(self) -> Figure:
        result = self.result
        rank = min(result.analysis.rank or len(result.species), result.dataset.frames)
        data = self.data[self.frames.index(self.frame)]
        kept = result.spectra([self.frame], rank).data[0, self._inside] / self._scale
        removed = data - kept
        drop = removed.max() - data.min() + 0.04 * np.ptp(data)
        layers = [
            plots.Line(self.x, data, plots.DATA, "data", width=1.2),
            plots.Line(self.x, kept, plots.method_color("mle-svd"), "kept", width=1.6),
            plots.Line(self.x, removed, plots.RESIDUAL, "removed", width=1.2, offset=-drop),
        ]
        title = f"Rank-{rank} filter at {frame_name(self.result, self.frame)}"
        caption = "A peak in what was removed is lost signal."
        return Figure(Look(title, caption, y="Relative signal", **self._axis), layers)


def _frames_with(frame: int, axis: np.ndarray) -> list[int]:
    """Three frames along the axis, the nearest of them replaced by this one."""
    order = np.argsort(axis).tolist()
    shares = (0.06, 0.2, 0.45) if len(order) > 20 else (0.0, 0.5, 1.0)
    places = sorted({round(share * (len(order) - 1)) for share in shares})
    place = order.index(frame)
    places[int(np.argmin(np.abs(np.subtract(places, place))))] = place
    return [order[place] for place in places]
