"""The measured examples that a page can open, each with one click."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from nmrdash import datasets
from nmrdash.datasets import Example
from nmrdash.errors import InputError
from nmrdash.ui import kit

REMARK = "Run this in the folder that `nmrdash examples` names."


class Examples(kit.Component):
    """A button for each example of one `command`. `on_fetched(example, path)` then opens it."""

    def __init__(
        self,
        page: kit.Page,
        command: str,
        on_fetched: Callable[[Example, Path], object],
        suits: Callable[[Example], bool] = lambda example: True,
    ) -> None:
        super().__init__()
        self._page, self._on_fetched, self.messages = page, on_fetched, kit.Messages()
        self.offered = [e for e in datasets.EXAMPLES.values() if e.command == command and suits(e)]
        self._live = kit.Live(
            self._fetch,
            self._fetched,
            messages=self.messages,
            on_status=lambda text: text and self.messages.show(notes=["Fetching…"]),
            on_error=lambda error: self.messages.show(),
        )
        buttons = [kit.button(each.title, partial(self.open, each.name)) for each in self.offered]
        self._view = kit.stack(kit.Text("Or try measured data:"), kit.row(*buttons), self.messages)
        page.examples = self

    def open(self, name: str) -> None:
        """Fetch the example of that name, and show it as the page's data."""
        self._page.state.source = "file"
        self._live.request(name)

    def _fetch(self, name: str) -> tuple[Example, Path]:
        if (found := datasets.example(name)) not in self.offered:
            offered = ", ".join(each.name for each in self.offered)
            raise InputError(f"This page cannot show {found.name}. Choose from: {offered}.")
        return found, datasets.fetch(name, found.first)[0]

    def _fetched(self, found: tuple[Example, Path]) -> None:
        self.messages.show()
        self._on_fetched(*found)
