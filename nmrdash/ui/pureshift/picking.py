"""What a click, a step or a pin picks out of the result on show."""

import numpy as np

from nmrdash.estimation.pureshift import Line, PureShiftResult
from nmrdash.ui import kit
from nmrdash.ui.pureshift.state import spans_text

Estimates = dict[str, tuple[float, float]]
_MOST_PINNED = 8


def line_at(result: PureShiftResult, plot: kit.Plot, ppm: float, f1_hz: float) -> Line | None:
    """The line whose marker is under a click on the map."""
    lines, look = [*result.lines, *result.excluded], plot.look
    if not (lines and look.x_range and look.y_range):
        return None
    # The map is about two and a half times as wide as it is high.
    sizes = np.ptp(np.array(plot.window or look.x_range)), 2.5 * np.ptp(np.array(look.y_range))
    places = np.array([(line.f2_ppm - ppm, line.f1_hz - f1_hz) for line in lines])
    distances = np.linalg.norm(places / sizes, axis=1)
    return lines[np.argmin(distances)] if distances.min() < 0.025 else None


def region_at(result: PureShiftResult, ppm: float) -> str:
    """The nearest region, as text."""
    regions = result.regions_ppm
    distances = np.abs(regions.mean(axis=1) - ppm) - np.ptp(regions, axis=1) / 2
    return spans_text(regions[np.argsort(distances)[:1]])


def next_region(result: PureShiftResult, shown: str, way: int) -> str:
    """The next region with a multiplet, towards higher (1) or lower (−1) shifts."""
    texts = [spans_text([region]) for region in result.regions_ppm]
    occupied = {region_at(result, found.shift_ppm) for found in result.multiplets}
    texts = [text for text in texts if text in occupied or text == shown] or [shown]
    here = texts.index(shown) if shown in texts else min(-way, 0)
    return texts[(here + way) % len(texts)]


def estimates(result: PureShiftResult, plot: kit.Plot) -> Estimates:
    """The multiplets on the map, counted from its left edge."""
    low, high = np.array(plot.window or plot.look.x_range or (-np.inf, np.inf))
    shown = [found for found in reversed(result.multiplets) if low <= found.shift_ppm <= high]
    megahertz, pinned = result.dataset.require("frequency_mhz"), {}
    for number, found in enumerate(shown[:_MOST_PINNED], 1):
        pinned[f"Shift {number} (ppm)"] = found.shift_ppm, found.shift_stderr_hz / megahertz
        pinned[f"Integral {number}"] = found.integral, found.integral_stderr
        if found.couplings_hz:
            pinned[f"Largest J {number} (Hz)"] = found.couplings_hz[0], found.coupling_stderr_hz[0]
    return pinned
