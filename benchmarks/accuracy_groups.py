"""Intervals and tests of simulated studies, and the estimates beside statsmodels' mixed model."""

import json
import subprocess

import numpy as np

from benchmarks.tools import peer_python, table
from nmrdash.estimation.random_effects import Shots, population

DRAWS = 1000
PEER = """
import json, sys, pandas, statsmodels.formula.api as api
data = pandas.DataFrame(json.load(sys.stdin))
fit = api.mixedlm("value ~ group", data, groups="subject").fit(method="powell", ftol=1e-12)
spreads = fit.cov_re.iloc[0, 0] ** 0.5, fit.scale ** 0.5
print(json.dumps([fit.params.iloc[1], fit.bse.iloc[1], *spreads]))
"""


def study(generator, subjects, paired=False, equal=False):
    """Two groups with a mean of 10, SDs of 1 between and 0.5 within, and 1 to 3 shots each."""
    levels = generator.normal(10, 1, (2, subjects))
    rows = [
        (levels[0 if paired else group, n], f"{0 if paired else group}-{n}", "ab"[group])
        for group in range(2)
        for n in range(subjects)
        for _ in range(2 if equal else generator.integers(1, 4))
    ]
    means, names, groups = zip(*rows, strict=True)
    errors = np.full(len(rows), 0.3) if equal else generator.uniform(0.1, 1, len(rows))
    return Shots(generator.normal(means, np.hypot(errors, 0.5)), errors, names, groups)


def rates(subjects, paired, draws):
    """How often a mean's interval holds, and the test of no difference rejects."""
    generator = np.random.default_rng(subjects)
    found = [population(study(generator, subjects, paired)) for _ in range(draws)]
    covered = [mean.low < 10 < mean.high for each in found for mean in each.groups.values()]
    return np.mean(covered), np.mean([each.contrasts[0].effect.p_value < 0.05 for each in found])


def run():
    shots = study(np.random.default_rng(1), 6, equal=True)
    data = {"value": shots.values.tolist(), "subject": shots.subjects, "group": shots.groups}
    command = [peer_python("statsmodels", "statsmodels"), "-c", PEER]
    done = subprocess.run(
        command, input=json.dumps(data), capture_output=True, text=True, check=True
    )
    ours = population(shots)
    numbers = (
        *ours.contrasts[0].effect[:2],
        ours.between_subjects_sd,
        np.hypot(ours.within_subject_sd, 0.3),
    )
    both = [
        [name, *(f"{x:.4f}" for x in row)]
        for name, row in (("nmrdash", numbers), ("statsmodels", json.loads(done.stdout)))
    ]
    rows = [
        [
            subjects,
            *(f"{x:.1%}" for paired in (False, True) for x in rates(subjects, paired, DRAWS)),
        ]
        for subjects in (3, 5, 10)
    ]
    header = [
        "Subjects a group",
        "Means covered",
        "False differences",
        "Paired: means",
        "Paired: false differences",
    ]
    return f"""## Groups

{DRAWS} simulated studies of two groups that do not differ. Subjects have an SD of 1 and one to
three shots, shots one of 0.5, and each fit an error from 0.1 to 1. The 95% interval of a
difference misses exactly when its test rejects. The simulation's own error is 0.7%.

{table(header, rows)}

One study of 12 subjects with two shots each and equal errors, beside statsmodels' `MixedLM`.

{table(["Program", "Difference", "Its error", "SD between", "SD of a shot"], both)}
"""
