"""Overlays for HoloViews' Bokeh backend: the style, and what the pointer shows."""

import math
import re
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any

import holoviews as hv
from bokeh import models

from nmrdash.plots.layers import Element
from nmrdash.plots.look import Limits, Look
from nmrdash.plots.overlay import color_options, overlay, rendering, title_option

_WIDTH, _CAPTION_LETTERS = 520, 70
_HOVERED = ("Curve", "Scatter", "Image")
_AXIS_TEXT = "12px"
_LEVEL_LETTERS = 28  # Named ticks with more letters than this in all are slanted.
# Between these ratios of its ends, Bokeh gives a logarithmic axis evenly spaced ticks, or too few.
_FEW_DECADES = (4, 1000)
_COLOR_BAR = {
    "width": 10,
    "padding": 4,
    "background_fill_alpha": 0,
    "title_text_font_style": "normal",
    # A colour bar does not follow the page's theme, so its text must suit both.
    **dict.fromkeys(("title_text_color", "major_label_text_color"), "#788391"),
}


def as_text(text: str) -> str:
    """Bokeh would typeset what stands between TeX's delimiters."""
    return re.sub(r"(\$(?=\$)|\\(?=[\[(]))", "\\1\N{ZERO WIDTH SPACE}", text)


def glyph_style(element: Element) -> dict[str, Any]:
    """Style options of HoloViews, which are also the properties of the Bokeh glyph."""
    color, alpha, width, dash, marker, size = element.style
    line = {"line_color": color, "line_alpha": alpha, "line_width": width}
    line["line_dash"] = "dashed" if dash else "solid"
    fill = {"fill_color": color, "fill_alpha": alpha, "line_color": None}
    text = {"text_color": color, "text_font_size": _AXIS_TEXT, "text_baseline": "bottom"}
    styles: dict[str, Any] = {
        "Scatter": fill | {"marker": marker, "size": size + 1},
        "Labels": text,
        "Image": {},
        **dict.fromkeys(("Area", "Rectangles", "VSpans"), fill),
    }
    return styles.get(element.kind, line)


def bokeh_overlay(look: Look, elements: Sequence[Element], *, page: bool = False) -> Any:
    """On a `page`, the card around the figure has the title, the legend and the caption."""

    def options(index: int, element: Element) -> dict[str, Any]:
        own = color_options(element) if element.scale else {}
        if element.scale:
            own |= {"colorbar_opts": dict(_COLOR_BAR)}
            own |= {"clipping_colors": {"NaN": "#00000000"}, "clabel": as_text(element.series)}
        is_hovered = element.kind in _HOVERED or (element.kind == "Rectangles" and element.series)
        own["hooks"] = [partial(_add_hover, look, element)] if is_hovered else []
        if page:
            own |= {"hooks": [*own["hooks"], partial(_tag, index)], "default_tools": []}
        return own | glyph_style(element) | {"show_legend": bool(element.label) and not page}

    with rendering:
        whole = overlay(look, elements, "bokeh", options, raster=page)
        return whole.opts(backend="bokeh", hooks=[partial(_dress, look, elements, not page)])


def notebook_overlay(look: Look, elements: Sequence[Element]) -> Any:
    """With the title, the legend and the caption. It suits Matplotlib too, if that is in use."""
    if hv.Store.renderers and hv.Store.current_backend == "matplotlib":
        from nmrdash.plots.static import matplotlib_overlay

        return matplotlib_overlay(look, elements).opts(show_legend=True, aspect=1.6, fig_size=150)
    limits = {
        f"{axis}lim": look.limits(axis, elements)
        for axis in "xy"
        if getattr(look, f"{axis}_range") or look.ticks(axis) or getattr(look, f"log_{axis}")
    }
    return bokeh_overlay(look, elements).opts(
        backend="bokeh",
        title=as_text(title_option(look)),
        width=_WIDTH,
        height=look.height + 140,
        legend_position="top",
        legend_cols=4,
        legend_opts={"border_line_color": None, "padding": 0, "margin": 4, "location": "left"},
        active_tools=["box_zoom"],
        **limits,
    )


def _tag(index: int, plot: Any, _: Any) -> None:
    """So that a page finds the renderer of each element."""
    plot.handles["glyph_renderer"].tags = [index]


