"""From the cells of a table to named columns of numbers, whichever way it was laid out."""

import re
from dataclasses import replace

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io.numerals import elapsed_seconds, is_number, is_stamp
from nmrdash.io.quantities import AXES, SECONDS, meaning
from nmrdash.io.readers.table.headerless import MOST_SPECIES
from nmrdash.io.text import Table, simplified

Columns = tuple[list[str], np.ndarray]
COUNTERS = ("", "index", "i", "n", "no", "nr", "point", "points", "sample", "frame", "scan", "row")
UNCERTAINTY = re.compile(r"(?i)(^|[\W_])(sd|se|sem|std|stdev|stderr|err|error|sigma)($|[\W_])")
_DURATION = re.compile(r"([-+\d.,e]+) ?([mµμu]?s|sec|min|h)")
_AMPLITUDE = ("amplitude", "measured", "area", "integral")


def columns(table: Table, notes: list[str]) -> Columns:
    """The names, if there are any, and `[rows, columns]` values of what holds numbers."""
    first = replace(table, body=table.body[:1]).rows[0]
    if _is_sideways(table, first):
        return _sideways(table)
    if _counts_columns(table, first):
        notes.append("The first line only numbers the columns.")
        return [], table.numbers(skip={0}) if table.header else table.numbers()[1:]
    _check_header(table)
    if table.header and not is_number(first[0]) and _DURATION.fullmatch(first[0]):
        return ["time_s", *table.header[1:]], np.c_[_durations(table), table.numbers(skip={0})]
    texts = [column for column, cell in enumerate(first) if not is_number(cell)]
    stamps = [column for column in texts if is_stamp(first[column])]
    remarks = {
        column
        for column, label in enumerate(table.header)
        if column in texts
        and (stamps or meaning(label)[0] not in AXES or not any(row[column] for row in table.rows))
        and not any(is_number(row[column]) for row in table.rows)
    }
    skipped = remarks | set(stamps[:1])
    header = [label for column, label in enumerate(table.header) if column not in skipped]
    values = table.numbers(skip=skipped)
    if stamps and not any(meaning(label)[0] in AXES and len(label) > 1 for label in header):
        notes.append("The frame times are counted from the first time stamp.")
        header = ["time_s", *(header or [f"species{n + 1}" for n in range(values.shape[1])])]
        values = np.column_stack([_elapsed(table, stamps[0], remarks - set(stamps)), values])
    words = sorted(remarks - set(stamps))
    if wide := _widened(table, header, values, words):
        return wide
    if unused := [table.header[column] for column in words if table.header[column]]:
        notes.append(f"Not used, since they hold no numbers: {', '.join(unused)}.")
    return header, values


def _counts_columns(table: Table, first: list[str]) -> bool:
    """Whether the table is headed 0, 1, 2, … as pandas heads an array, with an index or without."""
    top = list(table.header[1:]) if table.header[:1] == ("",) else [] if table.header else first
    below = "".join(table.body[1:3])
    return top == list(map(str, range(max(len(top), 2)))) and bool(re.search(r"\d[.,]\d", below))


def _check_header(table: Table) -> None:
    """A first row with a slip in it must not pass for the names of the columns."""
    words = [label for label in table.header if not is_number(label)]
    fractions = any(is_number(label) and re.search("[-.,]", label) for label in table.header)
    if len(words) == 1 and fractions and len(table.header) <= 4 and not any(meaning(words[0])):
        raise InputError(
            f"{table.name}, line {table.lines[0] - 1}: {words[0][:40]!r} is neither a number nor "
            "the name of an axis. Correct or remove that line."
        )


def _durations(table: Table) -> np.ndarray:
    """Seconds from a first column like `10 ms`, `0.5 s`."""
    seconds = []
    for row, line in zip(table.rows, table.lines, strict=True):
        if not (match := _DURATION.fullmatch(row[0])):
            raise InputError(
                f"{table.name}, line {line}: {row[0][:40]!r} has no unit of time, as the lines "
                "above have. Add it."
            )
        seconds.append(table.number(match[1], line) * SECONDS[meaning(f"t {match[2]}")[1]])
    return np.array(seconds)


def _is_sideways(table: Table, first: list[str]) -> bool:
    """Whether each line is a name and then its values, the first being the axis."""
    if len(table.body) > MOST_SPECIES + 1 or len(first) < 3:
        return False
    is_corner = not first[0] or meaning(first[0])[0] == "labels"
    others_named = not any(is_number(row[0]) for row in table.rows[1:] if row)
    return others_named and (meaning(first[0])[0] in AXES or (is_corner and not table.header))


def _sideways(table: Table) -> Columns:
    axis, *species = (row[0] for row in table.rows)
    return [axis if meaning(axis)[0] in AXES else "time", *species], table.numbers(skip={0}).T


def _elapsed(table: Table, column: int, remarks: set[int]) -> np.ndarray:
    """Seconds from a column of time stamps, whose dates may stand in a column of their own."""
    stamps = []
    for row, line in zip(table.rows, table.lines, strict=True):
        dated = (f"{row[other]} {row[column]}" for other in remarks)
        stamps.append(next(filter(is_stamp, dated), row[column]))
        if not is_stamp(stamps[-1]):
            raise InputError(
                f"{table.name}, line {line}: {row[column][:40]!r} is not a time like the first, "
                f"{stamps[0]!r}. Correct or remove that line."
            )
    try:
        return elapsed_seconds(stamps)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None


def _widened(
    table: Table, header: list[str], values: np.ndarray, words: list[int]
) -> Columns | None:
    """One column for each species, if the table has a row for each time and species."""
    axis = next((index for index, label in enumerate(header) if meaning(label)[0] in AXES), None)
    if axis is None or not words or len(np.unique(values[:, axis])) > len(values) / 1.5:
        return None
    texts = {column: [row[column] for row in table.rows] for column in words}
    varied = [column for column, text in texts.items() if len(set(text)) > 1 and all(text)]
    if len(varied) > 1:
        raise InputError(
            f"{table.name} has several rows for each {header[axis]}, which differ in "
            f"{' and '.join(table.header[column] for column in varied)}. Keep one experiment."
        )
    if not varied:
        return None
    names = texts[varied[0]]
    species = list(dict.fromkeys(names))
    blocks = [values[np.equal(names, name)] for name in species]
    if any(not np.array_equal(block[:, axis], blocks[0][:, axis]) for block in blocks):
        raise InputError(
            f"{table.name}: {', '.join(species[:6])} are not all given at the same values of "
            f"{header[axis]}. Complete the table, or give each a column of its own."
        )
    signals = [index for index in range(len(header)) if index != axis and _is_signal(header[index])]
    signals = [index for index in signals if simplified(header[index]) in _AMPLITUDE] or signals
    if len(signals) != 1:
        raise InputError(
            f"{table.name} has a row for each of {', '.join(species[:6])}, but {len(signals)} "
            "columns that could be their amplitude. Keep one."
        )
    wide = [blocks[0][:, axis], *(block[:, signals[0]] for block in blocks)]
    return [header[axis], *species], np.column_stack(wide)


def _is_signal(label: str) -> bool:
    """Whether the column is neither a count of the rows nor the uncertainty of another."""
    return simplified(label) not in COUNTERS and not UNCERTAINTY.search(label)
