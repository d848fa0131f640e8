"""The errors of a whole-series fit and of pyAMARES frame by frame, on the same noisy series."""

import numpy as np

import nmrdash
from benchmarks import pyamares_peer as peer
from benchmarks.tools import table

DRAWS = 12


def run() -> str:
    experiment = nmrdash.pyruvate_experiment()
    known = experiment.analysis()
    analysis = nmrdash.Analysis("bolus", known.peaks, fix=known.fix)
    rows, met = [], True
    for snr in (8, 32):
        series = [experiment.simulate(snr, seed) for seed in range(DRAWS)]
        results = [nmrdash.fit(data, analysis) for data in series]
        rates = [result["k_lactate"].value for result in results]
        ours = peer.errors(experiment, np.array([r.amplitudes for r in results]), rates)
        alone = peer.errors(experiment, np.array([r.measured for r in results]), rates)[0]
        rows.append([snr, "nmrdash `hml`", f"{ours[0]:.3%}", f"{ours[1]:.2%}"])
        rows.append([snr, "the same, its amplitudes with no kinetic model", f"{alone:.3%}", ""])
        for name, shapes_known in (("pyAMARES", False), ("pyAMARES, told the line shapes", True)):
            amplitudes, _ = peer.fit_frames(
                experiment, series, solver_only=True, shapes_known=shapes_known
            )
            rates = [peer.k_lactate(experiment, each) for each in amplitudes]
            theirs = peer.errors(experiment, amplitudes, rates)
            rows.append([snr, name, *(f"{theirs[0]:.3%}", f"{theirs[1]:.2%}")])
            met &= shapes_known or (ours[0] <= theirs[0] and ours[1] <= theirs[1])
    return f"""## A series beside pyAMARES: accuracy

{DRAWS} series of the pyruvate preset at each SNR (of the largest FID sample), the same for both.
pyAMARES {peer.VERSION} starts each frame at the true line shapes, with shifts within 0.1 ppm,
widths within 50% and one phase within 20°. SciPy then fits the bolus model to its amplitudes, from
the truth. "Told the line shapes" leaves it only the amplitudes, which no user can do: it is the
best case of fitting frame by frame. The RMSE of the amplitudes is a share of the largest.

{table(["SNR", "Fit", "RMSE of the amplitudes", "RMSE of `k_lactate`"], rows)}

Target: no worse RMSE than pyAMARES: {"met" if met else "MISSED"}.
"""
