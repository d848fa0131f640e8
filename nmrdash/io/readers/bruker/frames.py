"""What varies from row to row of a Bruker experiment: delays, gradients or t1 increments."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io.parameters import Parameters
from nmrdash.io.readers.bruker import diffusion
from nmrdash.io.readers.bruker.loops import loop_seconds
from nmrdash.io.recording import Recording, loop_note
from nmrdash.io.sequences import NOT_A_SERIES, is_correlation

# The text of `vdlist`, `difflist` and the like, or `None` if the experiment has no such list.
Lists = Callable[[str], str | None]

_SECONDS = {"s": 1.0, "m": 1e-3, "ms": 1e-3, "u": 1e-6, "us": 1e-6, "n": 1e-9}
_ENTRY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(s|ms?|us?|n)?")
_QUADRATURE_MODES = (3, 4, 5, 6)
_WIDEST_J_HZ = 200


def frame_axis(
    direct: Parameters, indirect: Parameters, lists: Lists, rows: np.ndarray, notes: list[str]
) -> dict[str, Any]:
    """Arguments of `Dataset`, and any `loop_counts`, for these `rows`."""
    program = direct.text("$PULPROG").lower()
    in_pairs = indirect.number("$FnMODE") in _QUADRATURE_MODES
    if direct.number("$FnTYPE") == 2:
        notes.append("The rows are sampled non-uniformly, so they have no axis.")
        return {}
    if "jres" in program and not in_pairs:
        return {"indirect_sweep_width_hz": _indirect_width(direct, indirect)}
    if is_correlation(program):
        notes.append(NOT_A_SERIES)
        return {}
    gauss = _entries(lists, "difflist", rows, notes)
    gradients = None if gauss is None else gauss / 100
    if (gradients is None or program.startswith("diff")) and (xml := lists("diff.xml")):
        weights = diffusion.from_xml(xml, direct, gradients, rows, notes)
        if weights is not None or gradients is not None:
            return {"b_values_s_m2": weights}
    if gradients is not None:
        return {"b_values_s_m2": diffusion.from_timing(direct, gradients, notes)}
    for name, unit in (("vdlist", 1.0), ("vplist", 1e-6)):
        delays = _entries(lists, name, rows, notes, unit)
        if delays is not None and (np.ptp(delays) or len(rows) == 1):
            notes.append(f"The frame times are the delays in {name}.")
            return {"times_s": delays}
        if delays is not None:
            notes.append(f"Every delay in {name} is {delays[0]:g} s, which gives no frame times.")
    delay_20 = direct.number("$D", index=20) or 0.0
    if (counts := _entries(lists, "vclist", rows, notes)) is not None and np.ptp(counts):
        return _loops(direct, lists, counts, notes)
    if in_pairs:
        notes.append(f"FnMODE says that the rows are quadrature pairs. {NOT_A_SERIES}")
        return {}
    if missing := _missing_list(program):
        notes.append(f"{program} takes its frames from {missing}, which is missing. Copy it too.")
        return {}
    if direct.number("$IN") and 0 < (indirect.number("$SW_h") or 0) <= _WIDEST_J_HZ:
        notes.append("The indirect dimension is so narrow that it is taken as J-resolved.")
        return {"indirect_sweep_width_hz": _indirect_width(direct, indirect)}
    acquisition = (direct.number("$TD") or 0) / 2 / (direct.number("$SW_h") or math.inf)
    nominal = (direct.number("$NS") or 1) * ((direct.number("$D", index=1) or 0.0) + acquisition)
    if program.startswith("zg2d") and delay_20 >= nominal:
        notes.append(f"The frames are D20 = {delay_20:g} s apart.")
        return {"times_s": rows * delay_20}
    notes.append(
        f"No list gives the frame times. NS × (D1 + AQ) is {nominal:.5g} s; if the pulse program "
        "has no other delays, supply that as the repetition time."
    )
    return {}


def with_settings(recording: Recording, direct: Parameters) -> Recording:
    """Add what is compared when numbered experiments are joined."""

    def array(name: str, unit: float = 1.0) -> dict[str, float]:
        return {f"{name}{i}": float(x) * unit for i, x in enumerate(direct.numbers(f"${name}"))}

    return replace(
        recording,
        sequence=direct.text("$PULPROG"),
        delays_s=array("D") | array("P", 1e-6),
        counts=array("L"),
        conditions=array("GPZ") | {"the temperature": direct.number("$TE") or 0.0},
    )


def _missing_list(program: str) -> str | None:
    """The list that one of Bruker's standard pulse programs is known to need."""
    for pattern, name in (
        ("t1ir|satrec", "vdlist"),
        ("cpmg", "vclist"),
        ("d?ste|led|diff", "difflist"),
    ):
        if re.match(pattern, program):
            return name
    return None


def _loops(
    direct: Parameters, lists: Lists, counts: np.ndarray, notes: list[str]
) -> dict[str, Any]:
    """The pulse program gives the length of a loop. Without it, only Bruker's own are known."""
    program, delay_20 = direct.text("$PULPROG").lower(), direct.number("$D", index=20)
    text = lists("pulseprogram") or lists("pulseprogram.precomp")
    loop_s = loop_seconds(text, direct) if text else None
    if loop_s is None and delay_20 and re.search("cpmg|project|^$", program):
        echoes = 2 if "project" in program else 1
        pulse = direct.number("$P", index=2) or 2 * (direct.number("$P", index=1) or 0.0)
        loop_s = echoes * (2 * delay_20 + pulse * 1e-6)
        notes.append(
            f"A loop is taken to be {echoes} × (D20, P2, D20). Check that against the pulse "
            "program."
        )
    notes.append(loop_note("vclist", counts, loop_s))
    return {"loop_counts": counts, "times_s": counts * loop_s if loop_s else None}


def _indirect_width(direct: Parameters, indirect: Parameters) -> float:
    """SW_h of the second dimension is often stale, whereas SW is kept up to date."""
    width = (indirect.number("$SW") or 0) * (indirect.number("$SFO1") or direct.positive("$SFO1"))
    return width or indirect.positive("$SW_h")


def _entries(
    lists: Lists, name: str, rows: np.ndarray, notes: list[str], unit: float = 1.0
) -> np.ndarray | None:
    """The entry of a list for each row. Suffixes give seconds; `unit` is that of a bare number."""
    if (text := lists(name)) is None:
        return None
    values = []
    for number, line in enumerate(text.split("\n"), 1):
        entry = re.sub("[µμ]", "u", re.split(r"[;#]", line)[0].strip().lower().replace(",", "."))
        if not entry:
            continue
        if not (match := _ENTRY.fullmatch(entry)):
            raise InputError(
                f"{name} is damaged: line {number}, {line.strip()[:40]!r}, is not a value such as "
                "0.5, 20m or 100u. Copy it from the spectrometer again."
            )
        values.append(float(match[1]) * _SECONDS.get(match[2], unit))
    if not values:
        raise InputError(f"{name} is empty. Copy it from the spectrometer again.")
    if len(values) <= rows[-1]:
        notes.append(
            f"{name} has only {len(values)} entries for {rows[-1] + 1} rows, so it is "
            "repeated, as the spectrometer does."
        )
    return np.array(values)[rows % len(values)]
