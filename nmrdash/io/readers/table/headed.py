"""Tables of FIDs or spectra whose header says what the columns are."""

import re

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io.files import natural_order
from nmrdash.io.numerals import is_number
from nmrdash.io.quantities import AXES, SECONDS, meaning
from nmrdash.io.readers.table.columns import Column
from nmrdash.io.readers.table.headerless import (
    MOST_FRAMES,
    MOST_SPECIES,
    Variables,
    is_counter,
    spectral_axis,
    swings,
    unnamed,
)
from nmrdash.io.readers.table.headings import COUNTERS
from nmrdash.io.shapes import is_relaxation
from nmrdash.io.text import Table, simplified

_HEADING_VALUE = re.compile(r"(?:(\w+) *= *)?([-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?) *([^\W\d]*)")
_PARTS = ("real", "imaginary")


def holds_amplitudes(columns: list[Column]) -> bool:
    """Whether the columns are species over time, and not FIDs or spectra."""
    numeric = [column for column in columns if column.is_filled]
    kinds = _kinds([column.label for column in numeric])
    if any(column.values.dtype.kind == "c" for column in numeric) or "real" in kinds:
        return False
    is_timed = (
        any(column.axis[0] and len(column.label) > 2 for column in numeric) or "time" in kinds
    )
    if {"shift", "frequency"} & set(kinds) and not is_timed:
        return False
    others = [column for column in numeric if not column.axis[0]]
    if len(others) > MOST_SPECIES and all(is_number(column.label) for column in others):
        return False
    others = [column for column in others if simplified(column.label) not in COUNTERS]
    if len(columns[0].values) <= MOST_FRAMES or len(others) > 2 or len(numeric) < len(columns):
        return "imaginary" not in kinds
    signals = np.column_stack([column.values for column in others or numeric])
    if not any(column.axis[0] for column in numeric):
        return len(others) == 2 and is_relaxation(signals[:, 1]) and not swings(signals)
    return not (kinds[0] == "time" and len(others) == 2 and swings(signals))


def named(table: Table, columns: list[Column], notes: list[str]) -> Variables:
    """Named arrays of FIDs or spectra."""
    if words := [column.label for column in columns if column.label and not column.is_filled]:
        notes.append(f"Left out, since they hold no numbers: {', '.join(words)}.")
    skipped = {column.place for column in columns if not column.present.size}
    columns = [column for column in columns if column.is_filled]
    if any(np.isnan(column.values).any() for column in columns if not column.is_clock):
        table.numbers(skipped)  # Names the line of the first value that is missing.
    every_row = np.arange(len(table.body))
    header = ["time_s" if column.is_clock else _plain(column) for column in columns]
    values = np.column_stack(
        [c.on(every_row, table.name, notes).values if c.is_clock else c.values for c in columns]
    )
    kinds = _kinds(header)
    if set(_PARTS) <= set(kinds) and (frames := _stacked_frames(kinds, values)) > 1:
        return _unstacked(header, kinds, values.reshape(frames, -1, len(header)))
    axes = {
        label: column.real
        for label, kind, column in zip(header, kinds, values.T, strict=True)
        if kind in (*AXES, "flip")
    }
    others = [
        column
        for column, label in enumerate(header)
        if label not in axes
        and not (simplified(label) in COUNTERS and is_counter(values[:, column]))
    ]
    if counters := [
        header[c] for c in range(len(header)) if c not in others and header[c] not in axes
    ]:
        notes.append(
            "Left out, since they only count the rows: "
            f"{', '.join(c or 'the first column' for c in counters)}."
        )
    if len(set(header)) < len(header) and not {"real", "shift", "frequency"} & set(kinds):
        raise InputError(f"{table.name}: two columns have the same name. Rename one of them.")
    if not others:
        raise InputError(f"{table.name} has an axis but no signal. Add the columns of values.")
    is_spectral = bool({"shift", "frequency"} & set(kinds))
    name = "spectra" if is_spectral else "fid"
    ordered = sorted(others, key=lambda column: natural_order(header[column]))
    real, imaginary = ([column for column in ordered if kinds[column] == part] for part in _PARTS)
    if len(real) != len(imaginary) and (imaginary or not is_spectral):
        raise InputError(
            f"{table.name} has {len(real)} real and {len(imaginary)} imaginary columns. "
            "Give both parts of every frame."
        )
    if imaginary:
        if extra := [header[column] for column in others if column not in real + imaginary]:
            if any(_is_stepped(values[:, header.index(label)]) for label in extra):
                raise InputError(
                    f"{table.name} stacks frames of unequal length one under another. "
                    "Give every frame the same number of rows."
                )
            notes.append(f"Not used: {', '.join(extra)}.")
        return axes | {name: (values[:, real] + 1j * values[:, imaginary]).T}
    labels, signals = [header[column] for column in others], values[:, others]
    if is_spectral or signals.dtype.kind == "c":
        return axes | {name: signals.T} | _times_from_headings(labels)
    if not axes and len(labels) <= 2 and len(values) > MOST_FRAMES:
        return unnamed(table, signals, notes)
    if kinds[0] == "time" and len(labels) == 2 and len(values) > MOST_FRAMES and swings(signals):
        notes.append(f"{' and '.join(labels)} are taken as the real and imaginary parts of a FID.")
        return axes | {"fid": signals[:, 0] + 1j * signals[:, 1]}
    if len(labels) > MOST_SPECIES and all(map(is_number, labels)):
        axis = np.array([table.number(label, table.lines[0] - 1) for label in labels])
        return axes | {"spectra": signals} | spectral_axis(axis, notes)
    raise InputError(
        f"{table.name} holds neither FIDs, spectra nor amplitudes. Check its headings."
    )


