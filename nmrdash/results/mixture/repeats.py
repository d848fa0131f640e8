"""What a Monte Carlo study of `mixture_trial` shows."""

import numpy as np

from nmrdash import plots
from nmrdash.io.tables import Table
from nmrdash.plots import Figure, Look
from nmrdash.results.mixture.figures import COLORS, LABELS
from nmrdash.studies.mixture.trials import METHODS
from nmrdash.studies.montecarlo import Study

_MOST_DRAWN = 40


def _name(study: Study, method: str) -> str:
    return f"{method}/{next(iter(study.truth))}"


def estimates(places: np.ndarray, study: Study, method: str, less: float = 0.0) -> plots.Points:
    """The first draws' estimates and intervals in percent, one at each of `places`."""
    name, count = _name(study, method), len(places)
    values = 100 * (study.values(name)[:count] - less)
    low, high = 100 * (study.intervals(name)[:count].T - less)
    return plots.Points(places, values, COLORS[method], LABELS[method], low=low, high=high, size=5)


def draws_figure(study: Study) -> Figure:
    places = 1 + np.arange(min(study.draws, _MOST_DRAWN))
    species, truth = next(iter(study.truth.items()))
    layers = [
        estimates(places - 0.15, study, "integrated"),
        estimates(places + 0.15, study, "fourier"),
        plots.Rule(y=100 * truth, label="truth"),
    ]
    caption = "Both methods see the same data. About 19 bars in 20 should cross the truth."
    return Figure(Look("Draw by draw", caption, "Draw", f"Fraction of {species} (%)"), layers)


def summary_table(study: Study) -> Table:
    bound = np.sqrt(np.nanmean(study.values("crlb") ** 2))
    rows = []
    for method in METHODS:
        found = study.summary(_name(study, method))
        bias = f"{100 * found.bias:+z.2f} ± {100 * found.sd / max(found.draws, 1) ** 0.5:.2f}"
        errors = [f"{100 * found.rmse:.2f}", f"{found.rmse / bound:.2f}"]
        interval = [f"{100 * found.half_width:.2f}", f"{found.coverage:.1%}"]
        rows.append([LABELS[method], bias, *errors, *interval, found.failed])
    columns = ["Method", "Bias (points)", "RMSE (points)", "RMSE / CRLB", "95% half-width (points)"]
    caption = (
        f"{study.draws} draws. The CRLB is {100 * bound:.2f} percentage points. A draw in which "
        "nothing was detected has failed, and counts as not covered."
    )
    return Table([*columns, "Coverage", "Failed"], rows, "Summary", caption)
