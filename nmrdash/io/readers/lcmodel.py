"""LCModel `.RAW` and `.H2O` files: Fortran namelists, then real and imaginary parts in turn."""

import re
from pathlib import Path

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import limits
from nmrdash.io.parameters import Parameters
from nmrdash.io.recording import UNSTATED_SIGN, Recording
from nmrdash.io.text import decode, read_text
from nmrdash.models.metabolites import WATER_PPM

# A namelist ends at $END, or at a slash that ends a line outside quotes.
_NAMELIST = r"(?ims)^[ \t]*[$&](?P<kind>{})\b(?P<body>(?>'[^'\n]*'|.)*?)(?:[$&]END|[/$][ \t]*$)"
_SETTING = re.compile(r"(\w+)\s*=\s*('[^']*'|[^\s,]+)")
# Fixed-width fields may touch, with only a minus sign between two numbers.
_TOUCHING = re.compile(r"(?<=\d)-")


def recognises(path: Path, head: bytes) -> bool:
    return re.search(r"(?im)^\s*[$&]NMID\b", decode(head)) is not None


def read(path: Path) -> Recording:
    text, name = read_text(path), path.name
    found = namelists(text, "SEQPAR|NMID")
    if not found:
        raise InputError(f"{name} is cut short: its header does not end. Copy it again.")
    parameters = namelist_settings(name, found)

    def is_set(key: str) -> bool:
        return parameters.text(key).strip(".").upper().startswith("T")

    if is_set("SEQACQ"):
        raise InputError(f"{name} was sampled sequentially (SEQACQ). Export simultaneous samples.")
    ends = [*(match.start() for match in found[1:]), len(text)]
    blocks, first = [], 0
    for last, end in enumerate(ends):
        if (body := text[found[last].end() : end]).strip() or end == len(text):
            own = namelist_settings(name, found[first : last + 1])
            blocks.append((_fids(body, parameters.number("NUNFIL"), name), _scale(own)))
            first = last + 1
    if len({fids.shape[1] for fids, _ in blocks}) > 1:
        raise InputError(f"{name} is cut short: its FIDs differ in length. Copy it again.")
    samples = np.vstack([fids * scale for fids, scale in blocks])
    limits.check_series(name, *samples.shape)
    notes = [] if is_set("BRUKER") else [UNSTATED_SIGN]
    if any(scale != 1 for _, scale in blocks):
        notes.append("The data are multiplied by TRAMP / VOLUME, as in LCModel.")
    dwell_s = parameters.number("DELTAT", "DWELLTIME", "BADELT")
    centre = parameters.number("PPMCEN")
    assumed = f"The file gives no reference, so LCModel's centre of {WATER_PPM} ppm is assumed."
    dataset = Dataset(
        # LCModel counts frequency the other way round, and marks the data that do not.
        samples if is_set("BRUKER") else samples.conj(),
        sweep_width_hz=1 / dwell_s if dwell_s else None,
        frequency_mhz=parameters.number("HZPPPM", "HZPPM"),
        centre_ppm=WATER_PPM if centre is None else centre,
        name=name,
        format="lcmodel-raw",
        notes=(assumed, *notes) if centre is None else tuple(notes),
    )
    echo_ms = parameters.number("ECHOT")
    return Recording(
        dataset,
        echo_time_s=None if echo_ms is None else echo_ms / 1e3,
        sequence=parameters.text("SEQ"),
    )


def namelists(text: str, kinds: str) -> list[re.Match[str]]:
    """Those whose names match the pattern `kinds`, each with its `kind` and its `body`."""
    return list(re.finditer(_NAMELIST.format(kinds), text))


def namelist_settings(name: str, found: list[re.Match[str]]) -> Parameters:
    text = " ".join(match["body"] for match in found)
    return Parameters(name, _SETTING.findall(re.sub(r"(?i)(?<=[\d.])D(?=[-+]?\d)", "E", text)))


def _scale(parameters: Parameters) -> float:
    return (parameters.number("TRAMP") or 1.0) / (parameters.number("VOLUME") or 1.0)


def numbers(body: str) -> np.ndarray:
    """As Fortran writes them. Anything else raises `ValueError`."""
    body = body.upper().replace("D", "E").replace(",", " " if "." in body else ".")
    return np.array(_TOUCHING.sub(" -", body).split(), float)


def _fids(body: str, declared: float | None, name: str) -> np.ndarray:
    """`[frames, points]` from the numbers after a namelist."""
    words = numbers(body)
    points = int(declared or len(words) // 2)
    if not len(words) or not points or len(words) % (2 * points):
        raise InputError(f"{name} is cut short: its values do not make whole FIDs. Copy it again.")
    limits.check_series(name, len(words) // (2 * points), points)
    return words.view(complex).reshape(-1, points)
