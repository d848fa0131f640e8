"""Which columns of a table of amplitudes are its axes, its species, and neither."""

import re
from dataclasses import dataclass, field

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io.quantities import meaning
from nmrdash.io.readers.table import headings
from nmrdash.io.readers.table.columns import Column
from nmrdash.io.shapes import is_relaxation
from nmrdash.io.text import simplified

# Headings that name a species as well as an axis: taurine, fatty acids, the letters.
_TWO_WAY = ("t", "b", "f", "fa", "tau", "te", "ti", "vd")
_BESIDE_TAURINE = {
    "naa",
    "tnaa",
    "cr",
    "tcr",
    "pcr",
    "cho",
    "tcho",
    "glu",
    "gln",
    "glx",
    "ins",
    "mi",
}
_STANDARD = re.compile(r"(?i)std|standard|ref|tsp|dss|tms|\bis\b")
# Measured whole numbers do not keep one step for this many rows.
_FEWEST_COUNTED = 5
# An error is less than this share of the largest amplitude; a standard or selenium need not be.
_LARGEST_ERROR = 0.3


@dataclass
class Roles:
    """`axes` are by kind, the main one first. `unused` gives the reason for each other column."""

    axes: dict[str, Column] = field(default_factory=dict)
    signals: list[Column] = field(default_factory=list)
    unused: dict[Column, str] = field(default_factory=dict)


def roles_of(columns: list[Column], name: str) -> Roles:
    roles = Roles(_axes(columns))
    labels = [column.label for column in columns]
    for place, column in enumerate(columns):
        if any(column.place == axis.place for axis in roles.axes.values()):
            continue
        if why := _why_unused(column, columns[place - 1], labels, roles):
            roles.unused[column] = why
        else:
            roles.signals.append(column)
    if len(roles.signals) > 1 and roles.axes:
        counted = [column for column in roles.signals if _only_counts(column)]
        if any(column not in counted and not _is_whole(column) for column in roles.signals):
            roles.unused |= dict.fromkeys(counted, "only count or label the rows")
            roles.signals = [column for column in roles.signals if column not in counted]
    if not roles.axes and len(roles.signals) > 1:
        _find_unnamed_axis(roles, name)
    return roles


def _axes(columns: list[Column]) -> dict[str, Column]:
    """A delay that is stated comes before a clock, and a number with a unit before one without."""
    ranked: list[tuple[tuple[int, ...], str, Column]] = []
    for place, column in enumerate(columns):
        kind, unit = column.axis
        if not kind and headings.may_be_time(column.label) and _rises(column):
            kind, unit = "time", headings.time_unit(column.label)
            ranked.append(((5,), kind, column.as_axis(kind, unit)))
        elif kind and column.is_filled and not _is_species(column, columns[:place], columns):
            is_constant = not column.is_clock and not np.ptp(column.present)
            rank: tuple[int, ...] = (0, is_constant, kind != "delay", column.is_clock, not unit)
            ranked.append((rank, "time" if kind == "delay" else kind, column))
    axes: dict[str, Column] = {}
    for rank, kind, column in sorted(ranked, key=lambda each: each[0]):
        if rank[0] == 0 or not axes.keys() - {"flip"}:
            axes.setdefault(kind, column)
    return dict(sorted(axes.items(), key=lambda item: (item[0] == "flip", not item[1].varies)))


def _is_species(column: Column, before: list[Column], columns: list[Column]) -> bool:
    """Whether a column with no unit, headed `Tau` or `B`, is a species and not an axis."""
    key = simplified(column.label)
    if key not in _TWO_WAY or column.is_clock:
        return False
    if key == "tau" and _BESIDE_TAURINE & {simplified(other.label) for other in columns}:
        return True
    has_axis = any(other.axis[0] for other in before) or any(
        other.axis[0] in ("time", "delay", "b") and simplified(other.label) not in _TWO_WAY
        for other in columns
        if other.axis[1] or key != "tau"
    )
    is_letter = key != "t" and any(simplified(other.label) == "a" for other in before)
    is_setting = key in ("te", "ti", "vd", "t") and len(column.present) > 3 and _is_even(column)
    return (has_axis or is_letter) and not is_setting


def _why_unused(column: Column, previous: Column, labels: list[str], roles: Roles) -> str:
    label = column.label
    if not column.is_filled:
        return "hold no numbers"
    is_two_way = simplified(label) in _TWO_WAY
    if column.is_clock or (column.axis[0] and (not is_two_way or _is_even(column))):
        return "are other times or settings than the axis"
    if headings.is_bookkeeping(label) and not _is_measured_signal(column, labels):
        return "only count or label the rows"
    if simplified(label) in headings.COUNTERS and _is_whole(column) and _rises(column):
        return "only count or label the rows"
    if headings.is_species_label(label) and _is_whole(column):
        return "only count or label the rows"
    if roles.axes and meaning(label)[0] in ("shift", "frequency") and not re.search(r"\d", label):
        return "" if is_two_way else "are positions of lines"
    parent = headings.uncertainty_of(label, labels)
    if parent == "" and simplified(label) in ("std", "se") and previous.is_filled:
        is_small = np.median(column.present) < _LARGEST_ERROR * np.abs(previous.present).max()
        parent = parent if is_small and previous in roles.signals else None
    return "" if parent is None else "are uncertainties, and the fit estimates the noise"


def _is_measured_signal(column: Column, labels: list[str]) -> bool:
    """Headed `Sample` or `Spectrum`, it may be the signal itself. A temperature or pH never is."""
    names = ("sample", "spectrum", "fid", "count", "measurement", "experiment", "run", "rat")
    is_named = simplified(column.label).startswith(names) or len(labels) == 2
    return is_named and not _is_whole(column) and len(np.unique(column.present)) > 2


def _is_whole(column: Column) -> bool:
    return not np.any(column.present % 1)


def _rises(column: Column) -> bool:
    """Mostly, since the times of a long table start again."""
    steps = np.diff(column.present)
    return bool(np.count_nonzero(steps > 0) > np.count_nonzero(steps < 0))


def _is_even(column: Column) -> bool:
    steps = np.diff(column.present)
    return len(steps) > 2 and bool(np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def _only_counts(column: Column) -> bool:
    """Whole numbers in even steps, or a few that each stand for a block of rows."""
    values = column.present
    if len(values) < _FEWEST_COUNTED or not _is_whole(column) or _STANDARD.search(column.label):
        return False
    steps = np.diff(values)
    in_blocks = values.all() and np.count_nonzero(steps) <= len(values) / _FEWEST_COUNTED
    counts_up = np.mean(steps == 1) > 0.5
    return bool(in_blocks or counts_up or (_is_even(column) and steps[0] > 0))


def _find_unnamed_axis(roles: Roles, name: str) -> None:
    first, *others = roles.signals
    if len(first.values) < 2 or not np.all(np.diff(first.values) > 0):
        return
    if simplified(first.label) == "x" and len(others) == 1 and is_relaxation(others[0].present):
        roles.axes, roles.signals = {"time": first.as_axis("time", "")}, others
        return
    raise InputError(
        f"{name}: is {first.label!r} the axis? Head that column time_s, b (s/mm²), ppm or "
        "hz; or, if it is a species, add a column time_s."
    )
