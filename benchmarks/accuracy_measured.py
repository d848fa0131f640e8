"""`nmrdash fit` on measured series, beside the answers that came with them."""

import csv
import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from click.testing import CliRunner

import nmrdash
from benchmarks.measured_series import CHANGES, Case, hard_cases, measured_cases
from benchmarks.tools import MEASURED, SkippedError, table
from nmrdash.cli import main
from nmrdash.io.tables import plus_minus

RAT_OPTIONS = (
    "--preset pyruvate --model inputless --frequency-mhz 32.13 --method hml,auc "
    "--fix r1_pyruvate=1/30 --fix r1_lactate=1/25 --fix r1_alanine=1/25 --fix r1_bicarbonate=1/15"
)
ENZYME_OPTIONS = "--model exchange --peak f6p=4.15 --peak g6p=4.72 --peak g6p=4.63"
_COLUMNS = ("`hml`", "Difference", "`auc`", "Difference", "Verdict of `hml`")
HARD = MEASURED.parent / "cases" / "series"


def fit(paths: Iterable[object], options: str) -> list[dict[str, Any]]:
    ended = CliRunner().invoke(main, ["fit", *map(str, paths), *options.split(), "--json"])
    if ended.exit_code:
        raise RuntimeError(ended.stderr)
    return [json.loads(line) for line in ended.stdout.splitlines()]


def beside(record: dict[str, Any], name: str, reference: float) -> tuple[list[str], float]:
    """Two cells, the estimate and its difference from the reference, and that difference."""
    estimate = record["parameters"][name]
    if estimate["value"] is None:
        return [estimate["status"], ""], np.inf
    off = estimate["value"] / reference - 1
    return [plus_minus(estimate["value"], estimate["stderr"]), f"{off:+.1%}"], abs(off)


def rats() -> str:
    folder = MEASURED / "rat-kidney-pyruvate"
    with (folder / "reference.csv").open() as stream:
        reference = {row["file"]: float(row["k_lactate"]) for row in csv.DictReader(stream)}
    records = fit([folder / name for name in reference], RAT_OPTIONS)
    unfixed = fit(
        [folder / name for name in reference],
        RAT_OPTIONS.partition(" --method")[0] + " --method hml",
    )
    rows, freed = [], []
    for (name, rate), hml, auc, free in zip(
        reference.items(), records[::2], records[1::2], unfixed, strict=True
    ):
        by_hml, by_auc = (beside(r, "k_lactate", rate)[0] for r in (hml, auc))
        rows.append([name, rate, *by_hml, *by_auc, hml["reliability"]])
        freed.append(
            [
                name,
                *beside(free, "k_lactate", rate)[0],
                *beside(free, "r1_lactate", 1 / 25)[0],
                free["reliability"],
            ]
        )
    return f"""### Hyperpolarized pyruvate in rat kidney

`k_lactate` (1/s) of the four series of Hu et al., Magn Reson Imaging 31 (2013) 490, from
LarsonLab/hyperpolarized-mri-toolbox. The reference is that toolbox's fit of window integrals with
the same fixed rates: a peer's answer, not the truth. All files take the same options:
`{RAT_OPTIONS}`.

{table(["File", "Reference", *_COLUMNS], rows)}

The data contradict the fixed rates, which is the cause of each `check`.
With nothing fixed, `hml` gives:

{table(["File", "`k_lactate`", "Difference", "`r1_lactate`", "From 1/25", "Verdict"], freed)}"""


