"""Containers. The browser's own CSS lays them out, so that they follow any width."""

from typing import Any

import panel as pn

from nmrdash.ui.kit.style import styled


class Component(pn.viewable.Viewer):
    """A part of a page, which shows as its `_view`."""

    _view: Any

    def __panel__(self) -> Any:
        return self._view


def box(kind: str, *items: Any, **options: Any) -> pn.Column:
    """A container of one of the kinds in `layout.css`."""
    return pn.Column(*items, **styled("layout", kind, **options))


def stack(*items: Any) -> pn.Column:
    """Items one below the other."""
    return box("stack", *items)


def row(*items: Any) -> pn.Column:
    """Small items, such as buttons, side by side."""
    return box("row", *items)


def grid(*items: Any, columns: int = 3) -> pn.Column:
    """Plots and tables in as many columns as fit, and at most `columns`."""
    return box("grid", *items, styles={"--columns": str(columns)})


def section(title: str, *items: Any, folded: bool = False) -> pn.Card:
    """A titled group of controls that can be folded away, also by its `collapsed`."""
    heading = pn.pane.HTML(title, **styled("text", "heading"))
    return pn.Card(*items, header=heading, collapsed=folded, **styled("section"))
