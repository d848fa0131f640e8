"""CSV and other delimited text: FIDs, spectra, or amplitudes over time.

Each layout is turned into named arrays, which are then read like those of a MATLAB file.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io.quantities import meaning
from nmrdash.io.recording import Recording
from nmrdash.io.shapes import decays, is_one_sided
from nmrdash.io.text import Table, decode, is_number, read_table, simplified, split_table
from nmrdash.io.variables import interpret

LAST_RESORT = True

Variables = dict[str, np.ndarray]
_MOST_FRAMES_UNNAMED = 250
_MOST_SPECIES = 16
_AXES = ("shift", "frequency", "time", "delay", "b")
_COUNTERS = ("", "index", "i", "n", "no", "nr", "point", "points", "sample", "frame", "scan")
_UNCERTAINTY = re.compile(r"(?i)(^|[\W_])(sd|se|sem|std|stdev|stderr|err|error|sigma)($|[\W_])")
_SETTING = re.compile(
    r"([^\W\d][^=:,;\t]*?)\s*[=:,;\t]\s*\"?(\d+[A-Z][a-z]?\b(?![-+\d])|[-+]?\d[\d.,]*(?:[eE][-+]?\d+)?)"
    r"\"? *([^\W\d]+\b(?! *[=:])|°)?"
)
_HEADING_VALUE = re.compile(r"(?:(\w+) *= *)?([-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?) *([^\W\d]*)")


def recognises(path: Path, head: bytes) -> bool:
    text = decode(head)
    if "\0" in text or text.lstrip().startswith(("##", "{", "<", "%PDF")):
        return False
    try:
        split_table(text)
    except InputError:
        return False
    return True


def read(path: Path) -> Recording:
    table = read_table(path)
    notes: list[str] = []
    header, values = _cells(table, notes)
    settings = _settings(table)
    if values.shape[1] == 1 and values.dtype.kind != "c":
        variables = _single_column(table, values[:, 0])
    elif header:
        variables = _named(table, header, values, notes)
    else:
        variables = _unnamed(table, values, notes)
    recording = interpret(settings | variables, table.name, "text")
    dataset = recording.dataset
    return replace(recording, dataset=dataset.replace(notes=(*notes, *dataset.notes)))


def _cells(table: Table, notes: list[str]) -> tuple[list[str], np.ndarray]:
    """The names and `[rows, columns]` values of the columns that hold numbers."""
    first = replace(table, body=table.body[:1]).rows[0]
    if meaning(first[0])[0] in _AXES and len(table.body) <= _MOST_SPECIES + 1:
        # Saved the other way round: a name, then its values, on each line.
        return [row[0] for row in table.rows], table.numbers(skip={0}).T
    remarks = {
        column
        for column, label in enumerate(table.header)
        if not is_number(first[column])
        and meaning(label)[0] not in _AXES
        and not any(is_number(row[column]) for row in table.rows)
    }
    if names := [table.header[column] for column in sorted(remarks) if table.header[column]]:
        notes.append(f"Not used, since they hold no numbers: {', '.join(names)}.")
    header = [label for column, label in enumerate(table.header) if column not in remarks]
    return header, table.numbers(skip=remarks)


def _settings(table: Table) -> Variables:
    """Metadata above the table, such as `# sweep width = 5 kHz` or `TR (s);3`."""
    settings = {}
    for label, value, unit in _SETTING.findall("\n".join(table.preamble)):
        label = label.split("\n")[-1].lstrip("#% ")
        if meaning(label)[0] == "nucleus":
            settings[label] = np.array(value)
        elif is_number(value := value.rstrip(",.")):
            label = f"{label} {unit}" if meaning(f"{label} {unit}")[1] else label
            if meaning(label)[0] not in ("", "time", "delay"):
                settings[label] = np.array(table.number(value, 1))
    return settings


def _single_column(table: Table, values: np.ndarray) -> Variables:
    """TopSpin's text export gives the ends of the axis above its one column."""
    pattern = r"LEFT = (\S+) ppm\. RIGHT = (\S+) ppm"
    if ends := re.search(pattern, " ".join((*table.preamble, *table.header))):
        return {"spectrum": values, "ppm": np.linspace(float(ends[1]), float(ends[2]), len(values))}
    raise InputError(
        f"{table.name} has one column of real numbers, which could be a spectrum or a FID. "
        "Save columns headed real and imag, or ppm and intensity."
    )


def _is_counter(column: np.ndarray) -> bool:
    return column[0] in (0, 1) and bool(np.all(np.diff(column) == 1))


