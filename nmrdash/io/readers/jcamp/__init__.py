"""JCAMP-DX: FIDs and spectra, single, as pages of NTUPLES, or as linked blocks."""

import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import limits, series
from nmrdash.io.digital_filter import bruker_delay, delay_note, remove_delay
from nmrdash.io.parameters import Parameters, labelled_records, timestamp
from nmrdash.io.quantities import SECONDS, meaning
from nmrdash.io.readers.bruker.frames import frame_axis
from nmrdash.io.readers.jcamp.blocks import Block, Records, ntuples, simple
from nmrdash.io.recording import Recording, nucleus_name
from nmrdash.io.text import decode, read_text
from nmrdash.io.variables import interpret, on_ppm_axis

_TABLES = ("XYDATA", "XYPOINTS", "DATATABLE")


def recognises(path: Path, head: bytes) -> bool:
    text = decode(head).upper()
    return text.lstrip().startswith(("##", "$$")) and bool(
        re.search(r"##\s*DATA ?TYPE\s*=\s*(ND ?)?(NMR|LINK)", text)
    )


def read(path: Path) -> Recording:
    blocks: list[Records] = [[]]
    text = read_text(path)
    for record in labelled_records(text):
        if record[0] == "TITLE":
            blocks.append([])
        blocks[-1].append(record)
    recordings: list[Recording] = []
    for records in blocks:
        parameters = Parameters(path.name, records)
        kind = re.sub(r"\W", "", parameters.text("DATA TYPE").upper())
        if re.search("NMR(FID|SPECTRUM)", kind) and any(key in _TABLES for key, _ in records):
            is_table = any(key == "DATATABLE" for key, _ in records)
            block = ntuples(records, parameters) if is_table else simple(parameters)
            convert = _fid if "NMRFID" in kind else _spectrum
            started = parameters.number("$DATE") or timestamp(parameters.text("LONG DATE"))
            notes: list[str] = []
            fields = _frame_axis(block, parameters, text, notes)
            recording = convert(block, parameters, notes, fields)
            recordings.append(replace(recording, started_s=started))
            limits.check_shape(path.name, [sum(each.dataset.samples.size for each in recordings)])
    if not recordings:
        raise InputError(
            f"{path.name} holds no NMR FID or spectrum. Export it again with its data."
        )
    fids = [recording for recording in recordings if recording.dataset.domain == "fid"]
    return series.stack(fids or recordings, path.name)


def _frame_axis(block: Block, parameters: Parameters, text: str, notes: list[str]) -> dict:
    """What varies from page to page, as arguments of `Dataset`."""
    if block.pages is None:
        return {}
    scale = SECONDS.get(meaning(block.page_unit)[1])
    step = (scale or 0) * np.mean(np.diff(block.pages))
    if parameters.text("$PULPROG"):
        # TopSpin numbers the pages by a nominal increment, whatever the experiment varies.
        indirect = Parameters(parameters.source, [("$SW_h", str(1 / step))] if step else [])
        rows = np.arange(len(block.values))
        return frame_axis(parameters, indirect, partial(_embedded_file, text), rows, notes)
    if not (scale and step):
        return {}
    if "jres" in parameters.text(".PULSE SEQUENCE").lower().replace("-", ""):
        return {"indirect_sweep_width_hz": 1 / step}
    return {"times_s": block.pages * scale}


def _embedded_file(text: str, name: str) -> str | None:
    """TopSpin copies the experiment's other files into comments."""
    found = re.search(rf"(?m)^##\$BRUKER FILE EXP= *{name} *\n((?:\$\$.*\n)+)", text)
    return found[1].replace("$$", "") if found else None


def _fid(block: Block, parameters: Parameters, notes: list[str], fields: dict) -> Recording:
    name, points = parameters.source, block.values.shape[1]
    # Some makers give the frequency of 0 ppm as the observed one, and the carrier as SFO1.
    frequency = parameters.number("$SFO1") or parameters.number(".OBSERVE FREQUENCY")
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
        notes=(*delay_note(delay, samples), *notes),
        **fields,
    )
    return Recording(dataset, dropped_points=math.ceil(delay))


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
    zero = parameters.number("$BF1")
    return (frequency / zero - 1) * 1e6 if zero and 0 < abs(frequency / zero - 1) < 2e-3 else None


def _spectrum(block: Block, parameters: Parameters, notes: list[str], fields: dict) -> Recording:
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
    fields |= {
        "name": parameters.source,
        "format": "jcamp-dx",
        "frequency_mhz": frequency,
        "nucleus": nucleus_name(parameters.text(".OBSERVE NUCLEUS", "$NUC1")),
    }
    if label == "ppm":
        return on_ppm_axis(block.values, axis, notes=notes, **fields)
    recording = interpret({"spectra": block.values, label: axis}, parameters.source, "jcamp-dx")
    return replace(recording, dataset=recording.dataset.replace(**fields))
