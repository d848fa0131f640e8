"""The words and axes of a figure, and the limits that suit its data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nmrdash.plots.layers import Element

Limits = tuple[float, float]

_COLUMNS = {
    "x": ("x", "x0", "x1", "left", "right"),
    "y": ("y", "y0", "y1", "bottom", "top"),
}
_MARGINS = {"x": 0.025, "y": 0.06}
_LABEL_MARGINS = 2.5  # Text stands above its point.
_FLOAT32 = 1e38


@dataclass(frozen=True)
class Look:
    """The words and axes of a figure.

    Attributes:
        x, y: Axis titles, as "Label (unit)". They become the HoloViews dimensions.
        x_range, y_range: Fixed `(low, high)` limits; an end that is `None` follows the data.
        x_ticks, y_ticks: Names for the positions 0, 1, 2, ...
    """

    title: str = ""
    caption: str = ""
    x: str = ""
    y: str = ""
    log_x: bool = False
    log_y: bool = False
    reverse_x: bool = False
    reverse_y: bool = False
    x_range: tuple[float | None, float | None] | None = None
    y_range: tuple[float | None, float | None] | None = None
    x_ticks: Sequence[str] | None = None
    y_ticks: Sequence[str] | None = None
    height: int = 230

    def ticks(self, axis: str) -> list[str]:
        names = getattr(self, f"{axis}_ticks")
        return [] if names is None else [str(name) for name in names]

    def limits(self, axis: str, elements: Sequence[Element]) -> Limits:
        """The rising ends of the axis `"x"` or `"y"`."""
        log, ticks = getattr(self, f"log_{axis}"), self.ticks(axis)
        fixed: Any = getattr(self, f"{axis}_range") or (None, None)
        low, high = sorted(
            float(end if end is not None and np.isfinite(end) and (end > 0 or not log) else free)
            for end, free in zip(
                fixed,
                (-0.6, len(ticks) - 0.4) if ticks else _extent(axis, elements, log),
                strict=True,
            )
        )
        if low == high:
            return (low / 2, high * 2) if log else (low - 0.5, high + 0.5)
        return low, high


def _extent(axis: str, elements: Sequence[Element], log: bool) -> Limits:
    """The span of the data along one axis, with a margin."""
    kinds = {element.kind for element in elements}
    parts = [
        each.columns[key] for each in elements for key in _COLUMNS[axis] if key in each.columns
    ]
    values = np.concatenate([np.empty(0), *parts])
    values = values[np.abs(values) < _FLOAT32]
    values = np.log(values[values > 1 / _FLOAT32]) if log else values
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    margin = 0.0 if "Image" in kinds else (high - low) * _MARGINS[axis]
    if high - low <= 1e-6 * max(abs(low), abs(high)):
        margin = 0.5 if log or high == 0 else 0.1 * abs(high)
    above = _LABEL_MARGINS if axis == "y" and "Labels" in kinds else 1.0
    low, high = low - margin, high + above * margin
    return (np.exp(low), np.exp(high)) if log else (low, high)