def _plain(column: Column) -> str:
    """A time in any words, under a name that says so."""
    kind, unit = column.axis
    return f"{kind} ({unit})" if unit and meaning(column.label) != column.axis else column.label


def _kinds(header: list[str]) -> list[str]:
    """What each column is, or `""` for a signal."""
    parts = [_part(label) for label in header]
    has_parts = set(_PARTS) <= set(parts)
    kinds: list[str] = []
    for label, part in zip(header, parts, strict=True):
        kind, unit = (part, "") if has_parts and part else meaning(label)
        is_late = bool(set(kinds) & set(AXES)) or (bool(kinds) and simplified(header[0]) == "a")
        # After the axis, a bare B or F is a species, and so is a heading like `183.2 ppm`.
        is_letter = len(simplified(label)) <= 2 and not unit and kind in (*AXES, "flip")
        is_name = (is_letter and simplified(label) != "t") or re.search(r"\d ?ppm", label, re.I)
        is_late = is_late or not is_letter
        is_signal = (is_name and is_late and not has_parts) or (is_letter and kind in kinds)
        kinds.append("" if is_signal else kind)
    return kinds


def _part(label: str) -> str:
    """`real` for `Re(FID)`, `frame2_re` or `Real 2`, and `imaginary` likewise."""
    kinds = (meaning(word)[0] for word in [label, *re.findall(r"[^\W\d_]+", label)])
    return next((kind for kind in kinds if kind in _PARTS), "")


def _is_stepped(column: np.ndarray) -> bool:
    return bool(0 < np.count_nonzero(np.diff(column)) < len(column) / 8)


def _stacked_frames(kinds: list[str], values: np.ndarray) -> int:
    """How many frames of equal length stand one under another, told by a column that says so."""
    if kinds.count("real") > 1:
        return 1
    for kind, column in zip(kinds, values.real.T, strict=True):
        if kind not in _PARTS:
            # A frame's number or time stays the same, whereas the axis of its points starts again.
            changes = np.diff(column) != 0 if _is_stepped(column) else column[1:] == column[0]
            lengths = np.diff([0, *np.flatnonzero(changes) + 1, len(column)])
            if len(lengths) > 1 and lengths[0] >= 8 and not np.ptp(lengths):
                return len(lengths)
    return 1


def _unstacked(header: list[str], kinds: list[str], blocks: np.ndarray) -> Variables:
    """Named arrays from `[frames, points, columns]` values."""
    variables: Variables = {}
    for label, kind, block in zip(header, kinds, np.moveaxis(blocks.real, 2, 0), strict=True):
        if np.ptp(block[0]):
            variables |= {label: block[0]} if kind in AXES else {}
        elif kind in ("b", "flip"):
            variables[label] = block[:, 0]
        elif kind in AXES or meaning(label)[1] in SECONDS:
            variables[f"frame_times {meaning(label)[1]}".strip()] = block[:, 0]
    real, imaginary = (blocks[..., kinds.index(part)] for part in _PARTS)
    name = "spectra" if {"shift", "frequency"} & set(kinds) else "fid"
    return variables | {name: real + 1j * imaginary}


def _times_from_headings(labels: list[str]) -> Variables:
    """Frame times from column headings such as `3`, `3 s` or `t=3min`."""
    matches = [match for label in labels if (match := _HEADING_VALUE.fullmatch(label))]
    if len(matches) < max(len(labels), 2):
        return {}
    values = np.array([float(match[2].replace(",", ".")) for match in matches])
    units = {match[3] for match in matches}
    if len(units) > 1 or (units == {""} and is_counter(values)):
        return {}
    return {f"frame_times {units.pop()}".strip(): values}
