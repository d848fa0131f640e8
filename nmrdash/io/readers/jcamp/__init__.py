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
from nmrdash.io.quantities import HERTZ, SECONDS, meaning
from nmrdash.io.readers.bruker.frames import frame_axis, with_settings
from nmrdash.io.readers.jcamp import shifts
from nmrdash.io.readers.jcamp.blocks import Block, NotSampledError, Records, ntuples, simple
from nmrdash.io.recording import UNSTATED_SIGN, Recording, nucleus_name
from nmrdash.io.sequences import NOT_A_SERIES, is_correlation
from nmrdash.io.text import decode, read_text
from nmrdash.io.variables import interpret, on_ppm_axis

_TABLES = ("XYDATA", "XYPOINTS", "DATATABLE", "PEAKTABLE")
# A 2D spectrum has many even steps of t1 from zero on, for a width of 200 Hz or more.
_LONGEST_INCREMENT_S, _FEWEST_INCREMENTS = 0.005, 64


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
    refusal = InputError(
        f"{path.name} holds no NMR FID or spectrum. Export it again with its data."
    )
    for records in blocks:
        try:
            recordings += _recordings(records, path.name, text)
        except NotSampledError as error:
            refusal = error
        limits.check_shape(path.name, [sum(each.dataset.samples.size for each in recordings)])
        limits.check_series(path.name, len(recordings), 1)
    if not recordings:
        raise refusal
    fids = [recording for recording in recordings if recording.dataset.domain == "fid"]
    return series.stack(fids or recordings, path.name)


def _recordings(records: Records, name: str, text: str) -> list[Recording]:
    """The FIDs or spectra of one block, if it has any."""
    parameters = Parameters(name, records)
    kind = re.sub(r"\W", "", parameters.text("DATA TYPE").upper())
    labels = {label for label, _ in records}
    if "NMRPEAK" in kind:
        raise NotSampledError(name)
    if not (re.search("NMR(FID|SPECTRUM)", kind) and labels & set(_TABLES)):
        return []
    block = ntuples(records, parameters) if "DATATABLE" in labels else simple(records, parameters)
    notes = list(block.notes)
    fields = _frame_axis(block, parameters, text, notes)
    loops = fields.pop("loop_counts", None)
    is_fid = "NMRFID" in kind
    if not is_fid and not any(value is not None for value in (loops, *fields.values())):
        _refuse_2d_spectrum(block, name)
    recording = (_fid if is_fid else _spectrum)(block, parameters, notes, fields)
    started = parameters.number("$DATE") or timestamp(parameters.text("LONG DATE"))
    sequence = parameters.text("$PULPROG", ".PULSE SEQUENCE")
    recording = with_settings(recording, parameters)
    return [replace(recording, started_s=started, sequence=sequence, loop_counts=loops)]


def _refuse_2d_spectrum(block: Block, name: str) -> None:
    if block.pages is not None and meaning(block.page_unit)[1] in ("ppm", *HERTZ):
        raise InputError(
            f"{name} is a 2D spectrum, transformed in both dimensions, and no series. Give a 1D "
            "spectrum, a relaxation or diffusion series, or the FIDs of a J-resolved experiment."
        )


def _frame_axis(block: Block, parameters: Parameters, text: str, notes: list[str]) -> dict:
    """What varies from page to page, as arguments of `Dataset`, and any `loop_counts`."""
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
        notes.append("The pages do not state a time, so the frames have none.")
        return {}
    sequence = parameters.text(".PULSE SEQUENCE").lower().replace("-", "")
    if re.search("jres|2dj", sequence):
        return {"indirect_sweep_width_hz": 1 / step}
    times = block.pages * scale
    scheme = parameters.text(".ACQUISITION SCHEME").lower()
    has_nuclei = len(list(filter(nucleus_name, parameters.text(".NUCLEUS").split(",")))) > 1
    is_incremented = times[0] <= step < _LONGEST_INCREMENT_S and np.allclose(
        np.diff(times), step, rtol=0.05, atol=0
    )
    is_relaxation = re.search("t1|t2|cpmg|recov|echo|kinetic", sequence)
    is_2d = (
        is_incremented and (has_nuclei or len(times) >= _FEWEST_INCREMENTS) and not is_relaxation
    )
    if is_2d or is_correlation(sequence) or re.search("states|tppi|antiecho", scheme):
        notes.append(NOT_A_SERIES)
        return {}
    return {"times_s": times}


