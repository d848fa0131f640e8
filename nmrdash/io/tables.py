"""Tables out: CSV that a spreadsheet cannot mistake for formulas, and numbers for reading."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

# Where the list separator is a semicolon, a spreadsheet starts a new cell after each one.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


class Table(NamedTuple):
    """Rows of numbers and text, with the words that a report shows around them."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    title: str = ""
    caption: str = ""

    def csv(self) -> str:
        return to_csv(self.columns, self.rows)


def to_csv(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV with numbers at full precision, and an empty cell for one that does not exist.

    Text that would start a formula gets an apostrophe before it. A table that is not pure ASCII
    starts with a byte-order mark, without which Excel does not read it as UTF-8.
    """
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerows([_csv_cell(value) for value in row] for row in (columns, *rows))
    text = stream.getvalue()
    return text if text.isascii() else "\ufeff" + text


def records_csv(records: Sequence[Mapping[str, Any]]) -> str:
    """CSV of dictionaries that have the same keys."""
    return to_csv(list(records[0]), [list(record.values()) for record in records])


def _csv_cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return repr(float(value)) if math.isfinite(value) else ""
    return _FORMULA_START.sub(r"\1'", encodable(str(value)))


def encodable(text: str) -> str:
    """Replace the bytes of a file name that were not UTF-8, which no output can hold."""
    return text.encode(errors="replace").decode()


def cell_text(value: Any) -> str:
    """A cell for reading: numbers have four digits, and missing ones are dashes."""
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{float(value):.4g}" if math.isfinite(value) else "–"
    return "–" if value is None else str(value)


def plus_minus(value: float | None, stderr: float | None) -> str:
    """A value rounded to the two leading digits of its standard error: `0.0512 ± 0.0013`."""
    if value is None or not math.isfinite(value):
        return "–"
    if stderr is None or not math.isfinite(stderr) or stderr <= 0:
        return f"{value:.4g}"
    exponent = math.floor(math.log10(max(abs(value), stderr)))
    scale = exponent if not -4 <= exponent <= 5 else 0
    value, stderr = value / 10.0**scale, stderr / 10.0**scale
    decimals = min(max(1 - math.floor(math.log10(float(f"{stderr:.2g}") or 1e-10)), 0), 10)
    text = f"{value:z.{decimals}f} ± {stderr:.{decimals}f}"
    return f"({text})e{scale}" if scale else text
