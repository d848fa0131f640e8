"""Numbers as people write them: decimal commas, grouped thousands, `1+2i`, `n.d.`."""

import re
from collections.abc import Iterable

from nmrdash.errors import InputError

_REAL = r"(?:\d+(?:[.,' ’]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?"
_NUMBER = re.compile(
    rf"[-+]?(?:{_REAL}|nan|inf|infinity)|\(?[-+]?(?:{_REAL} ?[-+] ?-?)?{_REAL}[ij]\)?", re.I
)
# One mark before three digits may group thousands or begin the decimals.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_MISSING = re.compile(
    r"|[-–—.?*/]{1,3}|n[./]? ?[adq]\.?|nan|n\.?m\.?|null|none|missing|b\.?[dq]\.?l?\.?|b?l?lo[dq]"
    r"|not (detected|determined|measured|available)|(<|below ).{1,24}|#(n/a|[a-z/0]+[!?])",
    re.I,
)


def is_number(cell: str) -> bool:
    """Whether the text is a real or complex number, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether the text stands for a value that was not measured, or was too small to detect."""
    return _MISSING.fullmatch(cell) is not None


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
