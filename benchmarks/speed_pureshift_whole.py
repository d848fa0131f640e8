"""Whole J-resolved spectra, with automatic regions."""

import time

from benchmarks.tools import MEASURED, SkippedError, table
from nmrdash import Dataset
from nmrdash.estimation.pureshift import PureShiftResult, pure_shift
from nmrdash.io import load
from nmrdash.models.jresolved import preset


def _timed(name: str, data: Dataset) -> tuple[PureShiftResult, list[object]]:
    start = time.process_time()
    result = pure_shift(data)
    seconds = time.process_time() - start
    counts = map(len, (result.regions, result.multiplets, result.lines))
    return result, [name, f"{data.frames} × {data.points}", *counts, f"{seconds:.1f}"]


def run() -> str:
    if not (MEASURED / "jres-coffee-a").is_dir():
        raise SkippedError("the measured J-resolved data are not there")
    strychnine = preset("strychnine")
    _, first = _timed("Four multiplets, example 1", preset("four-multiplets-1").simulate())
    simulated, second = _timed("Strychnine, first order", strychnine.simulate())
    measured, third = _timed("Coffee extract, measured", load(MEASURED / "jres-coffee-a" / "23"))
    worst_hz = strychnine.frequency_mhz * max(
        min(abs(found.shift_ppm - spin.ppm) for found in simulated.multiplets)
        for spin in strychnine.spins
    )
    poor = sum(fit.is_poor for fit in measured.regions)
    header = ["Data", "Points", "Regions", "Multiplets", "Lines", "CPU time (s)"]
    return f"""## Pure shift: whole spectra

No region, phase or order is given.

{table(header, [first, second, third])}

Strychnine has 21 different shifts, and the worst is found within {worst_hz:.3f} Hz. In the coffee
extract, {poor} regions are flagged for a residual above twice the noise.
"""
