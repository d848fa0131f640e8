"""What varies from row to row of a Prospa experiment."""

from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.io import files
from nmrdash.io.nuclei import b_values
from nmrdash.io.parameters import Parameters
from nmrdash.io.recording import nucleus_name
from nmrdash.io.sequences import NOT_A_SERIES, is_correlation
from nmrdash.io.text import read_text


def protocol(parameters: Parameters) -> str:
    return parameters.text("Protocol", "experiment")


def nucleus(parameters: Parameters) -> str | None:
    return nucleus_name(parameters.text("rxChannel", "nucleus"))


def frame_axis(
    folder: Path, parameters: Parameters, planned: int, rows: np.ndarray, notes: list[str]
) -> dict[str, Any]:
    """Arguments of `Dataset` for these `rows` of the `planned` ones."""

    def listed(name: str) -> np.ndarray | None:
        path = files.companion(folder, name)
        values = Parameters(name, [(name, read_text(path) if path else "")]).numbers(name)
        return values[rows] if len(values) > rows.max() else None

    sequence = protocol(parameters).lower().replace("-", "")
    if "jres" in sequence and (width := parameters.number("bandwidth2")):
        return {"indirect_sweep_width_hz": width * (1e3 if width < 1 else 1)}
    if is_correlation(sequence):
        notes.append(NOT_A_SERIES)
        return {}
    if (gradients := listed("gradients.par")) is not None:
        length, separation = ((parameters.number(key) or 0) / 1e3 for key in ("lDelta", "bDelta"))
        weights = b_values(nucleus(parameters), gradients, length, separation, notes)
        return {"b_values_s_m2": weights}
    shortest, longest = parameters.number("minDelay"), parameters.number("maxDelay")
    if shortest is not None and longest and longest > 0:
        spacing = parameters.text("delaySpacing", "logspace").lower()
        is_log = spacing in ("log", "yes") and shortest > 0
        notes.append(
            f"The frame times run from minDelay to maxDelay in {'log' if is_log else 'even'} steps."
        )
        steps = np.geomspace if is_log else np.linspace
        return {"times_s": steps(shortest, longest, planned)[rows] / 1e3}
    if (delays := listed("delayTimes.txt")) is not None:
        notes.append("The frame times are those in delayTimes.txt, taken as seconds.")
        return {"times_s": delays}
    echo_us, echoes = parameters.number("tEcho"), parameters.number("echoesPerStep")
    if echo_us and echoes:
        notes.append("The frame times are multiples of tEcho × echoesPerStep, from one step on.")
        return {"times_s": (rows + 1) * echo_us * echoes / 1e6}
    notes.append("acqu.par does not say what varies from row to row.")
    return {}
