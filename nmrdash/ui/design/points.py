"""Fits of simulated data along the curve of the bounds tab."""

from typing import Any, NamedTuple

import numpy as np

from nmrdash.studies import design
from nmrdash.studies.design.approaches import Comparison
from nmrdash.studies.design.protocols import with_settings
from nmrdash.ui import kit
from nmrdash.ui.design.state import DesignState
from nmrdash.ui.design.subjects import PaperSubject, Span, Subject

_FITTED_POINTS = 6


class Points(NamedTuple):
    """Monte Carlo errors `[values, targets]`, and the code of the curve that they belong to."""

    curve: str
    values: np.ndarray
    rmse: Comparison
    stderr: Comparison
    draws: int
    failed: int


def curve_code(subject: Subject, span: Span) -> str:
    return subject.python({span.name: span.python(subject.curve_points)})


def fit_points(state: DesignState, report: kit.Report) -> Points:
    """The paper's peaks are fitted by both approaches, and any other model by the 2D one."""
    subject = state.subject()
    span = subject.span(state.over)
    curve = curve_code(subject, span)
    values = span.values(subject.curve_points)
    # Peaks merge at the low end of the distance, where the fits are most likely to miss the bound.
    places = np.linspace(0.03, 0.95, _FITTED_POINTS) ** (1.4 if span.name == "distance" else 1)
    values = values[(places * len(values)).astype(int) + 4 * (span.name == "distance")]

    def points(found: Any) -> Points:
        if isinstance(subject, PaperSubject):
            failed = round(found.failed.sum() * found.draws)
            return Points(curve, values, found.rmse, found.rmse_stderr, int(found.draws), failed)
        cells = [each[subject.target] for each in found.values()]
        _, rmse, stderr, draws, failures = np.array(cells).T[..., None]
        both = (Comparison(np.nan * each, each) for each in (rmse, stderr))
        return Points(curve, values, next(both), next(both), int(draws.min()), int(failures.sum()))

    how = kit.following(
        report, lambda found: kit.share_of(points(found).draws, state.draws), points
    )
    how["seed"] = state.seed
    if isinstance(subject, PaperSubject):
        return points(
            design.fit_approaches(subject.peaks, subject.snr, span.name, values, state.draws, **how)
        )
    experiment, noise_sd, scatter, _ = subject.setup
    cells = {
        str(i): with_settings(experiment, {span.name: value}) for i, value in enumerate(values)
    }
    return points(
        design.confirm(cells, noise_sd, subject.targets, state.draws, scatter=scatter, **how)
    )
