"""JCAMP-DX: FIDs and spectra, single, as pages of NTUPLES, or as linked blocks."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import asdf, limits, series
from nmrdash.io.digital_filter import bruker_delay, delay_note, remove_delay
from nmrdash.io.parameters import Parameters, labelled_records, timestamp
from nmrdash.io.quantities import SECONDS, meaning
from nmrdash.io.recording import Recording, nucleus_name
from nmrdash.io.text import decode, read_text
from nmrdash.io.variables import interpret

Records = list[tuple[str, str]]
_TABLES = ("XYDATA", "XYPOINTS", "DATATABLE")


@dataclass(frozen=True)
class _Block:
    """`[frames, points]` values, their first and last abscissa, and what varies by frame."""

    values: np.ndarray
    ends: tuple[float, float]
    unit: str
    pages: np.ndarray | None = None
    page_unit: str = ""


def recognises(path: Path, head: bytes) -> bool:
    text = decode(head).upper()
    return text.lstrip().startswith(("##", "$$")) and bool(
        re.search(r"##\s*DATA ?TYPE\s*=\s*(ND ?)?(NMR|LINK)", text)
    )


def read(path: Path) -> Recording:
    blocks: list[Records] = [[]]
    for record in labelled_records(read_text(path)):
        if record[0] == "TITLE":
            blocks.append([])
        blocks[-1].append(record)
    recordings: list[Recording] = []
    for records in blocks:
        parameters = Parameters(path.name, records)
        kind = re.sub(r"\W", "", parameters.text("DATA TYPE").upper())
        if re.search("NMR(FID|SPECTRUM)", kind) and any(key in _TABLES for key, _ in records):
            is_table = any(key == "DATATABLE" for key, _ in records)
            block = _ntuples(records, parameters) if is_table else _simple(parameters)
            convert = _fid if "NMRFID" in kind else _spectrum
            started = parameters.number("$DATE") or timestamp(parameters.text("LONG DATE"))
            recordings.append(replace(convert(block, parameters), started_s=started))
            limits.check_shape(path.name, [sum(each.dataset.samples.size for each in recordings)])
    if not recordings:
        raise InputError(
            f"{path.name} holds no NMR FID or spectrum. Export it again with its data."
        )
    fids = [recording for recording in recordings if recording.dataset.domain == "fid"]
    return series.stack(fids or recordings, path.name)


def _simple(parameters: Parameters) -> _Block:
    name, count = parameters.source, int(parameters.positive("NPOINTS"))
    limits.check_series(name, 1, count)
    form, _, table = parameters.text("XYDATA", "XYPOINTS").partition("\n")
    if "++" in form:
        values = asdf.ordinates(table, count, name)
    else:
        values = asdf.numbers(table).reshape(count, 2)[:, 1]
    ends = (parameters.number("FIRSTX") or 0.0, parameters.number("LASTX") or 0.0)
    values = values * (parameters.number("YFACTOR") or 1.0)
    return _Block(values[None], ends, parameters.text("XUNITS").upper())


def _ntuples(records: Records, parameters: Parameters) -> _Block:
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
    return _Block(
        values + 1j * np.array(imaginary) if imaginary else values,
        (float(attribute("FIRST", abscissa)), float(attribute("LAST", abscissa))),
        attribute("UNITS", abscissa).upper(),
        np.array([asdf.numbers(page[2])[0] for page in pages]) if len(values) > 1 else None,
        attribute("UNITS", varied),
    )


def _frame_axis(block: _Block, parameters: Parameters) -> dict:
    scale = SECONDS.get(meaning(block.page_unit)[1])
    if block.pages is None or scale is None:
        return {}
    sequence = parameters.text(".PULSE SEQUENCE", "$PULPROG").lower()
    if "jres" in sequence.replace("-", ""):
        return {"indirect_sweep_width_hz": 1 / (scale * np.mean(np.diff(block.pages)))}
    return {"times_s": block.pages * scale}


def _fid(block: _Block, parameters: Parameters) -> Recording:
    name, points = parameters.source, block.values.shape[1]
    frequency = parameters.number(".OBSERVE FREQUENCY", "$SFO1")
    duration = (block.ends[1] - block.ends[0]) * SECONDS.get(meaning(block.unit)[1], 1.0)
    width = (points - 1) / duration
    # The axis is often rounded, so a stated width that agrees with it is the better figure.
    stated = parameters.number("$SW_h") or (parameters.number("$SW") or 0) * (frequency or 0)
    width = stated if abs(stated / width - 1) < 0.01 else width
    maker = parameters.text("ORIGIN") + parameters.text("SPECTROMETER/DATA SYSTEM")
    mirrored = parameters.text("$REVERSE").lower() == "yes" or "magritek" in maker.lower()
    delay = bruker_delay(parameters)
    samples = remove_delay(block.values.conj() if mirrored else block.values, delay, name)
    dataset = Dataset(
        samples,
        sweep_width_hz=width,
        frequency_mhz=frequency,
        centre_ppm=_fid_centre(parameters, width, frequency, points) if frequency else None,
        nucleus=nucleus_name(parameters.text(".OBSERVE NUCLEUS", "$NUC1")),
        name=name,
        format="jcamp-dx",
        notes=tuple(delay_note(delay, samples)),
        **_frame_axis(block, parameters),
    )
    return Recording(dataset, filter_points=math.ceil(delay))


def _shift_reference(parameters: Parameters) -> tuple[float, float] | None:
    """A point of the spectrum, counted from 0 at its high end, and its shift in ppm."""
    cells = parameters.text(".SHIFT REFERENCE").strip("()").split(",")
    try:
        point, shift = float(cells[-2]), float(cells[-1])
    except (IndexError, ValueError):
        return None
    # With no compound and no shift, the record is a placeholder.
    return (max(point - 1, 0), shift) if shift or "".join(cells[1:-2]).strip() else None


def _fid_centre(
    parameters: Parameters, width: float, frequency: float, points: int
) -> float | None:
    zero = parameters.number("$SF")
    if zero and 0 < abs(frequency / zero - 1) < 2e-3:
        return (frequency / zero - 1) * 1e6
    if (edge := parameters.number("$REFERENCE_POINT")) is not None:
        return (width / 2 - edge) / frequency
    if reference := _shift_reference(parameters):
        return reference[1] + (reference[0] / points - 0.5) * width / frequency
    return None


def _spectrum(block: _Block, parameters: Parameters) -> Recording:
    frequency = parameters.number(".OBSERVE FREQUENCY", "$SFO1")
    axis, label = np.linspace(*block.ends, block.values.shape[1]), "hz"
    if block.unit == "PPM":
        label = "ppm"
    elif frequency:
        axis, label = axis / frequency, "ppm"
        offset = parameters.number("$OFFSET")
        reference = _shift_reference(parameters) or (None if offset is None else (0, offset))
        if reference and reference[0] < len(axis):
            axis += reference[1] - np.interp(reference[0], np.arange(len(axis)), axis)
    recording = interpret({"spectra": block.values, label: axis}, parameters.source, "jcamp-dx")
    dataset = recording.dataset.replace(
        frequency_mhz=frequency,
        nucleus=nucleus_name(parameters.text(".OBSERVE NUCLEUS", "$NUC1")),
        **_frame_axis(block, parameters),
    )
    return replace(recording, dataset=dataset)
