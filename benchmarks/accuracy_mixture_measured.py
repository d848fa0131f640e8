"""Mole fractions of the measured ibuprofen and prednisone mixtures."""

import nmrdash
from benchmarks.tools import MEASURED, SkippedError, table
from nmrdash.io.species import read_species


def run() -> str:
    folder = MEASURED / "mix-ibuprofen-prednisone"
    if not folder.is_dir():
        raise SkippedError("the measured data are not here")
    species, rows, errors, held = read_species(folder / "species.csv"), [], [], []
    for line in (folder / "concentration.txt").read_text().strip().splitlines()[1:]:
        name, ibuprofen, prednisone = line.split()
        stated = float(ibuprofen) / (float(ibuprofen) + float(prednisone))
        result = nmrdash.quantify(nmrdash.load(folder / f"{name}.fid"), species)
        found = [
            each["ibuprofen"] for each in (result.fractions, result.conditional, result.fourier)
        ]
        errors.append([abs(each.value - stated) for each in found])
        held.append([each.low <= stated <= each.high for each in found])
        absent = [
            f"{other}, below {evidence.upper_limit:.4f}"
            for other, evidence in result.evidence.items()
            if evidence.verdict != "present"
        ]
        differences = [f"{found[index].value - stated:+z.4f}" for index in (0, 2)]
        rows.append([f"{stated:.4f}", found[0].text(), *differences, "; ".join(absent)])
    header = ["Stated", "Estimate (95%)", "Error", "Fourier error", "Not detected"]
    methods = zip(
        ["Bayes", "conditional", "Fourier"],
        zip(*errors, strict=True),
        zip(*held, strict=True),
        strict=True,
    )
    summary = [[name, f"{max(e):.4f}", f"{sum(h)} of {len(h)}"] for name, e, h in methods]
    return f"""## Mixtures: measured

The mole fraction of ibuprofen in {len(rows)} Varian 1H FIDs of ibuprofen and prednisone, from the
OpenVnmrJ repository. The table lists two groups of each, and every setting is the default. The
Fourier method takes its phase and windows from the Bayesian fit.

{table(header, rows)}

{table(["Method", "Largest error", "Intervals that hold the stated value"], summary)}
"""
