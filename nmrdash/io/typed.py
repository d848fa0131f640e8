"""Numbers, ranges and assignments as people type them, in an option or a text box."""

import math
import re
from collections.abc import Iterable

import numpy as np

from nmrdash.errors import InputError

_MOST_NUMBERS = 10_000


def number(text: str, what: str) -> float:
    """A finite number, a fraction such as 1/30, or a percentage such as 5%."""
    plain = text.strip().replace("−", "-")
    above, slash, below = plain.removesuffix("%").partition("/")
    try:
        value = float(above) / (float(below) if slash else 1.0)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        hint = " Decimals take a point." if "," in text else ""
        raise InputError(f"{what} is “{text[:40]}”. Give a number, such as 0.04 or 1/25.{hint}")
    return value / 100 if plain.endswith("%") else value


def numbers(text: str, what: str) -> np.ndarray:
    """Numbers between commas or spaces. `LOW:HIGH:COUNT` stands for evenly spaced ones."""
    if re.search(r"\d,\d", text) and re.search(r"\d[;\s]\s*\d|\d,\s", text.strip()):
        raise InputError(
            f"{what} is “{text[:40]}”, whose commas may be decimal ones. Write decimals with a "
            "point, and use one separator throughout."
        )
    values: list[float] = []
    for word in re.split(r"[,;\s]+", text.strip(",; \t\r\n")):
        parts = [number(part, what) for part in word.split(":")]
        if len(parts) == 3 and parts[2] % 1 == 0 and 1 <= parts[2] <= _MOST_NUMBERS - len(values):
            parts = np.linspace(parts[0], parts[1], int(parts[2])).tolist()
        elif len(parts) > 1:
            raise InputError(
                f"{what} has “{word[:40]}”. Write evenly spaced values as LOW:HIGH:COUNT, such as "
                f"0:0.35:8, with a count up to {_MOST_NUMBERS}."
            )
        values += parts
    return np.array(values)


def number_range(text: str, what: str) -> tuple[float, float]:
    """`LOW:HIGH`, or one number for both."""
    ends = re.split(r":|\bto\b", text)
    if len(ends) > 2:
        raise InputError(f"{what} is “{text[:40]}”. Write a range as LOW:HIGH.")
    return number(ends[0], what), number(ends[-1], what)


def prior(text: str, what: str) -> tuple[float, float]:
    """`MEAN,SD` or `MEAN±SD`. An SD in percent is that share of the mean."""
    parts = re.split(r",|±|\+/?-", text)
    if len(parts) != 2:
        raise InputError(
            f"{what} is “{text[:40]}”. Write MEAN,SD, such as 0.04,0.006 or 1/25,15%, with a "
            "point in decimals."
        )
    mean, sd = (number(part, what) for part in parts)
    return mean, sd * abs(mean) if parts[1].strip().endswith("%") else sd


def names(text: str | Iterable[str]) -> list[str]:
    """The items between commas or semicolons, of one text or of several."""
    joined = text if isinstance(text, str) else ",".join(text)
    return [item.strip() for item in re.split("[,;]", joined) if item.strip()]


def assignments(text: str | Iterable[str], what: str) -> list[tuple[str, str]]:
    """The names and values of `NAME=VALUE, NAME=VALUE`."""
    pairs = []
    for item in names(text):
        name, _, value = (part.strip() for part in item.partition("="))
        if not (name and value):
            hint = " Decimals take a point." if item[0].isdigit() else ""
            raise InputError(f"{what} has “{item[:40]}”. Write each entry as NAME=VALUE.{hint}")
        pairs.append((name, value))
    return pairs


def switch(text: str) -> bool | int | str:
    """The value of a model's option: true, false, a whole number, a word, or reactions."""
    word = text if re.search("[<>]", text) else text.lower()
    if word.isdecimal():
        return int(word)
    return {"true": True, "yes": True, "false": False, "no": False}.get(word, word)


def nuclei(text: str, what: str) -> tuple[float, float | None]:
    """`N`, or `N@PPM`: how many nuclei, and the shift of their multiplet if they are not all."""
    count, _, ppm = text.partition("@")
    return number(count, what), number(ppm, f"The shift of {what}") if ppm.strip() else None
