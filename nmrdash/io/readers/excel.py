"""Excel workbooks, new and old. Each sheet that holds a table is read like a text file."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from nmrdash.errors import InputError
from nmrdash.io import archive, limits
from nmrdash.io.dialect import find_layout
from nmrdash.io.readers import table
from nmrdash.io.readers.table.amplitudes import Parts, part_name
from nmrdash.io.recording import Recording

LAST_RESORT = True

_OLD = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_MOST_CELLS = 2**22

Sheets = Iterator[tuple[str, Iterable[Iterable[Any]]]]


def recognises(path: Path, head: bytes) -> bool:
    if head.startswith(_OLD):
        return path.suffix.lower() in (".xls", ".xlsx")
    if not archive.is_zip(head) or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as file:
        return "xl/workbook.xml" in file.namelist()


def read(path: Path) -> Recording:
    return table.one_of(_parts(path), path.name)


def read_part(path: Path, part: str) -> Recording:
    return table.one_of(_parts(path), path.name, part)


def parts(path: Path) -> list[str]:
    return list(_parts(path))


def sheet_texts(path: Path) -> dict[str, str]:
    """Each sheet as delimited text, by its title."""
    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        is_old = stream.read(len(_OLD)) == _OLD
        sheets = _old_sheets(path) if is_old else _sheets(stream, path.name)
        return {title: _text(rows, path.name) for title, rows in sheets}


def _parts(path: Path) -> Parts:
    texts = sheet_texts(path)
    tables = {title: text for title, text in texts.items() if find_layout(text.split("\n"))}
    if not tables:
        raise InputError(
            f"{path.name} has no sheet with rows of numbers. If they are formulas, open it in a "
            "spreadsheet and save it, so that their values are stored."
        )
    others = [title for title, text in texts.items() if title not in tables and text.strip()]
    notes = [f"Sheets with no table are left out: {', '.join(others)}."] if others else []
    if len(tables) == 1:
        return table.parts_of(next(iter(tables.values())), path.name, notes, "excel")
    found: Parts = {}
    for title, text in tables.items():
        name = part_name(title)
        try:
            own = table.parts_of(text, f"{path.name}/{name}", list(notes), "excel")
        except InputError as error:
            own = {"": table.refusing(error)}
        found |= {f"{name},{part}".rstrip(","): reading for part, reading in own.items()}
    return found


def _sheets(stream: io.BufferedReader, name: str) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(stream) as file:
        size = sum(member.file_size for member in archive.checked_members(file, name))
    limits.check_size(name, size, limits.TEXT_BYTES, "unpacks to")
    book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    with closing(book):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Many programs declare a wrong one.
            yield sheet.title, sheet.iter_rows(values_only=True)


def _old_sheets(path: Path) -> Sheets:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value < 1:
            return datetime.timedelta(days=cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    try:
        book = xlrd.open_workbook(
            file_contents=path.read_bytes(), logfile=io.StringIO(), ragged_rows=True
        )
    except xlrd.XLRDError:
        raise InputError(
            f"{path.name} has a password, or is no workbook. Save it again as .xlsx without one."
        ) from None
    for sheet in book.sheets():
        yield sheet.name, (map(value, row) for row in sheet.get_rows())


def _text(rows: Iterable[Iterable[Any]], name: str) -> str:
    """Tab-separated, with every row as wide as the widest and without empty columns at the left."""
    cells, count = [], 0
    for row in rows:
        cells.append([_cell(value) for value in row])
        if (count := count + len(cells[-1]) + 1) > _MOST_CELLS:
            raise InputError(f"{name} has a sheet of over {_MOST_CELLS:,} cells. Save it as CSV.")
    used = sorted({place for row in cells for place, cell in enumerate(row) if cell})
    limits.check_shape(name, (len(cells), len(used)))
    writer = csv.writer(stream := io.StringIO(), delimiter="\t", lineterminator="\n")
    writer.writerows([row[place] if place < len(row) else "" for place in used] for row in cells)
    return stream.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, float):
        # With a fourth decimal, no point can be taken to group thousands.
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text
    return "" if value is None else " ".join(str(value).split())
