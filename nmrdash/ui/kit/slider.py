"""Panel's slider and number box for one parameter, which adds a logarithmic scale to them."""

import math
from typing import Any

import panel as pn
import param

from nmrdash.ui.kit.layout import box
from nmrdash.ui.kit.session import Session
from nmrdash.ui.kit.style import styled

_LONGEST_INTEGER_SLIDER = 1_000_000
_LOGARITHMIC_STEPS, _FEWEST_STEPS = 100, 50


def slides(parameter: param.Parameter) -> bool:
    """Whether this is a number with two ends."""
    if not isinstance(parameter, param.Number) or parameter.allow_None:
        return False
    start, end = parameter.get_soft_bounds()
    if start is None or end is None:
        return False
    return not isinstance(parameter, param.Integer) or end - start <= _LONGEST_INTEGER_SLIDER


class Slider(param.Parameterized):
    """The slider spans the parameter's soft bounds, and the box takes all that its bounds allow."""

    position = param.Number(0.0)
    typed = param.Number(None, allow_None=True)
    moved = param.Event(doc="The user, and no program, has changed the value.")

    def __init__(self, owner: param.Parameterized, name: str, log: bool = False) -> None:
        super().__init__()
        self._owner, self._parameter = owner, owner.param[name]
        self._integer = isinstance(self._parameter, param.Integer)
        self._log = log and self._parameter.get_soft_bounds()[0] > 0
        self._session, self._is_entering = Session(), False
        self._follow()
        label, hint = self._parameter.label, " ".join((self._parameter.doc or "").split())
        self._slider = pn.widgets.FloatSlider.from_param(
            self.param.position, label=label, show_value=False, **self._scale(), **styled("slider")
        )
        box_look = styled(
            "slider", label=label, description=hint or None, step=self._parameter.step or 1
        )
        typed = pn.widgets.FloatInput.from_param(self.param.typed, **box_look)
        self.view = box("slider", typed, self._slider)
        self.param.watch(self._entered, ["position", "typed"])
        owner.param.watch(self._follow, name)
        for what in ("bounds", "softbounds"):
            owner.param.watch(
                lambda event: self._slider.param.update(self._scale()), name, what=what
            )

    def _scale(self) -> dict[str, float]:
        start, end = map(self._position_of, self._parameter.get_soft_bounds())
        end = end if end > start else start + 1
        round_step = 10.0 ** math.floor(math.log10((end - start) / _FEWEST_STEPS))
        step = self._parameter.step or (1 if self._integer else round_step)
        return {
            "start": start,
            "end": end,
            "step": (end - start) / _LOGARITHMIC_STEPS if self._log else step,
        }

    def _position_of(self, value: float) -> float:
        return math.log10(max(value, 1e-300)) if self._log else value

    def _value_at(self, position: float) -> float:
        return self._allowed(float(f"{10**position:.3g}" if self._log else f"{position:.8g}"))

    def _allowed(self, value: float) -> float:
        low, high = self._parameter.bounds or (None, None)
        value = min(
            max(value, -math.inf if low is None else low), math.inf if high is None else high
        )
        return round(value) if self._integer else float(value)

    def _follow(self, *events: Any) -> None:
        if self._is_entering:
            return
        value = getattr(self._owner, self._parameter.name)
        self._shown = {"typed": value, "position": self.position}
        if not events or self._value_at(self.position) != value:
            self._shown["position"] = self._position_of(value)
        self.param.update(self._shown)

    def _entered(self, event: Any, *others: Any) -> None:
        if event.new == self._shown[event.name]:
            return
        self._shown[event.name] = event.new
        self._is_entering = True
        try:
            if event.new is not None and math.isfinite(event.new):
                read = self._value_at if event.name == "position" else self._allowed
                setattr(self._owner, self._parameter.name, read(event.new))
                self.moved = True
        finally:
            self._is_entering = False
            # The other widget can wait for the plots.
            self._session.later(lambda: self._follow(event))
