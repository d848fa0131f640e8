"""The plots by which a fit is judged."""

from collections.abc import Sequence

import numpy as np

from nmrdash import plots
from nmrdash.estimation.series.result import FitResult, Spectra
from nmrdash.models.temporal import CurveModel, Schedule
from nmrdash.plots.figure import Figure
from nmrdash.results.tables import Record, leading_parameters, with_unit

_MARGIN_WIDTHS = 8
_MOST_CLOSE_UPS = 6
_MOST_MAP_FRAMES = 128


def fit_figures(result: FitResult) -> list[Figure]:
    """The amplitudes with their curves and, unless the data are a table, the spectra."""
    sizes = np.fmax.reduce(np.abs(result.measured))
    weak = np.flatnonzero(sizes < sizes.max() / 5)
    figures = [_amplitudes(result, range(len(sizes)), "Amplitudes")]
    if len(weak):
        figures.append(_amplitudes(result, weak.tolist(), "The weak species alone"))
    figures.append(departures(result))
    if result.dataset.domain != "amplitudes":
        figures += _spectra(result)
    if result.drift is not None:
        look = along_axis(
            result,
            "Drift",
            "How far each frame lay from the mean frequency. This was taken out before the fit.",
            "Offset (Hz)",
        )
        points = plots.Points(result.model.schedule.axis, result.drift.frequency_hz, plots.FIT)
        figures.append(Figure(look, [points]))
    return figures


def along_axis(result: FitResult, title: str, caption: str, y: str) -> plots.Look:
    axis = result.model.schedule.axis
    is_geometric = bool(axis.min() > 0 and np.median(axis) < axis.max() / 8)
    return plots.Look(title, caption, result.model.axis_label, y, log_x=is_geometric)


def _amplitudes(result: FitResult, columns: Sequence[int], title: str) -> Figure:
    caption = (
        "Points are what each frame shows, ± one standard error. Lines are the "
        f"{result.model.name} model as {result.method} fitted it; they should pass through them."
    )
    look = along_axis(result, title, caption, "Amplitude (a.u.)")
    axis, curves = smooth_curves(result, look.log_x)
    layers: list[plots.Layer] = []
    for column in columns:
        name = result.species[column]
        color, error = plots.species_color(name, column), result.measured_stderr[:, column]
        measured = (result.model.schedule.axis, result.measured[:, column])
        layers.append(plots.Line(axis, curves[:, column], color, series=f"{name}, fitted"))
        layers.append(plots.Points(*measured, color, name, error=error, size=5))
    return Figure(look, layers)


def smooth_curves(result: FitResult, log: bool) -> tuple[np.ndarray, np.ndarray]:
    """The model between the frames too, where it is a formula that the pulses do not enter."""
    model, axis = result.model, result.model.schedule.axis
    is_formula = isinstance(model, CurveModel) and not model.options.get("pulses")
    if is_formula and result.is_read_as_modelled:
        values = np.array([result[parameter.name].value for parameter in model.parameters()])
        if np.isfinite(values).all():
            dense = (np.geomspace if log else np.linspace)(axis.min(), axis.max(), 200)
            return dense, model.rescheduled(Schedule(dense)).amplitudes(values)
    order = np.argsort(axis)
    return axis[order], result.curves[order]


def departures(result: FitResult) -> Figure:
    caption = (
        "Amplitudes less their curves. Noise alone keeps 19 points in 20 between the dashes. More "
        "spread is scatter; a run to one side is a model that does not hold."
    )
    with np.errstate(all="ignore"):
        scores = (result.measured - result.curves) / result.measured_stderr
    layers = [
        plots.Points(result.model.schedule.axis, score, plots.species_color(name, i), name, size=5)
        for i, (name, score) in enumerate(zip(result.species, scores.T, strict=True))
    ]
    look = along_axis(result, "Departures from the model", caption, "Standard errors")
    return Figure(look, [plots.Rule(y=[-2, 2], alpha=0.5), *layers])


def _spectra(result: FitResult) -> list[Figure]:
    """The frame that best shows all species, close-ups of its lines, and every frame's residual."""
    sizes = np.abs(result.measured)
    frame = int(np.argmax((sizes / (sizes.max(axis=0) + 1e-300)).sum(axis=1)))
    spectra = result.spectra([frame])
    windows = _windows(result, spectra.hz[1] - spectra.hz[0])
    whole = (windows[0][0], windows[-1][1])
    figures = [_spectrum(result, spectra, whole, f"Spectrum of frame {frame + 1}")]
    if len(windows) > 1:
        widest = sorted(windows, key=lambda window: window[0] - window[1])[:_MOST_CLOSE_UPS]
        figures += [_spectrum(result, spectra, w, "Close-up") for w in sorted(widest, reverse=True)]
    return [*figures, residual_map(result, whole)]


