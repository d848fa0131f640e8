"""The lines and multiplets that a result reports, with their errors."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.estimation.pureshift.coupling_tree import best_tree
from nmrdash.estimation.pureshift.couplings import find_couplings
from nmrdash.estimation.pureshift.grouping import group_lines, shift_covariance
from nmrdash.estimation.pureshift.region_fit import RegionFit
from nmrdash.estimation.pureshift.tilt import resolution_hz
from nmrdash.models.jresolved.lines import AMPLITUDE, DECAY1, DECAY2, F1, F2, PHASE, Lines

BY_HAND = "removed by hand"
# A chi-squared this many of its SDs above its mean is no chance.
_CHANCE_ERRORS = 5
# Negative lines cancel most of an artefact in the first increment, and little of a multiplet.
_LEAST_SHOWN = 0.5


@dataclass(frozen=True)
class Line:
    """One line of the 2D spectrum. `f2_hz` is its offset from the centre of the spectrum.

    Attributes:
        number: Names it within one result, for `PureShiftResult.without`.
        phase_rad: Counted from the phase that its region shares.
        excluded: Why it is in no multiplet: "not first order", "negative", "too broad",
            "undetermined", "cancelled" or "removed by hand". `None` for the line of a multiplet.
    """

    number: int
    f1_hz: float
    f1_stderr_hz: float
    f2_hz: float
    f2_stderr_hz: float
    f2_ppm: float
    amplitude: float
    amplitude_stderr: float
    phase_rad: float
    decay1_per_s: float
    decay2_per_s: float
    excluded: str | None


@dataclass(frozen=True)
class Multiplet:
    """Lines that share a shift.

    Attributes:
        shift_hz: The shift as an offset from the centre of the spectrum.
        pattern: Such as "s", "dd" or "t"; "m" if no set of couplings gives these lines.
        couplings_hz: One for each letter of the pattern, falling. Their signs are not known.
        integral: The sum of the lines' amplitudes, in the units of the samples.
        label: "13C satellite", "water", "reference" or a solvent's name; `None` for the sample's.
        protons: The integral in protons, once `PureShiftResult.in_protons` has set the scale.
    """

    shift_ppm: float
    shift_hz: float
    shift_stderr_hz: float
    pattern: str
    couplings_hz: tuple[float, ...]
    coupling_stderr_hz: tuple[float, ...]
    integral: float
    integral_stderr: float
    width_hz: float
    lines: tuple[Line, ...]
    label: str | None = None
    protons: float | None = None


def assign(
    fit: RegionFit,
    dataset: Dataset,
    first_number: int,
    removed: Collection[int],
    threshold_hz: float | None,
) -> tuple[list[Multiplet], list[Line]]:
    """The multiplets that a region owns, and its lines that are in none."""
    lines = fit.lines
    errors = np.sqrt(np.abs(np.einsum("klkl->kl", fit.covariance)))
    bins_hz = resolution_hz(dataset)
    widest1_hz = bins_hz[0] * dataset.frames / 4
    numbers = first_number + np.arange(len(lines))
    reasons = np.select(
        [
            np.isin(numbers, list(removed)),
            (lines.width_hz > fit.widest_hz) | (lines.values[DECAY1] / np.pi > widest1_hz),
            np.hypot(errors[F1], errors[F2]) > lines.width_hz + bins_hz[1],
            lines.amplitude <= 0,
        ],
        [BY_HAND, "too broad", "undetermined", "negative"],
        "",
    )

    def line(index: int, excluded: str | None) -> Line:
        value, error = lines.values[:, index].tolist(), errors[:, index].tolist()
        return Line(
            int(numbers[index]), value[F1], error[F1], value[F2], error[F2],
            float(dataset.to_ppm(value[F2])), value[AMPLITUDE], error[AMPLITUDE], value[PHASE],
            value[DECAY1], value[DECAY2], excluded,
        )  # fmt: skip

    def owned(hz: float) -> bool:
        return fit.limits_hz[0] <= hz < fit.limits_hz[1]

    usable = np.flatnonzero(reasons == "")
    groups = group_lines(lines[usable], _part(fit.covariance, usable), bins_hz, threshold_hz)
    members = [usable[group] for group in groups]
    shown = _shares_in_first_fid(lines, members, reasons != "too broad", 1 / bins_hz[1])
    for indices in itertools.compress(members, shown < _LEAST_SHOWN):
        reasons[indices] = "cancelled"
    members = list(itertools.compress(members, shown >= _LEAST_SHOWN))
    multiplets = [
        _multiplet(fit, indices, tuple(line(index, None) for index in indices), dataset)
        for indices in members
    ]
    loose = np.setdiff1d(np.arange(len(lines)), np.concatenate([[], *members]))
    return [multiplet for multiplet in multiplets if owned(multiplet.shift_hz)], [
        line(index, str(reasons[index]) or "not first order")
        for index in loose.tolist()
        if owned(lines.shift_hz[index])
    ]


def _shares_in_first_fid(
    lines: Lines, members: list[np.ndarray], counted: np.ndarray, duration_s: float
) -> np.ndarray:
    """`[multiplets]` how much of each the 1D spectrum of all lines holds: 1, or more by overlap."""
    poles = 2j * np.pi * lines.f2_hz - lines.values[DECAY2]
    sums, sizes = poles.conj()[:, None] + poles, lines.complex_amplitude
    gram = (sizes.conj()[:, None] * sizes * np.expm1(sums * duration_s) / sums).real
    return np.array([gram[own][:, counted].sum() / gram[own][:, own].sum() for own in members])


def _part(covariance: np.ndarray, indices: np.ndarray) -> np.ndarray:
    return covariance[:, indices][..., indices]


def _multiplet(
    fit: RegionFit, indices: np.ndarray, listed: tuple[Line, ...], dataset: Dataset
) -> Multiplet:
    lines, covariance = fit.lines[indices], _part(fit.covariance, indices)
    of_shifts = shift_covariance(covariance)
    weights = 1 / np.abs(of_shifts.diagonal())
    weights /= weights.sum()
    shift_hz = float(weights @ lines.shift_hz)
    variance = abs(weights @ of_shifts @ weights)
    # Lines that disagree by more than chance allows show an error that noise does not explain.
    freedom = len(lines) - 1
    scatter = np.sum((lines.shift_hz - shift_hz) ** 2 / np.abs(of_shifts.diagonal()))
    if freedom and scatter > freedom + _CHANCE_ERRORS * np.sqrt(2 * freedom):
        variance *= scatter / freedom
    width_hz = float(np.median(lines.width_hz))
    pattern, couplings, errors = find_couplings(lines, covariance)
    if pattern == "m":
        pattern, couplings, errors = best_tree(lines, covariance, 1 / resolution_hz(dataset)[0])
    return Multiplet(
        shift_ppm=float(dataset.to_ppm(shift_hz)),
        shift_hz=shift_hz,
        shift_stderr_hz=float(np.sqrt(variance)),
        pattern=pattern,
        couplings_hz=tuple(couplings.tolist()),
        coupling_stderr_hz=tuple(errors.tolist()),
        integral=float(lines.amplitude.sum()),
        integral_stderr=float(np.sqrt(abs(covariance[AMPLITUDE, :, AMPLITUDE].sum()))),
        width_hz=width_hz,
        lines=listed,
    )
