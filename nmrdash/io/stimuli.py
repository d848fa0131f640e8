"""The stimulus of functional MRS: events or a design matrix, typed or in a file."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nmrdash.errors import InputError
from nmrdash.io import typed
from nmrdash.io.text import check_encoding, read_bytes, read_table, read_text, split_table
from nmrdash.models.temporal.stimulus import UNNAMED, checked_events

_EVENT = re.compile(r"(?:(?P<name>[^=]+)=)?\s*(?P<onset>-?[\d./]+)\s*\+\s*(?P<duration>[\d./]+)")


def typed_events(text: str) -> list[list[Any]]:
    """From `ONSET+DURATION` or `NAME=ONSET+DURATION` in s, between commas or semicolons."""
    events = []
    for item in typed.names(text):
        if (match := _EVENT.fullmatch(item)) is None:
            raise InputError(
                f"Cannot read the event “{item[:40]}”. Write its onset and its duration in s, with "
                "points in decimals, as in 30+60, 150+60 or visual=30+60."
            )
        times = [typed.number(match[key], f"An event's {key}") for key in ("onset", "duration")]
        events.append([*times, match["name"].strip()] if match["name"] else times)
    return events


def events_text(events: Sequence[Sequence[Any]]) -> str:
    """What `typed_events` reads back."""
    return ", ".join(
        f"{'' if name == UNNAMED else f'{name}='}{onset:.10g}+{duration:.10g}"
        for onset, duration, name in checked_events(events)
    )


def read_events(path: str | os.PathLike[str]) -> list[list[Any]]:
    """The events in a table, as the `glm` model takes them.

    Args:
        path: A BIDS `events.tsv`, with the columns `onset`, `duration` and, optionally,
            `trial_type`; or FSL's rows of onset, duration and 1. Times are in s.
    """
    table = read_table(path)
    onset, duration = (table.column(name, f"{name} s") for name in ("onset", "duration"))
    if table.header and (onset is None or duration is None):
        raise InputError(
            f"{table.name} needs the columns onset and duration, in s. It has: "
            f"{', '.join(table.header)}."
        )
    if not table.header:
        values = table.numbers()
        if values.shape[1] not in (2, 3) or (values[:, 2:] != 1).any():
            raise InputError(
                f"{table.name} has no header, so each row must be an onset and a duration, and "
                "perhaps a 1. For weighted events, give a design matrix."
            )
        return values[:, :2].real.tolist()
    condition = table.column("trial_type", "condition", "name")
    if condition is not None:
        check_encoding(read_bytes(path), (row[condition] for row in table.rows), table.name)
    return [
        [
            *(table.number(row[column or 0], line) for column in (onset, duration)),
            *([row[condition]] if condition is not None and row[condition] else ()),
        ]
        for row, line in zip(table.rows, table.lines, strict=True)
    ]


def read_design(path: str | os.PathLike[str]) -> dict[str, list[float]]:
    """A design matrix, as the `glm` model takes it.

    Args:
        path: A table with a row for each frame and a column for each regressor, with or without
            their names; or FSL's `design.mat`.
    """
    text = read_text(path)
    table = split_table(text.partition("/Matrix")[2] or text, Path(path).name)
    columns = table.numbers().real.T
    names = table.header or [f"x{number + 1}" for number in range(len(columns))]
    if len(set(names)) < len(names):
        raise InputError(f"Two columns of {table.name} have one name. Rename one.")
    check_encoding(read_bytes(path), names, table.name)
    # A column with no name is the row number that R and pandas write.
    return {name: column.tolist() for name, column in zip(names, columns, strict=True) if name}
