"""The report of a pure-shift result, its figures, and the Python that reproduces it."""

import inspect
import json
from collections.abc import Callable, Mapping

from nmrdash.estimation.pureshift import PureShiftResult, pure_shift
from nmrdash.io.report import report_html, section_html
from nmrdash.plots import Figure
from nmrdash.results.pureshift import tables
from nmrdash.results.pureshift.drawing import Backdrop, Drawing, Span


def figures(
    result: PureShiftResult, span_ppm: Span | None = None, *, broadening_hz: float = 0.0
) -> dict[str, Figure]:
    """The figures `spectra`, `multiplets`, `map` and `residual`; by default, of all regions."""
    return _figures(Backdrop(result.dataset), result, span_ppm, broadening_hz)


def _figures(
    backdrop: Backdrop, result: PureShiftResult, span: Span | None, broadening_hz: float
) -> dict[str, Figure]:
    limits = span or (result.regions_ppm.ravel().tolist() or backdrop.whole)
    span = min(limits), max(limits)
    return Drawing(backdrop, result, span, broadening_hz=broadening_hz).figures()


def report(result: PureShiftResult, *, code: str = "", broadening_hz: float = 0.0) -> str:
    """One HTML file with the spectra, the tables, the settings and every line removed by hand."""
    dataset, settings, backdrop = result.dataset, result.settings, Backdrop(result.dataset)
    occupied = [
        (low, high)
        for low, high in result.regions_ppm.tolist()
        if any(low <= found.shift_ppm < high for found in result.multiplets)
    ]
    close_ups = [
        section_html(
            f"{low:.3f} to {high:.3f} ppm",
            *_figures(backdrop, result, (low, high), broadening_hz).values(),
        )
        for low, high in (reversed(occupied) if len(result.regions) > 1 else ())
    ]
    by_hand = f" Lines removed by hand: {', '.join(map(str, result.removed))}."
    return report_html(
        f"Pure shift of {dataset.name}",
        *_figures(backdrop, result, None, broadening_hz).values(),
        tables.multiplet_summary(result),
        ("Region by region" if close_ups else ""),
        *close_ups,
        tables.region_summary(result),
        tables.line_summary(result),
        summary=headline(result) + by_hand * bool(result.removed),
        warnings=result.warnings,
        notes=result.notes,
        settings={
            "Increments × points": f"{dataset.frames} × {dataset.points}",
            "Sweep widths (Hz)": [dataset.indirect_sweep_width_hz, dataset.sweep_width_hz],
            "Spectrometer frequency (MHz)": dataset.frequency_mhz,
            "Regions (ppm)": settings.regions_ppm or "automatic",
            "Order": settings.order or "automatic",
            "Filter": settings.filter,
            "Hessian": settings.hessian,
            "Phase penalty": settings.phase_penalty,
            "Grouping threshold (Hz)": settings.threshold_hz or "from the errors",
            "Line broadening of the spectra (Hz)": broadening_hz,
            "Noise found (σ)": result.noise_sd,
        },
        code=code,
    )


def headline(result: PureShiftResult) -> str:
    """What was found, in a sentence or two."""
    found = f"{_count(result.multiplets, 'multiplet')} of {_count(result.lines, 'line')}"
    text = f"{found if result.lines else 'No multiplets'} in {_count(result.regions, 'region')}"
    left_out = f" Left out: {_count(result.excluded, 'line')}." if result.excluded else ""
    return f"{text}, found in {result.seconds:.1f} s.{left_out} {result.verdict_text}"


def _count(items: tuple[object, ...], noun: str) -> str:
    return f"{len(items)} {noun}{'' if len(items) == 1 else 's'}"


def script(result: PureShiftResult, loading: str) -> str:
    """A whole program, given the lines that define `data`."""
    defaults = inspect.signature(pure_shift).parameters
    arguments = "".join(
        f", {name}={list(value) if isinstance(value, tuple) else value!r}"
        for name, value in vars(result.settings).items()
        if value != defaults[name].default
    )
    lines = ["import nmrdash", loading, f"result = nmrdash.pure_shift(data{arguments})"]
    if result.removed:
        lines.append(f"result = result.without({list(result.removed)})")
    if result.reference:
        lines.append(f"result = result.in_protons{result.reference!r}")
    return "\n".join([*lines, "print(result)\n"])


TEXTS: Mapping[str, Callable[[PureShiftResult, str, float], str]] = {
    "csv": lambda result, *_: tables.multiplet_table(result).csv(),
    "lines": lambda result, *_: tables.line_table(result).csv(),
    "spectrum": lambda result, _, hz: tables.spectrum_table(result, broadening_hz=hz).csv(),
    "details": lambda result, *_: json.dumps({"file": result.dataset.name, **result.to_dict()}),
    "report": lambda result, code, hz: report(result, code=code, broadening_hz=hz),
}
"""The text of each file, from the result, its script and the line broadening (Hz)."""
