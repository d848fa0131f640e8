"""The values in one block of a JCAMP-DX file: a simple table, or the pages of NTUPLES."""

import re
from dataclasses import dataclass

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io import limits
from nmrdash.io.parameters import Parameters
from nmrdash.io.readers.jcamp import asdf

Records = list[tuple[str, str]]


@dataclass(frozen=True)
class Block:
    """`[frames, points]` values, their first and last abscissa, and what varies by frame."""

    values: np.ndarray
    ends: tuple[float, float]
    unit: str
    pages: np.ndarray | None = None
    page_unit: str = ""


def simple(parameters: Parameters) -> Block:
    name, count = parameters.source, int(parameters.positive("NPOINTS"))
    limits.check_series(name, 1, count)
    form, _, table = parameters.text("XYDATA", "XYPOINTS").partition("\n")
    if "++" in form:
        values = asdf.ordinates(table, count, name)
    else:
        values = asdf.numbers(table).reshape(count, 2)[:, 1]
    ends = (parameters.number("FIRSTX") or 0.0, parameters.number("LASTX") or 0.0)
    values = values * (parameters.number("YFACTOR") or 1.0)
    return Block(values[None], ends, parameters.text("XUNITS").upper())


def ntuples(records: Records, parameters: Parameters) -> Block:
    name = parameters.source
    symbols = [symbol.strip().upper() for symbol in parameters.text("SYMBOL").split(",")]

    def attribute(label: str, symbol: str, source: Parameters = parameters) -> str:
        cells = dict(zip(symbols, source.text(label).split(","), strict=False))
        return cells.get(symbol, "").strip()

    parts: dict[str, list[np.ndarray]] = {}
    pages, page, abscissa, factors = [], "", "", parameters
    for label, value in records:
        if label == "PAGE":
            page = value
        elif label == "FACTOR":
            factors = Parameters(name, [(label, value)])
        elif label == "DATATABLE":
            form, _, table = value.partition("\n")
            match = re.match(r"\(\s*(\w+)\s*\+\+\s*\(\s*(\w+)", form.upper())
            if not match:
                raise InputError(f"{name} holds a table of peaks. Export the FID or spectrum.")
            abscissa, ordinate = match.groups()
            count = int(attribute("VAR_DIM", abscissa))
            rows = parts.setdefault(ordinate, [])
            limits.check_series(name, len(rows) + 1, count)
            factor = float(attribute("FACTOR", ordinate, factors) or 1)
            rows.append(asdf.ordinates(table, count, name) * factor)
            if ordinate != "I":
                pages.append(page.upper().partition("="))
    imaginary = parts.pop("I", None)
    values = np.array(next(iter(parts.values())))
    varied = pages[0][0].strip()
    planned = 0 if varied == "N" else int(attribute("VAR_DIM", varied) or 0)
    ended = any(label.startswith("END") for label, _ in records)
    if (len(values) < planned and not ended) or len(imaginary or ()) != len(values) * (
        "I" in symbols
    ):
        raise InputError(f"{name} lacks some of its pages, so it is cut short. Copy it again.")
    return Block(
        values + 1j * np.array(imaginary) if imaginary else values,
        (float(attribute("FIRST", abscissa)), float(attribute("LAST", abscissa))),
        attribute("UNITS", abscissa).upper(),
        np.array([asdf.numbers(page[2])[0] for page in pages]) if len(values) > 1 else None,
        attribute("UNITS", varied),
    )
