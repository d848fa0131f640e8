"""Tal's ratios and claims, a closed-form optimum, and flip schedules checked by Monte Carlo."""

import numpy as np
from scipy.special import lambertw

from benchmarks.direct_bounds import direct_ratio
from benchmarks.tools import table
from nmrdash import pyruvate_experiment
from nmrdash.studies import design
from nmrdash.studies.design import TwoPeaks

DRAWS = 1000
PAPER_DRAWS = 300
FLIPS = {
    "flip": "Best constant angle",
    "flip-by-species": "One angle for each species",
    "flip-by-frame": "One angle for each frame",
    "flip-by-both": "By frame and by species",
}


def ratios() -> str:
    cases = {f"Multi-echo, d {d}": TwoPeaks("mte", d) for d in (0.3, 0.5, 0.7, 1.0, 1.4, 3.0)}
    for t2 in (0.03, 0.3):
        cases[f"Multi-echo, d 0.7, T2 of B {1e3 * t2:.0f} ms"] = TwoPeaks("mte", 0.7, t2_b=t2)
    cases |= {f"fMRS, d {d}": TwoPeaks("fmrs", d, delta_a=1e-4) for d in (0.5, 0.8, 1.5)}
    rows = []
    for label, peaks in cases.items():
        ours = design.compare_approaches(peaks).ratio
        difference = np.abs(ours / direct_ratio(peaks) - 1).max()
        rows.append([label, *(f"{each:.5g}" for each in ours), f"{difference:.0e}"])
    return (
        "SD(1D)/SD(2D), with T2 100 ms unless given; for fMRS, δ is 0.0001 and 0.1 and k is 2 s. "
        "The last column compares with the paper's recipe, written directly in NumPy.\n\n"
        + table(["Experiment", "Peak A", "Peak B", "Relative difference"], rows)
    )


def claims() -> str:
    close = design.compare_approaches(TwoPeaks(), distance=[0.02, 0.04]).ratio[:, 0]
    unequal, scales = design.paper_figure(3)[1], design.paper_figure(4)[2]
    equal = design.compare_approaches(TwoPeaks(distance=0.7)).ratio[0]
    merged = design.compare_approaches(TwoPeaks(distance=0.3), t2_b=[0.1, 0.12]).ratio[:, 0]
    grid = {"distance": np.linspace(0.3, 3, 136)[:, None], "t2_b": np.geomspace(0.03, 0.3, 21)}
    lowest = design.compare_approaches(TwoPeaks(), **grid).ratio.min()
    spread = max(np.max(np.ptp(each, axis=0) / each.max(axis=0)) for each in scales.curves.values())
    rows = [
        [
            "The gain grows exponentially as d → 0",
            f"It grows as a power, d^{np.log2(close[1] / close[0]):.2f}",
        ],
        [
            "The gain is never below about 1.2",
            f"It tends to √(3/2) = 1.2247; with unequal T2 it dips to {lowest:.3f}",
        ],
        [
            "Unequal T2 change it by ±20% at d = 0.7",
            f"They lower it by up to {1 - unequal.curves['d = 0.7'].min() / equal:.0%}",
        ],
        [
            "It depends little on the time constants",
            f"At d = 0.3 it is {merged[0]:.0f} for equal T2, {merged[1]:.0f} for 20% apart",
        ],
        ["Unequal k change it by under 5%", f"By {spread:.1%} at most"],
    ]
    return table(["The paper", "Computed"], rows)


def fitted() -> str:
    distances, rows = [0.3, 0.5, 0.7, 1.0, 2.0], []
    for snr in (30, 1000):
        found = design.fit_approaches(
            TwoPeaks(), snr, values=distances, draws=PAPER_DRAWS, workers=1
        )
        reached = (np.array(found.rmse) / np.array(found.bounds)).mean(axis=-1)
        for label, row in (("1D", reached[0]), ("2D", reached[1])):
            rows.append([f"{label} fit, SNR {snr}", *(f"{each:.2f}" for each in row)])
    return (
        f"RMSE of T2 over its multi-echo bound, {PAPER_DRAWS} draws, mean of both "
        "peaks. Fits start at the truth. A figure far from 1 is a biased or non-linear fit, which "
        "the bound does not describe.\n\n" + table(["", *(f"d = {d}" for d in distances)], rows)
    )


def closed_form() -> str:
    delay = 1 + lambertw(1 / np.e).real
    found = design.optimise(design.plan("decay"), 0.01, limits=design.Limits(frames=1000))
    axis = found.optimised.experiment.model.schedule.axis / 0.1
    rows = [
        [
            "Share of the frames at zero",
            f"{1 / (1 + np.exp(delay)):.1%}",
            f"{np.mean(axis == 0):.1%}",
        ],
        ["Echo time of the rest, over T2", f"{delay:.3f}", f"{axis[axis > 0].mean():.3f}"],
    ]
    header = ["One decay, amplitude unknown, 1000 frames", "Closed form", "Optimiser"]
    return table(header, rows)


def flips() -> str:
    experiment = pyruvate_experiment(flip_deg=10.0)
    noise_sd, true = experiment.noise_sd(32), experiment.truth["k_lactate"]
    designs = {kind: design.optimise(experiment, noise_sd, "k_lactate", kind) for kind in FLIPS}
    angle = designs["flip"].optimised.experiment.model.schedule.flip_deg[0]
    protocols = {"Constant 10°": experiment} | {
        FLIPS[kind] + f", {angle:.1f}°" * (kind == "flip"): found.optimised.experiment
        for kind, found in designs.items()
    }
    checked = design.confirm(protocols, noise_sd, ["k_lactate"], DRAWS, workers=1)
    results = [each["k_lactate"] for each in checked.values()]
    rows = [
        [
            label,
            f"{each.bound / true:.2%}",
            f"{results[0].bound / each.bound:.2f}",
            f"{results[1].bound / each.bound:.2f}",
            f"{each.ratio:.2f} ± {each.rmse_stderr / each.bound:.2f}",
            each.failed,
        ]
        for label, each in zip(protocols, results, strict=True)
    ]
    header = [
        "Protocol",
        "Bound",
        "Gain over 10°",
        "Gain over the best constant",
        "RMSE/bound",
        "Failed",
    ]
    gains = {kind: design.optimise(experiment, noise_sd, vary=kind).gain for kind in FLIPS}
    return (
        "`k_lactate` of the pyruvate preset: 59 frames 2 s apart, angles from 1° to 90°, and the "
        f"noise that gives SNR 32 at 10°. The RMSE is of {DRAWS} `joint` fits of all 17 unknowns, "
        f"from automatic starts.\n\n{table(header, rows)}\n\nFor all three rates together, the "
        f"gains over 10° are {', '.join(f'{gain:.2f}' for gain in gains.values())}, in that order."
    )


def run() -> str:
    parts = [
        "## Experiment design",
        "### Ratios of the bounds",
        ratios(),
        claims(),
        "### Where fits reach the bounds",
        fitted(),
        "### Optimised protocols",
        closed_form(),
        flips(),
    ]
    return "\n\n".join(parts)
