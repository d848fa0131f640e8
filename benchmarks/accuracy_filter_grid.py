"""The whole low-rank grid by its command: time, memory, resuming, and what it finds.

It takes minutes, so it keeps its draws in a temporary folder until it is done, and resumes.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.tools import table
from nmrdash.studies.denoising import filter_grid

FOLDER = Path(tempfile.gettempdir()) / "nmrdash-filter-grid"
DRAWS, TABLE, RUNS = (FOLDER / name for name in ("draws", "grid.csv", "runs.jsonl"))
REPEATED_DRAWS = 8
KILLED_AT_BYTES = 5e5  # About three draws of each SNR.
FITS = [("raw", 0), *((m, rank) for m in ("mle-svd", "ls-svd") for rank in (1, 2, 3, 4, 10, 59))]


def run_command(kill: bool) -> None:
    """Run the command, and note what the operating system charged it."""
    command = [sys.executable, "-m", "nmrdash", "filterstudy", "--workers", "1"]
    command += ["--out", str(TABLE), "--checkpoint", str(DRAWS)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        if kill and DRAWS.exists() and DRAWS.stat().st_size > KILLED_AT_BYTES:
            os.kill(process.pid, 9)
        time.sleep(0.2)
    process.returncode, usage = os.waitstatus_to_exitcode(ended[1]), ended[2]
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    figures = [usage.ru_utime + usage.ru_stime, megabytes]
    with RUNS.open("a") as log:
        print(json.dumps(figures), file=log)
    assert process.returncode == (-9 if kill else 0), f"the grid ended with {process.returncode}"


def cost() -> str:
    cpu, megabytes = zip(*map(json.loads, RUNS.read_text().splitlines()), strict=True)
    return f"It takes {sum(cpu):.0f} s of processor time and at most {max(megabytes):.0f} MB."


def findings() -> str:
    rows = pd.read_csv(TABLE).fillna({"rank": 0})
    rows["ratio"] = rows.rmse / rows.crlb
    header = ["SNR", *(f"{snr:g}" for snr in rows.snr.unique())]

    def by_fit(parameter: str, column: str, style: str) -> str:
        groups = rows[rows.parameter == parameter].groupby(["method", "rank"])[column]
        lines = [
            [f"{m} {r or ''}".strip(), *(format(v, style) for v in groups.get_group((m, r)))]
            for m, r in FITS
        ]
        return table(header, lines)

    tested = rows[(rows.method != "raw") & (rows.snr >= 8)]
    clear = tested[tested.p_value < 0.05 / len(tested)]
    better = clear[clear.effect_size > 0.5]
    lactate = rows[rows.parameter == "k_lactate"]
    failed, at_rank_one = lactate.failed.sum(), lactate[lactate["rank"] == 1].failed.sum()
    helped = ", ".join(sorted(set(better.parameter))) or "none"
    return f"""Of {lactate.draws.sum():,} fits, {failed:,} did not converge or left `k_lactate` open
({at_rank_one:,} of them at rank 1). They are included below.

Of {len(tested):,} comparisons with the raw fit from SNR 8 up (17 parameters; Wilcoxon test at 5%
with Bonferroni's correction), the filtered fit is worse in {len(clear) - len(better):,} and better
in {len(better)} (parameters: {helped}). The lowest ratio of its RMSE to the raw fit's is
{lactate[lactate.snr >= 8].rmse_ratio.min():.2f} for `k_lactate`, and {tested.rmse_ratio.min():.2f}
for any parameter.

RMSE of `k_lactate` over the Cramér–Rao bound of the raw data, by method and rank:

{by_fit("k_lactate", "ratio", ".3g")}

The same for `r1_bicarbonate`:

{by_fit("r1_bicarbonate", "ratio", ".3g")}

Coverage of the 95% interval of `k_lactate`, failed fits counting as misses:

{by_fit("k_lactate", "coverage", ".0%")}"""


def run() -> str:
    unbroken = filter_grid(draws=REPEATED_DRAWS, workers=1)  # This compiles the kernels too.
    FOLDER.mkdir(exist_ok=True)
    if not RUNS.exists():
        run_command(kill=True)
    if not TABLE.exists():
        run_command(kill=False)
    resumed = filter_grid(draws=REPEATED_DRAWS, checkpoint=DRAWS, workers=1)
    same = repr(resumed.table()) == repr(unbroken.table())
    section = f"""## Low-rank filters: the grid of 126,000 fits

`nmrdash filterstudy --workers 1`, killed after its first few draws and then run again.

{cost()}

Processor time is the user and system time that the operating system charged the command (`wait4`),
summed over both runs. It includes starting and writing the table, but not compiling the kernels.
Memory is its largest resident set.
The first {REPEATED_DRAWS} draws of every SNR, which span the interruption, give
{"the same table as" if same else "ANOTHER TABLE than"} an unbroken run of that length.

{findings()}
"""
    shutil.rmtree(FOLDER)
    return section
