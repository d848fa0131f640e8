"""The whole estimate: find the regions, and fit each in turn."""

import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from nmrdash.blas import one_blas_thread
from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.pureshift.region_fit import RegionFit, RegionFitter
from nmrdash.estimation.pureshift.regions import SignalProfile, checked_regions, signal_profile
from nmrdash.estimation.pureshift.result import PureShiftResult
from nmrdash.estimation.pureshift.settings import Settings
from nmrdash.estimation.pureshift.tilt import sweep_widths
from nmrdash.warning_classes import warns

Progress = Callable[[PureShiftResult, Sequence[tuple[float, float]]], None]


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
        regions_ppm: The shifts to search; by default, wherever there is signal.
        order: The most lines in each region. By default the 2D data choose it; `"first-fid"`
            takes it from the first increment alone, as the paper does.
        filter: `"exact"` fits the region's own Fourier bins. `"super-gaussian"` and
            `"rectangular"` are the paper's filters of a virtual echo.
        hessian: `"gauss-newton"` or `"exact"`.
        phase_penalty: The weight of the phases' variance; 1 is the paper's, 0 frees them.
        threshold_hz: For grouping lines by shift; by default it follows from their errors.
        progress: Called often, with the result so far and the regions (ppm) still to do.
            It may raise to cancel.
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
        found = signal_profile(dataset)
        plan = _plan(dataset, found, asked, whole=order is not None)
        fitter = RegionFitter(dataset, settings, found)
        fits: list[RegionFit] = []

        def so_far() -> PureShiftResult:
            seconds = time.perf_counter() - started
            return PureShiftResult(dataset, settings, tuple(fits), found.noise_sd, seconds)

        for index, limits in enumerate(plan):
            left = [(dataset.to_ppm(low), dataset.to_ppm(high)) for low, high in plan[index:]]
            check = partial(progress, so_far(), left) if progress else lambda: None
            check()
            fits.append(fitter.fit(limits, check))
    # Grouping is part of the estimate, and of its time.
    so_far().multiplets  # noqa: B018
    return so_far()


def _plan(
    dataset: Dataset, found: SignalProfile, asked: np.ndarray, whole: bool
) -> list[tuple[float, float]]:
    """The limits (Hz) of each piece to fit. With `whole`, the regions asked for are not cut."""
    offsets = dataset.offsets_hz
    edges = np.append(offsets, offsets[-1] + found.bin_hz).tolist()
    if not len(asked):
        return [
            (edges[start], edges[stop]) for start, stop in found.signal_regions((0, len(offsets)))
        ]
    plan = []
    for low, high in asked.tolist():
        start, stop = np.searchsorted(offsets, [low, high]).tolist()
        for first, last in [(start, stop)] if whole else found.pieces((start, stop)):
            plan.append(
                (low if first == start else edges[first], high if last == stop else edges[last])
            )
    return plan
