"""Messages, tables and code. Whatever they are given is shown as text, never as markup."""

import logging
import math
from collections.abc import Iterable, Sequence
from html import escape
from numbers import Integral, Real
from typing import Any, Self

import panel as pn
import param

from nmrdash.errors import InputError
from nmrdash.ui.kit.outputs import record
from nmrdash.ui.kit.style import Display, asset, stylesheets
from nmrdash.ui.words import in_page_words

_log = logging.getLogger("nmrdash")
_MOST_ROWS = 1000


class Markup(Display):
    """Trusted HTML that changes without a new layout of the page, and takes no room if empty."""

    html = param.String()

    _esm = asset("markup.js")
    _stylesheets = stylesheets("text")

    def __init__(self, html: str = "", **options: Any) -> None:
        super().__init__(html=html, **{"sizing_mode": "stretch_width", "margin": 0, **options})


class _Output(pn.viewable.Viewer):
    def __init__(self) -> None:
        super().__init__()
        self._view = Markup()

    def __panel__(self) -> pn.viewable.Viewable:
        return self._view


class Text(_Output):
    """A paragraph."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self._write(text)

    def show(self, text: str) -> Self:
        record(self)
        self._write(text)
        return self

    def clear(self) -> None:
        self._write("")

    def _write(self, text: str) -> None:
        self.text = text
        self._view.html = f'<p class="text">{escape(text)}</p>' if text else ""


class Messages(_Output):
    """Errors, warnings and notes. Many notes are folded away."""

    def __init__(self) -> None:
        super().__init__()
        self._failures: dict[int, str] = {}
        self._errors: list[str] = []
        self._warnings: list[str] = []
        self._notes: list[str] = []

    @property
    def text(self) -> str:
        """All that is shown, a line each."""
        return "\n".join([*self._failures.values(), *self._errors, *self._warnings, *self._notes])

    def show(
        self, *, errors: Iterable[Any] = (), warnings: Iterable[Any] = (), notes: Iterable[Any] = ()
    ) -> Self:
        """Replace the messages, except for the failures of computations."""
        record(self)
        self._errors, self._warnings, self._notes = (
            [
                *dict.fromkeys(
                    map(in_page_words, map(str, [texts] if isinstance(texts, str) else texts))
                )
            ]
            for texts in (errors, warnings, notes)
        )
        self._write()
        return self

    def clear(self) -> None:
        self.show()

    def fail(self, source: object, error: Exception) -> None:
        """Show why `source` failed, until it is resolved. Only bad input is told in detail."""
        text = in_page_words(str(error))
        if not isinstance(error, InputError):
            _log.error("A computation failed", exc_info=error)
            text = (
                f"The computation failed ({type(error).__name__}). Try other settings. "
                "The server's log has the details for a bug report."
            )
        self._failures[id(source)] = text
        self._write()

    def has_failure(self, source: object) -> bool:
        return id(source) in self._failures

    def resolve(self, source: object) -> None:
        if self._failures.pop(id(source), None) is not None:
            self._write()

    def _write(self) -> None:
        errors = dict.fromkeys([*self._failures.values(), *self._errors])
        parts = [f'<p class="message error" role="alert">{escape(text)}</p>' for text in errors]
        parts += [f'<p class="message warning">{escape(text)}</p>' for text in self._warnings]
        notes = "".join(f'<p class="message note">{escape(text)}</p>' for text in self._notes)
        if len(self._notes) > 3:
            notes = f"<details><summary>{len(self._notes)} notes</summary>{notes}</details>"
        self._view.html = "".join(parts) + notes


class Table(_Output):
    """A table with a title and a caption. Numbers are rounded, and missing ones are dashes."""

    def __init__(self, title: str = "", caption: str = "") -> None:
        super().__init__()
        self.title, self.caption = title, caption
        self.clear()

    def show(
        self, columns: Sequence[str], rows: Iterable[Sequence[Any]], *, caption: str | None = None
    ) -> Self:
        record(self)
        self.caption = self.caption if caption is None else caption
        self._write(list(columns), [list(row) for row in rows])
        return self

    def clear(self) -> None:
        self._write([], [])

    def _write(self, columns: list[str], rows: list[list[Any]]) -> None:
        self.columns, self.rows = columns, rows
        head = "".join(f'<th scope="col">{escape(str(name))}</th>' for name in columns)
        body = "".join(
            "<tr>" + "".join(f"<td>{escape(_cell(value))}</td>" for value in row) + "</tr>"
            for row in rows[:_MOST_ROWS]
        )
        cut = f" Only the first {_MOST_ROWS} rows are shown." if len(rows) > _MOST_ROWS else ""
        self._view.html = (
            f'<section class="card"><h3>{escape(self.title)}</h3><div class="scroll" tabindex="0">'
            f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
            f'<p class="caption">{escape(self.caption + cut)}</p></section>'
        )


def _cell(value: Any) -> str:
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{float(value):.4g}" if math.isfinite(value) else "–"
    return "–" if value is None else str(value)


class CodeBox(_Output):
    """The Python that reproduces what a page shows, folded, with a button that copies it."""

    def __init__(self, title: str = "Python that reproduces this") -> None:
        super().__init__()
        self.title = title
        self.clear()

    def show(self, code: str) -> Self:
        record(self)
        self.code = code
        self._view.html = (
            f'<details class="card code"><summary>{escape(self.title)}</summary>'
            f'<button data-copy>Copy</button><pre tabindex="0">{escape(code)}</pre></details>'
        )
        return self

    def clear(self) -> None:
        self.code = self._view.html = ""
