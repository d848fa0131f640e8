"""Results as words and numbers: the headline, the tables and the pins."""

from typing import Any

import numpy as np

from nmrdash.estimation.series.estimates import Estimate
from nmrdash.estimation.series.result import FitResult
from nmrdash.io.tables import Table
from nmrdash.reliability import MEANINGS
from nmrdash.results import tables
from nmrdash.ui import kit
from nmrdash.ui.kinetics.settings import Fitted
from nmrdash.ui.kit.outputs import record
from nmrdash.ui.kit.text import Markup


class Headline(Markup):
    """One parameter by each estimator, large enough for the back of a room."""

    def __init__(self) -> None:
        super().__init__(style="headline")
        self.fitted: Fitted | None = None

    def show(self, fitted: Fitted, quantity: str) -> None:
        record(self)
        self.fitted = fitted
        true = fitted.truth.truth[quantity] if fitted.truth else None
        cards = [_card(result, quantity, true) for result in fitted.results.values()]
        if true is not None:
            unit = next(iter(fitted.results.values()))[quantity].unit
            truth = {"name": "Truth", "color": "var(--ink)", "value": f"{true:.4g}", "unit": unit}
            cards.insert(0, cards[0] | truth | {"verdict": "", "remark": f"SNR {fitted.snr:.3g}"})
        self.write("scores", cards)

    def clear(self) -> None:
        self.fitted = None
        self.write()


def _card(result: FitResult, quantity: str, true: float | None) -> dict[str, Any]:
    estimate = result[quantity]
    has_error = np.isfinite(estimate.stderr)
    return {
        "name": result.method.upper(),
        "color": kit.method_color(result.method),
        "quantity": result.label(quantity),
        "value": _value(estimate),
        "unit": estimate.unit if has_error or estimate.status == "fixed" else "",
        "remark": f"off by {estimate.value / true - 1:+z.1%}" if true and has_error else "",
        "verdict": result.reliability,
        "meaning": MEANINGS[result.reliability],
    }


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
    truth = truth | {f"1/{name}": 1 / value for name, value in truth.items() if value}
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
            tables.with_unit(result.label(name, shift=False), result[name].unit): (
                result[name][:2] if np.isfinite(result[name].stderr) else (None, None)
            )
            for name in fitted.quantities
        }
        for method, result in fitted.results.items()
    }
