"""The bounds tab: both approaches along one setting, with fitted points laid over them."""

from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io.tables import Table
from nmrdash.models.basis_model import BasisModel
from nmrdash.papers.tal.figures import RATIO_LABEL
from nmrdash.plots import Figure
from nmrdash.results.design_figures import correlation_figure
from nmrdash.studies import design
from nmrdash.studies.design.approaches import Comparison, joint_correlation
from nmrdash.studies.design.bounds_summary import figure as number
from nmrdash.studies.design.bounds_summary import paper_remarks, percent
from nmrdash.studies.design.protocols import PROTOCOL
from nmrdash.ui import kit
from nmrdash.ui.design.points import Points, curve_code
from nmrdash.ui.design.state import DesignState
from nmrdash.ui.design.subjects import PaperSubject, Span, Subject
from nmrdash.ui.design.view import COLORS, Shown, figure
from nmrdash.ui.kit.pins import Estimates

PLOTS = ("errors", "second", "ratio", "spectrum", "courses", "correlation")
_HEIGHT = 200
_PROTOCOL_POINTS = 12
_MOST_SPECIES = 6
_OF_PROTOCOL = {
    "flip_deg": (
        "Precision against the flip angle",
        "At the same noise, small angles read little signal, and large ones use it up.",
    ),
    "tr_s": (
        "Precision against TR",
        "Over the same time, a shorter TR gives more frames, but leaves each less signal.",
    ),
}


def compute(state: DesignState) -> Shown:
    subject = state.subject()
    span = subject.span(state.over)
    values = np.append(span.values(subject.curve_points), span.present)
    bounds, code = subject.sweep({span.name: values}), curve_code(subject, span)
    points = state.points if state.points and state.points.curve == code else None
    here = Comparison(*(sd[-1] for sd in bounds))
    truth = subject.truth({})
    if isinstance(subject, PaperSubject):
        names, correlation = list(subject.peaks.names), joint_correlation(subject.peaks)
        warnings, notes, summary = paper_remarks(subject.peaks, here), [], {}
        notes = [text for text in warnings if text.startswith("With δ")]
        warnings = [text for text in warnings if text not in notes]
        columns = ["Parameter", "Value", "SD, 2D", "SD, 1D", "1D/2D"]
        numbers = zip(subject.targets, truth, here.sd_2d, here.sd_1d, here.ratio, strict=True)
        rows = [[name, *(number(each, 5) for each in row)] for name, *row in numbers]
    else:
        found = design.BoundsSummary(*subject.setup[:3])
        names, correlation, (columns, rows) = found.names, found.correlation, found.table()
        warnings, notes = [*subject.setup.warnings, *found.warnings], found.notes
        summary = found.to_dict()
        # The ratio implies the 1D bound, for which the card has no room.
        columns, *rows = ([*row[:4], row[5]] for row in (columns, *rows))
    if points and points.failed:
        notes = [*notes, f"{points.failed} of the fits did not converge. Their errors count too."]
    parts = {"sd_1d": bounds.sd_1d[:-1], "sd_2d": bounds.sd_2d[:-1], "ratio": bounds.ratio[:-1]}
    curve = {span.name: values[:-1]} | {
        f"{part}_{name}": each[:, position]
        for position, name in enumerate(subject.targets)
        for part, each in parts.items()
    }
    record: dict[str, Any] = {**summary, "names": names, "correlation": correlation, "curve": curve}
    if points:
        record["monte_carlo"] = {
            span.name: points.values,
            "draws": points.draws,
            "seed": state.seed,
        }
        record["monte_carlo"] |= {"rmse_1d": points.rmse.sd_1d, "rmse_2d": points.rmse.sd_2d}
    caption = "The least standard deviation that an unbiased fit can have, in each one's unit."
    return Shown(
        _headline(subject, here),
        {
            "ratio": _ratio(subject, span, values, bounds, points),
            "errors": _errors(subject, span, values, bounds, points),
            **_along_protocol(subject, span),
            **_signal(subject),
            "correlation": correlation_figure(names, correlation, "Correlation in a 2D fit"),
        },
        code + "print(bounds.sd_1d, bounds.sd_2d, bounds.ratio)",
        Table(list(curve), np.column_stack(list(curve.values())).tolist()),
        record,
        {"bounds": Table(columns, rows, "Cramér–Rao bounds", caption)},
        warnings,
        notes,
    )


def pins(state: DesignState) -> dict[str, Estimates] | None:
    """Each approach's bounds, about the true values."""
    try:
        subject = state.subject()
        span = subject.span(state.over)
        bounds = subject.sweep({span.name: np.array(span.present)})
    except InputError:
        return None
    return {
        f"{way.upper()}, {span.name} {span.present:.3g}": {
            name: (float(value), float(each)) if np.isfinite(each) else (None, None)
            for name, value, each in zip(subject.targets, subject.truth({}), sd, strict=True)
        }
        for way, sd in zip(COLORS, bounds, strict=True)
    }


def _headline(subject: Subject, here: Comparison) -> str:
    position = subject.targets.index(subject.target)
    value, ratio = subject.truth({})[position], here.ratio[position]
    sd_1d, sd_2d = (percent(sd[position], value) for sd in here)
    if np.isinf(here.sd_2d[position]):
        return f"{subject.words} is not identifiable."
    start = f"Fitting all frames at once (2D) gives {subject.words} to {sd_2d}"
    if not isinstance(subject, PaperSubject):
        start = f"The SNR is {subject.setup.snr:.3g}. {start}"
    if np.isnan(ratio):
        return f"{start}. Frame by frame (1D) it is not identifiable."
    return f"{start}, and frame by frame (1D) to {sd_1d}: a ratio of {ratio:.5g}."


