"""Writes known amplitudes in the layouts that labs keep, chosen at random."""

import csv
import datetime as dt
import io
from typing import NamedTuple

import numpy as np
import openpyxl

SPECIES = ["NAA", "Tau", "Cr", "Se-Met", "internal std", "lactate", "β-glucose", "2-PG", "H2O", "B"]
GAPS = ["", "n.d.", "ND", "NA", "#N/A", "-", "<LOD", "nan"]
UNITS = {
    1.0: ["s", "sec", "seconds"],
    1e-3: ["ms", "msec"],
    60.0: ["min", "minutes"],
    3600.0: ["h", "hours"],
}
HEADINGS = [
    "time_{}",
    "Time ({})",
    "Time ({}) after dose",
    "TIME [{}]",
    "time/{}",
    "t ({})",
    "Time in {}",
    "Elapsed time, {}",
    "Zeit [{}]",
    "delay ({})",
]
START = dt.datetime(2024, 3, 31, 0, 48, tzinfo=dt.UTC)


class Written(NamedTuple):
    """`expected` has, for each subject, the times in seconds and `[times, species]` amplitudes."""

    name: str
    content: bytes
    species: list[str]
    expected: list[tuple[np.ndarray, np.ndarray]]
    left_out: list[str]


def _axis(generator, count):
    """The heading, the cell of a row of units or `None`, the cells, and their seconds."""
    steps = np.r_[0, np.cumsum(generator.integers(1, 5, count - 1))]
    kind = generator.choice(["number", "number", "units row", "hh:mm", "mm:ss.0", "utc"])
    if kind == "hh:mm":
        cells = [f"{(23 + (50 + m) // 60) % 24:02}:{(50 + m) % 60:02}" for m in steps]
        return "time (hh:mm)", None, cells, 60.0 * steps
    if kind == "mm:ss.0":
        seconds = 7.5 * steps
        return "Time", None, [f"{s // 60:02.0f}:{s % 60:04.1f}" for s in seconds], seconds
    if kind == "utc":
        zones = [dt.timezone(dt.timedelta(hours=1 + int(m >= 12))) for m in steps]
        moments = [START + dt.timedelta(minutes=int(m)) for m in steps]
        cells = [
            each.astimezone(zone).isoformat() for each, zone in zip(moments, zones, strict=True)
        ]
        return "timestamp", None, cells, 60.0 * steps
    scale = generator.choice(list(UNITS))
    unit, cells = generator.choice(UNITS[scale]), (steps / 2).tolist()
    if kind == "units row":
        return "time", unit, cells, scale * steps / 2
    return generator.choice(HEADINGS).format(unit), None, cells, scale * steps / 2


def random_table(seed):
    generator = np.random.default_rng(seed)

    def sometimes(chance=0.3):
        return generator.random() < chance

    count = int(generator.integers(6, 30))
    species = generator.choice(SPECIES, generator.integers(1, 5), replace=False).tolist()
    heading, unit, times, seconds = _axis(generator, count)
    subjects = [[None], [1, 2], ["rat A", "rat B", "rat C"]][generator.integers(3)]
    is_long, has_gaps, gap = (
        len(species) > 1 and sometimes(0.4),
        sometimes(0.5),
        generator.choice(GAPS),
    )
    expected, rows = [], []
    for subject in subjects:
        values = 900 * np.exp(
            -np.outer(np.linspace(0, 1, count), generator.uniform(0.5, 2, len(species)))
        )
        values = (values + generator.normal(0, 5, values.shape)).round(2)
        values[:-2][has_gaps & (generator.random((count - 2, len(species))) < 0.15)] = np.nan
        expected.append((seconds, values))
        for time, row in zip(times, values.tolist(), strict=True):
            cells = [gap if np.isnan(value) else value for value in row]
            own = [[*pair] for pair in zip(species, cells, strict=True)] if is_long else [cells]
            rows += [[subject, time, *each] for each in own]
    header = ["subject", heading, *(["metabolite", "area"] if is_long else species)]
    if is_long and sometimes():
        rows.sort(key=lambda row: species.index(row[2]))
    extras = {
        "expno": lambda row: 10 + row,
        "Scan no.": lambda row: 1 + row,
        "Messung": lambda row: 101 + row,
        "Temperature (K)": lambda _: round(298 + generator.normal(0, 0.1), 2),
        "comment": lambda row: "shim" if row == 2 else "",
        f"{header[-1]} SD": lambda _: round(generator.uniform(1, 5), 2),
    }
    left_out = [name for name in extras if sometimes(0.15)]
    for name in left_out:
        place = 0 if name in ("expno", "Scan no.") else len(header)
        header.insert(place, name)
        for number, row in enumerate(rows):
            row.insert(place, extras[name](number))
    if unit:
        rows.insert(
            0, [unit if label == heading else "mM" * (label in species) for label in header]
        )
    rows.insert(0, header)
    if subjects == [None]:
        place = header.index("subject")
        rows = [row[:place] + row[place + 1 :] for row in rows]
    if sometimes():
        rows[:0] = [["Kinetics of the third of May"], []]
    name, content = _workbook(rows) if sometimes(0.2) else _text(rows, generator)
    return Written(name, content, species, expected, left_out)


def _workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None, *row])
    book.save(stream := io.BytesIO())
    return "table.xlsx", stream.getvalue()


def _text(rows, generator):
    delimiter, mark = [",.", ";,", "\t.", "\t,", ";."][generator.integers(5)]
    writer = csv.writer(stream := io.StringIO(), delimiter=delimiter)
    for row in rows:
        writer.writerow([str(c).replace(".", mark) if isinstance(c, float) else c for c in row])
    return "table.csv", stream.getvalue().encode(generator.choice(["utf-8", "utf-8-sig", "utf-16"]))
