"""What a tab shows: computed in a worker thread as plain data, and then drawn and saved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nmrdash.io.report import report_html
from nmrdash.io.tables import Table
from nmrdash.plots import Figure, Layer, Look, method_color
from nmrdash.serialise import to_json
from nmrdash.ui import kit
from nmrdash.ui.kit.outputs import record
from nmrdash.ui.kit.pins import Estimates
from nmrdash.version import __version__

COLORS = {"1d": method_color("piecewise"), "2d": method_color("joint")}


@dataclass(frozen=True)
class Shown:
    """`csv` and `record` are what is saved as CSV and as JSON."""

    headline: str
    figures: Mapping[str, Figure]
    code: str
    csv: Table
    record: Mapping[str, Any]
    tables: Mapping[str, Table] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    pins: Mapping[str, Estimates] = field(default_factory=dict)


def figure(title: str, caption: str, *layers: Layer | None, **look: Any) -> Figure:
    return Figure(Look(title, caption, **look), [layer for layer in layers if layer is not None])


class View:
    """The plots and tables of one tab, by the names that its `Shown` gives them."""

    def __init__(self, name: str, plots: Sequence[str], tables: Sequence[str] = ()) -> None:
        self.name = name
        self.shown: Shown | None = None
        self.plots = {key: kit.Plot() for key in plots}
        self.tables = {key: kit.Table() for key in tables}
        self.headline, self.code = kit.Text(), kit.CodeBox()
        self.warnings, self.notes = kit.Messages(), kit.Messages()

    def show(self, shown: Shown | None) -> None:
        if shown is None:
            self.clear()
            return
        record(self)
        self.shown = shown
        for key, plot in self.plots.items():
            plot.show_figure(shown.figures.get(key))
        for key, view in self.tables.items():
            view.title = shown.tables[key].title
            view.show_table(shown.tables[key])
        self.headline.show(shown.headline)
        self.warnings.show(warnings=shown.warnings)
        self.notes.show(notes=shown.notes)
        self.code.show(shown.code)

    def clear(self) -> None:
        self.shown = None
        kit.clear(*self.plots.values(), *self.tables.values())
        kit.clear(self.headline, self.warnings, self.notes, self.code)

    def csv(self) -> str | None:
        return self.shown.csv.csv() if self.shown else None

    def json(self) -> str | None:
        if (shown := self.shown) is None:
            return None
        about = {"version": __version__, "warnings": shown.warnings, "notes": shown.notes}
        return to_json({**shown.record, **about})

    def report(self) -> str | None:
        if (shown := self.shown) is None:
            return None
        return report_html(
            f"Experiment design: {self.name}",
            *shown.figures.values(),
            *shown.tables.values(),
            summary=shown.headline,
            warnings=shown.warnings,
            notes=shown.notes,
            code=shown.code,
        )

    def layout(self, *items: Any, csv: str = "CSV", more: Sequence[Any] = ()) -> Any:
        stem = self.name.replace(" ", "-")
        downloads = kit.row(
            kit.download(csv, f"{stem}.csv", self.csv),
            *more,
            kit.download("JSON", f"{stem}.json", self.json),
            kit.download("Report (HTML)", f"{stem}.html", self.report),
        )
        return kit.stack(self.headline, self.warnings, *items, self.notes, downloads, self.code)
