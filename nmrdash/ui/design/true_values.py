"""A slider for each true value of whichever model is on show."""

from contextlib import suppress
from typing import Any

import param

from nmrdash.errors import InputError
from nmrdash.io.typed_settings import read_values
from nmrdash.ui import kit
from nmrdash.ui.design.state import STRUCTURE, DesignState, movable
from nmrdash.ui.design.subjects import model_span

_MOST_SLIDERS = 16


class TrueValues(kit.Component):
    """The sliders write to `state.values`, and follow it, so that a link restores them."""

    def __init__(self, state: DesignState) -> None:
        super().__init__()
        self._state, self._view = state, kit.stack()
        self._usual: dict[str, float] = {}
        self._holders: dict[str, Any] = {}
        self._is_following = False
        state.param.watch(self._rebuild, [*STRUCTURE, "width"], precedence=50)
        state.param.watch(self._follow, "values", precedence=60)
        self._rebuild()

    def _rebuild(self, *events: Any) -> None:
        self._holders, sliders = {}, []
        with suppress(InputError):
            if self._state.source != "paper":
                usual = self._state.usual(plain=True)
                self._usual = usual.truth
                names = [n for n in movable(usual) if n in usual.parameters or "frequency" in n]
                sliders = [self._slider(usual, name) for name in names[:_MOST_SLIDERS]]
        self._view.objects = sliders
        self._follow()

    def _slider(self, usual: Any, name: str) -> Any:
        span = model_span(usual, name, self._usual[name])
        number = param.Number(span.present, softbounds=(span.low, span.high), label=span.label)
        holder = type("TrueValue", (param.Parameterized,), {"value": number})()

        def moved(event: Any) -> None:
            if not self._is_following:
                self._state.move({name: event.new})

        holder.param.watch(moved, "value")
        self._holders[name] = holder
        return kit.control(holder, "value", log=span.log)

    def _follow(self, *events: Any) -> None:
        self._is_following = True
        try:
            with suppress(InputError):
                values = self._usual | read_values(self._state.values)
                for name, holder in self._holders.items():
                    holder.value = values[name]
        finally:
            self._is_following = False
