"""A data set, as it is: with no window and no phasing."""

from typing import Any

import numpy as np

from nmrdash import plots
from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io.recording import Recording
from nmrdash.io.summary import describe, summarise
from nmrdash.io.tables import Table
from nmrdash.plots import Figure, Look
from nmrdash.results.views.base import Array, Figures, Frames, View, labelled

_MOST_SPECTRA = 4
_TITLES = {
    "ppm": "Chemical shift (ppm)",
    "offset": "Offset (Hz)",
    "fid_time": "Time in the FID (s)",
    "point": "Point",
    "time": "Time (s)",
    "b_value": "b (s/m²)",
    "frame": "Frame",
}


def frame_coordinates(data: Dataset) -> dict[str, Array]:
    """Frames count from 1, as in tables and warnings."""
    known = {"time": (data.times_s, "s"), "b_value": (data.b_values_s_m2, "s/m²")}
    return {"frame": ("frame", np.arange(1, data.frames + 1), "")} | {
        name: ("frame", values, unit)
        for name, (values, unit) in known.items()
        if values is not None
    }


def point_axis(data: Dataset, domain: str) -> tuple[str, np.ndarray, str]:
    """The name, values and unit of the columns, in the best unit that the metadata allow."""
    if domain == "amplitudes":
        return "species", np.array(data.labels), ""
    if not data.sweep_width_hz:
        return "point", np.arange(1, data.points + 1), ""
    if domain == "fid":
        return "fid_time", np.arange(data.points) / data.sweep_width_hz, "s"
    if data.frequency_mhz:
        return "ppm", data.to_ppm(data.offsets_hz), "ppm"
    return "offset", data.offsets_hz, "Hz"


def sample_arrays(data: Dataset, **samples: np.ndarray) -> Any:
    """Arrays of the shape of the data's samples, on their axes."""
    name, values, unit = point_axis(data, data.domain)
    return labelled(
        {key: (("frame", name), each, "a.u.") for key, each in samples.items()},
        frame_coordinates(data) | {name: (name, values, unit)},
    )


def frame_index(data: Dataset, frame: int | None) -> int:
    """From 0, of a frame counted from 1; by default that with the most signal."""
    if frame is None:
        return data.strongest_frame
    if frame not in range(1, data.frames + 1):
        raise InputError(f"The frame is {frame}; give one from 1 to {data.frames}.")
    return int(frame) - 1


class DatasetView(View[Dataset]):
    def title(self) -> str:
        return f"Data set {self.result.name}"

    def table(self) -> Table:
        facts = summarise(Recording(self.result))
        return Table(["Property", "Value"], list(describe(facts).items()))

    def frames(self) -> Frames:
        return {"samples": lambda: self.arrays().to_dataframe().reset_index()}

    def arrays(self) -> Any:
        data = self.result
        names = ("sweep_width_hz", "frequency_mhz", "centre_ppm", "nucleus", "domain")
        metadata = {name: getattr(data, name) for name in (*names, "indirect_sweep_width_hz")}
        arrays = sample_arrays(data, samples=data.samples)
        if data.flip_deg is not None and np.ndim(data.flip_deg) == 1:
            arrays.coords["flip_angle"] = ("frame", data.flip_deg, {"units": "degree"})
        return arrays.assign_attrs({k: v for k, v in metadata.items() if v is not None})

    def figures(self, frame: int | None = None) -> Figures:
        data = self.result
        if data.domain == "amplitudes":
            return {"amplitudes": self._amplitudes}
        figures: Figures = {"spectra": lambda: self._spectra(frame)}
        if data.frames > 1:
            figures["series"] = self._series
        if data.domain == "fid":
            figures["fid"] = lambda: self._fid(frame_index(data, frame))
        return figures

    def first_figure(self, frame: int) -> Any:
        """The spectrum of one frame, or the columns of a table."""
        return next(iter(self.figures(frame).values()))()

    def _amplitudes(self) -> Figure:
        data, axes = self.result, frame_coordinates(self.result)
        name = list(axes)[-1]
        layers = [
            plots.Points(axes[name][1], column.real, plots.species_color(label, i), label, size=5)
            for i, (label, column) in enumerate(zip(data.labels, data.samples.T, strict=True))
        ]
        caption = "Each column of the table, frame by frame."
        return Figure(Look("Amplitudes", caption, _TITLES[name], "Amplitude (a.u.)"), layers)

    def _heights(self) -> tuple[np.ndarray, dict[str, Any], np.ndarray, str]:
        """The axis and its look, and the spectra and their title: complex ones have no phasing."""
        name, axis, _ = point_axis(self.result, "spectrum")
        look, spectra = {"x": _TITLES[name], "reverse_x": name != "point"}, self.result.spectra()
        if np.iscomplexobj(spectra):
            return axis, look, np.abs(spectra), "Magnitude (a.u.)"
        return axis, look, spectra, "Signal (a.u.)"

    def _spectra(self, frame: int | None) -> Figure:
        data, (axis, look, heights, y) = self.result, self._heights()
        shown = [frame_index(data, frame)]
        if frame is None:
            spread = np.linspace(0, data.frames - 1, _MOST_SPECTRA - 1).round().astype(int)
            shown = list(dict.fromkeys([*shown, *spread.tolist()]))
        layers = [
            plots.Line(axis, heights[each], plots.series_color(i), f"frame {each + 1}", width=1.2)
            for i, each in enumerate(shown)
        ]
        caption = "The data as they are, with no window and no phasing."
        if len(shown) > 1:
            caption = "The strongest frame and some others, with no window and no phasing."
        return Figure(
            Look("Spectra" if len(shown) > 1 else "Spectrum", caption, y=y, **look), layers
        )

    def _series(self) -> Figure:
        axis, look, heights, title = self._heights()
        image = plots.Image(axis, np.arange(1, self.result.frames + 1), heights, title)
        caption = "Each row is the spectrum of one frame."
        return Figure(Look("All frames", caption, y="Frame", **look), [image])

    def _fid(self, frame: int) -> Figure:
        (name, axis, _), fid = point_axis(self.result, "fid"), self.result.samples[frame]
        layers = [
            plots.Line(axis, fid.imag, plots.DATA, "imaginary", width=1),
            plots.Line(axis, fid.real, plots.series_color(0), "real", width=1),
        ]
        caption = "The samples to which the estimators fit their models."
        return Figure(
            Look(f"FID of frame {frame + 1}", caption, _TITLES[name], "FID (a.u.)"), layers
        )