def recovery() -> str:
    folder = MEASURED / "ir-t1ir-topspin" / "1"
    text = (folder / "pdata" / "1" / "ct1t2.txt").read_text(encoding="latin-1")
    found = re.findall(r"Point at ([\d.]+) ppm.*?^T1 += +([\d.]+)([sm])", text, re.S | re.M)
    topspin = {ppm: float(value) / (1000 if unit == "m" else 1) for ppm, value, unit in found}
    rows, offs = [], []
    for ppm, t1 in topspin.items():
        hml, auc = fit([folder], f"--model recovery --peak a={ppm} --method hml,auc")
        (by_hml, off), (by_auc, _) = (beside(r, "tau_a", t1) for r in (hml, auc))
        rows.append([ppm, f"{t1:.3f}", *by_hml, *by_auc, hml["reliability"]])
        offs.append(off)
    return f"""### Inversion recovery

T1 (s) of the {len(rows)} peaks that TopSpin fitted in a 600 MHz proton series from
cheminfo/bruker-data-test, each by `--model recovery --peak a=PPM`. TopSpin fits the height of one
point of the spectrum, which in a crowded region mixes in the neighbours. The longest delay is 10 s.

{table(["Shift (ppm)", "TopSpin", *_COLUMNS], rows)}

`hml` is within 5% of TopSpin for {sum(off <= 0.05 for off in offs)} peaks, and the median
difference is {np.median(offs):.1%}."""


def enzyme() -> str:
    rows, offs = [], []
    for record in fit([MEASURED / "kinetics-pgi-31p-varian"], f"{ENZYME_OPTIONS} --method hml,auc"):
        rates = [record["parameters"][name] for name in ("k_forward", "k_reverse")]
        total = sum(rate["value"] for rate in rates)
        offs.append(total / 0.0018 - 1)
        cells = [plus_minus(rate["value"], rate["stderr"]) for rate in rates]
        rows.append([f"`{record['method']}`", *cells, f"{total:.5f}", f"{offs[-1]:+.1%}"])
    return f"""### An enzyme followed by 31P

Fructose-6-phosphate turning into glucose-6-phosphate, from NMRPy/nmrpy, with
`{ENZYME_OPTIONS}`. Integration gives a summed rate of 0.0018 ± 0.00015/s.

{table(["Method", "`k_forward` (1/s)", "`k_reverse` (1/s)", "Sum", "Difference"], rows)}"""


def hard() -> str:
    rows = []
    for name, case in hard_cases(HARD).items():
        hml, auc = (r.to_dict() for r in nmrdash.compare(case.load(), **case.settings).values())
        by_hml, by_auc = (beside(record, case.name, case.answer)[0] for record in (hml, auc))
        rows.append([name, f"`{case.name}`", case.answer, *by_hml, *by_auc, hml["reliability"]])
    return f"""### Poor shims, radiation damping and weak shots

With default settings. The `odnp` series, from DNPLab/DNPLab, are recoveries of one line with two
humps, whose shape and place change from frame to frame; their answers are those of wide integrals,
with errors of 0.03, 0.03 and 0.05 s. `rat-low-snr` is rat1-shot3 with noise added, to a pyruvate
peak SNR of 30. The `sim` series are simulated, and their answers exact.

{table(["Series", "Parameter", "Answer", *_COLUMNS], rows)}"""


def largest_move(case: Case) -> list[str]:
    """For `hml` and `auc`: the change that moves the estimate most, and any change of verdict."""
    data = case.load()
    first, moves, changed = nmrdash.compare(data, **case.settings), [], []
    for change, vary in CHANGES.items():
        if varied := vary(data, case):
            for method, result in nmrdash.compare(varied[0], **case.settings | varied[1]).items():
                value, stderr = first[method][case.name][:2]
                moves.append((method, abs(result[case.name].value - value) / stderr, change))
                if result.reliability != first[method].reliability:
                    changed.append(f"`{method}`: {change}")
    largest = (max(move[1:] for move in moves if move[0] == method) for method in first)
    return [*(f"{size:.2f} ({change})" for size, change in largest), ", ".join(changed) or "none"]


def invariance() -> str:
    cases = measured_cases(MEASURED) | hard_cases(HARD)
    rows = [[name, *largest_move(case)] for name, case in cases.items()]
    return f"""### Changes that carry no information

The largest move of each estimate, in standard errors, under those of these changes that apply:
{", ".join(CHANGES)}.

{table(["Series", "`hml`", "`auc`", "Verdicts that changed"], rows)}"""


def run() -> str:
    if not (MEASURED.is_dir() and HARD.is_dir()):
        raise SkippedError("the measured data are not here")
    return "\n\n".join(["## Measured series", rats(), recovery(), enzyme(), hard(), invariance()])
