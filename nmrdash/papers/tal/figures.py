"""The numbers in every panel of figures 2, 3 and 4 of Tal's paper."""

from typing import NamedTuple

import numpy as np

from nmrdash.errors import InputError
from nmrdash.models.two_peaks import AXIS_HZ, TwoPeaks
from nmrdash.studies.design.approaches import compare_approaches

_MTE, _FMRS = TwoPeaks("mte"), TwoPeaks("fmrs")
_DISTANCES = np.linspace(0.3, 3.0, 100)
_FACTORS = np.geomspace(0.3, 3.0, 61)
DISTANCE_LABEL = "Distance d (separation / √2 FWHM)"
RATIO_LABEL = "SD ratio, 1D/2D"


class Panel(NamedTuple):
    """Labelled curves over `x`: `[points]`, or `[points, 2]` ratios for peaks A and B."""

    title: str
    caption: str
    x_label: str
    y_label: str
    x: np.ndarray
    curves: dict[str, np.ndarray]


def paper_figure(number: int) -> list[Panel]:
    """Panels a, b and c of a figure, with the settings of its caption.

    Args:
        number: 2, 3 or 4, as in Tal's paper.
    """
    figures = {2: _models, 3: _multi_echo, 4: _functional}
    if number not in figures:
        raise InputError(f"The paper's computed figures are 2, 3 and 4, not {number}.")
    return figures[number]()


def _models() -> list[Panel]:
    echoes = TwoPeaks("mte", 1.5, t2_a=0.2, t2_b=0.2)
    block = TwoPeaks("fmrs", 1.5, delta_b=0.2)
    echo_times, times = (peaks.model().schedule.axis for peaks in (echoes, block))
    frequency, height = "Frequency (Hz)", "Signal / height of A"
    return [
        Panel(
            "2a: the spectrum",
            "Below d = 0.6 the two peaks merge into one hump.",
            frequency,
            height,
            AXIS_HZ,
            {f"d = {d}": TwoPeaks(distance=d).shapes().sum(axis=0) for d in (0.3, 0.7, 1.0, 1.5)},
        ),
        Panel(
            "2b: multi-echo data",
            "Both peaks decay with T2 = 200 ms and keep their shapes (d = 1.5).",
            frequency,
            height,
            AXIS_HZ,
            {
                f"{1e3 * te:.0f} ms": row
                for te, row in zip(echo_times, echoes.signal(), strict=True)
            },
        ),
        Panel(
            "2c: fMRS data",
            "Peak B rises by 20% during the stimulus, from 30 to 90 s, and A does not (d = 1.5).",
            "Time (s)",
            frequency,
            times,
            {f"{hz:g} Hz": row for hz, row in zip(AXIS_HZ, block.signal().T, strict=True)},
        ),
    ]


def _ratio(peaks: TwoPeaks, **changes: float | np.ndarray) -> np.ndarray:
    return compare_approaches(peaks, 1.0, **changes).ratio


def _multi_echo() -> list[Panel]:
    return [
        Panel(
            "3a: T2 against distance",
            "With equal T2 the curves coincide. They level off at √(3/2) and rise as d⁻⁴.",
            DISTANCE_LABEL,
            RATIO_LABEL,
            _DISTANCES,
            {
                f"T2 = {1e3 * t2:.0f} ms": _ratio(_MTE, distance=_DISTANCES, t2_a=t2, t2_b=t2)
                for t2 in (0.05, 0.1, 0.2)
            },
        ),
        Panel(
            "3b: unequal T2",
            "Overlapping peaks gain most when their T2 are equal (T2 of A is 100 ms).",
            "T2 of B / T2 of A",
            RATIO_LABEL,
            _FACTORS,
            {f"d = {d}": _ratio(_MTE, distance=d, t2_b=0.1 * _FACTORS) for d in (0.7, 1.4)},
        ),
        Panel(
            "3c: unequal amplitudes",
            "The amplitudes scale both bounds alike, so the ratio is flat.",
            "Amplitude of B / amplitude of A",
            RATIO_LABEL,
            _FACTORS,
            {f"d = {d}": _ratio(_MTE, distance=d, amplitude_b=_FACTORS) for d in (0.7, 1.4)},
        ),
    ]


def _functional() -> list[Panel]:
    def by_distance(title: str, caption: str, k: float) -> Panel:
        curves = {
            f"δ of B = {delta}": _ratio(_FMRS, distance=_DISTANCES, delta_b=delta, k_a=k, k_b=k)
            for delta in (0.05, 0.1, 0.2)
        }
        return Panel(title, caption, DISTANCE_LABEL, RATIO_LABEL, _DISTANCES, curves)

    return [
        by_distance(
            "4a: a fast response, k = 2 s",
            "The size of the change matters only where the peaks merge.",
            2.0,
        ),
        by_distance(
            "4b: a slow response, k = 15 s", "Its speed too matters only where they merge.", 15.0
        ),
        Panel(
            "4c: unequal time scales",
            "The time scale of B moves the ratio by a few percent at most (k of A is 5 s).",
            "k of B / k of A",
            RATIO_LABEL,
            _FACTORS,
            {f"d = {d}": _ratio(_FMRS, distance=d, k_a=5.0, k_b=5 * _FACTORS) for d in (0.8, 1.5)},
        ),
    ]
