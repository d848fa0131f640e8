"""Whether Powell's method explains the gain from filtering that Francischello et al. report."""

from benchmarks.tools import table
from nmrdash.results.denoise.fit_figures import powell_errors
from nmrdash.studies.denoising import powell_study

SNRS, DRAWS = (64, 512), 40
PAIRS = {
    "mle-svd against raw, both by Powell": ("powell mle-svd", "powell raw"),
    "ls-svd against raw, both by Powell": ("powell ls-svd", "powell raw"),
    "raw less a constant against raw, both by Powell": ("powell control", "powell raw"),
    "mle-svd by Powell against raw, converged": ("powell mle-svd", "raw"),
}


def run() -> str:
    studies = powell_study(SNRS, 4, DRAWS, workers=1)
    errors, rows = powell_errors(studies), []
    for name, fits in PAIRS.items():
        found = [s.compare(*(f"{fit}/k_lactate" for fit in fits)) for s in studies.values()]
        rows.append(
            [name, *(f"{c.rmse_ratio:.2f}, {c.effect_size:.2f}, {c.p_value:.1g}" for c in found)]
        )
    return f"""## Low-rank filters: Powell's method

The RMSE of `k_lactate` in % of its value, with its standard error, in {DRAWS} draws at rank 4. All
fits of a draw start from one random point within 20% of the truth. "Less a constant" takes the
power that the filter would remove off the raw cost, which moves no minimum.

{table(errors.columns, errors.rows)}

The ratio of the RMSEs, the share of draws that the first fit wins, and the Wilcoxon p-value:

{table(["Comparison", *errors.columns[1:]], rows)}
"""
