"""A whole series at once, beside pyAMARES fitting it frame by frame."""

import numpy as np

import nmrdash
from benchmarks import pyamares_peer as peer
from benchmarks.tools import median_seconds, table

SNR = 32


def run() -> str:
    experiment = nmrdash.pyruvate_experiment()
    data = experiment.simulate(SNR, seed=0)
    # Line shape, phasing, baseline and drift are left to the data, as they are by default.
    known = experiment.analysis()
    analysis = nmrdash.Analysis("bolus", known.peaks, fix=known.fix)
    result = nmrdash.fit(data, analysis)
    ours = median_seconds(lambda: nmrdash.fit(data, analysis), repeats=21)
    rate = result["k_lactate"].value
    entries = [
        ("nmrdash `hml`", ours, result.amplitudes, rate),
        ("the same, its amplitudes with no kinetic model", ours, result.measured, None),
    ]
    for name, solver_only in (("pyAMARES `fitAMARES`", False), ("its solver alone", True)):
        (amplitudes,), (seconds,) = peer.fit_frames(experiment, [data], solver_only=solver_only)
        entries.append((name, seconds, amplitudes, peer.k_lactate(experiment, amplitudes)))
    rows, errors = [], []
    for name, seconds, amplitudes, rate in entries:
        of_amplitudes, of_rate = peer.errors(experiment, amplitudes, [rate or np.nan])
        errors.append(of_amplitudes)
        rate_error = f"{of_rate:.1%}" if rate else ""
        rows.append(
            [name, f"{seconds:.3g}", f"{seconds / ours:.0f}", f"{of_amplitudes:.3%}", rate_error]
        )
    header = ["", "Time (s)", "Times as long", "RMSE of the amplitudes", "Error of `k_lactate`"]
    return f"""## A series beside pyAMARES: speed

One series of the pyruvate preset ({data.frames} × {data.points}, SNR {SNR} at the largest FID
sample). nmrdash finds its own starts, line shape and noise, and its time includes the kinetics.
pyAMARES {peer.VERSION} fits each frame from the true line shapes; the kinetic fit of its amplitudes
is not timed. Both use one core. The RMSE is a share of the largest amplitude. One series says
little about the error of a rate: [the accuracy study](#a-series-beside-pyamares-accuracy) has more.

{table(header, rows)}
"""
