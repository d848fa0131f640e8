"""Panel's widgets for the parameters of a state, buttons and downloads."""

import asyncio
import io
from collections.abc import Callable, Mapping
from typing import Any

import panel as pn
import param
from bokeh.models import Tooltip
from bokeh.models.dom import HTML

from nmrdash.errors import InputError
from nmrdash.ui.kit.slider import Slider, slides
from nmrdash.ui.kit.style import styled
from nmrdash.ui.kit.text import Messages


def control(owner: param.Parameterized, name: str, *, log: bool = False, **options: Any) -> Any:
    """The widget for one parameter. A number with bounds gets a slider and a box to type in."""
    parameter = owner.param[name]
    if slides(parameter):
        return Slider(owner, name, log).view
    kind = pn.Param.widget_type(parameter)
    if isinstance(parameter, param.Number):
        integer = isinstance(parameter, param.Integer)
        kind = pn.widgets.IntInput if integer else pn.widgets.FloatInput
    elif isinstance(parameter, param.ListSelector):
        kind = pn.widgets.MultiChoice
    return kind.from_param(parameter, **styled("widgets", **options))


def choices(
    owner: param.Parameterized,
    name: str,
    labels: Mapping[Any, str] | None = None,
    *,
    colors: Mapping[Any, str] | None = None,
    hints: Mapping[Any, str] | None = None,
) -> Any:
    """A row of buttons for a `Selector`, or of toggles for a `ListSelector`.

    `labels`, `colors` and `hints` are by value.
    """
    parameter = owner.param[name]
    labels = labels or {value: label for label, value in parameter.get_range().items()}
    several = isinstance(parameter, param.ListSelector)
    options = styled("widgets", "several" if several else "one")
    options["stylesheets"] += [
        f".bk-btn:nth-child({place}) {{ --tone: {colors[value]}; }}"
        for place, value in enumerate(labels, 1)
        if colors
    ]
    about = [f"<b>{labels[value]}</b>: {text}." for value, text in (hints or {}).items()]
    return (pn.widgets.CheckButtonGroup if several else pn.widgets.RadioButtonGroup).from_param(
        parameter,
        options={label: value for value, label in labels.items()},
        description=Tooltip(content=HTML("<br>".join(about)), position="right") if about else None,
        **options,
    )


def button(label: str, callback: Callable[[], object], *, primary: bool = False) -> Any:
    """A button that calls back with no arguments."""
    look = styled("widgets", "primary" if primary else "plain", sizing_mode=None)
    return pn.widgets.Button(label=label, on_click=lambda event: callback(), **look)


def download_button(
    label: str,
    filename: str | Callable[[], str],
    content: Callable[[], str | bytes | None],
    messages: Messages,
    *classes: str,
) -> Any:
    """Saves `content()`, which runs off the event loop. `messages` say why if there is none."""

    async def fetch() -> io.BytesIO:
        messages.resolve(widget)
        try:
            data = await asyncio.to_thread(content)
            if data is None:
                raise InputError("There is no result to save yet.")
        except Exception as error:
            messages.fail(widget, error)
            # The widget has no other way to be told that there is no file.
            raise asyncio.CancelledError from None
        widget.filename = filename() if callable(filename) else filename
        return io.BytesIO(data.encode() if isinstance(data, str) else data)

    look = styled("widgets", *classes, sizing_mode=None)
    widget = pn.widgets.FileDownload(callback=fetch, label=label, filename="result", **look)
    return widget


def download(
    label: str, filename: str | Callable[[], str], content: Callable[[], str | bytes | None]
) -> pn.Column:
    """A button that saves `content()` as a file, on each click.

    If that returns `None` or raises `InputError`, the reason appears under the button.
    """
    messages = Messages()
    return pn.Column(download_button(label, filename, content, messages), messages, margin=0)