def _windows(result: FitResult, step_hz: float) -> list[tuple[float, float]]:
    """Rising ranges (Hz) around the groups of lines that one plot can resolve."""
    lines = result.experiment.lines
    spans = np.array([sum(map(abs, couplings)) / 2 for couplings in lines.couplings_hz])
    margins = _MARGIN_WIDTHS * (lines.widths_hz + step_hz) + spans
    windows: list[tuple[float, float]] = []
    for hz, margin in sorted(zip(lines.frequencies_hz, margins, strict=True)):
        low, high = hz - margin, hz + margin
        if windows and low < windows[-1][1] + 3 * margin:
            low, high = min(windows[-1][0], low), max(windows.pop()[1], high)
        windows.append((low, high))
    return windows


def _shown(spectra: Spectra, window: tuple[float, float]) -> tuple[np.ndarray, np.ndarray, str]:
    """The columns inside a window (all, if it has next to none), their axis, and its title."""
    inside = (spectra.hz >= window[0]) & (spectra.hz <= window[1])
    inside |= np.count_nonzero(inside) < 2
    if spectra.ppm is None:
        return inside, spectra.hz[inside], "Offset (Hz)"
    return inside, spectra.ppm[inside], "Shift (ppm)"


def _spectrum(
    result: FitResult, spectra: Spectra, window: tuple[float, float], title: str
) -> Figure:
    inside, axis, label = _shown(spectra, window)
    data, fit, residual = (s[0, inside] for s in (spectra.data, spectra.fit, spectra.residual))
    below = data.min() - 0.05 * np.ptp(data) - np.nanmax(residual, initial=0.0)
    lines = result.experiment.lines
    layers: list[plots.Layer] = [
        plots.Line(axis, data, plots.DATA, "data"),
        plots.Line(axis, fit, plots.FIT, "fit", width=1.3),
        plots.Line(axis, residual, plots.RESIDUAL, "residual, moved down", width=1.0, offset=below),
    ]
    step, before = 0.08 * (data.max() - below), (-np.inf, 0.0)
    for hz, index in sorted(zip(lines.frequencies_hz, lines.species_of_line, strict=True)):
        if window[0] <= hz <= window[1]:
            name, column = lines.species[index], np.argmin(np.abs(spectra.hz[inside] - hz))
            height = data[max(column - 2, 0) : column + 3].max()
            if hz - before[0] < (window[1] - window[0]) / 7 and abs(height - before[1]) < step:
                height = before[1] + step  # Clear of the label before it.
            color, before = plots.species_color(name, index), (hz, height)
            layers.append(plots.Labels(axis[column], height, name, color))
    caption = f"The fit by {result.method} should hide the data, and leave only noise below them."
    return Figure(plots.Look(title, caption, label, "Signal (a.u.)", reverse_x=True), layers)


def residual_map(result: FitResult, window: tuple[float, float]) -> Figure:
    frames = slice(None, None, -(-result.dataset.frames // _MOST_MAP_FRAMES))
    spectra = result.spectra(frames)
    inside, axis, label = _shown(spectra, window)
    scores = spectra.residual[:, inside] / (result.noise_sd * np.sqrt(len(spectra.hz)) or 1.0)
    numbers = np.arange(1, result.dataset.frames + 1)[frames]
    reach = np.nanmax(np.abs(scores), initial=5.0)
    image = plots.Image(
        axis, numbers, scores.astype("f4"), "Noise SDs", diverging=True, limits=(-reach, reach)
    )
    caption = (
        "Data less fit. Even speckle is noise; an upright stripe is a line that the model misses "
        "or misshapes. What was not fitted is blank."
    )
    look = plots.Look("Residuals of all frames", caption, label, "Frame", reverse_x=True)
    return Figure(look, [image])


def overview_figures(records: Sequence[Record], most: int) -> list[Figure]:
    """The leading parameters of a batch, file by file."""
    files = {file: n for n, file in enumerate(dict.fromkeys(r["file"] for r in records), start=1)}
    methods = list(dict.fromkeys(record["method"] for record in records))
    ticks = ["", *map(str, files.values())] if len(files) <= 20 else None
    caption = "Bars are 95% intervals. Files whose bars lie apart differ by more than their noise."
    figures = []
    for name, unit in leading_parameters(records, most).items():
        layers = []
        for index, method in enumerate(methods):
            found = [r for r in records if r["method"] == method and name in r["parameters"]]
            x = [files[r["file"]] + 0.4 * ((index + 0.5) / len(methods) - 0.5) for r in found]
            value, stderr = (
                np.array([r["parameters"][name][key] for r in found], dtype=float)
                for key in ("value", "stderr")
            )
            color = plots.method_color(method)
            layers.append(plots.Points(x, value, color, method, error=1.96 * stderr, size=7))
        title = next(
            r["parameters"][name].get("label", name) for r in records if name in r["parameters"]
        )
        axes = ("File (# in the table)", with_unit(title, unit))
        look = plots.Look(title, caption, *axes, x_ticks=ticks, x_range=(0.5, len(files) + 0.5))
        figures.append(Figure(look, layers))
    return figures
