"""The whole estimate: find the regions, and fit each in turn."""

import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from nmrdash.blas import one_blas_thread
from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.pureshift.apodisation import without_windows
from nmrdash.estimation.pureshift.region_fit import RegionFit, RegionFitter, Span
from nmrdash.estimation.pureshift.regions import (
    REACH_HZ,
    SignalProfile,
    checked_regions,
    signal_profile,
)
from nmrdash.estimation.pureshift.result import PureShiftResult
from nmrdash.estimation.pureshift.settings import Settings
from nmrdash.estimation.pureshift.tilt import sweep_widths
from nmrdash.warning_classes import warns

Progress = Callable[[PureShiftResult, Sequence[tuple[float, float]]], None]
# The line shape is learnt from this many regions, those with the tallest lines.
_PILOTS = 4


@warns
def pure_shift(
    dataset: Dataset,
    regions_ppm: Sequence[tuple[float, float]] = (),
    *,
    order: int | str | None = None,
    filter: str = "exact",
    hessian: str = "gauss-newton",
    phase_penalty: float = 1.0,
    threshold_hz: float | None = None,
    progress: Progress | None = None,
) -> PureShiftResult:
    """Estimate the lines of J-resolved data, and group them into multiplets.

    Args:
        dataset: J-resolved data, `[increments, points]`, as `load` returns them.
        regions_ppm: The shifts to search; by default, wherever there is signal.
        order: The most lines in each region. By default the 2D data choose it; `"first-fid"` takes
            it from the first increment alone, as the paper does.
        filter: `"exact"` fits the region's own Fourier bins. `"super-gaussian"` and `"rectangular"`
            are the paper's filters of a virtual echo.
        hessian: `"gauss-newton"` or `"exact"`.
        phase_penalty: The weight of the phases' variance; 1 is the paper's, 0 frees them.
        threshold_hz: For grouping lines by shift; by default it follows from their errors.
        progress: Called often, with the result so far and the regions (ppm) still to do. It may
            raise to cancel.
    """
    started = time.perf_counter()
    try:
        regions = tuple((float(low), float(high)) for low, high in regions_ppm)
    except (TypeError, ValueError):
        raise InputError("Give the regions as pairs of shifts, such as [(1.1, 1.2)].") from None
    settings = Settings(regions, order, filter, hessian, phase_penalty, threshold_hz)
    sweep_widths(dataset)
    dataset.require("frequency_mhz")
    asked = checked_regions(dataset, regions)
    with one_blas_thread:
        restored = without_windows(dataset)
        found = signal_profile(restored)
        pieces = _pieces(restored, found)
        plan = _plan(pieces, asked, whole=order is not None)
        fitter = RegionFitter(restored, settings, found)
        fits: list[RegionFit] = []

        def so_far() -> PureShiftResult:
            done = tuple(fits), found.noise_sd, time.perf_counter() - started
            return PureShiftResult(dataset, settings, *done, restored=restored)

        def height(span: Span) -> float:
            return found.profile[slice(*np.searchsorted(restored.offsets_hz, span))].max(initial=0)

        for index, (span, limits) in enumerate(plan):
            left = [tuple(dataset.to_ppm(np.array(ends)).tolist()) for _, ends in plan[index:]]
            check = partial(progress, so_far(), left) if progress else lambda: None
            check()
            if index == 0 and order is None:
                first = max((span for span, _ in plan), key=height)
                fitter.learn_envelope(first, sorted(pieces, key=height)[-_PILOTS:], check)
            fits.append(fitter.fit(span, limits, check))
    # Grouping is part of the estimate, and of its time.
    so_far().multiplets  # noqa: B018
    return so_far()


def _pieces(dataset: Dataset, found: SignalProfile) -> list[Span]:
    """The limits (Hz) of the stretches of signal in the whole spectrum."""
    offsets = dataset.offsets_hz
    edges = np.append(offsets, offsets[-1] + found.bin_hz).tolist()
    return [(edges[start], edges[stop]) for start, stop in found.signal_regions()]


def _plan(pieces: list[Span], asked: np.ndarray, whole: bool) -> list[tuple[Span, Span]]:
    """Each stretch to fit (Hz), and the limits of what it reports.

    The stretches follow the signal and not the regions asked for, so that where those end changes
    no line. With `whole`, or where there is no signal, the regions are fitted as they are.
    """
    if not len(asked):
        return [(piece, piece) for piece in pieces]
    plan = []
    for low, high in asked.tolist():
        met = [] if whole else [piece for piece in pieces if piece[0] < high and low < piece[1]]
        for piece in met or [(low, high)]:
            start = low if piece[0] - REACH_HZ < low and piece == [*met, piece][0] else piece[0]
            stop = high if high < piece[1] + REACH_HZ and piece == [piece, *met][-1] else piece[1]
            plan.append((piece, (start, stop)))
    return plan
