"""From the cells of a table to columns of numbers, clock times or words."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io import clock
from nmrdash.io.numerals import is_missing, is_number
from nmrdash.io.quantities import SECONDS, Quantity, meaning
from nmrdash.io.readers.table import headings
from nmrdash.io.text import Table
from nmrdash.reliability import Finding

_DURATION = re.compile(r"([-+\d.,e]+) ?([mµμun]?s|sec|min|h)")
_ROWS_JUDGED = 1000


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table.

    Attributes:
        label: Its heading, with any unit from a row of units; `name` is without that.
        values: `[rows]` with NaN for what is missing or is no number.
        cells: Its text, unless it is numeric.
        axis: The kind and unit that its heading or its cells state, if it may be an axis.
    """

    label: str
    name: str
    place: int
    values: np.ndarray
    cells: Sequence[str] = ()
    axis: tuple[str, str] = ("", "")
    is_clock: bool = False

    @cached_property
    def present(self) -> np.ndarray:
        return self.values[~np.isnan(self.values)]

    @property
    def is_filled(self) -> bool:
        """Whether it holds any number or time."""
        return self.is_clock or self.present.size > 0

    @property
    def varies(self) -> bool:
        return self.is_clock or bool(np.ptp(self.present))

    @cached_property
    def order(self) -> np.ndarray:
        """`[rows]` numbers that are equal where the values are, and rise with them."""
        if not self.is_clock:
            return self.values
        ranks = {cell: rank for rank, cell in enumerate(dict.fromkeys(self.cells))}
        return np.array([np.nan if is_missing(cell) else ranks[cell] for cell in self.cells])

    @cached_property
    def names(self) -> list[str]:
        """Each row's value as a label. An empty cell continues the one above, as if merged."""
        cells = self.cells or ["" if np.isnan(value) else f"{value:.12g}" for value in self.values]
        spellings: dict[str, str] = {}
        names = [""]
        for cell in cells:
            key = unicodedata.normalize("NFKC", cell).casefold().rstrip(".:")
            names.append(spellings.setdefault(key, cell.rstrip(".:")) if cell else names[-1])
        return names[1:]

    def as_axis(self, kind: str, unit: str) -> Column:
        return replace(self, axis=(kind, unit))

    def on(self, rows: np.ndarray, table_name: str, notes: list[str]) -> Quantity:
        """The axis of these rows."""
        if not self.is_clock:
            if not self.axis[1] and (unit := headings.unknown_unit(self.label)):
                text = f"The unit {unit!r} of {self.label!r} is not known. Write s, ms, min or h."
                notes += [Finding("implausible_times", text)] if self.axis[0] != "b" else []
            return Quantity(self.label, *self.axis, self.values[rows])
        try:
            seconds = clock.elapsed_seconds([self.cells[row] for row in rows], self.label)
        except InputError as error:
            raise InputError(f"{table_name}: {error}") from None
        if not seconds.min():
            notes.append("The frame times are counted from the first time stamp.")
        return Quantity(self.label, "time", "s", seconds)


def columns_of(table: Table) -> list[Column]:
    """The columns of a table that has a header."""
    sample = replace(table, body=table.body[:: len(table.body) // _ROWS_JUDGED + 1]).rows
    kinds = [
        _kind(label, [row[place] for row in sample]) for place, label in enumerate(table.header)
    ]
    skipped = {place for place, kind in enumerate(kinds) if kind != "number"}
    numbers = iter(table.numbers(skipped, allow_missing=True).T)
    columns = []
    for place, (label, kind) in enumerate(zip(table.header, kinds, strict=True)):
        unit = table.units[place] if place < len(table.units) else ""
        name = headings.species_name(label.removesuffix(f" ({unit})"))
        values = next(numbers) if kind == "number" else np.full(len(table.body), np.nan)
        if values.dtype.kind == "c" and 0 < 2 * np.count_nonzero(values.imag) < len(values):
            row = int(np.flatnonzero(values.imag)[0])
            table.number(table.rows[row][place], table.lines[row])  # Names it as a slip.
        cells = () if kind == "number" else [row[place] for row in table.rows]
        column = Column(label, name, place, values, cells, headings.axis_meaning(label))
        if kind == "duration":
            axis = (column.axis[0] or "time", "s")
            column = replace(column, values=_durations(table, place), cells=(), axis=axis)
        elif kind in ("stamp", "date"):
            _check_stamps(table, cells)
            column = replace(column, axis=("time", ""), is_clock=True)
        columns.append(column)
    return _with_dates(columns, kinds)


def _kind(label: str, cells: Sequence[str]) -> str:
    cells = [cell for cell in cells if not is_missing(cell)]
    numbers = sum(map(is_number, cells))
    if not cells or numbers == len(cells):
        return "number"
    is_axis = bool(headings.axis_meaning(label)[0])
    if clock.is_stamp(cells[0]) or clock.is_date(cells[0]):
        return "stamp" if any(map(clock.is_stamp, cells)) else "date"
    if _DURATION.fullmatch(cells[0]) and not numbers and not headings.is_bookkeeping(label):
        return "duration"
    is_label = headings.is_bookkeeping(label) or headings.is_species_label(label)
    # A word among numbers is a slip, and is reported when they are read.
    is_text = is_label or (not is_axis and 3 * numbers < len(cells)) or not numbers
    return "text" if is_text else "number"


def _check_stamps(table: Table, cells: Sequence[str]) -> None:
    first = next(cell for cell in cells if not is_missing(cell))
    for cell, line in zip(cells, table.lines, strict=True):
        if not (is_missing(cell) or clock.is_stamp(cell) or clock.is_date(cell)):
            raise InputError(
                f"{table.name}, line {line}: {cell[:40]!r} is not a time like the first, "
                f"{first!r}. Correct or remove that line."
            )


def _with_dates(columns: list[Column], kinds: list[str]) -> list[Column]:
    """Dates in a column of their own join the times of day. One date for all is no axis."""
    if "date" not in kinds:
        return columns
    dates = columns[kinds.index("date")]
    if "stamp" not in kinds:
        if len(set(dates.names)) == 1:
            columns[dates.place] = replace(dates, axis=("", ""), is_clock=False)
        return columns
    times = columns[kinds.index("stamp")]
    dated = [f"{day} {time}" for day, time in zip(dates.names, times.cells, strict=True)]
    cells = [
        new if clock.is_stamp(new) else old for new, old in zip(dated, times.cells, strict=True)
    ]
    columns[times.place] = replace(times, cells=cells)
    return [column for column in columns if column is not dates]


def _durations(table: Table, place: int) -> np.ndarray:
    """Seconds from cells like `10 ms`, `0.5 s`."""
    seconds = []
    for row, line in zip(table.rows, table.lines, strict=True):
        if is_missing(row[place]):
            seconds.append(np.nan)
        elif match := _DURATION.fullmatch(row[place]):
            unit = SECONDS.get(meaning(f"t {match[2]}")[1], 1e-9)
            seconds.append(table.number(match[1], line) * unit)
        else:
            raise InputError(
                f"{table.name}, line {line}: {row[place][:40]!r} has no unit of time, as the lines "
                "above have. Add it."
            )
    return np.array(seconds)