def _named(table: Table, header: list[str], values: np.ndarray, notes: list[str]) -> Variables:
    kinds = [meaning(re.sub(r"[\W_]*\d+$", "", label) or label)[0] for label in header]
    kinds = [
        kind if kind in ("real", "imaginary") else meaning(label)[0]
        for kind, label in zip(kinds, header, strict=True)
    ]
    axes = {
        header[column]: values[:, column].real
        for column, kind in enumerate(kinds)
        if kind in (*_AXES, "flip")
    }
    others = [
        column
        for column, label in enumerate(header)
        if label not in axes
        and not (simplified(label) in _COUNTERS and _is_counter(values[:, column]))
    ]
    if len(set(header)) < len(header) and not {"real", "shift", "frequency"} & set(kinds):
        raise InputError(f"{table.name}: two columns have the same name. Rename one of them.")
    if not others:
        raise InputError(f"{table.name} has an axis but no signal. Add the columns of values.")
    is_spectral = bool({"shift", "frequency"} & set(kinds))
    name = "spectra" if is_spectral else "fid"
    real, imaginary = ([c for c in others if kinds[c] == part] for part in ("real", "imaginary"))
    if len(real) != len(imaginary) and (imaginary or not is_spectral):
        raise InputError(
            f"{table.name} has {len(real)} real and {len(imaginary)} imaginary columns. "
            "Give both parts of every frame."
        )
    if imaginary:
        if extra := [header[c] for c in others if c not in real + imaginary]:
            if any(np.mean(np.diff(values[:, header.index(label)]) == 0) > 0.9 for label in extra):
                raise InputError(
                    f"{table.name} stacks its frames one under another. Put each in its own "
                    "columns: real1, imag1, real2, imag2, …"
                )
            notes.append(f"Not used: {', '.join(extra)}.")
        return axes | {name: (values[:, real] + 1j * values[:, imaginary]).T}
    labels, signals = [header[column] for column in others], values[:, others]
    if is_spectral or signals.dtype.kind == "c":
        return axes | {name: signals.T} | _from_headings(labels, "frame_times")
    if not axes and len(labels) == 2 and len(values) > _MOST_FRAMES_UNNAMED:
        return _unnamed(table, signals, notes)
    if len(labels) > _MOST_SPECIES and all(map(is_number, labels)):
        axis = np.array([table.number(label, table.lines[0] - 1) for label in labels])
        return axes | {"spectra": signals} | _spectral_axis(axis, notes)
    kept = [index for index, label in enumerate(labels) if not _UNCERTAINTY.search(label)]
    if len(kept) < len(labels):
        notes.append("Columns of uncertainties are not used; the noise is estimated in the fit.")
    if not axes and len(kept) > 1 and np.all(np.diff(signals[:, 0]) > 0):
        raise InputError(
            f"{table.name}: is {labels[0]!r} the axis? Head that column time_s, ppm or hz; or, "
            "if it is a species, add a column time_s."
        )
    species = np.array([labels[index] for index in kept])
    return axes | {"amplitudes": signals[:, kept], "labels": species}


def _from_headings(labels: list[str], name: str) -> Variables:
    """Frame times from column headings such as `3`, `3 s` or `t=3min`."""
    matches = [match for label in labels if (match := _HEADING_VALUE.fullmatch(label))]
    if len(matches) < max(len(labels), 2):
        return {}
    values = np.array([float(match[2].replace(",", ".")) for match in matches])
    units = {match[3] for match in matches}
    if len(units) > 1 or (units == {""} and _is_counter(values)):
        return {}
    return {f"{name} {units.pop()}".strip(): values}


def _spectral_axis(axis: np.ndarray, notes: list[str]) -> Variables:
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


def _unnamed(table: Table, values: np.ndarray, notes: list[str]) -> Variables:
    """With no header, the shape of the columns says what they are."""
    rows, columns = values.shape
    first, rest = values[:, 0].real, values[:, 1:]
    is_complex = values.dtype.kind == "c"
    if rows < 3:
        return {"data": values}
    if columns == 4 and _is_counter(first) and _is_even(rest[:, 1]) and _is_even(rest[:, 2]):
        # TopSpin's convbin2asc: index, intensity, Hz, ppm.
        return {"spectrum": rest[:, 0], "hz": rest[:, 1], "ppm": rest[:, 2]}
    is_short = rows <= _MOST_FRAMES_UNNAMED and columns <= _MOST_SPECIES + 1
    if is_short and not is_complex and rows >= 64:
        # Amplitudes change sign once at most, whereas a FID swings about zero.
        signs = np.sign(rest) * (np.abs(rest) > 0.3 * np.abs(rest).max(initial=0))
        is_short = all(np.count_nonzero(np.diff(s[s != 0])) < 2 for s in signs.T)
    if columns > 1 and _is_even(values[:, 0]) and not (is_short and np.ptp(first) > rows / 50):
        pairs = rest if is_complex or columns % 2 == 0 else rest[:, ::2] + 1j * rest[:, 1::2]
        starts_at_zero = 0 <= first[0] <= 1.01 * (first[1] - first[0])
        if pairs.dtype.kind == "c" and starts_at_zero and (is_complex or decays(pairs.T)):
            notes.append("With no header, the columns are taken as an axis and complex FIDs.")
            return {"fid": pairs.T} | ({} if _is_counter(first) else {"time": first})
        spectra = pairs.T if pairs.dtype.kind == "c" and is_one_sided(pairs.T) else rest.T
        notes.append("With no header, the columns are taken as an axis and spectra.")
        return {"spectra": spectra} | ({} if _is_counter(first) else _spectral_axis(first, notes))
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
