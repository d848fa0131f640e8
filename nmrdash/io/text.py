"""Decoding of users' text files, and splitting of delimited tables, however they were saved."""

from __future__ import annotations

import codecs
import os
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io import files, limits, numerals
from nmrdash.io.dialect import cells_of, find_layout

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {"\r\n": "\n", "\r": "\n", "−": "-", "\xa0": " ", "\u202f": " "}
_FULL_WIDTH = re.compile("[\uff0b-\uff19]+")
GARBLED = (
    "is neither UTF-8 nor Western European, and does not say which code page it is in, so its "
    "names cannot be read. Save it as UTF-8."
)
_JUDGED_BYTES = 2**16
_INVISIBLE = ("\ufeff", "\u200b", "\x1a")


def decode(content: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252. Lines end in `\\n`."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:200]
    if encoding is None and start.count(0) > len(start) // 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        fallback = "utf-8" if _is_mostly_utf8(content) else "cp1252"
        text = content.decode(encoding or fallback, errors="replace")
    for old, new in (_LOOKALIKES | dict.fromkeys(_INVISIBLE, "")).items():
        text = text.replace(old, new)
    if not text.isascii():
        text = _FULL_WIDTH.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return unicodedata.normalize("NFC", text.rstrip("\0"))


def _is_mostly_utf8(content: bytes) -> bool:
    """A stray byte, or a cut through a letter, does not make the rest another code page."""
    letters = re.findall(r"[^\x00-\x7f]", content[:_JUDGED_BYTES].decode(errors="replace"))
    return 4 * letters.count("\ufffd") < len(letters)


def check_encoding(content: bytes, names: Iterable[str], where: str) -> None:
    """Refuse names that an unknown code page has garbled. Numbers survive one."""
    if is_garbled(content) and not all(name.isascii() for name in names):
        raise InputError(f"{where} {GARBLED}")


def is_garbled(content: bytes) -> bool:
    """Whether `decode` had to take as Windows-1252 what has runs of letters that it lacks."""
    if any(content.startswith(mark) for mark, _ in _MARKS) or 0 in content[:200]:
        return False
    try:
        content.decode()
    except UnicodeDecodeError:
        # Western words never have three accented letters in a row, or these bytes at all.
        is_foreign = re.search(rb"[\x81-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content)
        return bool(is_foreign) and not _is_mostly_utf8(content)
    return False


def read_text(path: str | os.PathLike[str]) -> str:
    """Read and decode a text file."""
    return decode(read_bytes(path))


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a text file."""
    path = Path(path).expanduser()
    try:
        return files.checked(path, limits.TEXT_BYTES).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path.name}: {error.strerror}. Check the path.") from error


def simplified(label: str) -> str:
    """A label without case, spaces or punctuation, for comparing: `J (Hz)` becomes `jhz`."""
    return re.sub(r"[\W_]+", "", label.casefold())


@dataclass(frozen=True)
class Table:
    """A delimited table.

    Attributes:
        header: The column names as written; empty if the file has none.
        preamble: Titles and comments above the table.
        body: The text of each row, and `lines` its line number in the file.
        delimiter: `None` for runs of white space.
        units: Those of a row under the header, which are in `header` too.
    """

    name: str
    header: tuple[str, ...]
    preamble: tuple[str, ...]
    body: list[str]
    lines: list[int]
    delimiter: str | None
    units: tuple[str, ...] = ()

    @cached_property
    def rows(self) -> list[list[str]]:
        """The trimmed cells of each row, filled up with `""` to the width of the header."""
        rows = (cells_of(line, self.delimiter) for line in self.body)
        return [row + [""] * (len(self.header) - len(row)) for row in rows]

    def column(self, *names: str) -> int | None:
        """The index of the column with one of these names, whatever its case and punctuation."""
        header = [simplified(label) for label in self.header]
        return next((header.index(key) for key in map(simplified, names) if key in header), None)

    def number(self, cell: str, line: int) -> float:
        """The real value of a cell, or of one word of it, on line `line` of the file."""
        value = self.value(cell, line)
        if value.imag:
            raise InputError(f"{self.name}, line {line}: {cell!r} is complex. Give a real number.")
        return value.real

    def numbers(self, skip: Collection[int] = (), allow_missing: bool = False) -> np.ndarray:
        """`[rows, columns]` the cells as numbers, complex if any is written like `1+2i`.

        With `allow_missing`, an empty cell or one like `n.d.` is NaN.
        """
        width = len(self.header) or len(cells_of(self.body[0], self.delimiter))
        limits.check_shape(self.name, (len(self.body), width))
        if not skip and (values := self._plain_numbers()) is not None and values.shape[1] == width:
            return values
        kept = [column for column in range(width) if column not in skip]
        values = np.empty((len(self.body), len(kept)), complex)
        for row, (text, line) in enumerate(zip(self.body, self.lines, strict=True)):
            cells = cells_of(text, self.delimiter)
            needed = kept[-1] + 1 if kept else 0
            if not needed <= len(cells) <= width:
                self.check_width(line, len(cells), width, text if allow_missing else "")
            cells += [""] * (width - len(cells))
            values[row] = [
                np.nan if allow_missing and numerals.is_missing(cell) else self.value(cell, line)
                for cell in (cells[column] for column in kept)
            ]
        return values if values.imag.any() else values.real

    def check_width(self, line: int, cells: int, width: int, text: str) -> None:
        """Accept a short row only if the delimiters in its `text` say which cells are empty."""
        places = max(cells, text.count(self.delimiter) + 1 if self.delimiter else 0)
        if cells > width or places < width:
            raise InputError(
                f"{self.name}, line {line}: {cells} values where {width} are expected. "
                "Complete or remove that line."
            )

    def _plain_numbers(self) -> np.ndarray | None:
        """The fast way, for a table of nothing but plain numbers with one decimal mark."""
        body: Iterable[str] = (line.rstrip(" \t,;") for line in self.body)
        if self.delimiter == ";" and not self._decimal_marks:
            return None
        if "," in self._decimal_marks:
            if self.delimiter == ",":
                return None
            body = (line.replace(".", "?").replace(",", ".") for line in body)
        try:
            return np.loadtxt(body, delimiter=self.delimiter, comments=None, ndmin=2)
        except ValueError:
            return None

    def value(self, cell: str, line: int) -> complex:
        try:
            return numerals.parse(cell, self._decimal_marks, self.delimiter == ";")
        except InputError as error:
            raise InputError(f"{self.name}, line {line}: {error}") from None

    @cached_property
    def _decimal_marks(self) -> set[str]:
        rows = (cells_of(line, self.delimiter) for line in self.body[:: len(self.body) // 200 + 1])
        return numerals.decimal_marks(word for row in rows for word in " ".join(row[:50]).split())


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read a delimited table from a file."""
    return split_table(read_text(path), Path(path).name)


def split_table(text: str, name: str = "The table") -> Table:
    """The table in this text, in which some column must be numeric."""
    if "\0" in text[:4096] or text.startswith("PK\x03\x04"):
        raise InputError(f"{name} is not a text file. Save the table as CSV.")
    limits.check_lines(name, text)
    lines = text.split("\n")
    layout = find_layout(lines)
    if layout is None:
        raise InputError(f"{name} holds no rows of numbers. Check that it is the right file.")
    return Table(
        name,
        tuple(layout.header),
        tuple(lines[index].strip() for index in layout.preamble),
        [lines[index] for index in layout.rows],
        [index + 1 for index in layout.rows],
        layout.delimiter,
        layout.units,
    )
