"""Mole fractions of measured mixtures of known composition."""

import numpy as np

import nmrdash
from benchmarks.tools import MEASURED, SkippedError, table
from nmrdash.io.species import read_species
from nmrdash.signal.noise import estimate_noise

FOLDER, CASES = MEASURED / "mix-ibuprofen-prednisone", MEASURED.parent / "cases" / "mixtures"
NOISE, DRAWS = 10, 4
RECIPE_MM = {
    **dict.fromkeys(("isoleucine", "leucine", "threonine", "lysine"), 0.8),
    **dict.fromkeys(("tyrosine", "phenylalanine", "glycine"), 0.4),
    "methionine": 0.2,
    "glucose": 25,
    **dict.fromkeys(("alanine", "lactate", "creatine", "betaine"), 0),
}


def samples():
    for line in (FOLDER / "concentration.txt").read_text().strip().splitlines()[1:]:
        name, ibuprofen, prednisone = line.split()
        stated = float(ibuprofen) / (float(ibuprofen) + float(prednisone))
        yield nmrdash.load(FOLDER / f"{name}.fid"), stated


def noisier(dataset, seed):
    noise = np.random.default_rng(seed).standard_normal(2 * dataset.points).view(complex)
    sd = NOISE * estimate_noise(dataset.samples).sd
    return dataset.replace(samples=dataset.samples + sd * noise)


def summary(name, pairs, species):
    results = [(nmrdash.quantify(dataset, species), stated) for dataset, stated in pairs]
    ours, fourier = (
        np.array([np.subtract(getattr(r, key)["ibuprofen"], stated) for r, stated in results])
        for key in ("fractions", "fourier")
    )
    held = np.count_nonzero((ours[:, 1] <= 0) & (ours[:, 2] >= 0))
    sizes = [f"{f(each[:, 0]):.4f}" for each in (ours, fourier) for f in (largest, rms)]
    return [name, *sizes[:2], f"{held} of {len(ours)}", *sizes[2:]]


def largest(errors):
    return np.abs(errors).max()


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def medium():
    folder = CASES / "mix-dmem"
    species = read_species(folder / "species-with-absent.csv")
    result = nmrdash.quantify(nmrdash.load(folder / "dmem.npz"), species, standard=("valine", 0.8))
    return [
        [name, f"{mm:g}", result.concentrations[name].text(), result.evidence[name].verdict]
        for name, mm in RECIPE_MM.items()
    ]


def run() -> str:
    if not (FOLDER.is_dir() and CASES.is_dir()):
        raise SkippedError("the measured data are not here")
    pairs, aromatic = list(samples()), read_species(FOLDER / "species.csv")
    others = CASES / "mix-ibuprofen-tables"
    pure = [("ibuprofen", pairs[0][0], 18), ("prednisone", pairs[-1][0], 26)]
    templates = nmrdash.template_table(nmrdash.template_groups(d, name, n) for name, d, n in pure)
    noisy = [(noisier(d, seed), stated) for seed, (d, stated) in enumerate(pairs[1:-1] * DRAWS)]
    rows = [
        summary("Two clear groups of each", pairs, aromatic),
        summary("The same, rounded", pairs, read_species(others / "rounded.csv")),
        summary(
            "Three of each, two of them overlapped", pairs, read_species(others / "methyls.csv")
        ),
        summary("The pure samples as templates", pairs[1:-1], templates),
        summary(f"Two clear groups, {NOISE} times the noise", noisy, aromatic),
    ]
    header = ["Table", "Largest error", "RMSE", "Intervals that hold", "Fourier: largest", "RMSE"]
    return f"""## Mixtures: measured

The mole fraction of ibuprofen against the weighed one, in {len(pairs)} Varian 1H FIDs of ibuprofen
and prednisone from the OpenVnmrJ repository. Two are of the pure compounds. Every setting is the
default. Both methods find slightly more ibuprofen than was weighed.

{table(header, rows)}

DMEM culture medium at 600 MHz, from the NMRData repository, in mM with valine as the standard:

{table(["Species", "Recipe", "Found (95%)", "Verdict"], medium())}
"""
