"""A few sliders beside one figure, for a lesson or a quick question in a notebook."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import param

from nmrdash.plots import Figure
from nmrdash.ui.kit.controls import control
from nmrdash.ui.kit.layout import Component, box, stack
from nmrdash.ui.kit.live import Live
from nmrdash.ui.kit.page import PageLayout, PageScript
from nmrdash.ui.kit.plot import Plot
from nmrdash.ui.kit.style import styled
from nmrdash.ui.kit.text import Messages
from nmrdash.warning_classes import quiet_warnings

# The ratio of its ends from which a slider with no step is logarithmic.
_LOGARITHMIC_RATIO = 30


class Explorer(Component):
    """What `explore` returns. `state` holds the sliders' values, and `figure` what they gave."""

    def __init__(self, draw: Callable[..., Figure], sliders: dict[str, param.Parameter]) -> None:
        super().__init__()
        self.state = param.parameterized_class("Sliders", sliders)()
        self.figure: Figure | None = None
        self.plot, self.messages, self._draw = Plot(), Messages(), draw
        status = PageScript(**styled("text", "floating", sizing_mode=None))
        live = Live(
            self._compute,
            self._show,
            messages=self.messages,
            on_status=partial(setattr, status, "text"),
        )

        def follow(*events: Any) -> None:
            live.request({name: getattr(self.state, name) for name in sliders}, wait=not events)

        follow()
        self.state.param.watch(follow, list(sliders))
        controls = [control(self.state, name, log=_is_wide(each)) for name, each in sliders.items()]
        self._view = PageLayout(
            box("card", stack(*controls)),
            stack(self.messages, self.plot),
            status,
            **styled("layout", "explorer"),
        )

    def _compute(self, values: dict[str, Any]) -> Figure:
        with quiet_warnings():
            return self._draw(**values)

    def _show(self, figure: Figure) -> None:
        self.figure = figure
        self.plot.show_figure(figure)


def _is_wide(parameter: param.Parameter) -> bool:
    if not isinstance(parameter, param.Number) or isinstance(parameter, param.Integer):
        return False
    low, high = parameter.get_soft_bounds()
    return not parameter.step and bool(low and high) and high / low >= _LOGARITHMIC_RATIO


def _slider(given: param.Parameter | Sequence[Any]) -> param.Parameter:
    if isinstance(given, param.Parameter):
        return given
    label, value, low, high = given
    kind = param.Integer if all(isinstance(x, int) for x in (value, low, high)) else param.Number
    return kind(value, bounds=(low, high), label=label)


def explore(draw: Callable[..., Figure], **sliders: param.Parameter | Sequence[Any]) -> Explorer:
    """Sliders beside a figure that follows them. Call `notebook()` first.

    Example:
        `explore(lambda snr: Figure(Look(), [Line([0, 1], [0, snr])]), snr=("SNR", 10.0, 1, 100))`

    Args:
        draw: Takes the sliders' values as keywords, and returns a `nmrdash.plots.Figure`. It runs
            off the event loop for the latest values only, and its fits issue no warnings.
        **sliders: Each is `(label, value, lowest, highest)`, or any `param.Parameter`. Three
            integers give whole steps, and a range of over 30 to 1 a logarithmic scale.
    """
    return Explorer(draw, {name: _slider(given) for name, given in sliders.items()})
