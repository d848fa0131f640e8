"""Widgets for the parameters of a state, buttons and downloads."""

import math
from collections.abc import Callable
from typing import Any

import panel as pn
import param

from nmrdash.ui.kit.live import Live
from nmrdash.ui.kit.style import Component, asset, stylesheets
from nmrdash.ui.kit.text import Messages

_LONGEST_INTEGER_SLIDER = 1_000_000


class Control(Component):
    """A native, labelled HTML input."""

    value = param.Parameter()
    label = param.String()
    hint = param.String()
    disabled = param.Boolean()

    _stylesheets = stylesheets("controls")
    _linked_properties = ("value",)
    _debounce = 0  # Panel would wait 50 ms; `Live` already drops what is superseded.


class Slider(Control):
    """A slider, with a box to type a value in. It may reach less far than the box allows."""

    start = param.Number(0.0)
    end = param.Number(1.0)
    low = param.Number(None, allow_None=True)
    high = param.Number(None, allow_None=True)
    step = param.Number(None, allow_None=True)
    integer = param.Boolean()
    log = param.Boolean()

    _esm = asset("slider.js")


class Checkbox(Control):
    """Bokeh's own has no label that a screen reader can find."""

    _esm = asset("checkbox.js")


class TabBar(Control):
    """A row of tabs, whose value is the index of the open one."""

    titles = param.List()

    _esm = asset("tabs.js")


def control(owner: param.Parameterized, name: str, *, log: bool = False, **options: Any) -> Any:
    """The widget for one parameter, linked both ways. A number with bounds gets a slider."""
    parameter = owner.param[name]
    options = {"sizing_mode": "stretch_width", "margin": 0, **options}
    if _slides(parameter):
        return _slider(owner, parameter, log, options)
    if isinstance(parameter, param.Boolean) and not isinstance(parameter, param.Event):
        texts = {"label": parameter.label, "hint": _hint(parameter)}
        box = Checkbox(value=getattr(owner, name), **(texts | options))
        box.param.watch(lambda event: setattr(owner, name, bool(event.new)), "value")
        owner.param.watch(lambda event: setattr(box, "value", event.new), name)
        return box
    kind = pn.Param.widget_type(parameter)
    if isinstance(parameter, param.Number):
        integer = isinstance(parameter, param.Integer)
        kind = pn.widgets.IntInput if integer else pn.widgets.FloatInput
    elif isinstance(parameter, param.ListSelector):
        kind = pn.widgets.MultiChoice
    widget = kind.from_param(parameter, stylesheets=stylesheets("widgets"), **options)
    widget._debounce = 0
    return widget


def _hint(parameter: param.Parameter) -> str:
    return " ".join((parameter.doc or "").split())


def _slides(parameter: param.Parameter) -> bool:
    if not isinstance(parameter, param.Number) or parameter.allow_None:
        return False
    start, end = parameter.get_soft_bounds()
    if start is None or end is None:
        return False
    return not isinstance(parameter, param.Integer) or end - start <= _LONGEST_INTEGER_SLIDER


def _slider(
    owner: param.Parameterized, parameter: param.Number, log: bool, options: dict[str, Any]
) -> Slider:
    name, integer = parameter.name, isinstance(parameter, param.Integer)

    def limits() -> dict[str, Any]:
        low, high = parameter.bounds or (None, None)
        start, end = parameter.get_soft_bounds()
        return {"start": start, "end": end, "low": low, "high": high, "label": parameter.label}

    slider = Slider(
        value=getattr(owner, name),
        **{
            "hint": _hint(parameter),
            "step": parameter.step,
            "integer": integer,
            "log": log,
            **limits(),
            **options,
        },
    )

    def to_owner(event: Any) -> None:
        try:
            if not math.isfinite(event.new):
                raise ValueError
            setattr(owner, name, round(event.new) if integer else float(event.new))
        except (TypeError, ValueError):
            if getattr(owner, name) == event.new:
                raise
            slider.value = getattr(owner, name)

    slider.param.watch(to_owner, "value")
    owner.param.watch(lambda event: setattr(slider, "value", event.new), name)
    for what in ("bounds", "softbounds", "_label"):
        owner.param.watch(lambda event: slider.param.update(limits()), name, what=what)
    return slider


def button(label: str, callback: Callable[[], object], *, primary: bool = False) -> Any:
    """A button that calls back with no arguments."""
    widget = Button(label=label, primary=primary, margin=0)
    widget.on_msg(lambda event: callback())
    return widget


class Button(Control):
    primary = param.Boolean()

    _esm = asset("save.js", "button.js")

    def confirm(self, text: str) -> None:
        """Show `text` for a moment, where a click has no other effect that is in view."""
        self._send_msg({"confirmation": text})


def download(
    label: str, filename: str | Callable[[], str], content: Callable[[], str | bytes | None]
) -> pn.Column:
    """A button that saves `content()` as a file. That runs off the event loop, on each click.

    If it returns `None` or raises `InputError`, the reason appears under the button.
    """
    messages = Messages()

    def send(data: str | bytes | None) -> None:
        if data is None:
            messages.show(warnings=["There is no result to save yet."])
            return
        messages.clear()
        name = filename() if callable(filename) else filename
        widget._send_msg({"name": name, "data": data.encode() if isinstance(data, str) else data})

    live = Live(
        lambda _: content(),
        send,
        messages=messages,
        on_status=lambda text: setattr(widget, "disabled", bool(text)),
    )
    widget = button(label, live.request)
    return pn.Column(widget, messages, margin=0, width_policy="auto", sizing_mode=None)
