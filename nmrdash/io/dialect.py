"""Where in a text its table is: the delimiter, the header and the rows."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from nmrdash.io.clock import is_stamp
from nmrdash.io.numerals import is_missing, is_number

_TIME_UNIT = (
    r"[mµμun]?s|[mµμu]?secs?|(?:milli|micro)?seconds?|mins?|minutes?|h|hrs?|hours?|d|days?"
    r"|h*:?m+(?:in)?:?s*(?:\.0+)?|m?s ?/ ?[mcµμu]?m\^?[2²]"
)
_UNIT = re.compile(
    rf"[(\[]?(?:{_TIME_UNIT}|k?hz|ppm|a\.? ?u\.?|arb\.? ?(?:u\.?|units?)?|[mµμun]?(?:M|mol|g|V)"
    r"|\w{1,5}/\w{1,4}|counts|area|°C?|deg|degrees|%|-|)[)\]]?",
    re.I,
)
_BRACKETED = re.compile(r"[(\[][^()\[\]]*[)\]]")
_TIME_HEADING = re.compile(r"(?i)time|delay|zeit|temps|tiempo|^(t|te|ti|tau|b)$")
_SAMPLE_LINES = 40


class Layout(NamedTuple):
    """`delimiter` is `None` for runs of white space; `preamble` and `rows` index the lines."""

    delimiter: str | None
    header: list[str]
    preamble: list[int]
    rows: list[int]
    units: tuple[str, ...] = ()


def find_layout(lines: list[str]) -> Layout | None:
    """The layout of a table in which some column is numeric, or `None` if there is none.

    Titles above it, remarks below it, empty rows and lines that start with `#` or `%` are
    passed over. A row of units under the header joins it.
    """
    filled = [index for index, line in enumerate(lines) if line.strip(' \t,;|"')]
    content = [index for index in filled if not _is_comment(lines[index])]
    sample = [lines[index][:2000] for index in content[-_SAMPLE_LINES:]]
    split = {mark: _rows_split(sample, mark) for mark in ("\t", ";", "|", ",", None)}
    delimiter = next((mark for mark in split if split[mark] > max(split.values()) / 2), None)
    shapes = [_numeric_columns(line, delimiter) for line in sample]
    counts = Counter(column for shape in shapes for column in shape)
    if not counts:
        return None
    usual = {column for column, count in counts.items() if count > 0.5 * max(counts.values())}
    usual = set(sorted(usual)[:2])

    def is_row(index: int) -> bool:
        cells = cells_of(lines[index][:2000], delimiter)
        numeric = _numeric_columns(lines[index][:2000], delimiter)
        gaps = [cells[column] if column < len(cells) else "" for column in usual - numeric]
        if not gaps or not all(map(is_missing, gaps)):
            return not gaps
        # A row with gaps has its time, and as many delimiters as the last row.
        marks = [line.count(delimiter or "\0") for line in (lines[index], lines[content[-1]])]
        is_timed = any(map(is_stamp, cells)) or min(usual) in numeric
        return is_timed and marks[0] == marks[1] and len(cells) + marks[0] > 1

    first = next((index for index in content if is_row(index)), content[-1])
    while content[-1] > first and _is_remark(lines[content[-1]], delimiter):
        content.pop()
    above = [index for index in filled if index < first]
    width = len(cells_of(lines[first], delimiter))
    header, top = _header([lines[index] for index in above], delimiter, width)
    # A first row with a slip in it is still a row, and is reported when it is read.
    start = above[top] + 1 if header else first
    rows = [index for index in content if index >= start]
    units: list[str] = []
    if header and rows[0] < first and _is_units(cells_of(lines[rows[0]], delimiter), header):
        units = [unit.strip("()[]") for unit in cells_of(lines[rows.pop(0)], delimiter)]
        units += [""] * len(header)
        header = [
            label if unit in ("", "-") or label.endswith((")", "]")) else f"{label} ({unit})"
            for label, unit in zip(header, units, strict=False)
        ]
    return Layout(delimiter, header, above[:top] if header else above, rows, tuple(units))


def cells_of(line: str, delimiter: str | None) -> list[str]:
    """The trimmed cells of a line, without the empty ones at its end."""
    if '"' in line:
        line = line if delimiter else line.strip().replace("\t", " ")
        try:
            cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_comment(line: str) -> bool:
    """Spreadsheets' errors, such as `#DIV/0!`, are values that are missing."""
    return re.match(r"\s*(%|//|```|#(?![A-Z/0]+[!?]|N/A))", line) is not None


