"""Varian and Agilent VnmrJ experiments: `fid` beside `procpar`, single or arrayed."""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import files, limits
from nmrdash.io.coils import combine_coils
from nmrdash.io.nuclei import b_values
from nmrdash.io.parameters import Parameters, timestamp
from nmrdash.io.recording import Recording, acquired_rows, loop_note, nucleus_name
from nmrdash.io.sequences import NOT_A_SERIES
from nmrdash.io.text import read_text

_FILE_HEADER = struct.Struct(">6i2hi")
_BLOCK_HEADER_BYTES = 28
_IS_FLOAT = 0x8
# A name and ten attributes, then a line with the number of values and the values.
_PARAMETER = re.compile(r"(?m)^(\w+) +(\S+)(?: +\S+){9} *\n\d+ (.*)")
# By the first attribute: delays are in seconds, and pulses, contact times among them, in µs.
_SECONDS = {"3": 1.0, "6": 1e-6}
_COUNTS = ("ncyc", "ncycles", "nloops", "necho", "nechoes")
_CONDITIONS = ("temp", "gzlvl1", "satfrq")
_DELAYS = ("d2", "d3", "bigtau", "bt", "tau", "mix", "te", "ti", "d1", "tr")
_NO_AXIS = ("pad", "pw", "pw90", "at")


def recognises(path: Path, head: bytes) -> bool:
    if not path.is_dir() and path.name.lower() not in ("fid", "procpar"):
        return False
    folder = path if path.is_dir() else path.parent
    return bool(files.companion(folder, "procpar") and files.companion(folder, "fid"))


def read(path: Path) -> Recording:
    folder = path if path.is_dir() else path.parent
    name = files.display_name(folder)
    procpar, fid = files.companion(folder, "procpar"), files.companion(folder, "fid")
    assert procpar is not None and fid is not None
    records = _PARAMETER.findall(read_text(procpar))
    pairs = [(key, value) for key, _, value in records]
    units = dict.fromkeys(_DELAYS, 1.0) | {
        key: _SECONDS[kind] for key, kind, _ in records if kind in _SECONDS and key not in _NO_AXIS
    }
    # Names here are case-sensitive, and those that matter are in lower case.
    pairs.sort(key=lambda pair: not pair[0].islower() or "_" in pair[0])
    parameters = Parameters(f"{name}/procpar", pairs)
    width, frequency = parameters.positive("sw"), parameters.positive("sfrq")
    notes: list[str] = []
    samples, scans, rows = _fids(fid, name, int(parameters.number("arraydim") or 1), notes)
    if (coils := parameters.text("rcvrs").count("y")) > 1:
        samples, rows = _combined(samples, rows, coils, name, notes)
    axis = _frame_axis(parameters, units, rows, notes) if rows[-1] else {}
    loops = axis.pop("loop_counts", None)
    centre = None
    if (left := parameters.number("rfl")) is not None:
        offset = width / 2 - left + (parameters.number("rfp") or 0.0)
        centre = offset / (parameters.number("reffrq") or frequency)
    dataset = Dataset(
        samples,
        sweep_width_hz=width,
        frequency_mhz=frequency,
        centre_ppm=centre,
        nucleus=nucleus_name(parameters.text("tn")),
        name=name,
        format="varian",
        **axis,
        notes=tuple(notes),
    )
    return Recording(
        dataset,
        started_s=timestamp(parameters.text("time_run")),
        gain=scans * 10 ** ((parameters.number("gain") or 0.0) / 20),
        sequence=parameters.text("seqfil"),
        delays_s={key: value * units[key] for key, value in parameters.values(units).items()},
        counts=parameters.values(_COUNTS),
        conditions=parameters.values(_CONDITIONS),
        loop_counts=loops,
    )


