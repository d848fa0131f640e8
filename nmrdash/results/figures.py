"""The plots by which a fit is judged."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nmrdash import plots
from nmrdash.estimation.series.result import FitResult, Spectra
from nmrdash.models.basis_model import BasisModel
from nmrdash.models.metabolites import canonical, is_macromolecule
from nmrdash.models.temporal import CurveModel, Glm, Schedule
from nmrdash.plots.figure import Figure
from nmrdash.results.tables import Record, leading_parameters, with_unit

_MARGIN_WIDTHS = 8
_MOST_CLOSE_UPS = 6
_MOST_MAP_FRAMES = 128
_MOST_METABOLITES, _MOST_STACKED, _STACK_STEP = 6, 9, 0.16


def fit_figures(result: FitResult) -> list[Figure]:
    """The amplitudes with their curves and, unless the data are a table, the spectra."""
    return [figure for group in named_figures(result).values() for figure in group]


def named_figures(result: FitResult) -> dict[str, list[Figure]]:
    """The same by name, the main one first."""
    found: dict[str, list[Figure]] = {}
    if result.dataset.frames > 1:
        sizes, shown = np.fmax.reduce(np.abs(result.measured)), shown_species(result)
        weak = [column for column in shown if sizes[column] < sizes.max() / 5]
        found["amplitudes"] = [_amplitudes(result, shown, "Amplitudes")]
        found["weak_species"] = (
            [_amplitudes(result, weak, "The weak species alone")] if weak else []
        )
        found["departures"] = [departures(result)]
    if result.dataset.domain != "amplitudes":
        found |= _spectra(result)
    if result.drift is not None:
        look = along_axis(
            result,
            "Drift",
            "How far each frame lay from the mean frequency. This was taken out before the fit.",
            "Offset (Hz)",
        )
        points = plots.Points(result.model.schedule.axis, result.drift.frequency_hz, plots.FIT)
        found["drift"] = [Figure(look, [points])]
    return {name: group for name, group in found.items() if group}


def shown_species(result: FitResult) -> list[int]:
    """The columns to draw: all, but of a basis the metabolites that are best determined."""
    if result.analysis.basis is None:
        return list(range(len(result.species)))
    snr = np.nan_to_num(np.linalg.norm(result.curves / result.measured_stderr, axis=0))
    snr[list(map(is_macromolecule, result.species))] = 0.0
    return sorted(np.argsort(-snr)[:_MOST_METABOLITES].tolist())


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
    is_formula = isinstance(model, CurveModel) and not (
        model.options.get("pulses") or "design" in model.options
    )
    if is_formula and result.is_read_as_modelled:
        values = np.array([result[parameter.name].value for parameter in model.parameters()])
        if np.isfinite(values).all():
            if isinstance(model, Glm):  # An event of no duration lasts for a frame of the data.
                model = Glm(
                    model.species, model.schedule, **(model.options | {"events": model.events})
                )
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
        for i in shown_species(result)
        for name, score in [(result.species[i], scores[:, i])]
    ]
    look = along_axis(result, "Departures from the model", caption, "Standard errors")
    return Figure(look, [plots.Rule(y=[-2, 2], alpha=0.5), *layers])


def _spectra(result: FitResult) -> dict[str, list[Figure]]:
    """The frame that best shows all species, close-ups of its lines, and every frame's residual."""
    sizes = np.abs(result.measured)
    frame = int(np.argmax((sizes / (sizes.max(axis=0) + 1e-300)).sum(axis=1)))
    spectra, lines = result.spectra([frame]), result.experiment.lines
    if isinstance(lines, BasisModel):
        whole = lines.span_hz
        maps = [residual_map(result, whole)] if result.dataset.frames > 1 else []
        return {"spectrum": [by_metabolite(result, frame)], "residuals": maps}
    windows = _windows(result, spectra.hz[1] - spectra.hz[0])
    whole = (windows[0][0], windows[-1][1])
    figures = [_spectrum(result, spectra, whole, f"Spectrum of frame {frame + 1}")]
    if len(windows) > 1:
        widest = sorted(windows, key=lambda window: window[0] - window[1])[:_MOST_CLOSE_UPS]
        figures += [_spectrum(result, spectra, w, "Close-up") for w in sorted(widest, reverse=True)]
    maps = [residual_map(result, whole)] if result.dataset.frames > 1 else []
    return {"spectrum": figures[:1], "close_ups": figures[1:], "residuals": maps}


def by_metabolite(result: FitResult, frame: int) -> Figure:
    """One frame of a basis fit, and below it the largest of its parts."""
    spectra, parts = result.spectra([frame]), result.components(frame)
    fitted = np.flatnonzero(np.isfinite(spectra.fit[0]))
    inside = slice(fitted[0], fitted[-1] + 1)
    axis = result.dataset.to_ppm(spectra.hz[inside])
    scale = np.nanmax(np.abs(spectra.fit))
    data, fit, residual = (each[0, inside] / scale for each in spectra[2:])
    parts = {name: part[inside] / scale for name, part in parts.items()}
    broad = sum((part for name, part in parts.items() if is_macromolecule(name)), 0 * axis)
    baseline = fit - sum(parts.values())
    top = np.nanmax(data) - np.nanmin(residual) + 0.03
    layers: list[plots.Layer] = [
        plots.Line(axis, data, plots.DATA, "data", width=1.2),
        plots.Line(axis, fit, plots.FIT, "fit", width=1.4),
        plots.Line(axis, baseline, plots.BOUND, "baseline", width=1.2, dash=True),
        plots.Line(axis, baseline + broad, plots.BOUND, "with macromolecules", width=1.2),
        plots.Line(axis, residual, plots.RESIDUAL, "residual", width=1.0, offset=top),
    ]
    sums = getattr(result.experiment.lines, "sums", {})
    joined = {name: names for name, names in sums.items() if canonical(names[0]) != "glu"}
    rows = {name: sum(parts[each] for each in names) for name, names in joined.items()}
    taken = {name for names in joined.values() for name in names}
    rows |= {n: part for n, part in parts.items() if n not in taken and not is_macromolecule(n)}
    largest = sorted(rows, key=lambda name: -np.abs(rows[name]).max())[:_MOST_STACKED]
    floors = min(np.nanmin(data), 0.0) - _STACK_STEP * np.arange(1.5, len(largest) + 1)
    for name, floor in zip(largest, floors, strict=True):
        color = plots.species_color(name, result.species.index(joined.get(name, [name])[0]))
        layers.append(plots.Line(axis, rows[name], color, width=1.3, offset=floor, series=name))
    layers.append(plots.Labels(axis[0] + 0.07 * np.ptp(axis), floors, largest))
    where = f" in frame {frame + 1}" if result.dataset.frames > 1 else ""
    caption = (
        "The fit should hide the data and leave only noise on top. Below it are its largest parts."
    )
    look = plots.Look(
        f"Fit by metabolite{where}",
        caption,
        "Shift (ppm)",
        "Relative signal",
        reverse_x=True,
        height=380,
    )
    return Figure(look, layers)


def _windows(result: FitResult, step_hz: float) -> list[tuple[float, float]]:
    """Rising ranges (Hz) around the groups of lines that one plot can resolve."""
    lines: Any = result.experiment.lines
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
