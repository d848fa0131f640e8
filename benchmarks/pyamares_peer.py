"""pyAMARES frame by frame on the pyruvate preset, and a kinetic fit of its amplitudes."""

import csv
import os
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from benchmarks.tools import peer_python
from nmrdash import Dataset, Experiment

VERSION = "0.3.28"


def fit_frames(
    experiment: Experiment,
    series: Sequence[Dataset],
    *,
    solver_only: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Amplitudes `[series, frames, species]`, and the seconds that each series took.

    `solver_only` leaves out the error bars and tables that `fitAMARES` makes of each frame.
    """
    python = peer_python("pyamares", f"pyAMARES=={VERSION}", "pandas<2.2", "numpy<2")
    with tempfile.TemporaryDirectory() as scratch:
        source, prior, target = (Path(scratch, name) for name in ("in.npz", "pk.csv", "out.npz"))
        np.savez(
            source,
            series=[dataset.samples for dataset in series],
            mhz=series[0].frequency_mhz,
            sweep=series[0].sweep_width_hz,
            solver_only=solver_only,
        )
        with prior.open("w", newline="") as stream:
            csv.writer(stream).writerows(_prior_knowledge(experiment))
        ended = subprocess.run(
            [python, Path(__file__).with_name("pyamares_worker.py"), source, prior, target],
            env=os.environ | {"MPLBACKEND": "Agg"},
            capture_output=True,
            text=True,
            cwd=scratch,
        )
        if ended.returncode:
            raise RuntimeError(f"pyAMARES failed:\n{ended.stderr[-2000:]}")
        with np.load(target) as found:
            return found["amplitudes"], found["seconds"]


def _prior_knowledge(experiment: Experiment) -> list[list[object]]:
    """Starts at the true line shapes, with close bounds and one phase for all lines.

    Amplitudes may be negative, which spares the weak frames a bias.
    """
    lines = experiment.lines
    shifts, widths = lines.frequencies_hz / experiment.frequency_mhz, lines.widths_hz
    first, *others = lines.species
    count = len(lines.species)
    return [
        ["Index", *lines.species],
        ["Initial Values", *[""] * count],
        ["amplitude", *experiment.amplitudes().mean(axis=0)],
        ["chemicalshift", *shifts],
        ["linewidth", *widths],
        ["phase", 0, *[first] * len(others)],
        ["g", *[0] * count],
        ["Bounds", *[""] * count],
        ["amplitude", *["(-10, 10)"] * count],
        ["chemicalshift", *(f"({s - 0.1}, {s + 0.1})" for s in shifts)],
        ["linewidth", *(f"({0.5 * w}, {1.5 * w})" for w in widths)],
        ["phase", *["(-20, 20)"] * count],
        ["g", *["(0, 1)"] * count],
    ]


def k_lactate(experiment: Experiment, amplitudes: np.ndarray) -> float:
    """The bolus model fitted to `[frames, species]` by SciPy, started at the truth."""
    parameters = experiment.parameters
    start = parameters.free_field("value")

    def residuals(scaled: np.ndarray) -> np.ndarray:
        return (experiment.model.amplitudes(parameters.expand(scaled * start)) - amplitudes).ravel()

    found = least_squares(residuals, np.ones(len(start)), bounds=(0, np.inf))
    return parameters.at(found.x * start)["k_lactate"].value


def errors(experiment: Experiment, amplitudes: np.ndarray, rates: Sequence[float]) -> list[float]:
    """RMSEs: of the amplitudes, as a share of the largest, and of `k_lactate`, as one of itself."""
    truth = experiment.amplitudes()
    return [
        float(np.sqrt(np.mean((amplitudes - truth) ** 2)) / truth.max()),
        float(np.sqrt(np.mean((np.array(rates) / experiment.truth["k_lactate"] - 1) ** 2))),
    ]
