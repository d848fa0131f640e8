"""Estimates the lines of J-resolved .npz files with one program, in a process of its own.

Usage: `python pureshift_worker.py nmrdash|nmrespy OUTPUT.json FILE...`. Each environment has only
its own program, so that is imported where it is used.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

HALF_WIDTH_HZ = 35.0
PAPER_ORDER = 36

# From a file to `[lines, 2]` f1 and f2 (Hz), strays included.
Estimator = Callable[[str], list[list[float]]]


def with_nmrdash() -> Estimator:
    from nmrdash.estimation.pureshift import pure_shift
    from nmrdash.io import load

    def estimate(path: str) -> list[list[float]]:
        data = load(path)
        result = pure_shift(data, [(data.to_ppm(-HALF_WIDTH_HZ), data.to_ppm(HALF_WIDTH_HZ))])
        return [[line.f1_hz, line.f2_hz] for line in (*result.lines, *result.excluded)]

    return estimate


def with_nmrespy() -> Estimator:
    import nmrespy

    def estimate(path: str) -> list[list[float]]:
        data = np.load(path)
        experiment = nmrespy.ExpInfo(
            dim=2,
            sw=(float(data["indirect_sweep_width_hz"]), float(data["sweep_width_hz"])),
            offset=(0.0, 0.0),
            sfo=(None, float(data["frequency_mhz"])),
            nuclei=(None, "1H"),
            default_pts=data["fid"].shape,
        )
        estimator = nmrespy.Estimator2DJ(data["fid"], experiment)
        np.random.seed(0)  # noqa: NPY002  (Its filter draws noise from the global state.)
        estimator.estimate(
            region=(HALF_WIDTH_HZ, -HALF_WIDTH_HZ),
            noise_region=(400.0, 300.0),
            initial_guess=PAPER_ORDER,
            output_mode=None,
        )
        return estimator.get_params()[:, 2:4].tolist()

    return estimate


def peak_megabytes() -> float:
    """Linux carries `ru_maxrss` over from the parent process, but not `VmHWM`."""
    status = Path("/proc/self/status")
    if status.exists():
        return float(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main(program: str, output: str, *paths: str) -> None:
    estimate = {"nmrdash": with_nmrdash, "nmrespy": with_nmrespy}[program]()
    runs = []
    for path in paths:
        start = time.process_time()
        lines = estimate(path)
        runs.append({"lines": lines, "seconds": time.process_time() - start})
    Path(output).write_text(json.dumps({"runs": runs, "megabytes": peak_megabytes()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
