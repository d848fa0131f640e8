"""Numbers and times as people write them: decimal commas, grouped thousands, `1+2i`, clocks."""

import re
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from nmrdash.errors import InputError

_REAL = r"(?:\d+(?:[.,' ’]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?"
_NUMBER = re.compile(
    rf"[-+]?(?:{_REAL}|nan|inf|infinity)|\(?[-+]?(?:{_REAL} ?[-+] ?-?)?{_REAL}[ij]\)?", re.I
)
# One mark before three digits may group thousands or begin the decimals.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_STAMP = re.compile(
    r"(?:(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})[T ,]+)?(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?"
    r"(?:z|[-+]\d\d:?\d\d)?",
    re.I,
)
_DAY_S = 86400


def is_number(cell: str) -> bool:
    """Whether the text is a real or complex number, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def decimal_marks(words: Iterable[str]) -> set[str]:
    """The marks that some of these numbers show to be decimal ones."""
    marks: set[str] = set()
    for word in words:
        if is_number(word) and not _EITHER.fullmatch(word):
            grouped = _GROUPED.fullmatch(word)
            marks |= set(word) & {".", ","} - {grouped[1] if grouped else ""}
    return marks


def parse(cell: str, marks: set[str], semicolons: bool = False) -> complex:
    """The value of a cell in a file whose other numbers have these `decimal_marks`.

    Where they show none, a point is decimal; between `semicolons`, a comma is.
    """
    found = f"{cell[:40]!r} is not a number" if cell else "a value is missing"
    refusal = InputError(f"{found}. Correct or remove that line.")
    if not is_number(cell):
        raise refusal
    if _EITHER.fullmatch(cell):
        mark = cell[-4]
        if mark not in marks and (marks or mark != ("," if semicolons else ".")):
            raise InputError(
                f"{cell!r} may mean {cell.replace(mark, '')} or {cell.replace(',', '.')}. Save the "
                "numbers with one decimal mark and no thousands separator."
            )
    elif grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    plain = cell.lower().replace(",", ".").replace("d", "e").replace(" ", "").replace("+-", "-")
    try:
        return complex(re.sub(r"i(?=\)?$)", "j", plain))
    except ValueError:
        raise refusal from None


def is_stamp(cell: str) -> bool:
    """Whether the text is a time of day, with or without a date."""
    return _STAMP.fullmatch(cell) is not None


def elapsed_seconds(stamps: Sequence[str]) -> np.ndarray:
    """Seconds from the first of these cells, each of which `is_stamp`."""
    matches = [match for stamp in stamps if (match := _STAMP.fullmatch(stamp))]
    if any(match[6] is None and not (match[1] or match[7]) for match in matches):
        raise InputError(
            f"{stamps[0]!r} may be hours and minutes, or minutes and seconds. "
            "Write the times as h:mm:ss, or as seconds."
        )
    seconds = np.array([_clock(match) for match in matches])
    if all(match[1] for match in matches):
        seconds += _DAY_S * _days([(int(m[1]), int(m[2]), int(m[3])) for m in matches], stamps[0])
    else:
        seconds = np.unwrap(seconds, period=_DAY_S) if np.any(np.diff(seconds) < 0) else seconds
    return seconds - seconds[0]


def _clock(match: re.Match[str]) -> float:
    hours = int(match[4])
    if match[7]:
        hours = hours % 12 + 12 * (match[7].lower() == "pm")
    return 3600 * hours + 60 * int(match[5]) + float((match[6] or "0").replace(",", "."))


def _days(dates: list[tuple[int, int, int]], example: str) -> np.ndarray:
    """Days from the first date, if every possible order of day and month gives the same."""
    readings = set()
    for order in [(0, 1, 2)] if dates[0][0] > 31 else [(2, 1, 0), (2, 0, 1)]:
        try:
            days = [date(*(parts[index] for index in order)).toordinal() for parts in dates]
        except ValueError:
            continue
        readings.add(tuple(day - days[0] for day in days))
    if len(readings) != 1:
        raise InputError(
            f"the order of day and month in dates like {example!r} is not clear. "
            "Write them as 2024-12-31."
        )
    return np.array(readings.pop())
