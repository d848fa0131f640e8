"""The errors of a whole-series fit and of pyAMARES frame by frame, on the same noisy series."""

import numpy as np

import nmrdash
from benchmarks import pyamares_peer as peer
from benchmarks.tools import table

DRAWS = 10
SNR = 16


def run() -> str:
    experiment = nmrdash.pyruvate_experiment()
    known = experiment.analysis()
    analysis = nmrdash.Analysis("bolus", known.peaks, fix=known.fix)
    series = [experiment.simulate(SNR, seed) for seed in range(DRAWS)]
    results = [nmrdash.fit(data, analysis) for data in series]
    rates = [result["k_lactate"].value for result in results]
    ours = peer.errors(experiment, np.array([result.amplitudes for result in results]), rates)
    alone, _ = peer.errors(experiment, np.array([result.measured for result in results]), rates)
    amplitudes, _ = peer.fit_frames(experiment, series, solver_only=True)
    rates = [peer.k_lactate(experiment, each) for each in amplitudes]
    theirs = peer.errors(experiment, amplitudes, rates)
    rows = [
        ["nmrdash `hml`", f"{ours[0]:.3%}", f"{ours[1]:.2%}"],
        ["the same, its amplitudes with no kinetic model", f"{alone:.3%}", ""],
        ["pyAMARES", f"{theirs[0]:.3%}", f"{theirs[1]:.2%}"],
    ]
    return f"""## A series beside pyAMARES: accuracy

The same {DRAWS} series of the pyruvate preset for both, at SNR {SNR} (of the largest FID sample).
pyAMARES {peer.VERSION} starts each frame at the true line shapes, with shifts within 0.1 ppm,
widths within 50% and one phase within 20°. SciPy then fits the bolus model to its amplitudes, from
the truth. The RMSE of the amplitudes is a share of the largest. With {DRAWS} series, that of the
rate is itself uncertain by about {1 / np.sqrt(2 * DRAWS):.0%}.

{table(["Fit", "RMSE of the amplitudes", "RMSE of `k_lactate`"], rows)}
"""
