"""The species table of a mixture, as delimited text."""

from __future__ import annotations

import csv
import io
import os
import re
import unicodedata
from pathlib import Path

from nmrdash.errors import InputError
from nmrdash.io.headed import headed_table
from nmrdash.io.text import Table, check_encoding, decode, read_bytes, split_table
from nmrdash.models.mixture import MAX_GROUPS, Group, SpeciesTable

_COLUMNS = {
    "species": ("species", "species name", "name", "compound", "chemical", "component"),
    "ppm": ("ppm", "shift (ppm)", "shift", "chemical shift (ppm)", "chemical shift", "ppm (ppm)"),
    "intensity": ("intensity", "nuclei", "protons", "intensity (nuclei)"),
    "j_hz": ("j_hz", "j", "j_hz (Hz)", "couplings", "coupling", "couplings (Hz)", "coupling (Hz)"),
    "weight": ("weight", "excitation", "excitation weight"),
    "tolerance_ppm": ("tolerance_ppm", "tolerance", "tolerance_ppm (ppm)"),
    "lines": ("lines", "pattern"),
}
COLUMNS = tuple(_COLUMNS)
_REQUIRED = ("species", "ppm", "intensity")
_EMPTY = ("", "-", "–", "—", "na", "n/a", "#n/a", "nan", "none", "null")
_TOTALS = ("total", "totals", "sum")  # a spreadsheet's last row
_LAYOUT = (
    "The columns are species, ppm, intensity and, optionally, j_hz, weight, tolerance_ppm and "
    "lines."
)


def read_species(path: str | os.PathLike[str]) -> SpeciesTable:
    """Read a species table: one row for each group of equivalent nuclei.

    The columns are `species`, `ppm`, `intensity` (nuclei in the group) and, optionally, `j_hz`
    (couplings, separated by spaces), `weight` (excitation profile), `tolerance_ppm` and `lines`
    (a measured pattern, as `offset:share` in Hz, separated by spaces).

    Args:
        path: A CSV or text file.
    """
    return parse_species(read_bytes(path), Path(path).name)


def parse_species(text: str | bytes, name: str = "The species table") -> SpeciesTable:
    """A species table from its text, or from the bytes of a file."""
    table = _split(decode(text if isinstance(text, bytes) else text.encode(errors="replace")), name)
    columns = {field: table.column(*names) for field, names in _COLUMNS.items()}
    if missing := [field for field in _REQUIRED if columns[field] is None]:
        raise InputError(
            f"{name}: the header row ({', '.join(table.header)[:100] or 'not found'}) has no "
            f"column {' or '.join(missing)}. {_LAYOUT}"
        )
    if not 0 < len(table.body) <= MAX_GROUPS:
        raise InputError(f"{name} has {len(table.body)} rows. Give 1 to {MAX_GROUPS}.")
    spellings: dict[str, str] = {}
    rows: dict[tuple[str, float, tuple[float, ...]], int] = {}
    groups: list[Group] = []
    for index, (cells, line) in enumerate(zip(table.rows, table.lines, strict=True)):
        try:
            if len(cells) > len(table.header):
                raise InputError(
                    f"It has {len(cells)} cells under {len(table.header)} headings. Separate "
                    "couplings by spaces, and put quotes round a name or number that has a comma."
                )
            named = {key: "" if at is None else cells[at] for key, at in columns.items()}
            species = _name(named["species"])
            key = unicodedata.normalize("NFKC", species).casefold().rstrip(".:")
            if key in _TOTALS and groups and index == len(table.body) - 1:
                break
            group = _group(table, line, spellings.setdefault(key, species), named)
            earlier = rows.setdefault((group.species, group.ppm, group.j_hz), line)
            if earlier != line:
                raise InputError(f"It repeats line {earlier}. Remove it, or add the intensities.")
        except InputError as error:
            where = f"{name}, line {line} (row {index + 1}: {table.body[index].strip()[:80]})"
            raise InputError(f"{where}. {error}") from None
        groups.append(group)
    if isinstance(text, bytes):
        check_encoding(text, spellings.values(), name)
    return SpeciesTable(groups)


def has_species_header(content: bytes) -> bool:
    """Whether a file names species and their shifts, and so was meant as a species table."""
    try:
        table = _split(decode(content), "")
    except InputError:
        return False
    return all(table.column(*_COLUMNS[field]) is not None for field in ("species", "ppm"))


def _name(cell: str) -> str:
    """Without the colour codes and control characters that exports leave."""
    return " ".join(re.sub(r"\x1b\[[\d;]*m|[\x00-\x1f]", " ", cell).split())


def _split(text: str, name: str) -> Table:
    def is_header(probe: Table) -> bool:
        return sum(probe.column(*_COLUMNS[field]) is not None for field in _REQUIRED) >= 2

    try:
        return headed_table(text, name, is_header) or split_table(text, name)
    except InputError as error:
        raise InputError(f"{error} {_LAYOUT}") from None


def _group(table: Table, line: int, species: str, cells: dict[str, str]) -> Group:
    def number(field: str, cell: str) -> float:
        # Nothing here runs to thousands. Only among couplings could a comma be a separator.
        if re.fullmatch(r"-?\d+\.\d+" if field == "j_hz" else r"-?\d+[.,]\d+", cell):
            return float(cell.replace(",", "."))
        try:
            return table.number(re.sub(r"(?i)\s*(ppm|hz)$", "", cell), line)
        except InputError as error:
            if "may mean" in str(error):
                raise InputError(f"Its {field}{str(error).partition(f'line {line}:')[2]}") from None
            found = f"is {cell[:40]!r}, which is not a number" if cell else "is missing"
            raise InputError(f"Its {field} {found}. Correct or remove the row.") from None

    given = {field: cell for field, cell in cells.items() if cell.casefold() not in _EMPTY}
    couplings = re.split(r"\s*[;,]\s+|[\s;]+", re.sub(r"(?i)hz", "", given.get("j_hz", "")).strip())
    tolerance = given.get("tolerance_ppm")
    pairs = [word.partition(":")[::2] for word in given.get("lines", "").lstrip("'").split()]
    return Group(
        species,
        number("ppm", cells["ppm"]),
        number("intensity", cells["intensity"]),
        tuple(number("j_hz", word) for word in couplings if word),
        number("weight", given.get("weight", "1")),
        number("tolerance_ppm", tolerance) if tolerance else None,
        tuple((number("line's offset", hz), number("line's share", share)) for hz, share in pairs),
    )


def species_text(table: SpeciesTable) -> str:
    """CSV that `parse_species` reads back, without the optional columns that no row uses."""
    rows = [
        [
            group.species,
            f"{group.ppm:.10g}",
            f"{group.intensity:.10g}",
            " ".join(f"{coupling:.10g}" for coupling in reversed(group.j_hz)),
            f"{group.weight:.10g}" if group.weight != 1 else "",
            f"{group.tolerance_ppm:.10g}" if group.tolerance_ppm else "",
            " ".join(f"{hz:.10g}:{share:.10g}" for hz, share in group.lines),
        ]
        for group in table.groups
    ]
    used = [column for column in zip(_COLUMNS, *rows, strict=True) if any(column[1:])]
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(zip(*used, strict=True))
    return stream.getvalue()
