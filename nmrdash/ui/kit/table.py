"""Tables to read and tables to type in, both in Panel's Tabulator."""

from collections.abc import Iterable, Sequence
from functools import cache
from html import escape
from typing import Any, Self

import pandas as pd
import panel as pn
import param
from panel.io.resources import DIST_DIR

from nmrdash.io.tables import Table as Contents
from nmrdash.io.tables import cell_text
from nmrdash.ui.kit.layout import Component, box
from nmrdash.ui.kit.outputs import record
from nmrdash.ui.kit.session import served_document
from nmrdash.ui.kit.style import styled
from nmrdash.ui.kit.text import Markup

_MOST_ROWS = 1000
_SPARE_ROWS = 2  # A new row redraws the table, which would end the typing in its neighbour.
_REMOVE = "remove"


@cache
def _tabulator_style() -> str:
    return next(DIST_DIR.rglob("tabulator_simple.min.css")).read_text(encoding="utf-8")


def _tabulator(**options: Any) -> Any:
    look = styled("table", **options)
    if served_document() is None:
        # What Panel adds to a notebook's output later asks the internet for its style sheets.
        look["stylesheets"].insert(0, _tabulator_style())
    return pn.widgets.Tabulator(
        show_index=False,
        selectable=False,
        sortable=False,
        pagination=None,
        max_height=420,
        theme="simple",
        **look,
    )


def _frame(columns: int, rows: Sequence[Sequence[str]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=[f"c{place}" for place in range(columns)], dtype=object)


def _titles(columns: Iterable[Any]) -> dict[str, str]:
    """Tabulator shows cells as text, but titles as HTML."""
    return {f"c{place}": escape(str(name)) or "&nbsp;" for place, name in enumerate(columns)}


class Table(Component):
    """A table with a title and a caption. Numbers are rounded, and missing ones are dashes."""

    def __init__(self, title: str = "", caption: str = "") -> None:
        super().__init__()
        self.title, self.caption = title, caption
        self._heading, self._caption = Markup(), Markup()
        self._cells = _tabulator(disabled=True, layout="fit_data_stretch", value=_frame(0, []))
        self._view = box("card", self._heading, self._cells, self._caption)
        self._texts: Any = None
        self.clear()

    def show(
        self, columns: Sequence[str], rows: Iterable[Sequence[Any]], *, caption: str | None = None
    ) -> Self:
        record(self)
        self.caption = self.caption if caption is None else caption
        self.columns, self.rows = list(columns), [list(row) for row in rows]
        cut = f" Only the first {_MOST_ROWS} rows are shown." if len(self.rows) > _MOST_ROWS else ""
        self._heading.write("heading", self.title)
        self._caption.write("caption", self.caption + cut)
        texts = (
            _titles(columns),
            [list(map(cell_text, row)) for row in self.rows[:_MOST_ROWS]],
        )
        # An empty table keeps its columns, hidden. Other columns make the browser build it again,
        # and an update that arrives meanwhile fails there.
        changes: dict[str, Any] = {"visible": bool(self.columns)}
        if self.columns and texts != self._texts:
            self._texts = titles, cells = texts
            changes |= {"titles": titles, "value": _frame(len(titles), cells)}
        self._cells.param.update(changes)
        return self

    def show_table(self, table: Contents | None) -> Self:
        """With its caption, if it has one."""
        if table is None:
            return self.show([], [])
        return self.show(table.columns, table.rows, caption=table.caption or None)

    def clear(self) -> None:
        self.show([], [])


class Sheet(Component):
    """The value is a list of rows of text. The first `locked` columns cannot be edited.

    One that `grows` ends in empty rows, and its rows can be removed.
    """

    value = param.List()

    def __init__(
        self, label: str, hint: str, columns: Sequence[str], locked: int = 0, grows: bool = True
    ) -> None:
        super().__init__()
        self._width, self._grows = len(columns), grows
        titles = _titles(columns)
        self._cells = _tabulator(
            value=_frame(self._width, []),
            layout="fit_columns",
            titles=titles,
            editors={name: None if i < locked else "input" for i, name in enumerate(titles)},
            buttons={_REMOVE: "×"} if grows else {},
            widths={"c0": 170} if locked else {},
            configuration={"columnDefaults": {"headerSort": False, "minWidth": 64}},
        )
        self._cells.on_edit(lambda event: self._take(self._rows()))
        self._cells.on_click(self._remove, _REMOVE)
        texts = Markup().write("heading", label), Markup().write("caption", hint)
        self._view = box("sheet", texts[0], self._cells, texts[1])
        self.param.watch(self._follow, "value")
        self._follow()

    def link(self, owner: param.Parameterized, name: str) -> Self:
        """Keep the value and a parameter the same."""
        self.value = getattr(owner, name)
        self.param.watch(lambda event: setattr(owner, name, event.new), "value")
        owner.param.watch(lambda event: setattr(self, "value", event.new), name)
        return self

    def _rows(self) -> list[list[str]]:
        rows = self._cells.value.fillna("").to_numpy().tolist()
        return [[str(text).strip() for text in row] for row in rows]

    def _take(self, rows: list[list[str]]) -> None:
        self.value = [row for row in rows if any(row)]
        self._follow()

    def _remove(self, event: Any) -> None:
        self._take([row for place, row in enumerate(self._rows()) if place != event.row])

    def _follow(self, *events: Any) -> None:
        rows, wanted = self._rows(), [list(row) for row in self.value]
        is_full = self._grows and all(map(any, rows))
        if is_full or [row for row in rows if any(row)] != wanted:
            spare = [[""] * self._width] * (_SPARE_ROWS if self._grows else 0)
            self._cells.value = _frame(self._width, wanted + spare)
