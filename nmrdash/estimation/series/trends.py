"""Widths and shifts that change through a series, with the signal's size or with time.

Radiation damping ties a line to the size of the signal. Shims, pH and temperature move it with
time. The two are hard to tell apart in a decay, so a line that needs either is given both.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from nmrdash.estimation.series.line_fit import LineFit
from nmrdash.jit import kernel
from nmrdash.models.line_basis import FREQUENCY, R2
from nmrdash.models.lines import LineModel, Trend
from nmrdash.models.parameters import Parameter, Tie
from nmrdash.models.temporal import TemporalModel
from nmrdash.models.temporal.glm import Glm

KINDS = {FREQUENCY: ("frequency", "Hz"), R2: ("r2", "1/s")}
LINEAR, CURVED = ("size", "time"), ("time2", "size2")
# Over the frames that hold its signal, a line moves or widens by less than this many widths.
_LARGEST_WIDTHS = 20
# The size of the signal is corrected for flip angles down to this share of the largest.
_LEAST_READ = 0.01
# Beside the total, the sizes of this many species may damp a line.
_MOST_SPECIES = 2
# A covariate adds nothing if less than this share of it is left beside the earlier ones.
_INDEPENDENT = 1e-4


class TrendGroup(NamedTuple):
    """Trends of one kind: shared by all lines if `line` is `None`, and else that line's own."""

    kind: int
    covariates: tuple[str, ...]
    line: int | None


def covariates_of(fit: LineFit, model: TemporalModel) -> dict[str, np.ndarray]:
    """`[frames]` each, of zero mean and unit SD over the frames that hold the signal.

    Time is the model's axis where that is the clock, and else the order of acquisition.
    """
    read = np.abs(model.schedule.pulses(len(model.species))[0])
    sizes = fit.amplitudes / np.maximum(read, read.max() * _LEAST_READ + 1e-300)
    axis = model.schedule.axis
    is_clock = model.axis_field == "times_s" and not model.signed and (axis[1:] > axis[:-1]).all()
    time = axis if is_clock else np.arange(len(axis), dtype=float)
    ranked = np.argsort(-np.vecdot(fit.amplitudes.T, fit.amplitudes.T))
    others = ranked[1 : 1 + _MOST_SPECIES] if fit.lines.trends else ranked[:0]
    table = np.empty((4 + len(others), len(time)))
    table[0], table[1], table[4:] = sizes.sum(axis=1), time, sizes.T[others]
    left = _standardise(table, np.vecdot(fit.amplitudes, fit.amplitudes))
    names = (*LINEAR, *CURVED, *(f"size_of_{model.species[column]}" for column in others))
    # With few frames, each trend would be one frame's own width.
    names = names[: max(len(axis) // 2 - 1, 1)]
    found = {name: table[i] for i, name in enumerate(names) if left[i] > _INDEPENDENT}
    return found | stimuli_of(model)


def stimuli_of(model: TemporalModel) -> dict[str, np.ndarray]:
    """The known courses that widths follow in fMRS, scaled as the other covariates are."""
    courses = model.stimuli({}) if isinstance(model, Glm) else {}
    return {name: (x - x.mean()) / x.std() for name, x in courses.items() if np.ptp(x)}


@kernel
def _standardise(table: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """In place, with rows 2 and 3 as the squares. Returns what the earlier rows leave of each."""
    frames, total = len(weights), weights.sum() + 1e-300
    rest, left = np.empty(table.shape), np.zeros(len(table))
    for row in range(len(table)):
        mean, square = 0.0, 0.0
        for j in range(frames):
            if row in (2, 3):
                table[row, j] = table[3 - row, j] ** 2
            mean += weights[j] * table[row, j] / total
        for j in range(frames):
            square += weights[j] * (table[row, j] - mean) ** 2 / total
        for j in range(frames):
            rest[row, j] = table[row, j] = (table[row, j] - mean) / (np.sqrt(square) + 1e-300)
        for earlier in range(row + 1):
            product = 0.0
            for j in range(frames):
                product += weights[j] * rest[row, j] * rest[earlier, j] / total
            if earlier == row:
                left[row] = product
            elif left[earlier] > _INDEPENDENT:
                for j in range(frames):
                    rest[row, j] -= product / left[earlier] * rest[earlier, j]
    return left


def open_groups(
    lines: LineModel,
    covariates: Collection[str],
    own: Iterable[int],
    leader: int,
    given: Collection[str],
) -> list[TrendGroup]:
    """The trends that could still be added. Curvature comes only after a linear trend."""
    groups = []
    have = {trend: lines.parameters[trend_name(lines, trend)] for trend in lines.trends}
    for kind, (name, _) in KINDS.items():
        if any(f"{name}_{label}" in given for label in lines.labels):
            continue
        is_moving = any(trend.kind == kind for trend in have)
        # Each line is damped by its own magnetisation, and the total only stands in for that.
        further = [(each,) for each in covariates if kind == R2 and each not in LINEAR + CURVED]
        for wanted in (LINEAR, CURVED, *further) if is_moving else (LINEAR,):
            if not (usable := tuple(each for each in wanted if each in covariates)):
                continue
            there = [have.get(Trend(line, kind, usable[0])) for line in range(len(lines.labels))]
            if not there[leader]:
                groups.append(TrendGroup(kind, usable, None))
            groups += [
                TrendGroup(kind, usable, line)
                for line in (own if len(lines.labels) > 1 else ())
                if (parameter := there[line]) is None or parameter.tie is not None
            ]
    return groups


def trend_name(lines: LineModel, trend: Trend) -> str:
    return f"{KINDS[trend.kind][0]}_by_{trend.covariate}_{lines.labels[trend.line]}"


def with_trends(
    lines: LineModel,
    kind: int,
    covariates: dict[str, np.ndarray],
    own: Collection[int],
    tied: Collection[int],
    leader: int,
) -> LineModel:
    """Give the lines `own` these trends, and those `tied` the leader's unless they have any."""
    added: dict[Trend, Parameter] = {}
    freed = {}
    width_hz = lines.widths_hz.max() + lines.sweep_width_hz / lines.points
    limit = _LARGEST_WIDTHS * width_hz * (1 if kind == FREQUENCY else np.pi)
    for covariate in covariates:
        shared = Tie(trend_name(lines, Trend(leader, kind, covariate)))
        for line in sorted({*own, *tied}):
            trend, tie = Trend(line, kind, covariate), None if line in own else shared
            if trend not in lines.trends:
                name = trend_name(lines, trend)
                added[trend] = Parameter(name, 0.0, KINDS[kind][1], -limit, limit, tie=tie)
            elif line in own:
                freed[trend_name(lines, trend)] = {"tie": None}
    return lines.with_parameters(lines.parameters.changed(freed)).with_trends(added, covariates)
