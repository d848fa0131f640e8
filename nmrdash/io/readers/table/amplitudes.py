"""Tables of amplitudes, wide or long, with one experiment or several, and with missing values."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import limits
from nmrdash.io.axes import per_frame
from nmrdash.io.quantities import Quantity, scalar_metadata
from nmrdash.io.readers.table import headings
from nmrdash.io.readers.table.columns import Column
from nmrdash.io.readers.table.grouping import label_columns
from nmrdash.io.readers.table.roles import Roles, roles_of
from nmrdash.io.recording import Recording
from nmrdash.reliability import Finding

Parts = dict[str, Callable[[], Recording]]
"""Each experiment of a file by its name, which is `""` if there is only one."""

# In a long table. A column with more values than this is no list of species.
_MOST_SPECIES = 200


class Source(NamedTuple):
    """The table's name and format, and the settings that stand above it."""

    name: str
    format: str
    settings: Mapping[str, np.ndarray]


def amplitude_parts(columns: list[Column], source: Source, notes: list[str]) -> Parts:
    name = source.name
    roles = roles_of(columns, name)
    species, subjects = label_columns(roles)
    for column in filter(None, (species, *subjects)):
        roles.unused.pop(column, None)
        roles.signals = [each for each in roles.signals if each is not column]
    if not roles.signals:
        listed = ", ".join(column.label for column in roles.unused)
        raise InputError(
            f"{name} has no column of amplitudes{listed and f': {listed} cannot be one'}. Add "
            "it, or head it with the name of its species."
        )
    if species:
        _keep_one_signal(roles, species, name)
    elif len({column.label for column in roles.signals}) < len(roles.signals):
        raise InputError(f"{name}: two columns have the same name. Rename one of them.")
    reasons = defaultdict(list)
    for column, why in roles.unused.items():
        reasons[why].append(column.label or f"column {column.place + 1}")
    notes += [f"Left out, since they {why}: {', '.join(names)}." for why, names in reasons.items()]
    return {
        part: partial(
            _experiment,
            roles,
            species,
            rows,
            source._replace(name=f"{name}/{part}".rstrip("/")),
            notes,
        )
        for part, rows in _rows_by_subject(subjects, len(columns[0].values)).items()
    }


def _keep_one_signal(roles: Roles, species: Column, name: str) -> None:
    named = [column for column in roles.signals if headings.is_amplitude(column.label)]
    kept = named or roles.signals
    if len(kept) != 1:
        raise InputError(
            f"{name} has a row for each {species.label or 'species'}, but "
            f"{' and '.join(column.label for column in kept[:6])} could each be the amplitude. "
            "Keep one."
        )
    others = [column for column in roles.signals if column not in kept]
    roles.unused |= dict.fromkeys(others, f"are not the amplitude, which is {kept[0].label}")
    roles.signals = kept


def _rows_by_subject(subjects: Sequence[Column], count: int) -> dict[str, np.ndarray]:
    """Named like `subject=1`, which is fit to be the name of a file."""
    if not subjects:
        return {"": np.arange(count)}
    groups = defaultdict(list)
    for row, key in enumerate(zip(*(column.names for column in subjects), strict=True)):
        groups[key].append(row)
    parts: dict[str, np.ndarray] = {}
    for key, rows in groups.items():
        pairs = zip(subjects, key, strict=True)
        part = part_name(",".join(f"{c.label}={value}".lstrip("=") for c, value in pairs))
        parts[f"{part}-{len(parts) + 1}" if part in parts else part] = np.array(rows)
    return parts


def part_name(text: str) -> str:
    return re.sub(r'[\x00-\x1f/\\:*?"<>|]+', "_", text)[:120].strip(". +") or "_"


def _experiment(
    roles: Roles,
    species: Column | None,
    rows: np.ndarray,
    source: Source,
    notes: Sequence[str],
) -> Recording:
    (name, format, settings), notes = source, list(notes)
    for column in roles.axes.values():
        if (lacking := ~np.isfinite(column.order[rows])).any():
            rows = rows[~lacking]
            notes.append(f"{np.sum(lacking)} rows with no {column.label} are left out.")
    if not rows.size:
        raise InputError(f"{name} has no row with a value on its axis. Complete the table.")
    axes = {kind: column.on(rows, name, notes) for kind, column in roles.axes.items()}
    if species is None:
        labels = [column.name for column in roles.signals]
        values = np.column_stack([column.values[rows] for column in roles.signals])
        labels, values = _in_one_unit(roles.signals, labels, values, notes)
    else:
        names = [species.names[row] for row in rows]
        labels, values, axes = _widened(names, roles.signals[0].values[rows], axes, name, notes)
    labels, values = _without_empty(labels, values, name, notes)
    notes += _of_repeats(axes)
    scalars = {one.kind: one for one in (Quantity.named(*pair) for pair in settings.items())}
    fields = scalar_metadata(scalars, notes)
    tr_s = fields.pop("tr_s", None)
    fields |= per_frame(list(axes.values()), scalars.get("flip"), len(values), notes)
    if fields.get("times_s") is None and tr_s and len(values) > 1:
        fields["times_s"] = tr_s * np.arange(len(values))
    about: dict[str, Any] = {
        "labels": tuple(labels),
        "name": name,
        "format": format,
        "notes": tuple(notes),
    }
    return Recording(Dataset(values, domain="amplitudes", **about, **fields))


