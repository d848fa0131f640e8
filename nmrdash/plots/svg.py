"""Layers drawn as inline SVG, which needs no script, no font file and no network."""

import base64
import itertools
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import Any

import numpy as np

from nmrdash.plots.layers import Frame, Layer, Mark
from nmrdash.plots.scene import Look, axis_of
from nmrdash.plots.ticks import linear_ticks, log_ticks

_WIDTH = 560
_LETTER = 7.6  # The width of a digit.
_FAR = 1e5  # Pixels; what lies further out is drawn there.
_CORNERS = {
    "square": ((-1, -1), (1, -1), (1, 1), (-1, 1)),
    "diamond": ((0, -1.4), (1, 0), (0, 1.4), (-1, 0)),
    "triangle": ((0, -1.3), (1.2, 0.9), (-1.2, 0.9)),
    "inverted_triangle": ((0, 1.3), (1.2, -0.9), (-1.2, -0.9)),
}
_SWATCHES = {"line": "━", "rule": "━", "contour": "━", "dash": "╍", "circle": "●", "diamond": "◆"}
_SWATCHES |= {"triangle": "▲", "inverted_triangle": "▼"}


class _Scale:
    """Data to pixels along one axis."""

    def __init__(self, axis: dict[str, Any], start: float, end: float) -> None:
        self.axis = axis
        self.start, self.end = (end, start) if axis["reverse"] else (start, end)

    def __call__(self, values: Any) -> np.ndarray:
        values, low, high = np.asarray(values, dtype=float), self.axis["low"], self.axis["high"]
        if self.axis["log"]:
            values, low, high = np.log(np.maximum(values, 1e-300)), np.log(low), np.log(high)
        pixels = self.start + (values - low) / (high - low) * (self.end - self.start)
        return np.where(np.isfinite(pixels), np.clip(pixels, -_FAR, _FAR), np.nan)


def figure_html(look: Look, layers: Sequence[Layer]) -> str:
    """A `<figure>` with the title, the legend, the plot and the caption."""
    entries = {entry["label"]: entry for layer in layers if (entry := layer.legend())}
    legend = " ".join(
        f'<span style="white-space:nowrap;margin-right:.8em"><span style="color:'
        f'{escape(entry["color"])}">{_SWATCHES.get(entry["kind"], "■")}</span> '
        f"{escape(label)}</span>"
        for label, entry in entries.items()
    )
    return (
        f'<figure style="max-width:{1.3 * _WIDTH:.0f}px"><h3>{escape(look.title)}</h3>'
        f'<div class="legend">{legend}</div>{to_svg(look, layers)}'
        f"<figcaption>{escape(look.caption)}</figcaption></figure>"
    )


