"""The whole low-rank grid by its command: time, memory, resuming, and what it finds."""

import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.tools import table
from nmrdash.studies.denoising import filter_grid

REPEATED_DRAWS = 8


def watch(command: list[str], interrupt: Path | None) -> dict[str, float]:
    """Run a command, and interrupt it once the given checkpoint holds a few draws of each SNR."""
    start, peak, seconds = time.monotonic(), 0, {}
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
            seconds |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
        if interrupt and interrupt.exists() and interrupt.stat().st_size > 5e5:
            process.send_signal(signal.SIGINT)
            interrupt = None
        time.sleep(0.5)
    assert process.returncode in (0, 130), f"the grid ended with status {process.returncode}"
    return {"wall": time.monotonic() - start, "cpu": sum(seconds.values()), "peak": peak / 1e6}


def measure(folder: Path) -> list[dict[str, float]]:
    checkpoint = folder / "draws"
    command = [sys.executable, "-m", "nmrdash", "filterstudy", "--workers", "2"]
    command += ["--out", str(folder / "grid.csv"), "--checkpoint", str(checkpoint)]
    return [watch(command, checkpoint), watch(command, None)]


def section(folder: Path, sittings: list[dict[str, float]]) -> str:
    resumed = filter_grid(draws=REPEATED_DRAWS, checkpoint=folder / "draws")
    same = repr(resumed.table()) == repr(filter_grid(draws=REPEATED_DRAWS, workers=1).table())
    grid = filter_grid(checkpoint=folder / "draws")
    wall, cpu = (sum(sitting[key] for sitting in sittings) for key in ("wall", "cpu"))
    peak = max(sitting["peak"] for sitting in sittings)
    fits = [("raw", None)]
    fits += [(m, rank) for m in ("mle-svd", "ls-svd") for rank in (1, 2, 3, 4, 10, 59)]
    header = ["SNR", *(f"{snr:g}" for snr in grid.snrs)]

    def by_fit(values, style):
        rows = [[f"{m} {r or ''}", *(format(v, style) for v in values(m, r))] for m, r in fits]
        return table(header, rows)

    def ratios(name):
        return by_fit(lambda m, r: grid.curve("rmse", name, m, r) / grid.bound(name), ".3g")

    rows = grid.table()
    failed = sum(row["failed"] for row in rows if row["parameter"] == "k_lactate")
    tested = [row for row in rows if row["method"] != "raw" and row["snr"] >= 8]
    clear = [row["effect_size"] > 0.5 for row in tested if row["p_value"] < 0.05 / len(tested)]
    return f"""## Low-rank filters: the grid of 126,000 fits

`nmrdash filterstudy` with two workers, interrupted once and resumed. The target is 15 minutes on
two cores in under 1 GB.

{
        table(
            ["Fits", "Processor time", "That, on two free cores", "Wall time", "Peak memory"],
            [
                [
                    f"{grid.fits:,}",
                    f"{cpu:.0f} s",
                    f"{cpu / 120:.1f} min",
                    f"{wall / 60:.1f} min",
                    f"{peak:.0f} MB",
                ]
            ],
        )
    }

Times and memory cover all processes. Wall time beyond half the processor time is other load on the
machine. By processor time the target is {"met" if cpu < 1800 and peak < 1000 else "missed"}. The
first {REPEATED_DRAWS} draws of every SNR, which span the interruption, give
{"the same table" if same else "ANOTHER TABLE"} as an unbroken run in one process.
{failed:,} fits did not converge or left `k_lactate` open; they are included below.

Of {
        len(
            tested
        ):,} comparisons with the raw fit from SNR 8 up (17 parameters, Wilcoxon test at 5% with
Bonferroni's correction), the filtered fit is better in {sum(clear)} and worse in {
        len(clear) - sum(clear):,}.

RMSE of `k_lactate` over the Cramér–Rao bound of the raw data, by method and rank:

{ratios("k_lactate")}

The same for `r1_bicarbonate`:

{ratios("r1_bicarbonate")}

Coverage of the 95% interval of `k_lactate`, failed fits counting as misses:

{by_fit(lambda m, r: grid.curve("coverage", "k_lactate", m, r), ".0%")}
"""


def run() -> str:
    with tempfile.TemporaryDirectory() as folder:
        return section(Path(folder), measure(Path(folder)))
