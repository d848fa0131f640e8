"""Pure-shift estimation beside NMR-EsPy 2.1.0 on the same arrays. NMR-EsPy takes minutes."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.tools import peer_python, table
from nmrdash.io import save
from nmrdash.models.jresolved import Lines, preset

EXAMPLES = [preset(f"four-multiplets-{number}") for number in range(1, 6)]
FOUND_WITHIN_HZ = 0.1


def misses(truth: Lines, found: np.ndarray) -> np.ndarray:
    """`[true lines]` the distance (Hz) to the estimate paired with each; infinite with none."""
    distances = np.hypot(truth.f1_hz[:, None] - found[:, 0], truth.f2_hz[:, None] - found[:, 1])
    rows, columns = linear_sum_assignment(np.minimum(distances, 1.0) ** 2)
    result = np.full(len(truth), np.inf)
    result[rows] = distances[rows, columns]
    return result


def _estimate(python: str | Path, program: str, paths: list[Path]) -> dict[str, Any]:
    output = paths[0].with_name(f"{program}.json")
    command = [python, Path(__file__).with_name("pureshift_worker.py"), program, output, *paths]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd=output.parent)
    return json.loads(output.read_text())


def run() -> str:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{example.name}.npz" for example in EXAMPLES]
        for seed, (example, path) in enumerate(zip(EXAMPLES, paths, strict=True)):
            save(example.simulate(0.05, seed), path)
        ours = _estimate(sys.executable, "nmrdash", paths)
        peer = _estimate(peer_python("nmrespy", "nmrespy==2.1.0"), "nmrespy", paths)

    # Each is [program, example, ...].
    runs = [ours["runs"], peer["runs"]]
    seconds = np.array([[one["seconds"] for one in program] for program in runs])
    counts = np.array([[len(one["lines"]) for one in program] for program in runs])
    errors = np.array(
        [
            [misses(e.lines(), np.array(one["lines"])) for e, one in zip(EXAMPLES, p, strict=True)]
            for p in runs
        ]
    )
    found = errors < FOUND_WITHIN_HZ
    both = found.all(axis=0)

    def rms(which: int, part: slice) -> float:
        return float(np.sqrt(np.mean(errors[which, part][both[part]] ** 2)))

    def row(name: str, part: slice) -> list[str]:
        hits = found[:, part].sum(axis=(1, 2))
        strays = counts[:, part].sum(axis=1) - hits
        return [
            name,
            *(f"{hits[which]} (+{strays[which]})" for which in (0, 1)),
            *(f"{1000 * rms(which, part):.1f}" for which in (0, 1)),
            *(f"{seconds[which, part].sum():.2f}" for which in (0, 1)),
        ]

    measures = ("Lines found", "RMS error (mHz)", "Time (s)")
    header = ["Example", *(f"{m}, {name}" for m in measures for name in ("nmrdash", "NMR-EsPy"))]
    rows = [row(str(index + 1), slice(index, index + 1)) for index in range(len(EXAMPLES))]
    ratio = seconds[1].sum() / seconds[0].sum()
    return f"""## Pure shift beside NMR-EsPy

The five four-multiplet examples of Hulse et al., table S2: 128 × 1024 points, 32 first-order lines
of amplitude 1, decays 3 and 5/s, σ 0.05, region ±35 Hz. NMR-EsPy 2.1.0 has its defaults and the
paper's order of 36; nmrdash is given no order. A line is found if it lies within
{FOUND_WITHIN_HZ} Hz of the truth in (f1, f2); other lines are in brackets. The error is that
distance, over the lines that both find. Both programs are timed in the same run, in CPU time on one
thread and without imports, so that other work on the machine counts for neither.

{table(header, [*rows, row("All, of 160", slice(None))])}

nmrdash is {ratio:.0f} times faster in total. Its process peaks at {ours["megabytes"]:.0f} MB, and
NMR-EsPy's at {peer["megabytes"]:.0f} MB.
"""
