"""Tables of names and numbers that are known by their headings, such as a list of species."""

import re
from collections.abc import Callable

from nmrdash.io.text import Table


def headed_table(text: str, name: str, is_header: Callable[[Table], bool]) -> Table | None:
    """Go by the header where there is one, so that no faulty row can pass for a title or remark."""
    lines = text.split("\n")
    for index, line in enumerate(lines[:100]):
        for delimiter in ("\t", ";", "|", ",", None):
            cells = Table(name, (), (), [line.lstrip("#% ")], [0], delimiter).rows[0]
            probe = Table(name, tuple(cells), (), [], [], delimiter)
            if not is_header(probe):
                continue
            body = [at for at in range(index + 1, len(lines)) if _is_row(lines[at], line)]
            while body and _is_footer(lines[body[-1]], delimiter):
                body.pop()
            rows, numbers = [lines[at] for at in body], [at + 1 for at in body]
            return Table(name, tuple(cells), tuple(lines[:index]), rows, numbers, delimiter)
    return None


def _is_row(line: str, header: str) -> bool:
    """Not empty, a comment, a rule, a row of units or the header again."""
    words = set(re.findall(r"\w+", line.casefold())) - {"ppm", "hz"}
    return bool(words) and line != header and not line.lstrip(' \t"').startswith(("#", "%", "//"))


def _is_footer(line: str, delimiter: str | None) -> bool:
    """A remark of several words in one cell, with nothing like a shift in it."""
    one_cell = delimiter is None or delimiter not in line.strip().strip(delimiter)
    return one_cell and len(line.split()) > 2 and not re.search(r"\s-?\d+[.,]\d+\s", line)
