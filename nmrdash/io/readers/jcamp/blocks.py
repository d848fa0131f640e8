"""The values in one block of a JCAMP-DX file: a simple table, or the pages of NTUPLES."""

import re
from dataclasses import dataclass, replace

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io import limits
from nmrdash.io.parameters import Parameters
from nmrdash.io.readers.jcamp import asdf

Records = list[tuple[str, str]]
_FEWEST_SAMPLES = 32


class NotSampledError(InputError):
    """A block lists peaks, and not evenly spaced samples."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name} holds a table of peaks, and peak tables are not read. Export the FID or the "
            "whole spectrum."
        )


@dataclass(frozen=True)
class Block:
    """`[frames, points]` values, their first and last abscissa, and what varies by frame."""

    values: np.ndarray
    ends: tuple[float, float]
    unit: str
    pages: np.ndarray | None = None
    page_unit: str = ""
    notes: tuple[str, ...] = ()


def simple(records: Records, parameters: Parameters) -> Block:
    name, count = parameters.source, int(parameters.positive("NPOINTS"))
    limits.check_series(name, 1, count)
    form, _, table = parameters.text("XYDATA", "XYPOINTS", "PEAK TABLE").partition("\n")
    ends = (parameters.number("FIRSTX") or 0.0, parameters.number("LASTX") or 0.0)
    if "++" in form:
        values = asdf.ordinates(table, count, name, _is_whole(records))
    else:
        pairs = asdf.numbers(table)
        if not re.fullmatch(r"\(XY\.\.XY\)", form.strip().upper()) or pairs.size % 2:
            raise NotSampledError(name)
        places, values = pairs[::2] * (parameters.number("XFACTOR") or 1.0), pairs[1::2]
        asdf.check_count(len(values), count, name, _is_whole(records))
        even = np.linspace(places[0], places[-1], len(places))
        if len(places) < _FEWEST_SAMPLES or np.abs(places - even).max() > np.ptp(even) / len(even):
            raise NotSampledError(name)
        ends, count = (places[0], places[-1]), len(values)
    values = values * (parameters.number("YFACTOR") or 1.0)
    block = Block(values[None], ends, parameters.text("XUNITS").upper())
    return _recounted(block, count, parameters.number("DELTAX"))


def _is_whole(records: Records) -> bool:
    return any(label.startswith("END") for label, _ in records)


def _recounted(block: Block, declared: int, step: float | None = None) -> Block:
    """If the declared count is off by one, a stated step says whether the last abscissa is too."""
    (first, last), count = block.ends, block.values.shape[1]
    if count == declared:
        return block
    if step and abs(abs((last - first) / step) - (declared - 1)) < 0.25:
        last = first + (last - first) * (count - 1) / max(declared - 1, 1)
    note = f"The file declares {declared} points and holds {count}, which are read."
    return replace(block, ends=(first, last), notes=(note,))


def ntuples(records: Records, parameters: Parameters) -> Block:
    name = parameters.source
    symbols = [symbol.strip().upper() for symbol in parameters.text("SYMBOL").split(",")]

    def attribute(label: str, symbol: str, source: Parameters = parameters) -> str:
        cells = dict(zip(symbols, source.text(label).split(","), strict=False))
        return cells.get(symbol, "").strip()

    def number(
        label: str, symbol: str, default: float | None = None, source: Parameters = parameters
    ) -> float:
        text = attribute(label, symbol, source)
        value = Parameters(name, [(label, text)]).number(label) if text else default
        if value is None:
            raise InputError(f"{name} gives no valid {label} for {symbol[:20]}. Export it again.")
        return value

    parts: dict[str, list[np.ndarray]] = {}
    pages, page, abscissa, factors = [], "", "", parameters
    ended, count, samples = _is_whole(records), 0, 0
    for label, value in records:
        if label == "PAGE":
            page = value
        elif label == "FACTOR":
            factors = Parameters(name, [(label, value)])
        elif label == "DATATABLE":
            form, _, table = value.partition("\n")
            match = re.match(r"\(\s*(\w+)\s*\+\+\s*\(\s*(\w+)", form.upper())
            if not match:
                raise NotSampledError(name)
            abscissa, ordinate = match.groups()
            count = int(number("VAR_DIM", abscissa))
            rows = parts.setdefault(ordinate, [])
            limits.check_series(name, len(rows) + 1, count)
            limits.check_shape(name, [(samples := samples + count) // 2])
            factor = number("FACTOR", ordinate, 1.0, factors)
            rows.append(asdf.ordinates(table, count, name, ended) * factor)
            if ordinate != "I":
                pages.append(page.upper().partition("="))
    if len({len(row) for rows in parts.values() for row in rows}) > 1:
        raise InputError(f"{name} has pages of unequal length. Export it again.")
    imaginary = parts.pop("I", None)
    if len(parts) != 1:
        raise InputError(f"{name} has no pages of real values, or several kinds. Export it again.")
    places = [asdf.numbers(page[2]) for page in pages]
    if len(places) > 1 and not all(map(len, places)):
        raise InputError(f"{name} has a page with no number. Export it again.")
    values = np.array(next(iter(parts.values())))
    varied = pages[0][0].strip()
    planned = 0 if varied == "N" else number("VAR_DIM", varied, 0.0)
    if (len(values) < planned and not ended) or len(imaginary or ()) != len(values) * (
        "I" in symbols or bool(imaginary)
    ):
        raise InputError(f"{name} lacks some of its pages, so it is cut short. Copy it again.")
    block = Block(
        values + 1j * np.array(imaginary) if imaginary else values,
        (number("FIRST", abscissa), number("LAST", abscissa)),
        attribute("UNITS", abscissa).upper(),
        np.array([place[0] for place in places]) if len(values) > 1 else None,
        attribute("UNITS", varied),
    )
    return _recounted(block, count)
