"""Instruments' parameter files, as names with values that are converted when asked for."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from nmrdash.errors import InputError


class Parameters:
    """Values as text, under names whose case, spaces, hyphens and underscores do not count."""

    def __init__(self, source: str, pairs: Iterable[tuple[str, str]] = ()) -> None:
        self.source = source
        self._values: dict[str, str] = {}
        for name, value in pairs:
            self._values.setdefault(label_key(name), value.strip())

    def text(self, *names: str) -> str:
        """The first of these that is present, without quotes; `""` if none is."""
        values = (self._values.get(label_key(name), "").strip("<>\"' ") for name in names)
        return next(filter(None, values), "")

    def numbers(self, name: str) -> np.ndarray:
        """The values of an array, after any `(0..63)`; empty if absent or not numeric."""
        words = re.sub(r"^\(\d+\.\.\d+\)", "", self.text(name)).split()
        try:
            return np.array([float(word.replace(",", ".")) for word in words])
        except ValueError:
            return np.empty(0)

    def number(self, *names: str, index: int = 0) -> float | None:
        """The first of these that is present and a finite number."""
        for values in map(self.numbers, names):
            if index < values.size and math.isfinite(values[index]):
                return float(values[index])
        return None

    def values(self, names: Iterable[str]) -> dict[str, float]:
        """Those of these that are present and finite numbers."""
        return {name: value for name in names if (value := self.number(name)) is not None}

    def positive(self, name: str) -> float:
        """A number without which the data cannot be read."""
        value = self.number(name)
        if value is None or value <= 0:
            raise InputError(
                f"{self.source} gives no valid {name}, so it is damaged or cut short. "
                "Copy the experiment again."
            )
        return value


def label_key(name: str) -> str:
    """The spelling under which JCAMP-DX compares labels."""
    return re.sub(r"[\s/_-]", "", name).upper()


def labelled_records(text: str) -> list[tuple[str, str]]:
    """The `##LABEL= value` records of JCAMP-DX and of Bruker's files, without `$$` comments."""
    records = re.split(r"(?m)^[ \t]*##", re.sub(r"\$\$.*", "", text))[1:]
    pairs = (record.partition("=") for record in records)
    return [(label_key(label), value.strip()) for label, _, value in pairs]


def timestamp(text: str) -> float | None:
    """Seconds since 1970 of a date that starts with its year. With no zone, it counts as UTC."""
    try:
        moment = datetime.fromisoformat(text.replace("/", "-"))
    except ValueError:
        return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