def _is_remark(line: str, delimiter: str | None) -> bool:
    """Whether a line under the table is prose and not a damaged row."""
    cells = cells_of(line, delimiter)
    alone = len(cells) == 1 or delimiter is None
    return alone and re.match(r"[^\W\d]{2}|--|==", cells[0]) is not None and not is_number(cells[0])


def _is_units(cells: list[str], header: Sequence[str] = ()) -> bool:
    """Units that are all known or bracketed, or any words with a unit of time under a time."""
    unknown = [cell for cell in cells if not (_UNIT.fullmatch(cell) or _BRACKETED.fullmatch(cell))]
    has_time = any(
        _TIME_HEADING.search(label) and re.fullmatch(rf"[(\[]?({_TIME_UNIT})[)\]]?", cell, re.I)
        for label, cell in zip(header, cells, strict=False)
    )
    return any(cells) and (not unknown or (has_time and not any(map(is_number, unknown))))


def _numeric_columns(line: str, delimiter: str | None) -> set[int]:
    return {index for index, cell in enumerate(cells_of(line, delimiter)) if is_number(cell)}


def _rows_split(lines: list[str], delimiter: str | None) -> int:
    """How many of the lines this delimiter splits into a row with a number in it."""
    foreign = {None: r"[,;|]", ",": r"\d[\t;|]", "\t": r"\d[,;]$"}.get(delimiter, r"\t")
    count = 0
    for line in lines:
        cells, words = cells_of(line, delimiter), line.split()
        if delimiter == "," and len(words) > 1 and all(map(is_number, words)):
            # Decimal commas between spaces, unless each comma ends a word.
            count += all(word.endswith(",") for word in words[:-1])
            continue
        texts = [cell for cell in cells if not is_number(cell)]
        clean = not any(re.search(foreign, cell) for cell in texts)
        is_split = len(cells) > 1 or bool(delimiter and line.rstrip(" ").endswith(delimiter))
        count += is_split and len(cells) > len(texts) and clean
    return count


def _header(above: list[str], delimiter: str | None, width: int) -> tuple[list[str], int]:
    """The column names among the lines above the first row, and the index of their line."""
    found: tuple[list[str], int] = ([], 0)
    for index in reversed(range(max(0, len(above) - 3), len(above))):
        line = above[index].lstrip("#% ") if _is_comment(above[index]) else above[index]
        if delimiter is None:
            # Keep a unit with its name: "time (s)".
            line = re.sub(r"\s+(?=[(\[])", "", line)
        cells = cells_of(line, delimiter)
        if len(cells) > width and delimiter == ",":
            # Unquoted commas inside brackets: Integral(4.2,4.1).
            whole = [cell.strip() for cell in re.split(r",(?![^(]*\))", line)]
            cells = whole if len(whole) == width else cells
        is_setting = _is_comment(above[index]) and re.search("[=:]", line)
        fits = len(cells) == width or (len(cells) > width and delimiter is not None)
        upper = cells_of(above[index - 1], delimiter) if index else []
        is_units = _is_units(cells, upper if len(upper) >= len(cells) else [])
        if is_units and not fits:
            continue
        if fits and not is_setting:
            found = (cells, index)
            if not (is_units or any(map(is_number, cells))):
                break
        elif found[0] or not (_is_comment(above[index]) or any(map(is_number, cells))):
            break
    return found
