"""Decoding of users' text files, and splitting of delimited tables, however they were saved."""

from __future__ import annotations

import codecs
import csv
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io import files, limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {"\r\n": "\n", "\r": "\n", "−": "-", "\xa0": " ", "\u202f": " "}
_INVISIBLE = ("\ufeff", "\u200b", "\x1a")
_REAL = r"(?:\d+(?:[.,' ’]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?"
_NUMBER = re.compile(
    rf"[-+]?(?:{_REAL}|nan|inf|infinity)|\(?[-+]?(?:{_REAL} ?[-+] ?-?)?{_REAL}[ij]\)?", re.I
)
# One mark before three digits may group thousands or begin the decimals.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_UNIT = re.compile(r"[(\[]?([mµμu]?s|sec|min|h|k?hz|ppm|a\.?u\.?|[mµμu]?M|%|-|)[)\]]?", re.I)
_SAMPLE_LINES = 40


def decode(content: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252. Lines end in `\\n`."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:200]
    if encoding is None and start.count(0) > len(start) // 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = content.decode(encoding or "cp1252", errors="replace")
    for old, new in (_LOOKALIKES | dict.fromkeys(_INVISIBLE, "")).items():
        text = text.replace(old, new)
    return unicodedata.normalize("NFC", text.rstrip("\0"))


def read_text(path: str | os.PathLike[str]) -> str:
    """Read and decode a text file."""
    path = Path(path).expanduser()
    try:
        return decode(files.checked(path, limits.TEXT_BYTES).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path.name}: {error.strerror}. Check the path.") from error


def simplified(label: str) -> str:
    """A label without case, spaces or punctuation, for comparing: `J (Hz)` becomes `jhz`."""
    return re.sub(r"[\W_]+", "", label.casefold())


def is_number(cell: str) -> bool:
    """Whether the text is a real or complex number, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


@dataclass(frozen=True)
class Table:
    """A delimited table.

    Attributes:
        header: The column names as written; empty if the file has none.
        preamble: Titles and comments above the table.
        body: The text of each row, and `lines` its line number in the file.
        delimiter: `None` for runs of white space.
    """

    name: str
    header: tuple[str, ...]
    preamble: tuple[str, ...]
    body: list[str]
    lines: list[int]
    delimiter: str | None

    @cached_property
    def rows(self) -> list[list[str]]:
        """The trimmed cells of each row, filled up with `""` to the width of the header."""
        rows = (_cells(line, self.delimiter) for line in self.body)
        return [row + [""] * (len(self.header) - len(row)) for row in rows]

    def column(self, *names: str) -> int | None:
        """The index of the column with one of these names, whatever its case and punctuation."""
        header = [simplified(label) for label in self.header]
        return next((header.index(key) for key in map(simplified, names) if key in header), None)

    def number(self, cell: str, line: int) -> float:
        """The real value of a cell, or of one word of it, on line `line` of the file."""
        try:
            return float(self._plain(cell, line))
        except ValueError:
            raise self._not_a_number(cell, line) from None

    def numbers(self, skip: Collection[int] = ()) -> np.ndarray:
        """`[rows, columns]` the cells as numbers, complex if any is written like `1+2i`."""
        width = len(self.header) or len(_cells(self.body[0], self.delimiter))
        limits.check_shape(self.name, (len(self.body), width))
        if not skip and (values := self._plain_numbers()) is not None and values.shape[1] == width:
            return values
        kept = [column for column in range(width) if column not in skip]
        values = np.empty((len(self.body), len(kept)), complex)
        for row, (text, line) in enumerate(zip(self.body, self.lines, strict=True)):
            cells = _cells(text, self.delimiter)
            if not kept[-1] < len(cells) <= width:
                raise InputError(
                    f"{self.name}, line {line}: {len(cells)} values where {width} are expected. "
                    "Complete or remove that line."
                )
            values[row] = [self._complex(cells[column], line) for column in kept]
        return values if values.imag.any() else values.real

    def _plain_numbers(self) -> np.ndarray | None:
        """The fast way, for a table of nothing but plain numbers with one decimal mark."""
        body: Iterable[str] = (line.rstrip(" \t,;") for line in self.body)
        if "," in self._decimal_marks:
            if self.delimiter == ",":
                return None
            body = (line.replace(".", "?").replace(",", ".") for line in body)
        try:
            return np.loadtxt(body, delimiter=self.delimiter, comments=None, ndmin=2)
        except ValueError:
            return None

    def _complex(self, cell: str, line: int) -> complex:
        plain = self._plain(cell, line)
        try:
            return complex(re.sub(r"[iI](?=\)?$)", "j", plain).replace("+-", "-").replace(" ", ""))
        except ValueError:
            raise self._not_a_number(cell, line) from None

    def _plain(self, cell: str, line: int) -> str:
        """The cell as Python writes numbers."""
        if not is_number(cell):
            raise self._not_a_number(cell, line)
        if _EITHER.fullmatch(cell):
            mark, marks = cell[-4], self._decimal_marks
            if mark in marks or (not marks and (mark == "." or self.delimiter == ";")):
                return cell.replace(",", ".")
            raise InputError(
                f"{self.name}, line {line}: {cell!r} may mean {cell.replace(mark, '')} or "
                f"{cell.replace(',', '.')}. Save the numbers with one decimal mark and no "
                "thousands separator."
            )
        if grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        return cell.replace(",", ".").replace("D", "e").replace("d", "e")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some number shows to be decimal ones."""
        marks = set()
        for line in self.body[:: len(self.body) // 200 + 1]:
            for word in " ".join(_cells(line, self.delimiter)[:50]).split():
                if is_number(word) and not _EITHER.fullmatch(word):
                    grouped = _GROUPED.fullmatch(word)
                    marks |= set(word) & {".", ","} - {grouped[1] if grouped else ""}
        return marks

    def _not_a_number(self, cell: str, line: int) -> InputError:
        found = f"{cell[:40]!r} is not a number" if cell else "a value is missing"
        return InputError(f"{self.name}, line {line}: {found}. Correct or remove that line.")


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read a delimited table from a file."""
    return split_table(read_text(path), Path(path).name)


def split_table(text: str, name: str = "The table") -> Table:
    """Find the delimiter, the header and the rows of a table in which some column is numeric.

    Titles above it, remarks below it, empty rows and lines that start with `#` or `%` are
    passed over. A row of units under the header joins it.
    """
    if "\0" in text[:4096] or text.startswith("PK\x03\x04"):
        raise InputError(f"{name} is not a text file. Save the table as CSV.")
    lines = text.split("\n")
    filled = [index for index, line in enumerate(lines) if line.strip(' \t,;|"')]
    content = [index for index in filled if not _is_comment(lines[index])]
    sample = [lines[index][:2000] for index in content[-_SAMPLE_LINES:]]
    split = {mark: _rows_split(sample, mark) for mark in ("\t", ";", "|", ",", None)}
    delimiter = next((mark for mark in split if split[mark] > max(split.values()) / 2), None)
    shapes = [_numeric_columns(line, delimiter) for line in sample]
    counts = Counter(column for shape in shapes for column in shape)
    if not counts:
        raise InputError(f"{name} holds no rows of numbers. Check that it is the right file.")
    usual = {column for column, count in counts.items() if count > 0.5 * max(counts.values())}
    usual = set(sorted(usual)[:2])

    def is_row(index: int) -> bool:
        return usual <= _numeric_columns(lines[index][:2000], delimiter)

    first = next((index for index in content if is_row(index)), content[-1])
    while content[-1] > first and _is_remark(lines[content[-1]], delimiter):
        content.pop()
    above = [index for index in filled if index < first]
    width = len(_cells(lines[first], delimiter))
    header, top = _header([lines[index] for index in above], delimiter, width)
    # A first row with a slip in it is still a row, and is reported when it is read.
    start = above[top] + 1 if header else first
    rows = [index for index in content if index >= start]
    if header and rows[0] < first and _is_units(_cells(lines[rows[0]], delimiter)):
        units = [unit.strip("()[]") for unit in _cells(lines[rows.pop(0)], delimiter)]
        units += [""] * len(header)
        header = [
            label if unit in ("", "-") or label.endswith((")", "]")) else f"{label} ({unit})"
            for label, unit in zip(header, units, strict=False)
        ]
    preamble = tuple(lines[index].strip() for index in (above[:top] if header else above))
    body = [lines[index] for index in rows]
    return Table(name, tuple(header), preamble, body, [index + 1 for index in rows], delimiter)


def _cells(line: str, delimiter: str | None) -> list[str]:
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
    cells = _cells(line, delimiter)
    alone = len(cells) == 1 or delimiter is None
    return alone and re.match(r"[^\W\d]{2}|--|==", cells[0]) is not None and not is_number(cells[0])


def _is_units(cells: list[str]) -> bool:
    return any(cells) and all(_UNIT.fullmatch(cell) for cell in cells)


def _numeric_columns(line: str, delimiter: str | None) -> set[int]:
    return {index for index, cell in enumerate(_cells(line, delimiter)) if is_number(cell)}


def _rows_split(lines: list[str], delimiter: str | None) -> int:
    """How many of the lines this delimiter splits into a row with a number in it."""
    foreign = {None: r"[,;|]", ",": r"\d[\t;|]", "\t": r"\d[,;]$"}.get(delimiter, r"\t")
    count = 0
    for line in lines:
        cells, words = _cells(line, delimiter), line.split()
        if delimiter == "," and len(words) > 1 and all(map(is_number, words)):
            # Decimal commas between spaces, unless each comma ends a word.
            count += all(word.endswith(",") for word in words[:-1])
            continue
        texts = [cell for cell in cells if not is_number(cell)]
        clean = not any(re.search(foreign, cell) for cell in texts)
        count += len(cells) > max(1, len(texts)) and clean
    return count


def _header(above: list[str], delimiter: str | None, width: int) -> tuple[list[str], int]:
    """The column names among the lines above the first row, and the index of their line."""
    found: tuple[list[str], int] = ([], 0)
    for index in reversed(range(max(0, len(above) - 3), len(above))):
        line = above[index].lstrip("#% ") if _is_comment(above[index]) else above[index]
        if delimiter is None:
            # Keep a unit with its name: "time (s)".
            line = re.sub(r"\s+(?=[(\[])", "", line)
        cells = _cells(line, delimiter)
        is_setting = _is_comment(above[index]) and re.search("[=:]", line)
        fits = len(cells) == width or (len(cells) > width and delimiter is not None)
        if _is_units(cells) and not fits:
            continue
        if fits and not is_setting:
            found = (cells, index)
            if not (_is_units(cells) or any(map(is_number, cells))):
                break
        elif found[0] or not (_is_comment(above[index]) or any(map(is_number, cells))):
            break
    return found
