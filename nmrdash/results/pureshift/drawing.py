"""The figures of J-resolved data and of their estimate, for the page, the report and notebooks."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nmrdash import plots
from nmrdash.dataset import Dataset
from nmrdash.estimation.pureshift import Multiplet, PureShiftResult, magnitude_spectrum
from nmrdash.estimation.pureshift.multiplets import BY_HAND
from nmrdash.estimation.pureshift.tilt import sweep_widths, tilted
from nmrdash.results.pureshift.tables import numbered

Span = tuple[float, float]
_TRACES = ("45° tilt", "1D", "Pure shift")


class Backdrop:
    """What can be drawn before any estimate: the 2D magnitude spectrum and its projection."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self.f1_hz, f2_hz, self.magnitude = magnitude_spectrum(dataset)
        self.ppm = dataset.to_ppm(f2_hz)
        self.projection = tilted(self.magnitude, *sweep_widths(dataset)).sum(axis=0, dtype=float)
        self.noise = float(np.median(self.magnitude[::4, ::8]))
        self.whole: Span = float(self.ppm[0]), float(self.ppm[-1])


class Drawing:
    """The figures of one stretch of shifts, with or without an estimate.

    Args:
        waiting: The regions (ppm) that are still to be fitted.
        true_ppm: The shifts of a simulation.
    """

    def __init__(
        self,
        backdrop: Backdrop,
        result: PureShiftResult | None,
        span: Span,
        *,
        broadening_hz: float = 0.0,
        waiting: Sequence[Span] = (),
        true_ppm: Sequence[float] = (),
    ) -> None:
        self.backdrop, self.result, self.span = backdrop, result, span
        self.broadening_hz, self.waiting = broadening_hz, waiting
        self.true_ppm = [ppm for ppm in true_ppm if span[0] <= ppm <= span[1]]

    def _look(self, title: str, caption: str, y: str, **more: Any) -> plots.Look:
        more = {"x_range": self.span, "height": 190, **more}
        return plots.Look(title, caption, "Shift (ppm)", y, reverse_x=True, **more)

    def _shown(self, ppm: np.ndarray) -> slice:
        first, last = np.searchsorted(ppm, self.span).tolist()
        return slice(max(first - 2, 0), last + 2)

    @cached_property
    def _by_color(self) -> dict[str, list[Multiplet]]:
        """The multiplets that reach into the span."""
        groups: dict[str, list[Multiplet]] = {}
        for number, found in numbered(self.result) if self.result else ():
            places = [line.f2_ppm for line in found.lines]
            if min(places) <= self.span[1] and max(places) >= self.span[0]:
                groups.setdefault(plots.series_color(number - 1), []).append(found)
        return groups

    @cached_property
    def _first(self) -> tuple[np.ndarray, np.ndarray]:
        """The shifts, and the 1D spectrum less a straight baseline. Its phase needs lines."""
        if not (self.result and self.result.lines):
            return np.empty(0), np.empty(0)
        shown = self._shown(self.result.ppm)
        ppm, width = self.result.ppm[shown], {"broadening_hz": self.broadening_hz}
        spectrum = self.result.first_spectrum(**width)[shown]
        # Weak multiplets may stand on the tail of a strong line elsewhere.
        rest = spectrum - self.result.multiplet_spectrum(*self.result.multiplets, **width)[shown]
        halves = np.array_split(np.arange(len(ppm)), 2)
        (x0, y0), (x1, y1) = ((ppm[half].mean(), np.median(rest[half])) for half in halves)
        return ppm, spectrum - y0 - (y1 - y0) * (ppm - x0) / (x1 - x0)

    def figures(self) -> dict[str, plots.Figure]:
        return {
            "spectra": self.spectra(),
            "multiplets": self.multiplets(),
            "map": self.contour_map(),
            "residual": self.residual(),
        }

    def overview(self) -> plots.Figure:
        backdrop, result = self.backdrop, self.result
        fitted = result.regions_ppm if result else np.empty((0, 2))
        poor = np.array([fit.is_poor for fit in result.regions] if result else [], bool)
        states = (
            ("fitted", plots.BOUND, fitted[~poor]),
            ("poor fit", plots.FIT, fitted[poor]),
            ("to do", plots.DATA, np.reshape(self.waiting, (-1, 2))),
        )
        height = np.sqrt(_scaled(backdrop.projection - backdrop.projection.min()))
        layers = [
            *(
                plots.Shade(ends[:, 0], ends[:, 1], color, label * (len(ends) > 0), alpha=0.25)
                for label, color, ends in states
            ),
            plots.Line(backdrop.ppm, height, plots.TRUTH, width=1),
            plots.Rule(self.span if self.span != backdrop.whole else []),
        ]
        caption = "The whole spectrum, with weak signals raised by a square root, and its regions."
        look = self._look("Regions", caption, "√signal", x_range=backdrop.whole, height=125)
        return plots.Figure(look, layers)

    def contour_map(self) -> plots.Figure:
        backdrop, shown = self.backdrop, self._shown(self.backdrop.ppm)
        magnitude = backdrop.magnitude[:, shown]
        top = max(float(magnitude.max()), 8 * backdrop.noise, 1e-30)
        levels = np.geomspace(max(4 * backdrop.noise, top / self._depth), 0.7 * top, 5)
        layers: list[plots.Layer] = [
            plots.Contour(backdrop.ppm[shown], backdrop.f1_hz, magnitude, levels, alpha=0.8)
        ]
        for color, multiplets in self._by_color.items():
            lines = [line for found in multiplets for line in found.lines]
            layers.append(plots.Points(*_places(lines), color, size=7, series="fitted line"))
        excluded = self.result.excluded if self.result else ()
        for by_hand, label, marker in ((False, "left out", "diamond"), (True, BY_HAND, "square")):
            if chosen := [line for line in excluded if (line.excluded == BY_HAND) == by_hand]:
                color = plots.TRUTH if by_hand else plots.DATA
                layers.append(plots.Points(*_places(chosen), color, label, marker=marker, size=8))
        caption = "A multiplet's diagonal crosses f1 = 0 at its shift."
        f1_range = backdrop.f1_hz[0], backdrop.f1_hz[-1]
        look = self._look("J-resolved spectrum", caption, "f1 (Hz)", y_range=f1_range)
        return plots.Figure(look, layers)

    @property
    def _depth(self) -> float:
        """The highest contour over the lowest. A wide span holds lines of very different sizes."""
        hz = np.ptp(self.span) * self.backdrop.dataset.require("frequency_mhz")
        return float(np.clip(hz / 8, 12, 500))

    def spectra(self) -> plots.Figure:
        backdrop, result = self.backdrop, self.result
        shown = self._shown(backdrop.ppm)
        projection = backdrop.projection[shown]
        layers: list[plots.Layer] = [
            plots.Line(
                backdrop.ppm[shown],
                0.9 * _scaled(projection - projection.min()),
                offset=0,
                series=_TRACES[0],
            )
        ]
        if result and result.lines:
            ppm, first = self._first
            pure = result.spectrum(broadening_hz=self.broadening_hz)[self._shown(result.ppm)]
            pure = 1.2 * _scaled(pure) * bool(self._by_color)
            layers += [
                plots.Line(ppm, 0.9 * _scaled(first), offset=1, series=_TRACES[1]),
                plots.Line(ppm, pure, plots.FIT, offset=2, series=_TRACES[2]),
            ]
        if result and result.psyche is not None:
            shown = self._shown(result.ppm)
            measured = np.nan_to_num(
                result.psyche_spectrum(broadening_hz=self.broadening_hz)[shown]
            )
            layers.append(
                plots.Line(
                    result.ppm[shown],
                    1.2 * _scaled(measured),
                    plots.BOUND,
                    "PSYCHE",
                    offset=2,
                    width=1,
                )
            )
        if self.true_ppm:
            layers.append(plots.Rule(self.true_ppm, label="true shifts", alpha=0.4))
        caption = "One sharp line for each multiplet. Each trace is scaled to its own top."
        look = self._look("Pure-shift spectrum", caption, "", y_ticks=_TRACES, y_range=(-0.1, 3.3))
        return plots.Figure(look, layers)

    def multiplets(self) -> plots.Figure:
        layers: list[plots.Layer] = []
        if result := self.result:
            ppm, first = self._first
            top = np.abs(first).max(initial=0) or 1.0
            layers.append(plots.Line(ppm, first / top, label="1D spectrum", width=1))
            for color, multiplets in self._by_color.items():
                spectrum = result.multiplet_spectrum(*multiplets, broadening_hz=self.broadening_hz)
                layers.append(plots.Line(ppm, spectrum[self._shown(result.ppm)] / top, color))
        caption = "Each multiplet alone; together they make the 1D spectrum."
        return plots.Figure(self._look("Multiplets", caption, "Relative signal"), layers)

    def residual(self) -> plots.Figure:
        layers = []
        if self.result and self.result.regions:
            dataset = self.result.fitted
            sweep1, sweep2 = sweep_widths(dataset)
            ppm = dataset.to_ppm(dataset.offsets_hz)
            sizes = np.full(dataset.samples.shape, np.nan, np.float32)
            for fit in self.result.regions:
                bins = np.floor(fit.hz * len(ppm) / sweep2 + 0.6).astype(int) + len(ppm) // 2
                spectrum = np.fft.fftshift(np.fft.fft(fit.residual, axis=0, norm="ortho"), axes=0)
                sizes[:, bins % len(ppm)] = np.abs(spectrum)
            f1_hz, shown = np.fft.fftshift(np.fft.fftfreq(len(sizes), 1 / sweep1)), self._shown(ppm)
            layers.append(
                plots.Image(ppm[shown], f1_hz, sizes[:, shown], "Size / σ", limits=(0, 8))
            )
        caption = "Data minus fit: speckle is noise, and a bright spot a missed line."
        return plots.Figure(self._look("Residual", caption, "f1 (Hz)"), layers)


def _places(lines: Sequence[Any]) -> tuple[list[float], list[float]]:
    return [line.f2_ppm for line in lines], [line.f1_hz for line in lines]


def _scaled(values: np.ndarray) -> np.ndarray:
    return values / (np.abs(values).max(initial=0) or 1.0)
