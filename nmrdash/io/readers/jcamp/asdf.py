"""The numbers of a JCAMP-DX table, written plainly or in its compressed forms (SQZ, DIF, DUP)."""

import re

import numpy as np

from nmrdash.errors import InputError

_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]?\d+)?")
_COMPRESSED = re.compile(r"[-+@%A-Za-s][0-9.]*|[0-9.]+")
_IS_COMPRESSED = re.compile(r"[@%A-DF-Za-df-s]")
# Each letter stands for a first digit with its sign.
_VALUES = dict(zip("ihgfedcba@ABCDEFGHI", map(str, range(-9, 10)), strict=True))
_DIFFERENCES = dict(zip("rqponmlkj%JKLMNOPQR", map(str, range(-9, 10)), strict=True))
_REPEATS = dict(zip("STUVWXYZs", map(str, range(1, 10)), strict=True))


def numbers(text: str) -> np.ndarray:
    """Every plainly written number in the text."""
    return np.array(_PLAIN.findall(text), float)


def ordinates(table: str, count: int, name: str, is_whole: bool = False) -> np.ndarray:
    """The values of an `(X++(Y..Y))` table, without the abscissa that starts each line."""
    if "?" in table:
        raise InputError(f"{name} marks some values as unknown. Export it again.")
    if not _IS_COMPRESSED.search(table):
        if "." not in table and re.search(r"\d \s*[-+]?\d+,\d", table):
            table = table.replace(",", ".")
        values = [float(word) for line in table.split("\n") for word in _PLAIN.findall(line)[1:]]
    else:
        values = _expanded(table, count, name)
    check_count(len(values), count, name, is_whole)
    return np.array(values)


def check_count(found: int, declared: int, name: str, is_whole: bool) -> None:
    """In a file that reaches its end, a count that is off by one is its writer's slip."""
    if abs(found - declared) > is_whole or not found:
        raise InputError(
            f"{name} declares {declared} points but holds {found}, so it is damaged or cut "
            "short. Copy or export it again."
        )


def _is_valid(letter: str, digits: str) -> bool:
    if letter in _REPEATS:
        return "." not in digits and len(digits) < 12
    return (letter + digits).count(".") < 2 and (letter not in "+-." or digits.strip(".") != "")


def _expanded(table: str, count: int, name: str) -> list[float]:
    damaged = InputError(f"{name} fails the checks of its compressed data. Export it again.")
    values: list[float] = []
    step: float | None = None
    for line in table.split("\n"):
        # After a line that ends in a difference, the next repeats its last value as a check.
        is_check = step is not None
        for word in _COMPRESSED.findall(line)[1:]:
            letter, digits = word[0], word[1:]
            is_relative = letter in _REPEATS or letter in _DIFFERENCES
            if (is_relative and not values) or not _is_valid(letter, digits):
                raise damaged
            if letter in _REPEATS:
                repeats = int(_REPEATS[letter] + digits) - 1
                if len(values) + repeats > count + 1:
                    raise damaged
                last = values[-1]
                values += [last + (step or 0.0) * (index + 1) for index in range(repeats)]
            elif letter in _DIFFERENCES:
                step = float(_DIFFERENCES[letter] + digits)
                values.append(values[-1] + step)
            else:
                value, step = float(_VALUES.get(letter, letter) + digits), None
                if not is_check:
                    values.append(value)
                elif abs(value - values[-1]) > 1 and len(values) < count:
                    raise damaged
            is_check = False
    return values
