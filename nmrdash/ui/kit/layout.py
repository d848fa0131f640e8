"""Containers. The browser's own CSS lays them out, so that they follow any width."""

from typing import Any

import panel as pn
import param

from nmrdash.ui.kit.style import Component, Plain, asset, stylesheets


class Box(Plain, pn.Column):
    _stylesheets = stylesheets("layout")
    _linked_properties = ()


def box(kind: str, *items: Any, **options: Any) -> pn.Column:
    """A container of one of the kinds in `layout.css`."""
    return Box(
        *items,
        css_classes=[kind],
        tags=["box"],
        **{"sizing_mode": "stretch_width", "margin": 0, **options},
    )


def stack(*items: Any) -> pn.Column:
    """Items one below the other."""
    return box("stack", *items)


def row(*items: Any) -> pn.Column:
    """Small items, such as buttons, side by side."""
    return box("row", *items)


def grid(*items: Any, columns: int = 3) -> pn.Column:
    """Plots and tables in as many columns as fit, and at most `columns`."""
    return box("grid", *items, styles={"--columns": str(columns)})


class Heading(Component):
    label = param.String()
    folded = param.Boolean()

    _esm = asset("heading.js")
    _stylesheets = stylesheets("controls")


def section(title: str, *items: Any, folded: bool = False) -> pn.Column:
    """A titled group of controls that can be folded away, also by `section[0].folded`."""
    heading = Heading(label=title, folded=folded, sizing_mode="stretch_width", margin=0)
    return box("section", heading, *items)
