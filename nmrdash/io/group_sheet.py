"""Which file belongs to which subject and group: from a sheet, or from the files' names."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from unicodedata import normalize

from nmrdash.errors import InputError
from nmrdash.io import files, numerals
from nmrdash.io.headed import headed_table
from nmrdash.io.read_errors import explained
from nmrdash.io.readers import excel
from nmrdash.io.readers.table.headings import GROUPS, SUBJECTS
from nmrdash.io.text import Table, check_encoding, decode

ALL = "all"
MOST_FILES = 500
_LARGEST_SHEET_BYTES = 2**20
_COLUMNS = {
    "file": ("file", "files", "file name", "path", "data", "dataset"),
    "subject": (SUBJECTS[0], "subject id", *SUBJECTS[1:]),
    "group": (*GROUPS, "arm"),
}
_SUBJECT = re.compile(rf"(?i)(?<![a-z])({'|'.join(SUBJECTS)}|sub|[smpr])[-_ =]?(\d+)")
_NO_GROUP = re.compile(r"shot|run|scan|rep|injection|inj|exp|series|fid|data|group|condition|[a-z]")


class Member(NamedTuple):
    """One file of a study. `covariates` are its other columns: numbers, or text where not."""

    file: str
    subject: str
    group: str = ALL
    covariates: Mapping[str, float | str] = {}


def is_sheet(path: str | os.PathLike[str]) -> bool:
    """Whether a file has columns for files and their subjects, and none for time."""
    with suppress(InputError, OSError):
        table = _table(Path(path).expanduser())
        return table is not None and table.column("time", "time (s)", "t") is None
    return False


def read_sheet(path: str | os.PathLike[str]) -> list[Member]:
    """A CSV or Excel sheet with the columns `file`, `subject` and, optionally, `group`.

    Files are found from the sheet's folder. Names that differ only in letter case are one.
    """
    location = Path(path).expanduser()
    table = _table(location)
    columns = {key: table.column(*names) if table else None for key, names in _COLUMNS.items()}
    if table is None or columns["subject"] is None:
        raise InputError(
            f"{location.name} has no header with the columns file and subject. Add them, and "
            "optionally group."
        )
    members, spellings = [], {"subject": {}, "group": {}}  # type: ignore[var-annotated]
    others = [i for i, name in enumerate(table.header) if name and i not in columns.values()]
    for cells, line in zip(table.rows, table.lines, strict=True):
        named = {key: ALL if at is None else cells[at] for key, at in columns.items()}
        if len(cells) > len(table.header) or not all(named.values()):
            empty = [key for key, text in named.items() if not text]
            fault = f"has no {empty[0]}" if empty else "has more cells than there are headings"
            raise InputError(f"{location.name}, line {line} {fault}. Correct or remove that row.")
        for key, known in spellings.items():
            named[key] = known.setdefault(
                normalize("NFKC", named[key]).casefold().rstrip("."), named[key]
            )
        covariates = {table.header[i]: _value(table, cells[i], line) for i in others}
        named["file"] = os.fspath(_beside(location, named["file"]))
        members.append(Member(**named, covariates=covariates))
    content = location.read_bytes()
    if not excel.recognises(location, content[:512]):
        check_encoding(
            content, (member.subject + member.group for member in members), location.name
        )
    return checked(members, location.name)


def checked(members: Iterable[Member], name: str = "The study") -> list[Member]:
    members = list(members)
    if not 0 < len(members) <= MOST_FILES:
        raise InputError(f"{name} has {len(members)} files. Give 1 to {MOST_FILES}.")
    file, count = Counter(os.path.normpath(member.file) for member in members).most_common(1)[0]
    if count > 1:
        raise InputError(f"{name} lists {Path(file).name} {count} times. List each file once.")
    return members


def guess_members(paths: Sequence[str | os.PathLike[str]]) -> list[Member]:
    """From names like `ctrl_rat3_shot2`, their folders, or the parts of a long table.

    A file with no subject in its name is a subject of its own. A group is a word, or a folder,
    that several files have and not all.
    """
    given = [os.fspath(path) for path in paths]
    parts = [Path(file).absolute().parts for file in given]
    levels = zip(*(each[:-1] for each in parts), strict=False)
    shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))
    names = [re.sub(r"(\.[A-Za-z]\w*)+$", "", "/".join(each[shared:])) for each in parts]
    found = [_SUBJECT.search(name) for name in names]
    rests = [_SUBJECT.sub(" ", name, 1).casefold() for name in names]
    words = [
        [w for w in re.findall(r"[^\W\d_]+", rest) if not _NO_GROUP.fullmatch(w)] for rest in rests
    ]
    counts = Counter(word for own in words for word in set(own))
    groups = [" ".join(w for w in own if 1 < counts[w] < len(given)) for own in words]
    stated = [re.search(r"(?i)(?:group|condition|treatment|cohort)=([^,/]+)", n) for n in names]
    if all(stated):
        groups = [match[1] for match in stated if match]
    labelled = [
        re.search(r"(?i)(?:subject|animal|rat|mouse|patient|id)\w*=([^,/]+)", n) for n in names
    ]
    subjects = [
        label[1] if label else match[1].lower() + match[2] if match else name
        for label, match, name in zip(labelled, found, names, strict=True)
    ]
    groups = groups if all(groups) else [ALL] * len(given)
    return list(map(Member, given, subjects, groups))


def _table(path: Path) -> Table | None:
    def is_header(probe: Table) -> bool:
        return len(probe.header) > 1 and probe.column(*_COLUMNS["file"]) is not None

    if not files.allowed(path).is_file():
        raise InputError(f"There is no file {path.name}. Check the path.")
    if path.stat().st_size > _LARGEST_SHEET_BYTES:
        return None
    with explained(path.name):
        content = path.read_bytes()
        is_excel = excel.recognises(path, content[:512])
        texts = excel.sheet_texts(path).values() if is_excel else [decode(content)]
        tables = (headed_table(text, path.name, is_header) for text in texts if "\0" not in text)
        return next((table for table in tables if table is not None), None)


def _beside(sheet: Path, text: str) -> Path:
    """A sheet from Windows may have backslashes, and other letter case than the files."""
    path = sheet.parent / PurePosixPath(os.path.expanduser(text).replace("\\", "/"))
    if files.is_allowed(path) and not os.path.exists(path) and os.path.isdir(path.parent):
        alike = [e for e in files.entries(path.parent) if e.name.casefold() == path.name.casefold()]
        return alike[0] if len(alike) == 1 else path
    return path


def _value(table: Table, cell: str, line: int) -> float | str:
    with suppress(InputError):
        return cell if numerals.is_missing(cell) else table.number(cell, line)
    return cell
