"""A table to type in."""

from collections.abc import Iterable
from typing import Any

import param

from nmrdash.ui.kit.controls import Control
from nmrdash.ui.kit.style import asset, stylesheets


class Sheet(Control):
    """The value is a list of rows of text. The first `locked` columns cannot be edited."""

    columns = param.List()
    locked = param.Integer(0)
    grows = param.Boolean(True)

    _esm = asset("sheet.js")
    _stylesheets = stylesheets("sheet")

    def __init__(self, label: str, hint: str, columns: Iterable[str], **options: Any) -> None:
        options |= {"value": [], "sizing_mode": "stretch_width", "margin": 0}
        super().__init__(label=label, hint=hint, columns=list(columns), **options)


def linked(widget: Control, owner: param.Parameterized, name: str) -> Control:
    """Keep a widget's value and a parameter the same."""
    widget.value = getattr(owner, name)
    widget.param.watch(lambda event: setattr(owner, name, event.new), "value")
    owner.param.watch(lambda event: setattr(widget, "value", event.new), name)
    return widget
