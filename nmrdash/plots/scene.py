"""The words and axes of a plot, and the whole of it as one binary message for a page.

The message is the length of a JSON header (4 bytes), the header, and all columns as float32.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nmrdash.plots.layers import Frame, Layer, Mark

_X_COLUMNS = ("x", "x0", "x1", "left", "right")
_Y_COLUMNS = ("y", "y0", "y1", "y2", "bottom", "top")


@dataclass(frozen=True)
class Look:
    """The words and axes of a plot.

    Attributes:
        x, y: Axis titles, with their units.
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


def encode(look: Look, layers: Sequence[Layer], window: tuple[float, float] | None = None) -> bytes:
    frame = Frame(look.log_x, look.log_y, window)
    marks = [mark for layer in layers for mark in layer.marks(frame)]
    axes = {name: axis_of(look, name, marks) for name in "xy"}
    arrays: list[np.ndarray] = []

    def store(name: str, values: Any) -> Any:
        if isinstance(values, list):
            return values
        axis = axes["x"] if name in _X_COLUMNS else axes["y"] if name in _Y_COLUMNS else None
        if axis and axis["log"]:
            is_lower_end = name in ("y0", "y1", "bottom")
            values = np.where(values <= 0, axis["low"] / 1e3 if is_lower_end else np.nan, values)
        with np.errstate(over="ignore"):
            arrays.append(values.astype("<f4"))
        arrays[-1][np.isinf(arrays[-1])] = np.nan
        return {"shape": values.shape}

    legend = {entry["label"]: entry for layer in layers if (entry := layer.legend())}
    header = {
        "title": look.title,
        "caption": look.caption,
        "height": look.height,
        **axes,
        "legend": list(legend.values()),
        "decimated": any(mark.decimated for mark in marks),
        "color_scale": next((mark.color_scale for mark in marks if mark.color_scale), None),
        "marks": [
            {
                "glyph": mark.glyph,
                "style": mark.style,
                "columns": {name: store(name, values) for name, values in mark.columns.items()},
            }
            for mark in marks
        ],
    }
    text = json.dumps(header, default=float, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 4)
    return b"".join([len(text).to_bytes(4, "little"), text, *(array.tobytes() for array in arrays)])


def axis_of(look: Look, name: str, marks: Sequence[Mark]) -> dict[str, Any]:
    log, ticks = getattr(look, f"log_{name}"), getattr(look, f"{name}_ticks")
    fixed: Any = getattr(look, f"{name}_range") or (None, None)
    if ticks is not None and len(ticks):
        low, high = -0.6, len(ticks) - 0.4
    else:
        low, high = _extent(name, marks, log)
    usable = [end is not None and np.isfinite(end) and (end > 0 or not log) for end in fixed]
    low, high = sorted([fixed[0] if usable[0] else low, fixed[1] if usable[1] else high])
    if low == high:
        low, high = (low / 2, high * 2) if log else (low - 0.5, high + 0.5)
    return {
        "title": getattr(look, name),
        "log": bool(log),
        "reverse": bool(getattr(look, f"reverse_{name}")),
        "ticks": None if ticks is None else [str(tick) for tick in ticks],
        "low": float(low),
        "high": float(high),
        "steady": name == "y" and not any(usable) and ticks is None and not _has_image(marks),
    }


def _has_image(marks: Sequence[Mark]) -> bool:
    return any(mark.glyph == "Image" for mark in marks)


def _extent(name: str, marks: Sequence[Mark], log: bool) -> tuple[float, float]:
    """The span of the data along one axis, with a margin."""
    names, size = (_X_COLUMNS, "dw") if name == "x" else (_Y_COLUMNS, "dh")
    parts = [mark.columns[key] for mark in marks for key in names if key in mark.columns]
    parts += [mark.columns[name] + mark.columns[size] for mark in marks if size in mark.columns]
    values = np.concatenate([np.empty(0), *parts])
    values = values[np.abs(values) < 1e38]
    values = np.log(values[values > 1e-38]) if log else values
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    margin = (high - low) * (0.0 if _has_image(marks) else 0.025 if name == "x" else 0.06)
    if high - low <= 1e-6 * max(abs(low), abs(high)):
        margin = 0.5 if log or high == 0 else 0.1 * abs(high)
    headroom = 2.5 if name == "y" and any(mark.glyph == "Text" for mark in marks) else 1.0
    low, high = low - margin, high + headroom * margin
    return (np.exp(low), np.exp(high)) if log else (low, high)
