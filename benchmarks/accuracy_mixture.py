"""Error and coverage of mole fractions on the simulations of Wilson et al."""

import shutil
import tempfile
from pathlib import Path

from benchmarks.tools import table
from nmrdash.papers.wilson import simulations as paper
from nmrdash.papers.wilson.figures import table_2
from nmrdash.results.mixture.repeats import summary_table

DRAWS = 200


def run() -> str:
    # An interrupted run goes on from the files in this folder.
    folder = Path(tempfile.gettempdir(), "nmrdash-mixture")
    folder.mkdir(exist_ok=True)
    dilute = paper.fraction_sweep(DRAWS, [0.05], 5.9, workers=1, checkpoint=folder / "dilute")[0.05]
    studies = {}
    for seed, snr in enumerate((5.9, 3.0, 30.0, 9.3, 4.2, 2.1), start=1):
        options = {"seed": seed, "workers": 1, "checkpoint": folder / str(snr)}
        studies |= paper.snr_sweep(DRAWS, [snr], **options)
    shutil.rmtree(folder)
    studies = dict(sorted(studies.items(), reverse=True))
    summaries = {snr: summary_table(study) for snr, study in studies.items()}
    rows = [[f"{snr:g}", *row] for snr, summary in summaries.items() for row in summary.rows]
    overlap = summary_table(dilute)
    return f"""## Mixtures: simulated

30% 2-butanone in cyclohexane: 4029 points at 25 µs, decay 30/s. Each of {DRAWS} draws at each SNR
has its own phase, delay (0 to 25 µs) and shifts (within 3 ppm of the table). The SNR is the
matched-filter one of the weakest line. Points are percentage points of butanone. The Fourier
method is told the true phase, shifts and widths.

{table(["SNR", *overlap.columns], rows)}

The same draws in the form of the paper's table 2. In brackets is the paper's figure, from about 30
draws, at the same number for its own kind of SNR. "Window SNR" is that kind with our window.

{table(*table_2(studies)[:2])}

5% butanone at SNR 5.9, with its line at 28.43 ppm beside cyclohexane's at 27.3 ppm, {DRAWS} draws.
The bias is given with its Monte Carlo standard error.

{table(*overlap[:2])}
"""
