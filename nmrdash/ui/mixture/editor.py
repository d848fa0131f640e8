"""The species table as cells to edit, a file to open and a file to save."""

import csv
import io
from typing import Any

import panel as pn

from nmrdash.errors import InputError
from nmrdash.io.species import COLUMNS, parse_species, species_text
from nmrdash.io.species_search import LARGEST_TABLE_BYTES
from nmrdash.io.tables import to_csv
from nmrdash.ui import kit
from nmrdash.ui.kit.style import styled
from nmrdash.ui.mixture.state import MixtureState

_HEADINGS = (
    "Species",
    "Shift (ppm)",
    "Nuclei",
    "J (Hz)",
    "Excitation",
    "Tolerance (ppm)",
    "Pattern",
)
_HINT = (
    "One row for each group of equivalent nuclei; the last four columns are optional. Separate "
    "couplings by spaces: a triplet is “7 7”. Lines that are not listed do no harm."
)


class SpeciesEditor(kit.Component):
    """Edits the table of the source on show."""

    def __init__(self, state: MixtureState) -> None:
        super().__init__()
        self._state, self.messages = state, kit.Messages()
        self.sheet = kit.Sheet("Species table", _HINT, _HEADINGS)
        self._follow()
        state.param.watch(self._follow, ["source", "table", "own_table"])
        self.sheet.param.watch(self._edited, "value")
        opener = pn.widgets.FileInput(
            accept=".csv,.tsv,.txt", **styled("widgets", sizing_mode=None)
        )
        opener.param.watch(self._chosen, "value")
        buttons = kit.row(
            kit.Text("Open a species table:"),
            opener,
            kit.download(
                "Save the table", "species.csv", lambda: to_csv(COLUMNS, self.sheet.value)
            ),
            kit.button("Reset", lambda: self._set(state.param[state.table_field].default)),
        )
        self._view = kit.stack(self.sheet, buttons, self.messages)

    def _chosen(self, event: Any) -> None:
        if event.new is not None:
            self.open(event.new, event.obj.filename or "The file")
            event.obj.clear()

    def open(self, content: bytes, name: str) -> None:
        """Take over a file. A faulty one leaves the table as it was."""
        try:
            if len(content) > LARGEST_TABLE_BYTES:
                raise InputError(f"{name} is too large for a species table. Choose a CSV file.")
            self._set(species_text(parse_species(content, name)))
        except InputError as error:
            self.messages.show(errors=[error])

    def _set(self, text: str) -> None:
        self.messages.clear()
        setattr(self._state, self._state.table_field, text)

    def _rows(self) -> list[list[str]]:
        text = getattr(self._state, self._state.table_field)
        rows = csv.DictReader(text.splitlines())
        return [[row.get(name) or "" for name in COLUMNS] for row in rows]

    def _follow(self, *events: Any) -> None:
        self.sheet.value = self._rows()

    def _edited(self, event: Any) -> None:
        if event.new != self._rows():
            stream = io.StringIO()
            csv.writer(stream, lineterminator="\n").writerows([COLUMNS, *event.new])
            self._set(stream.getvalue() if event.new else "")
