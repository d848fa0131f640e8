"""Tables with no header, in which the shape of the columns must say what they are."""

import re

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io.shapes import decays, is_one_sided, is_relaxation
from nmrdash.io.text import Table

Variables = dict[str, np.ndarray]
MOST_FRAMES = 250
MOST_SPECIES = 16


def from_topspin(table: Table) -> Variables | None:
    """TopSpin's text export gives the ends of the axis above one column of all the rows."""
    heading = " ".join((*table.preamble, *table.header))
    ends = re.search(r"(?:F2|\b)LEFT = (\S+) ppm\.? (?:F2)?RIGHT = (\S+) ppm", heading)
    if not ends or (values := table.numbers()).shape[1] > 1:
        return None
    declared = re.search(r"(?:NCOLS|SIZE) = ([1-9]\d*)", heading)
    points = int(declared[1]) if declared else len(values)
    if len(values) % points:
        raise InputError(f"{table.name} is cut short. Export it again.")
    left, right = (float(end.replace(",", ".")) for end in ends.groups())
    return {"spectra": values.reshape(-1, points), "ppm": np.linspace(left, right, points)}


def is_counter(column: np.ndarray) -> bool:
    """Whether the values count up from 0 or 1."""
    return column[0] in (0, 1) and bool(np.all(np.diff(column) == 1))


def swings(columns: np.ndarray) -> bool:
    """Whether any of `[rows, columns]` swings about zero as a FID does, and amplitudes do not."""
    signs = np.sign(columns) * (np.abs(columns) > 0.3 * np.abs(columns).max(initial=0))
    return any(np.count_nonzero(np.diff(column[column != 0])) > 1 for column in signs.T)


def spectral_axis(axis: np.ndarray, notes: list[str]) -> Variables:
    """An axis of shifts or of frequencies, as its range suggests."""
    unit = "ppm" if np.ptp(axis) < 500 else "Hz"
    notes.append(f"The axis has no unit; from its range it is taken as {unit}.")
    return {unit: axis}


def _is_axis(column: np.ndarray) -> bool:
    steps = np.diff(column.real)
    in_order = np.all(steps >= 0) or np.all(steps <= 0)
    return bool(in_order and np.ptp(column.real) and not column.imag.any())


def _is_even(column: np.ndarray) -> bool:
    line = np.linspace(column[0], column[-1], len(column))
    return _is_axis(column) and bool(np.abs(column - line).max() <= 0.01 * np.ptp(column.real))


def unnamed(table: Table, values: np.ndarray, notes: list[str]) -> Variables:
    """Named arrays from `[rows, columns]` values."""
    rows, columns = values.shape
    if columns == 1 and values.dtype.kind != "c":
        raise InputError(
            f"{table.name} has one column of real numbers, which could be a spectrum or a FID. "
            "Save columns headed real and imag, or ppm and intensity."
        )
    first, rest = values[:, 0].real, values[:, 1:]
    is_complex = values.dtype.kind == "c"
    if rows < 3:
        return {"data": values}
    if columns == 4 and is_counter(first) and _is_even(rest[:, 1]) and _is_even(rest[:, 2]):
        # TopSpin's convbin2asc: index, intensity, Hz, ppm.
        return {"spectrum": rest[:, 0], "hz": rest[:, 1], "ppm": rest[:, 2]}
    is_short = rows <= MOST_FRAMES and columns <= MOST_SPECIES + 1
    if is_short and not is_complex and rows >= 64:
        is_short = not swings(rest)
    is_rising = not is_complex and 0 <= first[0] < first[-1] and _is_axis(first)
    is_decay = bool(columns == 2 and is_rising and is_relaxation(rest[:, 0]))
    is_short |= is_decay
    if (
        not is_decay
        and columns > 1
        and _is_even(values[:, 0])
        and not (is_short and np.ptp(first) > rows / 50)
    ):
        pairs = rest if is_complex or columns % 2 == 0 else rest[:, ::2] + 1j * rest[:, 1::2]
        starts_at_zero = 0 <= first[0] <= 1.01 * (first[1] - first[0])
        if pairs.dtype.kind == "c" and starts_at_zero and (is_complex or decays(pairs.T)):
            notes.append("With no header, the columns are taken as an axis and complex FIDs.")
            return {"fid": pairs.T} | ({} if is_counter(first) else {"time": first})
        spectra = pairs.T if pairs.dtype.kind == "c" and is_one_sided(pairs.T) else rest.T
        notes.append("With no header, the columns are taken as an axis and spectra.")
        return {"spectra": spectra} | ({} if is_counter(first) else spectral_axis(first, notes))
    if is_short and not is_complex and _is_axis(first) and first.min() >= 0:
        notes.append("With no header, the columns are taken as time and the species' amplitudes.")
        labels = np.array([f"species{column}" for column in range(1, columns)])
        return {"time": first, "amplitudes": rest, "labels": labels}
    if is_complex:
        return {"data": values}
    if _is_axis(first) and columns > 1:
        raise InputError(
            f"{table.name}: the first column runs in order but in uneven steps. "
            "Head it time_s if it is a time; a spectrum needs an even axis."
        )
    if columns % 2 == 0 and rows > columns:
        pairs = (values[:, ::2] + 1j * values[:, 1::2]).T
        if columns == 2 or decays(pairs):
            notes.append("With no header, the columns are taken as real and imaginary parts.")
            return {"data": pairs}
    return {"data": values}
