"""Results as words and numbers: the headline, the tables and the pins."""

from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import panel as pn

from nmrdash.estimation.series.estimates import Estimate
from nmrdash.estimation.series.result import FitResult
from nmrdash.io.tables import Table
from nmrdash.reliability import MEANINGS
from nmrdash.results import tables
from nmrdash.ui import kit
from nmrdash.ui.kinetics.settings import Fitted
from nmrdash.ui.kit.outputs import record
from nmrdash.ui.kit.text import Markup
from nmrdash.ui.words import in_page_words

_STYLE = Path(__file__).with_name("headline.css").read_text(encoding="utf-8")


class Headline(pn.viewable.Viewer):
    """One parameter by each estimator, large enough for the back of a room."""

    def __init__(self) -> None:
        super().__init__()
        self._view = Markup(stylesheets=[_STYLE])
        self.fitted: Fitted | None = None

    def __panel__(self) -> Any:
        return self._view

    @property
    def html(self) -> str:
        return str(self._view.html)

    def show(self, fitted: Fitted, quantity: str) -> None:
        record(self)
        self.fitted = fitted
        true = fitted.truth.truth[quantity] if fitted.truth else None
        cards = [_card(result, quantity, true) for result in fitted.results.values()]
        if true is not None:
            unit = next(iter(fitted.results.values()))[quantity].unit
            cards.insert(0, _html("Truth", quantity, "var(--ink)", f"{true:.4g}", unit, ""))
        self._view.html = f'<div class="scores">{"".join(cards)}</div>'

    def clear(self) -> None:
        self.fitted, self._view.html = None, ""


def _card(result: FitResult, quantity: str, true: float | None) -> str:
    estimate, count, verdict = result[quantity], len(result.warnings), result.reliability
    remark = f'<b class="verdict {verdict}" title="{MEANINGS[verdict]}">{verdict}</b>'
    if count:
        said = "".join(f"<li>{escape(in_page_words(text))}</li>" for text in result.warnings)
        remark = (
            f'<details name="warnings"><summary>{count} warning{"s" if count > 1 else ""} {remark}'
            f"</summary><ul>{said}</ul></details>"
        )
    elif true and np.isfinite(estimate.stderr):
        remark = f"<span>off by {estimate.value / true - 1:+.1%} {remark}</span>"
    unit = estimate.unit if np.isfinite(estimate.stderr) or estimate.status == "fixed" else ""
    color = kit.method_color(result.method)
    return _html(result.method.upper(), quantity, color, _value(estimate), unit, remark)


def _html(name: str, quantity: str, color: str, value: str, unit: str, remark: str) -> str:
    return (
        f'<div class="score" role="group" aria-label="{name} result" style="--tone: {color}">'
        f'<div><span class="name"><b>{name}</b> {escape(quantity)}</span>{remark}</div>'
        f"<output aria-live=off>{escape(value)} <small>{escape(unit)}</small></output></div>"
    )


def _value(estimate: Estimate) -> str:
    if estimate.status in ("not identifiable", "not converged"):
        return estimate.status
    return tables.estimate_text(estimate._asdict())


def parameter_table(fitted: Fitted, *, of_lines: bool) -> Table:
    """The estimates by every method, beside the truth if there is one."""
    table = tables.comparison_table(fitted.fits.records(), of_lines=of_lines)
    if fitted.truth is None:
        return table
    truth = fitted.truth.truth
    rows = [[*row, truth.get(row[0])] for row in table.rows]
    return table._replace(columns=[*table.columns, "Truth"], rows=rows)


def remarks(fitted: Fitted, kind: str) -> list[str]:
    """The `"warnings"` or `"notes"` of all results; one that not all share names its methods."""
    said = [{"method": m.upper(), kind: getattr(r, kind)} for m, r in fitted.results.items()]
    return tables.remarks(said, kind)


def pins(fitted: Fitted | None) -> dict[str, dict[str, tuple[float | None, float | None]]]:
    if fitted is None:
        return {}
    return {
        f"{method.upper()}, {fitted.label}": {
            tables.with_unit(name, result[name].unit): (
                result[name][:2] if np.isfinite(result[name].stderr) else (None, None)
            )
            for name in fitted.quantities
        }
        for method, result in fitted.results.items()
    }
