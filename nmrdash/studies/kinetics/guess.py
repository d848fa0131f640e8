"""Settings to start from, judged from the metadata and from how the clearest lines change."""

from collections.abc import Sequence

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series.candidates import intermediates, line_courses, simplest_model
from nmrdash.estimation.series.fitting import compare_models
from nmrdash.estimation.series.model_choice import LINES_JUDGED
from nmrdash.estimation.series.table_fit import filled
from nmrdash.models.analysis import AUTO, Analysis, Peak
from nmrdash.models.presets import PRESETS
from nmrdash.studies.kinetics.overview import Overview

_LINES_CHOSEN = 3
_SHIFT_TOLERANCE_PPM = 0.6


def first_guess(dataset: Dataset, overview: Overview | None = None) -> Analysis:
    """Peaks that suit a series, and the model that they support. A user should check both.

    A hyperpolarized conversion is always `inputless`, which assumes nothing about the inflow.
    """
    rough = _of_table(dataset) if dataset.domain == "amplitudes" else rough_guess(dataset, overview)
    if dataset.frames == 1 or rough.model == "inputless":
        return rough
    try:
        return compare_models(dataset, rough, model=AUTO).analysis
    except InputError:  # The fit will ask for what is lacking.
        return rough


def rough_guess(dataset: Dataset, overview: Overview | None = None) -> Analysis:
    """The peaks of spectra, and the plainest model of the kind that their course shows."""
    overview = overview or Overview.of(dataset)
    lines_hz = overview.lines_hz[:LINES_JUDGED]
    courses = line_courses(dataset, lines_hz, overview.widths_hz[:LINES_JUDGED])
    model, order = simplest_model(dataset, courses)
    if model == "inputless" and _may_be_pyruvate(overview):
        return Analysis(model, preset="pyruvate")
    names: Sequence[str] = "abc"
    if model == "exchange":
        between = [index for index in order[2:] if intermediates(courses)[index]]
        names, order = ("substrate", "product", "intermediate"), order[:2] + between
    elif model == "inputless":
        names = ("substrate", "a", "b")
    chosen = zip(names, order[:_LINES_CHOSEN], strict=False)
    return Analysis(model, [overview.peak(name, lines_hz[index]) for name, index in chosen])


def _of_table(dataset: Dataset) -> Analysis:
    model, order = simplest_model(dataset, filled(dataset))
    labels = [label.casefold() for label in dataset.labels]
    if "pyruvate" in labels and len(labels) > 1 and set(labels) <= set(PRESETS["pyruvate"]):
        return Analysis("inputless", preset="pyruvate")
    if model not in ("inputless", "exchange") or order[0] == 0:
        return Analysis(model)
    # Peaks name a table's columns, and so put the substrate first.
    return Analysis(model, [Peak(dataset.labels[column], 0.0) for column in order])


def _may_be_pyruvate(overview: Overview) -> bool:
    """False for another nucleus, and where no further line is at a product's shift."""
    if "13" not in (overview.dataset.nucleus or "13C"):
        return False
    if not overview.dataset.frequency_mhz or len(overview.lines_hz) < 2:
        return True
    turned = overview.oriented("pyruvate")
    _, *products = PRESETS["pyruvate"].values()
    distances = np.subtract.outer(turned.dataset.to_ppm(turned.lines_hz[:LINES_JUDGED]), products)
    return bool((np.abs(distances) < _SHIFT_TOLERANCE_PPM).any())