def tick_marks(look: Look, axis: str, limits: Limits) -> dict[float, str]:
    """Positions with their texts; none where Bokeh's own ticks serve."""
    if names := look.ticks(axis):
        short = [
            name if len(name) <= _LEVEL_LETTERS else f"{name[: _LEVEL_LETTERS - 1]}…"
            for name in names
        ]
        return dict(enumerate(map(as_text, short)))
    low, high = limits
    if not (getattr(look, f"log_{axis}") and _FEW_DECADES[0] < high / low < _FEW_DECADES[1]):
        return {}
    powers = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 1)
    steps = (1, 2, 5) if high / low < 100 else (1, 3)
    values = (float(f"{step}e{power}") for power in powers for step in steps)
    return {value: f"{value:g}" for value in values}


def set_ticks(figure: Any, look: Look, axis: str, marks: dict[float, str]) -> None:
    (drawn,) = getattr(figure, f"{axis}axis")
    kind = models.LogTicker if isinstance(drawn, models.LogAxis) else models.BasicTicker
    own = {
        "num_minor_ticks": 0,
        "desired_num_ticks": 6 if axis == "x" else min(look.height // 45, 4),
    }
    ticker = models.FixedTicker(ticks=list(marks)) if marks else kind(**own)
    drawn.update(ticker=ticker, major_label_overrides=marks)
    getattr(figure, f"{axis}grid").ticker = ticker
    if axis == "x" and kind is models.BasicTicker:
        drawn.major_label_orientation = 0.5 if len("".join(marks.values())) > _LEVEL_LETTERS else 0


def _dress(look: Look, elements: Sequence[Element], captioned: bool, plot: Any, _: Any) -> None:
    figure = plot.state
    for axis in figure.axis:
        axis.update(axis_label=as_text(axis.axis_label or ""), minor_tick_line_color=None)
        axis.update(axis_label_text_font_style="normal", axis_label_text_font_size=_AXIS_TEXT)
        axis.update(major_label_text_font_size=_AXIS_TEXT, major_tick_in=0, major_tick_out=4)
        if isinstance(axis, models.LogAxis):
            axis.formatter = models.LogTickFormatter(min_exponent=4)
    for bar in figure.right:
        if isinstance(getattr(bar, "color_mapper", None), models.LogColorMapper):
            bar.formatter = models.LogTickFormatter(min_exponent=4)
    figure.toolbar.logo = None
    for name in "xy":
        set_ticks(figure, look, name, tick_marks(look, name, look.limits(name, elements)))
    if captioned and look.caption:
        text = as_text(textwrap.fill(look.caption, _CAPTION_LETTERS))
        style = {"text_font_style": "normal", "text_font_size": _AXIS_TEXT, "text_color": "#5b6674"}
        figure.add_layout(models.Title(text=text, **style), "below")


def _add_hover(look: Look, element: Element, plot: Any, drawn: Any) -> None:
    """Elements that show the same rows share a hover tool, which has no button."""
    renderer, figure = plot.handles.get("glyph_renderer"), plot.state
    if renderer is None:
        return
    renderer.name = element.series or look.title
    if element.kind in ("Curve", "Scatter"):
        for name, values in list(element.columns.items())[2:]:
            renderer.data_source.data[name] = values
    rows = _tooltips(look, element, isinstance(drawn, hv.QuadMesh) and drawn.vdims[0].name)
    tool = next((t for t in figure.tools if getattr(t, "tooltips", None) == rows), None)
    if tool is None:
        fields = re.findall(r"([@$]\w+)\{%", "".join(value for _, value in rows))
        formatters = dict.fromkeys(fields, "printf")
        tool = models.HoverTool(tooltips=rows, formatters=formatters, renderers=[], visible=False)
        tool.update(line_policy="nearest", limit=1)
        figure.add_tools(tool)
    tool.renderers = [*tool.renderers, renderer]


def _tooltips(look: Look, element: Element, mesh_column: str | bool) -> list[tuple[str, str]]:
    columns, kind = element.columns, element.kind
    x, y = ("$x", "$y") if kind == "Image" else ("$snap_x", "$snap_y")
    y = "@value" if "value" in columns else "@top" if kind == "Rectangles" else y
    rows = [] if kind == "Image" else [("Series", "$name")]
    if not look.x_ticks:
        rows.append((look.x or "Position", x + "{%.6g}"))
    if not look.y_ticks or "value" in columns:
        rows.append(("Value" if look.y_ticks else look.y or "Value", y + "{%.4g}"))
    if kind == "Image":
        rows.append((element.series or "Value", f"@{mesh_column or 'image'}" + "{%.4g}"))
    if "error" in columns:
        rows.append(("Error", "± @error{%.2g}"))
    if "low" in columns:
        rows.append(("Interval", "@low{%.4g} to @high{%.4g}"))
    return rows