def _embedded_file(text: str, name: str) -> str | None:
    """TopSpin copies the experiment's other files into comments."""
    found = re.search(rf"(?m)^##\$BRUKER FILE EXP= *{re.escape(name)} *\n((?:\$\$.*\n)+)", text)
    return found[1].replace("$$", "") if found else None


def _fid(block: Block, parameters: Parameters, notes: list[str], fields: dict) -> Recording:
    name, points = parameters.source, block.values.shape[1]
    # Some makers give the frequency of 0 ppm as the observed one, and the carrier as SFO1.
    frequency = parameters.number("$SFO1") or parameters.number(".OBSERVE FREQUENCY")
    duration = (block.ends[1] - block.ends[0]) * SECONDS.get(meaning(block.unit)[1], 1.0)
    if not (duration > 0 and points > 1):
        raise InputError(f"{name} gives no duration for its FID. Export it again.")
    width = (points - 1) / duration
    # The axis is often rounded, so a stated width that agrees with it is the better figure.
    stated = parameters.number("$SW_h") or (parameters.number("$SW") or 0) * (frequency or 0)
    width = stated if abs(stated / width - 1) < 0.01 else width
    maker = parameters.text("ORIGIN") + parameters.text("SPECTROMETER/DATA SYSTEM")
    mirrored = parameters.text("$REVERSE").lower() == "yes" or "magritek" in maker.lower()
    if not (mirrored or parameters.text("$REVERSE", "$PULPROG")):
        notes.append(UNSTATED_SIGN)
    values, delay = block.values, bruker_delay(parameters)
    if "SEQUENTIAL" in parameters.text(".ACQUISITION MODE").upper() and values.dtype.kind == "c":
        if parameters.text("$PULPROG"):
            raise InputError(
                f"{name} was acquired without simultaneous quadrature detection. Export its "
                "processed spectrum."
            )
        values = _simultaneous(values)
        notes.append("The two channels were sampled in turn, and are brought to the same times.")
    samples = remove_delay(values.conj() if mirrored else values, delay, name)
    dataset = Dataset(
        samples,
        sweep_width_hz=width,
        frequency_mhz=frequency,
        centre_ppm=shifts.fid_centre(parameters, width, frequency, points) if frequency else None,
        nucleus=nucleus_name(parameters.text(".OBSERVE NUCLEUS", "$NUC1")),
        name=name,
        format="jcamp-dx",
        notes=(*delay_note(delay, samples), *notes),
        **fields,
    )
    return Recording(dataset, dropped_points=math.ceil(delay))


def _simultaneous(fids: np.ndarray) -> np.ndarray:
    """Interpolate the imaginary part, which was sampled half a point after the real one."""
    points = fids.shape[1]
    delay = np.exp(-1j * np.pi * np.fft.rfftfreq(2 * points))
    return fids.real + 1j * np.fft.irfft(np.fft.rfft(fids.imag, 2 * points) * delay)[:, :points]


def _spectrum(block: Block, parameters: Parameters, notes: list[str], fields: dict) -> Recording:
    frequency = parameters.number(".OBSERVE FREQUENCY", "$SFO1")
    axis, label = np.linspace(*block.ends, block.values.shape[1]), "hz"
    if "PPM" in block.unit:
        label = "ppm"
    elif frequency:
        axis, label = shifts.referenced(axis / frequency, block.values[0], parameters, notes), "ppm"
    fields |= {
        "name": parameters.source,
        "format": "jcamp-dx",
        "frequency_mhz": frequency,
        "nucleus": nucleus_name(parameters.text(".OBSERVE NUCLEUS", "$NUC1")),
    }
    if label == "ppm":
        return on_ppm_axis(block.values, axis, notes=notes, **fields)
    recording = interpret({"spectra": block.values, label: axis}, parameters.source, "jcamp-dx")
    notes += recording.dataset.notes
    return replace(recording, dataset=recording.dataset.replace(notes=tuple(notes), **fields))