def _widened(
    names: Sequence[str],
    amplitudes: np.ndarray,
    axes: dict[str, Quantity],
    name: str,
    notes: list[str],
) -> tuple[list[str], np.ndarray, dict[str, Quantity]]:
    """A frame for each place on the axes at which any species is given."""
    labels = list(dict.fromkeys(names))
    if len(labels) > _MOST_SPECIES:
        raise InputError(
            f"{name} has a row for each of {len(labels)} species or shifts, above the limit of "
            f"{_MOST_SPECIES}. Give spectra a column for each frame."
        )
    places = [one.values.tolist() for kind, one in axes.items() if kind != "flip"]
    seen: Counter[tuple] = Counter()
    keys = []
    for label, *place in zip(names, *places, strict=True):
        keys.append((*place, seen[label, *place]))
        seen[label, *place] += 1
    frames = list(dict.fromkeys(keys))
    limits.check_shape(name, (len(frames), len(labels)))
    if len(frames) * len(labels) > len(keys):
        frames.sort()
        notes.append("The species are given at different times. Each such time counts as a frame.")
    frame_of = {key: index for index, key in enumerate(frames)}
    rows, columns = [frame_of[key] for key in keys], [labels.index(label) for label in names]
    values = np.full((len(frames), len(labels)), np.nan)
    values[rows, columns] = amplitudes
    wide = {}
    for kind, one in axes.items():
        # A species that is not given in a frame was not excited there.
        table = np.zeros(values.shape if kind == "flip" else (len(frames), 1))
        table[rows, columns if kind == "flip" else 0] = one.values
        kept = (
            table[:, ~np.isnan(values).all(axis=0)] if np.ptp(table, axis=1).any() else table[:, 0]
        )
        wide[kind] = Quantity(one.label, one.kind, one.unit, kept)
    return labels, values, wide


def _in_one_unit(
    columns: Sequence[Column], labels: list[str], values: np.ndarray, notes: list[str]
) -> tuple[list[str], np.ndarray]:
    """A rate of conversion compares species, so their concentrations must share a unit."""
    names, units = zip(*(headings.molar_unit(column.label) for column in columns), strict=True)
    stated = [unit for unit in units if unit]
    if len(set(stated)) < 2:
        return labels, values
    notes.append(f"The concentrations are all converted to {stated[0].replace('u', 'µ')}.")
    factors = [headings.MOLAR[unit or stated[0]] / headings.MOLAR[stated[0]] for unit in units]
    renamed = [new if unit else old for new, old, unit in zip(names, labels, units, strict=True)]
    return renamed, values * factors


def _without_empty(
    labels: list[str], values: np.ndarray, name: str, notes: list[str]
) -> tuple[list[str], np.ndarray]:
    missing = dict(zip(labels, np.isnan(values).sum(axis=0).tolist(), strict=True))
    if len(missing) < len(labels):
        raise InputError(f"{name}: two columns have the same name. Rename one of them.")
    kept = [label for label in labels if missing[label] < len(values)]
    if not kept:
        raise InputError(f"{name} holds no amplitudes, only missing values. Complete the table.")
    if empty := [label for label in labels if label not in kept]:
        notes.append(f"Left out, since they hold no numbers: {', '.join(empty)}.")
    if some := [f"{missing[label]} of {label}" for label in kept if missing[label]]:
        notes.append(f"Missing values are left out, and the others kept: {', '.join(some)}.")
    return kept, values[:, [label in kept for label in labels]]


def _of_repeats(axes: Mapping[str, Quantity]) -> list[str]:
    """Rows that no column tells apart can only be fitted together, which must not go unsaid."""
    places = list(zip(*(one.values for kind, one in axes.items() if kind != "flip"), strict=True))
    if not places or len(set(places)) > len(places) / 2 or len(set(places)) < 2:
        return []
    text = (
        f"Each {next(iter(axes.values())).label} has several rows, which are fitted as one series. "
        "If they are separate experiments, add a column headed subject."
    )
    return [Finding("repeated_axis", text)]
