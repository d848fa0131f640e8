"""LCModel `.RAW` and `.H2O` files: Fortran namelists, then real and imaginary parts in turn."""

import re
from pathlib import Path

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import limits
from nmrdash.io.parameters import Parameters
from nmrdash.io.recording import Recording
from nmrdash.io.text import decode, read_text

_NAMELIST = re.compile(r"(?ims)^[ \t]*[$&](?:SEQPAR|NMID)\b(.*?)(?:[$&]END|^[ \t]*/[ \t]*$)")
_SETTING = re.compile(r"(\w+)\s*=\s*('[^']*'|[^\s,]+)")
# Fixed-width fields may touch, with only a minus sign between two numbers.
_TOUCHING = re.compile(r"(?<=\d)-")
_WATER_PPM = 4.65


def recognises(path: Path, head: bytes) -> bool:
    return re.search(r"(?im)^\s*[$&]NMID\b", decode(head)) is not None


def read(path: Path) -> Recording:
    text, name = read_text(path), path.name
    namelists = list(_NAMELIST.finditer(text))
    parameters = Parameters(name, _SETTING.findall(" ".join(match[1] for match in namelists)))

    def is_set(key: str) -> bool:
        return parameters.text(key).strip(".").upper().startswith("T")

    if is_set("SEQACQ"):
        raise InputError(f"{name} was sampled sequentially (SEQACQ). Export simultaneous samples.")
    body = text[namelists[-1].end() :].upper().replace("D", "E")
    body = body.replace(",", " " if "." in body else ".")
    words = _TOUCHING.sub(" -", body).split()
    points = int(parameters.number("NUNFIL") or len(words) // 2)
    if not words or not points or len(words) % (2 * points):
        raise InputError(f"{name} is cut short: its values do not make whole FIDs. Copy it again.")
    limits.check_series(name, len(words) // (2 * points), points)
    samples = np.array(words, float).view(complex).reshape(-1, points)
    dwell_s = parameters.number("DELTAT", "DWELLTIME", "BADELT")
    centre = parameters.number("PPMCEN")
    assumed = f"The file gives no reference, so LCModel's centre of {_WATER_PPM} ppm is assumed."
    dataset = Dataset(
        # LCModel counts frequency the other way round, and marks the data that do not.
        samples if is_set("BRUKER") else samples.conj(),
        sweep_width_hz=1 / dwell_s if dwell_s else None,
        frequency_mhz=parameters.number("HZPPPM", "HZPPM"),
        centre_ppm=_WATER_PPM if centre is None else centre,
        name=name,
        format="lcmodel-raw",
        notes=(assumed,) if centre is None else (),
    )
    echo_ms = parameters.number("ECHOT")
    return Recording(dataset, echo_time_s=None if echo_ms is None else echo_ms / 1e3)