def to_svg(look: Look, layers: Sequence[Layer]) -> str:
    """The axes and the layers."""
    marks = [mark for layer in layers for mark in layer.marks(Frame(look.log_x, look.log_y))]
    colors = next((mark.color_scale for mark in marks if mark.color_scale), None)
    across, up = axis_of(look, "x", marks), axis_of(look, "y", marks)
    height = look.height + 20
    x_ticks, y_ticks = _ticks(across, 8), _ticks(up, max(height // 36, 3))
    left = round(28 + _LETTER * min(max((len(text) for _, text in y_ticks), default=0), 24))
    right, top, bottom = _WIDTH - (80 if colors else 14), 8, height - 40
    inside = _Scale(across, 0, right - left), _Scale(up, bottom - top, 0)
    parts = []
    for value, text in x_ticks:
        at = left + float(inside[0](value))
        parts += [_grid(f"M{at:.1f} {top}V{bottom + 4}"), _text(at, bottom + 17, text)]
    for value, text in y_ticks:
        at = top + float(inside[1](value))
        parts += [_grid(f"M{left - 4} {at:.1f}H{right}"), _text(left - 7, at + 4, text, "end")]
    box = f'x="{left}" y="{top}" width="{right - left}" height="{bottom - top}"'
    with np.errstate(all="ignore"):
        drawn = "".join(_GLYPHS[mark.glyph](mark, *inside) for mark in marks)
    parts += [
        f'<svg {box} style="overflow:hidden">{drawn}</svg>',
        f'<rect {box} fill="none" stroke="currentColor" stroke-opacity=".45"/>',
        _text((left + right) / 2, height - 5, look.x),
        _text(13, (top + bottom) / 2, look.y, upright=True),
        _color_bar(colors, right + 10, top, bottom) if colors else "",
    ]
    return (
        f'<svg viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="{escape(look.title)}" '
        'fill="currentColor" stroke-linejoin="round" style="font:12px system-ui,sans-serif">'
        f"{''.join(parts)}</svg>"
    )


def _ticks(axis: dict[str, Any], most: int) -> list[tuple[float, str]]:
    low, high = axis["low"], axis["high"]
    if axis.get("ticks"):
        return [(at, name) for at, name in enumerate(axis["ticks"]) if low <= at <= high]
    return (log_ticks if axis["log"] else linear_ticks)(low, high, most)


def _grid(path: str) -> str:
    return f'<path d="{path}" stroke="currentColor" stroke-opacity=".12"/>'


def _text(x: float, y: float, text: str, anchor: str = "middle", upright: bool = False) -> str:
    turn = f' transform="rotate(-90 {x:.1f} {y:.1f})"' if upright else ""
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{turn}>{escape(text)}</text>'


def _path(mark: Mark, path: str) -> str:
    style = mark.style
    attributes = {
        "fill": style.get("fill_color") or "none",
        "fill-opacity": style.get("fill_alpha"),
        "stroke": style.get("line_color"),
        "stroke-width": style.get("line_width"),
        "stroke-opacity": style.get("line_alpha"),
        "stroke-dasharray": " ".join(map(str, style.get("line_dash", ()))) or None,
    }
    written = (f'{key}="{escape(str(v))}"' for key, v in attributes.items() if v is not None)
    return f'<path d="{path}" {" ".join(written)}/>'


def _polyline(x: np.ndarray, y: np.ndarray) -> str:
    """A path through the points, lifted over those that are NaN."""
    points = zip(x.tolist(), y.tolist(), np.isfinite(x + y).tolist(), strict=True)
    return "".join(
        "M" + " ".join(f"{a:.1f} {b:.1f}" for a, b, _ in run)
        for known, run in itertools.groupby(points, key=lambda point: point[2])
        if known
    )


def _known(*columns: np.ndarray) -> Iterator[list[float]]:
    rows = np.column_stack(np.broadcast_arrays(*columns))
    return iter(rows[np.isfinite(rows).all(axis=1)].tolist())


def _line(mark: Mark, x: _Scale, y: _Scale) -> str:
    across, up = mark.columns["x"], mark.columns["y"]
    hidden = (x.axis["log"] & (across <= 0)) | (y.axis["log"] & (up <= 0))
    return _path(mark, _polyline(x(across), np.where(hidden, np.nan, y(up))))


def _scatter(mark: Mark, x: _Scale, y: _Scale) -> str:
    radius = mark.style["size"] / 2.4
    outline = f"m{-radius:.1f} 0" + "".join(
        f"a{radius:.1f} {radius:.1f} 0 1 0 {way * 2 * round(radius, 1):.1f} 0" for way in (1, -1)
    )
    if corners := _CORNERS.get(mark.style["marker"]):
        steps = radius * np.diff([(0, 0), *corners], axis=0)
        outline = "m" + " ".join(f"{step:.1f}" for step in steps.ravel()) + "z"
    points = _known(x(mark.columns["x"]), y(mark.columns["y"]))
    return _path(mark, "".join(f"M{a:.1f} {b:.1f}{outline}" for a, b in points))


def _strokes(mark: Mark, *ends: Any) -> str:
    return _path(mark, "".join("M{:.1f} {:.1f} {:.1f} {:.1f}".format(*e) for e in _known(*ends)))


def _boxes(mark: Mark, *edges: Any) -> str:
    outline = "M{0:.1f} {2:.1f}H{1:.1f}V{3:.1f}H{0:.1f}z"
    return _path(mark, "".join(outline.format(*box) for box in _known(*edges)))


def _area(mark: Mark, x: _Scale, y: _Scale) -> str:
    across, low, high = x(mark.columns["x"]), y(mark.columns["y1"]), y(mark.columns["y2"])
    return _path(mark, _polyline(np.r_[across, across[::-1]], np.r_[low, high[::-1]]))


def _labels(mark: Mark, x: _Scale, y: _Scale) -> str:
    texts = mark.columns["text"]
    places = _known(x(mark.columns["x"]), y(mark.columns["y"]) - 6, np.arange(len(texts)))
    written = "".join(_text(a, b, texts[int(index)]) for a, b, index in places)
    return f'<g fill="{escape(mark.style["text_color"])}">{written}</g>'


def _image(mark: Mark, x: _Scale, y: _Scale) -> str:
    columns, colors = mark.columns, mark.color_scale
    left, right = x(np.r_[columns["x"], columns["x"] + columns["dw"]])
    first, last = y(np.r_[columns["y"], columns["y"] + columns["dh"]])
    levels = _Scale({**colors, "reverse": False}, 0, len(colors["palette"]))(columns["image"])
    return _cells(levels, colors["palette"], left, first, right - left, last - first)


def _cells(levels: np.ndarray, palette: Sequence[str], *box: float) -> str:
    """A PNG of positions in the palette, stretched over `(x, y, width, height)`; NaN is clear."""

    def chunk(kind: bytes, content: bytes) -> bytes:
        return struct.pack(
            f">I4s{len(content)}sI", len(content), kind, content, zlib.crc32(kind + content)
        )

    pixels = np.nan_to_num(np.clip(levels, 0, len(palette) - 1) + 1).astype(np.uint8)
    rows = np.pad(pixels, ((0, 0), (1, 0)))  # Each row starts with its filter, which is none.
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        [
            chunk(b"IHDR", struct.pack(">II5B", *pixels.shape[::-1], 8, 3, 0, 0, 0)),
            chunk(b"PLTE", bytes(3) + bytes.fromhex("".join(color[1:7] for color in palette))),
            chunk(b"tRNS", bytes(1)),
            chunk(b"IDAT", zlib.compress(rows.tobytes())),
            chunk(b"IEND", b""),
        ]
    )
    place = "matrix({2:.2f} 0 0 {3:.2f} {0:.2f} {1:.2f})".format(*box)
    return (
        f'<image width="1" height="1" preserveAspectRatio="none" transform="{place}" '
        'style="image-rendering:pixelated" '
        f'href="data:image/png;base64,{base64.b64encode(png).decode()}"/>'
    )


def _color_bar(colors: dict[str, Any], left: float, top: float, bottom: float) -> str:
    scale, palette = _Scale({**colors, "reverse": False}, bottom, top), colors["palette"]
    parts = [_cells(np.arange(len(palette))[:, None], palette, left, bottom, 10, top - bottom)]
    parts += [
        _text(left + 14, float(scale(at)) + 4, text, "start") for at, text in _ticks(colors, 5)
    ]
    return "".join(parts) + _text(_WIDTH - 4, (top + bottom) / 2, colors["title"], upright=True)


_GLYPHS: dict[str, Callable[[Mark, _Scale, _Scale], str]] = {
    "Line": _line,
    "Scatter": _scatter,
    "VArea": _area,
    "Text": _labels,
    "Image": _image,
    "Segment": lambda m, x, y: _strokes(
        m, x(m.columns["x0"]), y(m.columns["y0"]), x(m.columns["x1"]), y(m.columns["y1"])
    ),
    "VSpan": lambda m, x, y: _strokes(m, x(m.columns["x"]), y.start, x(m.columns["x"]), y.end),
    "HSpan": lambda m, x, y: _strokes(m, x.start, y(m.columns["y"]), x.end, y(m.columns["y"])),
    "VStrip": lambda m, x, y: _boxes(m, x(m.columns["x0"]), x(m.columns["x1"]), y.start, y.end),
    "Quad": lambda m, x, y: _boxes(
        m, x(m.columns["left"]), x(m.columns["right"]), y(m.columns["bottom"]), y(m.columns["top"])
    ),
}