def _ratio(
    subject: Subject, span: Span, values: np.ndarray, bounds: Comparison, points: Points | None
) -> Figure:
    ratio, position = bounds.ratio, subject.targets.index(subject.target)
    layers: list[kit.Layer] = [kit.Rule(y=1.5**0.5, color=kit.BOUND, label="√(3/2)")]
    layers = layers if isinstance(subject, PaperSubject) else []
    for index, name in enumerate(subject.targets):
        color = kit.series_color(index)
        layers.append(
            kit.Line(values[:-1], ratio[:-1, index], color, name, dash=index > 0, width=2.2)
        )
    layers.append(kit.Points(span.present, ratio[-1, position], kit.TRUTH, "now", size=9))
    if points and isinstance(subject, PaperSubject):
        fitted = points.rmse.ratio[:, position]
        layers.append(kit.Points(points.values, fitted, kit.FIT, "fits", marker="diamond", size=10))
        ratio = np.append(ratio, fitted)
    known = np.append(ratio[np.isfinite(ratio)], 1.0)
    highest = known.max()
    return figure(
        "What 2D fitting gains",
        "A ratio of 2 is worth twice the SNR, or four times the scans.",
        *layers,
        x=span.label,
        y=RATIO_LABEL,
        log_x=span.log,
        log_y=bool(highest > 4),
        y_range=(0.9 * known.min(), max(2.0, 1.15 * highest)),
        height=_HEIGHT,
    )


def _errors(
    subject: Subject, span: Span, values: np.ndarray, bounds: Comparison, points: Points | None
) -> Figure:
    position = subject.targets.index(subject.target)
    layers: list[kit.Layer] = [kit.Rule(x=span.present, label="now")]
    for way, sd in zip(COLORS, bounds, strict=True):
        scaled = subject.scaled(sd, {span.name: values})[:-1, position]
        layers.append(kit.Line(values[:-1], scaled, COLORS[way], f"{way.upper()} bound", width=2.2))
    title, caption = _OF_PROTOCOL.get(
        span.name, ("The least error", "No unbiased fit gets below its line.")
    )
    if points:
        for way, *both in zip(COLORS, points.rmse, points.stderr, strict=True):
            rmse, stderr = (
                subject.scaled(e, {span.name: points.values})[:, position] for e in both
            )
            if np.isfinite(rmse).any():
                label = f"{way.upper()} fits"
                layers.append(kit.Points(points.values, rmse, COLORS[way], label, error=2 * stderr))
        caption = (
            f"Points are the RMSE of {points.draws} fits each. One far from its line, even below "
            "it, is a biased fit that the bound does not describe."
        )
    look = {"x": span.label, "y": subject.sd_label(subject.words), "log_x": span.log}
    return figure(title, caption, *layers, log_y=True, height=_HEIGHT, **look)


def _along_protocol(subject: Subject, span: Span) -> dict[str, Figure]:
    """Beside the error against the flip angle, that against TR, and the other way round."""
    if span.name not in PROTOCOL:
        return {}
    other = subject.span(next(name for name in PROTOCOL if name != span.name))
    values = np.append(other.values(_PROTOCOL_POINTS), other.present)
    return {"second": _errors(subject, other, values, subject.sweep({other.name: values}), None)}


def _signal(subject: Subject) -> dict[str, Figure]:
    hz, shapes, sizes = subject.spectra()
    sizes = sizes / (np.abs(sizes).max() or 1.0)
    frame = int(np.argmax(np.abs(sizes).sum(axis=1)))
    lines = sizes[frame, :, None] * shapes
    experiment = subject.setup.experiment
    species, axis_title = dict(enumerate(experiment.model.species)), "Offset (Hz)"
    if isinstance(experiment.lines, BasisModel):  # The target's species, and the tallest others.
        basis, heights = experiment.lines.basis_set, np.abs(lines).max(axis=1)
        ranked = sorted(
            species, key=lambda i: (not subject.target.endswith(f"_{species[i]}"), -heights[i])
        )
        species = {i: species[i] for i in sorted(ranked[:_MOST_SPECIES])}
        hz, axis_title = basis.centre_ppm + hz / basis.frequency_mhz, "Chemical shift (ppm)"
    spectrum = figure(
        "The strongest frame",
        "Overlap hides lines from a 1D fit.",
        kit.Line(hz, lines.sum(axis=0), kit.DATA, "sum", width=3.5, alpha=0.6),
        *(kit.Line(hz, lines[i], kit.species_color(n, i), n) for i, n in species.items()),
        x=axis_title,
        y="Relative signal",
        reverse_x=True,
        height=_HEIGHT,
    )
    model = subject.setup.experiment.model
    axis = model.schedule.axis
    courses = figure(
        "The frames",
        "Unlike courses help to tell lines apart.",
        *(
            kit.Points(axis, sizes[:, i], kit.species_color(name, i), name, size=5 + 3 * (i == 0))
            for i, name in species.items()
        ),
        x=model.axis_label,
        y="Relative amplitude",
        height=_HEIGHT,
    )
    return {"spectrum": spectrum, "courses": courses}
