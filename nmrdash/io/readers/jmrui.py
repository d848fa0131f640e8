"""jMRUI text files, with one signal or several."""

import re
from pathlib import Path

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import limits
from nmrdash.io.nuclei import nucleus_at
from nmrdash.io.parameters import Parameters
from nmrdash.io.recording import UNSTATED_SIGN, Recording, nucleus_name
from nmrdash.io.text import decode, read_text, split_table

_NUCLEI = {1.0: "1H", 2.0: "31P", 3.0: "13C", 4.0: "19F", 5.0: "23Na"}


def recognises(path: Path, head: bytes) -> bool:
    return "jmrui data textfile" in decode(head[:400]).lower()


def read(path: Path) -> Recording:
    text, name = read_text(path), path.name
    columns = re.search(r"(?im)^\s*sig\(real\).*", text)
    if columns is None:
        raise InputError(f"{name} has no columns sig(real) and sig(imag). Export the FID again.")
    heading = text[: columns.end()]
    parameters = Parameters(name, re.findall(r"(?m)^\s*([\w ]+):(.*)", heading))
    points = int(parameters.positive("PointsInDataset"))
    frames = int(parameters.number("DatasetsInFile") or 1)
    limits.check_series(name, frames, points)
    # Empty lines stand in for the others, so that messages give the right line.
    body = "\n" * heading.count("\n") + re.sub(r"(?im)^ *Signal .*", "", text[columns.end() :])
    values = split_table(body, name).numbers()
    if len(values) != frames * points or values.shape[1] < 2:
        raise InputError(
            f"{name} declares {frames} × {points} points but holds {len(values)}, so it is "
            "damaged or cut short. Export it again."
        )
    frequency = parameters.number("TransmitterFrequency") or None
    frequency = frequency / 1e6 if frequency and frequency > 1e5 else frequency
    interval_ms = parameters.number("SamplingInterval")
    begin_ms = parameters.number("BeginTime")
    code = parameters.number("TypeOfNucleus") or 0.0
    notes = [f"The FID begins {begin_ms:g} ms after the pulse (BeginTime)."] if begin_ms else []
    dataset = Dataset(
        np.reshape(values[:, 0] + 1j * values[:, 1], (frames, points)),
        sweep_width_hz=1e3 / interval_ms if interval_ms else None,
        frequency_mhz=frequency,
        # Programs that write this format disagree about the codes, so those come last.
        nucleus=nucleus_name(parameters.text("TypeOfNucleus"))
        or nucleus_at(frequency, parameters.number("MagneticField"))
        or _NUCLEI.get(code),
        name=name,
        format="jmrui",
        notes=(*notes, UNSTATED_SIGN),
    )
    return Recording(dataset)
