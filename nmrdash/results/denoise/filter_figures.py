"""Plots of one inspected filter, for the page, its report and notebooks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nmrdash.plots import (
    BOUND,
    DATA,
    FIT,
    RESIDUAL,
    TRUTH,
    Figure,
    Image,
    Layer,
    Line,
    Look,
    Points,
    Rule,
    series_color,
)
from nmrdash.studies.denoising.inspection import Inspection, NoiseProfile
from nmrdash.studies.montecarlo import Study

_NOISE_LEFT = "Noise left / raw noise"


def of_signal(seen: Inspection, magnitude: bool = False) -> list[Figure]:
    """What the filter kept and removed."""
    figures = [singular_values(seen), spectra(seen, magnitude), removed(seen)]
    if seen.is_series:
        figures += [error_by_rank(seen), spectral_vectors(seen), temporal_vectors(seen)]
    return figures


def of_noise(seen: Inspection, study: Study | None = None) -> list[Figure]:
    """The noise that it leaves. `study` is what `Inspection.measure_noise` returned."""
    figures = [correlation(seen), noise_along_points(seen, study)]
    return figures + ([noise_along_frames(seen, study)] if seen.is_series else [])


def singular_values(seen: Inspection) -> Figure:
    values, choice, rank = seen.made.singular_values[0], seen.made.automatic[0], seen.made.rank
    index = np.arange(1, len(values) + 1)
    look = Look(
        "Singular values",
        f"{choice.rank} of them stand above the threshold; the rest are mostly noise.",
        "Component",
        "Singular value (a.u.)",
        log_x=True,
        log_y=True,
    )
    return Figure(
        look,
        [
            Rule(y=choice.threshold, color=BOUND, label="threshold", width=1.8),
            Points(index[rank:], values[rank:], DATA, "removed", size=5),
            Points(index[:rank], values[:rank], FIT, "kept", size=8),
        ],
    )


def spectra(seen: Inspection, magnitude: bool = False) -> Figure:
    x, axis = _frequency_axis(seen)
    shown = {"raw": (seen.samples, DATA), "filtered": (seen.made.filtered, FIT)}
    layers = [
        Line(x, _part(seen, seen.spectrum(samples), magnitude), color, name)
        for name, (samples, color) in shown.items()
    ]
    caption = "The filtered spectrum looks clean whether or not its peaks have the right heights."
    if seen.truth is not None:
        true = _part(seen, seen.spectrum(seen.truth), magnitude)
        layers.append(Line(x, true, TRUTH, "true", dash=True, width=1.2))
    y = "Magnitude (a.u.)" if magnitude else "Signal (a.u.)"
    return _cropped(Look(f"Spectrum of frame {seen.frame + 1}", caption, y=y, **axis), layers)


def removed(seen: Inspection) -> Figure:
    x, axis = _frequency_axis(seen)
    rest = seen.spectrum(seen.samples) - seen.spectrum(seen.made.filtered)
    layers = [Line(x, _part(seen, rest), DATA, "raw − filtered")]
    if seen.truth is not None:
        lost = seen.spectrum(seen.truth) - seen.spectrum(seen.made.fixed.mean(seen.truth))
        layers.append(Line(x, _part(seen, lost), RESIDUAL, "signal lost"))
    caption = "This should be noise alone. A peak here is signal that the filter took away."
    return _cropped(Look("What was removed", caption, y="Signal (a.u.)", **axis), layers)


def error_by_rank(seen: Inspection) -> Figure:
    """The error of a truncated series at every rank; with no truth, the size of what it removes."""
    values = seen.made.singular_values[0]
    ranks = np.arange(1, len(values) + 1)
    if seen.truth is None:
        parts = 1 + np.iscomplexobj(seen.samples)
        rows, columns = (length - ranks[:-1] for length in seen.samples.shape)
        errors = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1][1:] / (parts * rows * columns))
        title, y = "Residual against rank", "Residual SD (a.u.)"
        caption = "Where the curve levels off, only noise is being removed."
    else:
        errors = seen.errors_by_rank
        title, y = "Error against rank", "MSE / raw MSE"
        caption = (
            f"Rank {np.argmin(errors) + 1} gives the cleanest spectra. That need not keep the "
            "kinetics: see the fitted rates."
        )
    here = slice(max(seen.made.rank - 1, 0), seen.made.rank)
    ranks = ranks[: len(errors)]
    layers = [
        Line(ranks, errors, DATA),
        Points(ranks[here], errors[here], FIT, "this rank", size=9),
    ]
    scale: dict[str, Any] = {"y_range": (0, None)} if seen.truth is None else {"log_y": True}
    return Figure(Look(title, caption, "Rank", y, log_x=True, **scale), layers)


def spectral_vectors(seen: Inspection) -> Figure:
    x, axis = _frequency_axis(seen)
    caption = "Each is a mixture of peaks. One that shows no peak holds only noise."
    look = Look("Singular vectors: spectra", caption, **axis)
    return _cropped(*_stacked(look, seen, x, _part(seen, seen.components[1])))


def temporal_vectors(seen: Inspection) -> Figure:
    x, title = _frame_axis(seen)
    caption = "Every filtered curve is a sum of the coloured ones, and inherits their wiggles."
    look = Look("Singular vectors: frames", caption, title)
    return _stacked(look, seen, x, seen.components[0].real)


def correlation(seen: Inspection) -> Figure:
    where, sizes = seen.correlation
    x, title = (where + 1, "Frame") if seen.is_series else _time_axis(seen, where)
    kind = "frames" if seen.is_series else "FID points"
    caption = f"White noise would show the diagonal alone. Now {kind} share their noise."
    if seen.is_series and seen.made.rank == 1:
        caption = "At rank 1 all frames have the same noise, so every correlation is 1."
    look = Look("Noise correlation", caption, title, title)
    return Figure(look, [Image(x, x, sizes, "|correlation|", limits=(0, 1))])


def noise_along_points(seen: Inspection, study: Study | None = None) -> Figure:
    profile = seen.noise_along_points
    if seen.is_series:
        x, axis = _frequency_axis(seen)
        caption = "A fixed subspace predicts even noise. It is really largest under the peaks."
        look = Look("Noise along the spectrum", caption, y=_NOISE_LEFT, y_range=(0, None), **axis)
    else:
        x, title = _time_axis(seen, np.arange(seen.dataset.points))
        caption = "The noise is no longer even, and a fixed subspace understates it."
        look = Look("Noise along the FID", caption, title, _NOISE_LEFT, y_range=(0, None))
    measured = seen.measured(study)[0] if study and study.draws > 2 else None
    return _cropped(look, _noise_layers(x, profile, seen.probes, measured))


def noise_along_frames(seen: Inspection, study: Study | None = None) -> Figure:
    profile, (x, title) = seen.noise_along_frames, _frame_axis(seen)
    caption = "The first-order curve holds if every kept component stands well above the noise."
    look = Look("Noise at the tallest peak", caption, title, _NOISE_LEFT, y_range=(0, None))
    measured = seen.measured(study)[1] if study and study.draws > 2 else None
    return Figure(look, _noise_layers(x, profile, profile.positions, measured))


def _noise_layers(
    x: np.ndarray, profile: NoiseProfile, probes: np.ndarray, measured: np.ndarray | None
) -> list[Layer]:
    layers: list[Layer] = [
        Line(x[profile.positions], profile.fixed, series_color(0), "fixed subspace", dash=True),
        Line(x[profile.positions], profile.first_order, FIT, "first order"),
    ]
    if measured is not None:
        layers.append(Points(x[probes], measured, TRUTH, "Monte Carlo", size=4))
    return layers


def _stacked(look: Look, seen: Inspection, x: np.ndarray, vectors: np.ndarray) -> Figure:
    scaled = 0.55 * vectors / np.maximum(np.abs(vectors).max(axis=1, keepdims=True), 1e-300)
    top, ticks = len(vectors) - 1, [str(number) for number in range(len(vectors), 0, -1)]
    layers = [
        Line(
            x,
            vector,
            series_color(i) if i < seen.made.rank else DATA,
            width=1.4,
            offset=top - i,
            series=f"component {i + 1}",
        )
        for i, vector in enumerate(scaled)
    ]
    return Figure(replace(look, y="Component", y_ticks=ticks), layers)


def _cropped(look: Look, layers: Sequence[Layer]) -> Figure:
    """Without the points of lines that lie outside a fixed range, which cost time to send."""

    def crop(line: Line, low: Any, high: Any) -> Line:
        x, y = np.asarray(line.x), np.asarray(line.y)
        inside = (low <= x) & (x <= high)
        return replace(line, x=x[inside], y=y[inside])

    ends = look.x_range
    return Figure(look, [crop(a, *ends) if ends and isinstance(a, Line) else a for a in layers])


def _part(seen: Inspection, spectra: np.ndarray, magnitude: bool = False) -> np.ndarray:
    """The magnitude, or the real part with the tallest peak upright."""
    if magnitude:
        return np.abs(spectra)
    if seen.truth is not None or not np.iscomplexobj(spectra):
        return spectra.real
    # On either side of a line the dispersion cancels, and the line's own phase remains.
    around = seen.spectrum(seen.samples)[max(seen.peak - 8, 0) : seen.peak + 9]
    return (spectra * np.exp(-1j * np.angle(around.sum()))).real


def _frequency_axis(seen: Inspection) -> tuple[np.ndarray, dict[str, Any]]:
    """The axis in the best unit that the data allow. Of a known truth, only its lines are shown."""
    dataset, axis = seen.dataset, dict[str, Any](x="Point")
    x = np.arange(1.0, dataset.points + 1)
    if dataset.sweep_width_hz:
        x, axis = dataset.offsets_hz, {"x": "Offset (Hz)", "reverse_x": True}
        if dataset.frequency_mhz:
            x, axis["x"] = dataset.to_ppm(x), "Chemical shift (ppm)"
    if seen.truth is not None:
        size = np.abs(seen.truth[::8] if seen.is_series else seen.spectrum(seen.truth))
        size = np.atleast_2d(size).max(axis=0)
        low, high = x[size >= 0.05 * size.max()][[0, -1]]
        margin = 0.08 * (high - low)
        axis["x_range"] = (low - margin, high + margin)
    return x, axis


def _frame_axis(seen: Inspection) -> tuple[np.ndarray, str]:
    times = seen.dataset.times_s
    if times is None or (np.diff(times) <= 0).any():
        return np.arange(1.0, seen.dataset.frames + 1), "Frame"
    return times, "Time (s)"


def _time_axis(seen: Inspection, points: np.ndarray) -> tuple[np.ndarray, str]:
    width = seen.dataset.sweep_width_hz
    return (points / width, "Time in the FID (s)") if width else (points + 1, "Point")
