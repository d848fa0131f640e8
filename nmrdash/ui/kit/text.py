"""Paragraphs, messages and code. Whatever they are given is shown as text, never as markup."""

import logging
from collections.abc import Iterable
from typing import Any, Self

import panel as pn

from nmrdash.errors import InputError
from nmrdash.templating import fragment
from nmrdash.ui.kit.layout import Component, section
from nmrdash.ui.kit.outputs import record
from nmrdash.ui.kit.style import styled
from nmrdash.ui.words import in_page_words

_log = logging.getLogger("nmrdash")


class Markup(Component):
    """A macro of the template `cards.html`. It takes no room while it is empty."""

    def __init__(self, *classes: str, style: str = "text") -> None:
        super().__init__()
        self._written: tuple[str, tuple[Any, ...]] = "", ()
        self._view = pn.pane.HTML("", visible=False, disable_math=True, **styled(style, *classes))

    @property
    def html(self) -> str:
        return str(self._view.object)

    def write(self, macro: str = "", *arguments: Any) -> Self:
        if (macro, arguments) != self._written:
            self._written = macro, arguments
            html = fragment(macro, *arguments, file="cards") if macro else ""
            self._view.param.update(object=html, visible=bool(html))
        return self


class Text(Markup):
    """A paragraph."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self.text = text
        self.write("paragraph", text)

    def show(self, text: str) -> Self:
        record(self)
        self.text = text
        return self.write("paragraph", text)

    def clear(self) -> None:
        self.show("")


class Messages(Markup):
    """Errors, warnings and notes. Many notes are folded away."""

    def __init__(self) -> None:
        super().__init__("messages")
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
        self._errors, self._warnings, self._notes = map(_in_words, (errors, warnings, notes))
        return self._write()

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

    def _write(self) -> Self:
        errors = dict.fromkeys([*self._failures.values(), *self._errors])
        return self.write("messages", errors, self._warnings, self._notes)


def _in_words(texts: Iterable[Any]) -> list[str]:
    listed = [texts] if isinstance(texts, str) else texts
    return list(dict.fromkeys(in_page_words(str(text)) for text in listed))


class CodeBox(Component):
    """The Python that reproduces what a page shows, folded, with a button that copies it."""

    def __init__(self, title: str = "Python that reproduces this") -> None:
        super().__init__()
        self.code, self._text = "", Markup()
        self._view = section(title, self._text, folded=True)
        self._view.visible = False

    def show(self, code: str) -> Self:
        record(self)
        self.code, self._view.visible = code, bool(code)
        self._text.write("code", code)
        return self

    def clear(self) -> None:
        self.show("")
