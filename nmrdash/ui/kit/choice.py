"""A few alternatives, all in view at once."""

from collections.abc import Mapping
from typing import Any

import param

from nmrdash.ui.kit.controls import Control
from nmrdash.ui.kit.style import asset


class Choices(Control):
    """`options` are rows of a text, a colour and a tooltip. The value is their index, or a list."""

    options = param.List()

    _esm = asset("choices.js")


def choices(
    owner: param.Parameterized,
    name: str,
    labels: Mapping[Any, str] | None = None,
    *,
    colors: Mapping[Any, str] | None = None,
    hints: Mapping[Any, str] | None = None,
) -> Choices:
    """A row of buttons for a `Selector`, or of toggles for a `ListSelector`, linked both ways.

    `labels`, `colors` and `hints` are by value. With `labels`, only those values are offered.
    """
    parameter = owner.param[name]
    labels = labels or {value: label for label, value in parameter.get_range().items()}
    values, several = list(labels), isinstance(parameter, param.ListSelector)

    def positions() -> int | list[int]:
        chosen = getattr(owner, name)
        if several:
            return [values.index(value) for value in chosen or [] if value in values]
        return values.index(chosen) if chosen in values else -1

    def to_owner(event: Any) -> None:
        if event.new != positions():
            setattr(owner, name, [values[i] for i in event.new] if several else values[event.new])

    widget = Choices(
        label=parameter.label,
        value=positions(),
        options=[
            [label, (colors or {}).get(value, ""), (hints or {}).get(value, "")]
            for value, label in labels.items()
        ],
        sizing_mode="stretch_width",
        margin=0,
    )
    widget.param.watch(to_owner, "value")
    owner.param.watch(lambda event: setattr(widget, "value", positions()), name)
    return widget
