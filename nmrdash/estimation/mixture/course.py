"""Many FIDs of one reaction, as a table of amounts over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.estimation.mixture.estimator import quantify
from nmrdash.models.mixture import SpeciesTable
from nmrdash.reliability import merged_findings
from nmrdash.warning_classes import warns


@warns
def quantify_over_time(dataset: Dataset, table: SpeciesTable, **settings: Any) -> Dataset:
    """Quantify every frame, and give a table of amplitudes that `fit` takes.

    With a `standard` the columns are concentrations, and else
    signals of one nucleus. The frames' warnings become those of the table.

    Args:
        dataset: A series, `[frames, points]`, with its times.
        table: The species, as from `read_species`.
        **settings: Those of `quantify`.
    """
    times_s = dataset.require("times_s")
    results = {
        f"Frame {frame}": quantify(dataset, table, frame=frame, **settings)
        for frame in range(1, dataset.frames + 1)
    }
    course = amounts_over_time([result.to_dict() for result in results.values()], times_s)
    return course.replace(name=dataset.name, notes=merged_findings(results))


def amounts_over_time(records: Sequence[Mapping[str, Any]], times_s: Any) -> Dataset:
    """From each result's `to_dict()`. The standard is left out, unless it is the only species."""
    standard = records[0]["settings"]["standard"]
    names = [name for name in records[0]["amplitudes"] if not standard or name != standard[0]]
    names = names or list(records[0]["amplitudes"])
    amounts = np.array([[record["amplitudes"][name] for name in names] for record in records])
    if standard:
        known = np.array([record["amplitudes"][standard[0]] or np.nan for record in records])
        amounts *= standard[1] / known[:, None]
    return Dataset(amounts, times_s=times_s, domain="amplitudes", labels=tuple(names))