def _combined(
    samples: np.ndarray, rows: np.ndarray, coils: int, name: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The frames and their places, from blocks that run through the receivers first."""
    places = np.unique(rows // coils)
    limits.check_series(name, len(places) * coils, samples.shape[1])
    fids = np.zeros((coils, len(places), samples.shape[1]), complex)
    fids[rows % coils, np.searchsorted(places, rows // coils)] = samples
    notes.append(f"The {coils} receivers are combined, with the same weights in every frame.")
    return combine_coils(fids), places


def _fids(
    path: Path, name: str, planned: int, notes: list[str]
) -> tuple[np.ndarray, int, np.ndarray]:
    """The acquired FIDs, the scans that they are scaled to, and their places in the array."""
    damaged = InputError(f"{name}: fid is damaged or cut short. Copy the experiment again.")
    content = path.read_bytes()
    if len(content) < _FILE_HEADER.size:
        raise damaged
    blocks, traces, length, item, _, block_bytes, _, status, headers = _FILE_HEADER.unpack_from(
        content
    )
    skipped = (headers & 0xFF) * _BLOCK_HEADER_BYTES
    if item not in (2, 4) or min(blocks, traces, length, skipped) < 1 or length % 2:
        raise damaged
    limits.check_series(name, blocks * traces, length // 2)
    if block_bytes != skipped + traces * length * item:
        raise damaged
    whole = min(blocks, (len(content) - _FILE_HEADER.size) // block_bytes)
    if whole == 0:
        raise damaged
    layout: Any = {
        "names": ["scale", "scans", "values"],
        "formats": [">i2", ">i4", (">f4" if status & _IS_FLOAT else f">i{item}", (traces, length))],
        "offsets": [0, 8, skipped],
    }
    stored: Any = np.frombuffer(content, np.dtype(layout), whole, _FILE_HEADER.size)
    values = stored["values"].reshape(-1, length)
    rows = acquired_rows(values, max(planned, blocks * traces), name, notes)
    scans = np.maximum(stored["scans"][rows // traces], 1)
    if np.ptp(scans):
        notes.append(
            f"The frames have {scans.min()} to {scans.max()} scans. All are scaled to "
            f"{scans[0]}, so their noise differs."
        )
    samples = values[rows].astype(float).view(complex)
    samples *= (2.0 ** stored["scale"][rows // traces] * scans[0] / scans)[:, None]
    # These receivers count frequency the other way round.
    return np.conjugate(samples, out=samples), int(scans[0]), rows


def _frame_axis(
    parameters: Parameters, units: dict[str, float], rows: np.ndarray, notes: list[str]
) -> dict[str, Any]:
    """What varies from frame to frame, as arguments of `Dataset`, or else `loop_counts`."""
    arrayed = re.findall(r"\w+", parameters.text("array"))
    if (parameters.number("ni") or 0) > 1:
        if "2dj" in parameters.text("seqfil").lower() and not arrayed:
            return {"indirect_sweep_width_hz": parameters.positive("sw1")}
        notes.append(NOT_A_SERIES)
        return {}
    varied = {key: parameters.numbers(key) for key in arrayed}
    if any(values.size <= rows[-1] for values in varied.values()):
        notes.append(f"The array over {', '.join(arrayed)} gives no single time for each frame.")
        return {}
    varied = {key: values for key, values in varied.items() if np.ptp(values)}
    if "gzlvl1" in varied:
        return {"b_values_s_m2": _b_values(parameters, varied["gzlvl1"][rows], notes)}
    if (stored := parameters.numbers("bvalue")).size > rows[-1] and np.ptp(stored):
        notes.append("The b-values are those stored as bvalue, in s/mm².")
        return {"b_values_s_m2": stored[rows] * 1e6}
    if delay := next((key for key in units if key in varied), None):
        notes.append(f"The frame times are the arrayed delay {delay}.")
        return {"times_s": varied[delay][rows] * units[delay]}
    if counter := next((key for key in _COUNTS if key in varied), None):
        notes.append(loop_note(counter, varied[counter][rows]))
        return {"loop_counts": varied[counter][rows]}
    if others := sorted(set(varied) - {"nt", "pad", "pw"}):
        notes.append(f"The array is over {', '.join(others)}, which gives no frame times.")
        return {}
    return {"times_s": _clock_times(parameters, rows[-1] + 1, "pad" in arrayed, notes)[rows]}


def _b_values(parameters: Parameters, levels: np.ndarray, notes: list[str]) -> np.ndarray | None:
    gauss_per_step = parameters.number("gcal_", "DAC_to_G", "gcal")
    if not gauss_per_step:
        notes.append("gzlvl1 is arrayed, but no gradient calibration is stored: no b-values.")
        return None
    gradients_t_m = levels * gauss_per_step / 100
    gamma, cubed = parameters.number("dosygamma"), parameters.number("dosytimecubed")
    if gamma and cubed and cubed > 0:
        notes.append(
            "b-values follow from the stored dosygamma and dosytimecubed, with gradients up to "
            f"{np.abs(gradients_t_m).max() * 100:.4g} G/cm."
        )
        return (gamma * gradients_t_m) ** 2 * cubed
    sequence = parameters.text("seqfil").lower()
    return b_values(
        # After a transfer of polarization, the nucleus that was encoded is the decoupler's.
        nucleus_name(parameters.text("dn" if re.search("inept|dept", sequence) else "tn")),
        gradients_t_m,
        parameters.number("gt1") or 0.0,
        parameters.number("del") or 0.0,
        notes,
        gap_s=("bpp" in sequence) * (parameters.number("gstab") or 0.0),
        echoes=2 if sequence.endswith("_cc") else 1,
    )


def _clock_times(parameters: Parameters, count: int, waits: bool, notes: list[str]) -> np.ndarray:
    """`[count]` starts of frames that follow one another. Only an arrayed `pad` precedes each."""

    def each(key: str) -> np.ndarray:
        values = parameters.numbers(key)
        return np.resize(values if values.size else 0.0, count)

    in_vivo = parameters.number("tr")
    scan = each("tr") if in_vivo else each("d1") + each("d2") + each("at")
    durations = np.maximum(each("nt"), 1) * scan
    steps = durations[:-1] + waits * each("pad")[1:]
    formula = "nt × tr" if in_vivo else "nt × (d1 + d2 + at)"
    notes.append(f"The frame times follow from {formula}{' + pad' if waits else ''}.")
    return np.concatenate([[0.0], np.cumsum(steps)])
