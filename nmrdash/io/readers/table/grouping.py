"""The columns of a long table whose values name a species or a separate experiment."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import pairwise

import numpy as np

from nmrdash.io.quantities import meaning
from nmrdash.io.readers.table import headings
from nmrdash.io.readers.table.columns import Column
from nmrdash.io.readers.table.roles import Roles

_FEWEST_ROWS = 2
# The groups that a true label makes each cover at least this share of their experiment's times.
_COVERED = 0.5


def label_columns(roles: Roles) -> tuple[Column | None, list[Column]]:
    """That of the species, if there is one, and those of the experiments.

    A heading such as `species` or `subject` is believed. Any other column must earn its place, by
    telling apart rows that have the same time.
    """
    others = [*roles.unused, *(roles.signals if len(roles.signals) > 1 else ())]
    candidates = [column for column in others if _has_groups(column)]
    axis = next(iter(roles.axes.values()), None)
    found = [column for column in candidates if _is_named_label(column, axis)]
    for column in sorted(candidates, key=lambda each: (each.is_filled, len(set(each.names)))):
        if axis and column not in found and _separates(column, found, roles):
            found.append(column)
    species = [
        column
        for column in found
        if headings.is_species_label(column.label) or meaning(column.label)[0] == "shift"
    ]
    unnamed = [c for c in found if not (c.is_filled or headings.is_bookkeeping(c.label))]
    if not species and len(unnamed) == 1 and len(set(roles.signals) - set(found)) == 1:
        species = unnamed
    chosen = min(species, key=lambda column: column.is_filled, default=None)
    # A second name for the species, such as its number, separates nothing more.
    subjects = [column for column in found if column is not chosen and not _follows(column, chosen)]
    # A subject's group separates nothing either, but a study needs it in the experiment's name.
    subjects += [
        column
        for column in candidates
        if column not in found
        and headings.is_group(column.label)
        and any(_follows(column, subject) for subject in subjects)
    ]
    return chosen, sorted(subjects, key=lambda column: column.place)


def _has_groups(column: Column) -> bool:
    is_time = column.is_clock or column.axis[0] == "time"
    return not is_time and 1 < len(set(column.names)) <= len(column.values) / _FEWEST_ROWS


def _is_named_label(column: Column, axis: Column | None) -> bool:
    if headings.is_species_label(column.label) and not column.is_filled:
        return True
    if not (headings.is_subject(column.label) or headings.is_species_label(column.label)):
        return False
    if axis is None:
        return column.label.casefold() not in headings.COUNTERS
    # Otherwise it numbers the frames, as a `sample` taken at each time does.
    return bool(np.median([len(own) for own in _times(column.names, axis.order).values()]) > 1)


def _separates(column: Column, found: Sequence[Column], roles: Roles) -> bool:
    axes = [axis.order for kind, axis in roles.axes.items() if kind != "flip"]
    if not axes:
        return False
    places = list(zip(*(np.nan_to_num(axis).tolist() for axis in axes), strict=True))
    keys = list(zip(*(each.names for each in found), [""] * len(places), strict=True))
    before = _times(keys, places)
    after = _times(list(zip(keys, column.names, strict=True)), places)
    covered = [len(own) / len(before[key]) for (key, _), own in after.items()]
    if sum(map(len, after.values())) > sum(map(len, before.values())):
        is_label = not column.is_filled and all(column.cells)
        is_series = np.median([len(own) for own in after.values()]) > 1
        return bool(is_series and (is_label or np.median(covered) >= _COVERED))
    # Species that are read in turn share no time, but their words alternate.
    if column.is_filled or not all(column.cells) or len(roles.signals) > 1:
        return False
    changes = sum(a != b for a, b in pairwise(column.names))
    spans = sorted((min(own), max(own)) for own in after.values())
    overlap = any(later[0] < earlier[1] for earlier, later in pairwise(spans))
    return (
        len(after) > len(before) and overlap and changes not in range(len(after), len(places) // 2)
    )


def _times(keys: Sequence[Hashable], places: Sequence | np.ndarray) -> dict:
    """The distinct places on the axes that each key has."""
    groups = defaultdict(set)
    for key, place in zip(keys, places, strict=True):
        groups[key].add(place)
    return groups


def _follows(column: Column, other: Column | None) -> bool:
    if other is None:
        return False
    return len(set(zip(column.names, other.names, strict=True))) == len(set(other.names))
