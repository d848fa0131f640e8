"""How often the comparison picks the true model, and what it says of a measured network."""

import warnings

import numpy as np

import nmrdash
from benchmarks.tools import MEASURED, SkippedError, table
from nmrdash.studies import design

DRAWS = 100
# The further term of the true model stands this many bounds from the value at which it vanishes.
SEPARATION = 5
_TIMES = np.geomspace(0.01, 1.5, 24)
_CHAIN = {"A": 0, "B": 90, "C": 180}
_RATES = {"k_A_B": 0.05, "k_B_C": 0.03}
_TWO = {"tau_fast_A": 0.03, "tau_slow_A": 0.3, "fraction_fast_A": 0.4}
_SATURABLE = "A -> B: michaelis_menten; B -> C"
# A model, its options and values, and the candidate that is nearest to it, if that is no richer.
CASES = [
    ("decay", {}, {"tau_A": 0.2}, None),
    ("recovery", {}, {"tau_A": 0.2}, None),
    ("diffusion", {}, {}, None),
    ("stretched_decay", {}, {"tau_A": 0.2, "beta_A": 0.7}, ("biexponential_decay", {})),
    ("biexponential_decay", {}, _TWO, ("stretched_decay", {})),
    ("network", {"reactions": "A -> B; B -> C"}, _RATES, None),
    ("network", {"reactions": _SATURABLE}, _RATES | {"k_A_B": 0.1, "saturation_A_B": 2.0},
     ("network", {"reactions": "A -> B; B -> C", "responses": True})),
]  # fmt: skip


def telling_snr(experiment, rival):
    """At which the best fit of the rival to the noiseless data leaves χ² = SEPARATION²."""
    data = experiment.simulate(snr=1e5, seed=0)
    fit = nmrdash.fit(data, experiment.analysis(model=rival[0], options=rival[1], fix={}), "joint")
    misfit = np.linalg.norm((fit.curves - experiment.amplitudes()) @ experiment.lines.shapes())
    return SEPARATION * experiment.noise_sd(snr=1) / misfit


def picked(model, options, values, rival):
    is_network = model == "network"
    axis = None if is_network or model == "diffusion" else _TIMES
    peaks = _CHAIN if is_network else {"A": 0}
    experiment = design.plan(model, peaks, values=values, options=options, axis=axis)
    snr = telling_snr(experiment, rival) if rival else 50
    listed = [(model, options)]
    if is_network:
        laws = ("A -> B; B -> C", _SATURABLE, "A <-> B; B -> C", "A -> B; B <-> C")
        listed = [(model, {"reactions": text}) for text in laws]
    shares = []
    for scatter in (0.0, 0.02) if rival is None else (0.0,):
        right = 0
        for seed in range(DRAWS):
            data = experiment.simulate(snr=snr * (10 if scatter else 1), seed=seed, scatter=scatter)
            analysis = experiment.analysis(model="auto", options={}, fix={})
            best = nmrdash.compare_models(data, analysis, listed if is_network else None).best
            right += (best.model, dict(best.options)) == (model, options)
        shares.append(f"{right / DRAWS:.0%}")
    return [f"`{options.get('reactions', model)}`", f"{snr:.3g}", *shares, ""][:4]


def run():
    warnings.simplefilter("ignore", nmrdash.NmrdashWarning)
    if not (folder := MEASURED / "network-31p-varian").is_dir():
        raise SkippedError("the measured network is absent")
    found = nmrdash.compare_models(
        nmrdash.load(folder),
        peaks={"pep": -1.46, "pg2": 2.11, "pg3": 2.94},
        options={"reactions": "pep <-> pg2 <-> pg3"},
    )
    header = ["True model", "SNR", "Chosen", "Chosen under 2% scatter, at ten times the SNR"]
    return f"""## Comparison of temporal models

Simulated spectra, {DRAWS} draws each. A curve competes with all of its kind, and a network with the
plain, the saturable and two reversible ones. Where the true model is the richer one, the SNR is
that at which its nearest rival misses the noiseless data by χ² = {SEPARATION**2}.

{table(header, [picked(*case) for case in CASES])}

The measured ³¹P series of phosphoenolpyruvate ⇌ 2-phosphoglycerate ⇌ 3-phosphoglycerate has no
published rates. The departure is the RMS distance of the amplitudes from the curves.

{table(*found.table())}
"""
