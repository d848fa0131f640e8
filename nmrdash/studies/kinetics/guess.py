"""Settings to start from, judged from the metadata and from how the clearest lines change."""

from collections.abc import Sequence

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.estimation.series.table_fit import filled
from nmrdash.models.analysis import Analysis, Peak
from nmrdash.models.presets import PRESETS
from nmrdash.studies.kinetics.overview import Overview

_LINES_JUDGED = 6
_LINES_CHOSEN = 3
_CLEAR_CHANGE = 0.3  # Of a line's own largest amplitude.
_MINOR_LINE = 0.1  # Of the strongest line.
_SHIFT_TOLERANCE_PPM = 0.6


def first_guess(dataset: Dataset, overview: Overview | None = None) -> Analysis:
    """A temporal model and peaks that suit a series. They are a start for a user to correct."""
    if dataset.domain == "amplitudes":
        return _of_table(dataset)
    overview = overview or Overview.of(dataset)
    lines_hz = overview.lines_hz[:_LINES_JUDGED]
    model, order = _model(dataset, _courses(overview, len(lines_hz)))
    if model == "inputless" and _may_be_pyruvate(overview):
        return Analysis(model, preset="pyruvate")
    names: Sequence[str] = "abc"
    if model == "exchange":
        names = ("substrate", "product")
    elif model == "inputless":
        names = ("substrate", "a", "b")
    chosen = zip(names, order[:_LINES_CHOSEN], strict=False)
    return Analysis(model, [overview.peak(name, lines_hz[index]) for name, index in chosen])


def _of_table(dataset: Dataset) -> Analysis:
    model, order = _model(dataset, filled(dataset))
    labels = [label.casefold() for label in dataset.labels]
    if "pyruvate" in labels and len(labels) > 1 and set(labels) <= set(PRESETS["pyruvate"]):
        return Analysis("inputless", preset="pyruvate")
    if model not in ("inputless", "exchange") or order[0] == 0:
        return Analysis(model)
    # Peaks name a table's columns, and so put the substrate first.
    return Analysis(model, [Peak(dataset.labels[column], 0.0) for column in order])


def _courses(overview: Overview, count: int) -> np.ndarray:
    """`[frames, count]` the size of the clearest lines in each frame, at any phase."""
    dataset, lines_hz = overview.dataset, overview.lines_hz[:count]
    if dataset.domain != "fid":
        return dataset.samples[:, np.searchsorted(overview.hz[:-1], lines_hz)]
    times_s = np.arange(dataset.points) / dataset.require("sweep_width_hz")
    rates = 2j * np.pi * lines_hz + np.pi * overview.widths_hz[:count]
    matched = np.exp(-np.outer(times_s, rates))
    return dataset.samples @ (matched / np.sum(np.abs(matched) ** 2, axis=0))


def _model(dataset: Dataset, courses: np.ndarray) -> tuple[str, list[int]]:
    """The model for amplitudes `[frames, lines]`, and the order in which it takes the lines."""
    order = list(range(courses.shape[1]))
    if dataset.b_values_s_m2 is not None:
        return "diffusion", order
    if not courses.any():
        return "decay", order
    if dataset.times_s is not None:
        courses = courses[np.argsort(dataset.times_s)]
    sizes = np.abs(courses)
    tops = sizes.max(axis=0) + 1e-300
    few = max(len(sizes) // 10, 1)
    first, last = sizes[:few].mean(axis=0) / tops, sizes[-few:].mean(axis=0) / tops
    main, major = int(np.argmax(tops)), tops > _MINOR_LINE * tops.max()

    def led_by(*leaders: int) -> list[int]:
        return [*leaders, *(index for index in order if index not in leaders)]

    if last[main] > 0.5 and (courses[0, main] * np.conj(courses[-1, main])).real < 0:
        return "recovery", order
    if (last[major] < 0.5).all() and _is_hyperpolarized(dataset, sizes[:, major] / tops[major]):
        mean_frames = np.arange(len(sizes)) @ sizes**2 / np.sum(sizes**2 + 1e-300, axis=0)
        return "inputless", led_by(int(np.argmin(np.where(major, mean_frames, np.inf))))
    change = np.where(major, last - first, 0.0)
    if change.min() < -_CLEAR_CHANGE and change.max() > _CLEAR_CHANGE:
        return "exchange", led_by(int(np.argmin(change * tops)), int(np.argmax(change * tops)))
    if len(sizes) >= 30 and np.abs(change).max() < _CLEAR_CHANGE / 3:
        return "block", order
    return "recovery" if change[np.argmax(np.abs(change))] > 0 else "decay", order


def _is_hyperpolarized(dataset: Dataset, fading: np.ndarray) -> bool:
    """Whether lines that all fade away do so under small pulses, or have built up first."""
    if dataset.flip_deg is not None and np.min(dataset.flip_deg) < 60:
        return bool(dataset.points > 1)
    builds_up = (fading[0] < 0.6) & (np.argmax(fading, axis=0) > 1)
    return bool(builds_up.any() and dataset.points > 1)


def _may_be_pyruvate(overview: Overview) -> bool:
    """False for another nucleus, and where no further line is at a product's shift."""
    if "13" not in (overview.dataset.nucleus or "13C"):
        return False
    if not overview.dataset.frequency_mhz or len(overview.lines_hz) < 2:
        return True
    turned = overview.oriented("pyruvate")
    _, *products = PRESETS["pyruvate"].values()
    distances = np.subtract.outer(turned.dataset.to_ppm(turned.lines_hz[:_LINES_JUDGED]), products)
    return bool((np.abs(distances) < _SHIFT_TOLERANCE_PPM).any())
