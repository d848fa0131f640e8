"""One row for each measured data set: our answer, the reference, and the verdict."""

import warnings

import numpy as np

import nmrdash
from benchmarks.accuracy_maps import reference
from benchmarks.accuracy_mixture_measured import samples
from benchmarks.measured_series import measured_cases
from benchmarks.tools import MEASURED, SkippedError, table
from nmrdash import datasets
from nmrdash.io.loading import read
from nmrdash.io.summary import summarise
from nmrdash.io.tables import plus_minus

# The shift (ppm) of the strongest line, as the set's own processing has it.
STRONGEST = {"h1-aspirin": 2.29, "bruker-float64": 3.34, "cpmg-espy-padded": 7.28}
STRONGEST |= {"c13-bmrb/L-Leucine": 26.87}
READ_ONLY = (
    "diffusion-xste", "series-bruker-13c", "series-spinsolve-nmrpy", "spinsolve-1d-and-jcamp",
    "jcamp-fids", "niftimrs-svs", "multite-mm-9T4", "invivo-ascii-pyamares", "siemens-rda",
    "basis-slaser-3t",
)  # fmt: skip


def series():
    sources = {"k_lactate": "the toolbox, R1s fixed", "tau_a": "TopSpin", "k_forward": "integrals"}
    names = {"k_lactate": "kPL (1/s)", "tau_a": "T1 (s)", "k_forward": "Forward rate (1/s)"}
    for name, case in measured_cases(MEASURED).items():
        fit = nmrdash.fit(case.load(), **case.settings)
        title = "Inversion recovery, " + name[6:] if case.name == "tau_a" else name
        title = f"Rat kidney, {name[:-4]}" if name.endswith(".mat") else title
        ours, theirs = plus_minus(*fit[case.name][:2]), f"{case.answer:.4g} ({sources[case.name]})"
        yield title, names[case.name], ours, theirs, fit.reliability
    peaks = {"pep": -1.46, "pg2": 2.11, "pg3": 2.94}
    data = nmrdash.load(MEASURED / "network-31p-varian")
    fit = nmrdash.fit(data, peaks=peaks, options={"reactions": "pep <-> pg2 <-> pg3"})
    departure = f"{fit.model_comparison.supports[0].departure:.1%}"
    yield "31P network", "Departure from the best law", departure, "None", fit.reliability


def others():
    brain = datasets.analyse("brain")
    for name, ratio in (("NAA+NAAG", 1.306), ("Glu", 1.171)):
        ours = plus_minus(*brain[f"ratio_{name}"][:2])
        yield "Brain at 3 T", f"{name} over creatine", ours, f"{ratio} (LCModel)", brain.reliability
    for name in ("rat-images", "prostate-images", "primate-images"):
        example, maps = datasets.example(name), datasets.analyse(name)
        rates, theirs = maps["k_lactate"].value, "None"
        if name != "primate-images":
            voxels, found = reference(MEASURED / "images-pyruvate", datasets.fetch(name)[0].stem)
            rates, theirs = rates[voxels], f"{np.median(found):.4f} (the toolbox, R1s fixed)"
        ours = f"{np.nanmedian(rates):.4f}"
        yield f"{example.title}, images", "Median kPL (1/s)", ours, theirs, maps.reliability
    fits = [(nmrdash.quantify(d, **datasets.settings("ibuprofen")), x) for d, x in samples()]
    worst, stated = max(fits, key=lambda f: abs(f[0].fractions["ibuprofen"].value - f[1]))
    ours = "{:.3f} ({:.3f} to {:.3f})".format(*worst.fractions["ibuprofen"])
    title = "Ibuprofen and prednisone, the worst of 11"
    yield title, "Mole fraction", ours, f"{stated:.3f} (weighed)", worst.reliability
    coffee = datasets.analyse("coffee")
    found = min(coffee.multiplets, key=lambda each: abs(each.shift_ppm - 1.152))
    ours = plus_minus(found.couplings_hz[0], found.coupling_stderr_hz[0])
    yield "Coffee, J-resolved", "J at 1.152 ppm (Hz)", ours, "6.1 (splitting)", coffee.reliability
    for name, ppm in STRONGEST.items():
        found = summarise(read(MEASURED / name))["strongest_peak_ppm"]
        yield f"`{name}`", "Strongest line (ppm)", f"{found:.2f}", ppm, "Not fitted"


def run():
    if not MEASURED.is_dir():
        raise SkippedError("the measured data are not here")
    warnings.simplefilter("ignore", nmrdash.NmrdashWarning)
    header = ["Data", "Quantity", "nmrdash", "Reference", "Verdict"]
    return f"""## Measured data at a glance

A reference is another program's answer, unless it was weighed. “The toolbox” is the
hyperpolarized-mri-toolbox, and its R1s are fixed in our fits too; the rats' spectra contradict
them, which is the cause of their `check`. The [verdict](verdicts.md) is the one that nmrdash gives
its own result.

{table(header, [*series(), *others()])}

These sets have no reference, and test the readers alone: {", ".join(f"`{n}`" for n in READ_ONLY)}.
"""
