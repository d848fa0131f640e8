"""What the page computes off the event loop: the data, their estimate, and what is drawn."""

from collections.abc import Sequence
from typing import NamedTuple

from nmrdash.estimation.pureshift import PureShiftResult, pure_shift
from nmrdash.io import typed
from nmrdash.io.tables import Table
from nmrdash.models.jresolved import parse_spins
from nmrdash.plots import Figure
from nmrdash.results.pureshift import outputs, tables
from nmrdash.results.pureshift.drawing import Backdrop, Drawing, Span
from nmrdash.ui import kit
from nmrdash.ui.pureshift.state import DATA, ESTIMATE, PureShiftState

TABS = ("Spectra", "Tables and export", "Pinned")


class Estimate(NamedTuple):
    """A result, whole or so far, with the settings that it belongs to."""

    settings: PureShiftState
    result: PureShiftResult
    waiting: Sequence[Span] = ()


class Scene(NamedTuple):
    """`estimate` is without the lines that the user has removed."""

    estimate: Estimate | None
    figures: dict[str, Figure]
    tables: dict[str, Table]
    code: str


def estimate(backdrop: Backdrop, settings: PureShiftState, report: kit.Report) -> Estimate:
    reported = -1

    def progress(result: PureShiftResult, waiting: Sequence[Span]) -> None:
        nonlocal reported
        done, total = len(result.regions), len(result.regions) + len(waiting)
        # An estimate of few regions is soon over, and is shown in one piece.
        fresh, reported = done > reported and total > 3, done
        partial = Estimate(settings, result, waiting) if fresh else None
        where = "{:.2f} to {:.2f} ppm".format(*waiting[0])
        report(done / total, partial, f"Region {done + 1} of {total}: {where}")

    result = pure_shift(backdrop.dataset, progress=progress, **settings.options())
    return Estimate(settings, result)


def is_current(found: Estimate, state: PureShiftState) -> bool:
    return all(getattr(found.settings, name) == getattr(state, name) for name in DATA + ESTIMATE)


def compose(backdrop: Backdrop, found: Estimate | None, state: PureShiftState) -> Scene:
    if found and not found.waiting and is_current(found, state):
        edited = found.result.without(state.removed_lines())
        if state.protons.strip():
            edited = edited.in_protons(*typed.nuclei(state.protons, "the protons"))
        if state.psyche is not None and not state.simulated:
            edited = edited.overlaid(state.psyche, state.drop_points)
        found = found._replace(result=edited)
    result, waiting = (found.result, found.waiting) if found else (None, ())
    spins = parse_spins(state.spins) if state.source == "simulation" else ()
    figures, summaries, code = {}, {}, ""
    if state.tab == 0:
        drawing = Drawing(
            backdrop,
            result,
            state.span(backdrop.whole, [*(result.regions_ppm if result else ()), *waiting]),
            broadening_hz=state.broadening_hz,
            waiting=waiting,
            true_ppm=[spin.ppm for spin in spins],
        )
        figures = {"overview": drawing.overview(), **drawing.figures()}
    if found and result:
        summaries["multiplets"] = tables.multiplet_summary(result)
        if state.tab == 1:
            summaries["regions"] = tables.region_summary(result, waiting)
            summaries["lines"] = tables.line_summary(result)
            code = outputs.script(result, found.settings.python())
    return Scene(found, figures, summaries, code)
