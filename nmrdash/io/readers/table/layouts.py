"""Tables of amplitudes that lie sideways or lack a header, rewritten with one."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from nmrdash.errors import InputError
from nmrdash.io import clock
from nmrdash.io.numerals import is_missing, is_number
from nmrdash.io.quantities import meaning
from nmrdash.io.readers.table.headerless import MOST_FRAMES, MOST_SPECIES
from nmrdash.io.readers.table.headings import axis_meaning
from nmrdash.io.text import Table


def rewritten(
    table: Table, header: Sequence[str], rows: Iterable[Sequence[str]], lines: list[int]
) -> Table:
    """A table with these cells. `lines` are where each row's cells stand in the file."""
    delimiter = table.delimiter or "\t"
    body = []
    for row in rows:
        csv.writer(stream := io.StringIO(), delimiter=delimiter, lineterminator="").writerow(row)
        body.append(stream.getvalue())
    return Table(table.name, tuple(header), table.preamble, body, lines, delimiter)


def upright(table: Table, notes: list[str]) -> Table:
    """The table with a row for each frame, and with a header if its cells show what it is."""
    first = replace(table, body=table.body[:1]).rows[0]
    if _is_sideways(table, first):
        rows = [list(table.header)] if axis_meaning("".join(table.header[:1]))[0] else []
        return _transposed(table, rows + table.rows if _has_times(rows) else table.rows)
    if _counts_columns(table, first):
        notes.append("The first line only numbers the columns.")
        if not table.header:
            return replace(table, body=table.body[1:], lines=table.lines[1:])
        return rewritten(table, (), (row[1:] for row in table.rows), table.lines)
    _check_header(table)
    is_gapped = len(table.body) <= MOST_FRAMES and any(any(map(is_missing, r)) for r in table.rows)
    if not table.header and len(first) > 1 and (clock.is_stamp(first[0]) or is_gapped):
        return _with_header(table, notes)
    return table


def _has_times(rows: list[list[str]]) -> bool:
    return bool(rows) and all(is_number(cell) or clock.is_stamp(cell) for cell in rows[0][1:])


def _is_sideways(table: Table, first: list[str]) -> bool:
    """Whether each line is a name and then its values, the first being the axis."""
    if len(table.body) > MOST_SPECIES + 1 or len(first) < 3:
        return False
    if any(is_number(row[0]) or clock.is_stamp(row[0]) for row in table.rows if row):
        return False
    is_corner = not first[0] or meaning(first[0])[0] == "labels"
    is_headed = bool(table.header and axis_meaning(table.header[0])[0]) and _has_times(
        [[*table.header]]
    )
    is_axis = axis_meaning(first[0])[0] in ("time", "delay", "b") or meaning(first[0])[0] in (
        "shift",
        "frequency",
    )
    return is_headed or is_axis or (is_corner and not table.header)


def _transposed(table: Table, rows: list[list[str]]) -> Table:
    width = len(rows[0])
    axis, *species = (row[0] if row else "" for row in rows)
    for row, line in zip(rows[::-1], table.lines[::-1], strict=False):
        table.check_width(line, len(row), width, table.body[table.lines.index(line)])
        for cell in row[1:] if row is not rows[0] else ():
            _ = is_missing(cell) or table.value(cell, line)
    is_named = axis_meaning(axis)[0] or meaning(axis)[0] in ("shift", "frequency")
    cells = zip(*(row[1:] + [""] * (width - len(row)) for row in rows), strict=True)
    header = [axis if is_named else "time", *species]
    return rewritten(table, header, cells, [table.lines[0]] * (width - 1))


def _with_header(table: Table, notes: list[str]) -> Table:
    """Only times that are in order can head a table with gaps: a FID's gap is a fault."""
    times = [row[0] if row else "" for row in table.rows]
    if not clock.is_stamp(times[0]):
        values = [table.number(cell, line) for cell, line in zip(times, table.lines, strict=True)]
        if values != sorted(values) or values[0] < 0:
            return table
    notes.append("With no header, the columns are taken as time and the species' amplitudes.")
    width = max(map(len, table.rows))
    return replace(table, header=("time", *(f"species{place}" for place in range(1, width))))


def _counts_columns(table: Table, first: list[str]) -> bool:
    """Whether the table is headed 0, 1, 2, … as pandas heads an array, with an index or without."""
    top = list(table.header[1:]) if table.header[:1] == ("",) else [] if table.header else first
    below = "".join(table.body[1:3])
    return top == list(map(str, range(max(len(top), 2)))) and bool(re.search(r"\d[.,]\d", below))


def _check_header(table: Table) -> None:
    """A first row with a slip in it must not pass for the names of the columns."""
    words = [label for label in table.header if not is_number(label)]
    fractions = any(is_number(label) and re.search("[-.,]", label) for label in table.header)
    is_slip = len(words) == 1 and not (any(meaning(words[0])) or axis_meaning(words[0])[0])
    if is_slip and fractions and len(table.header) <= 4:
        raise InputError(
            f"{table.name}, line {table.lines[0] - 1}: {words[0][:40]!r} is neither a number nor "
            "the name of an axis. Correct or remove that line."
        )
