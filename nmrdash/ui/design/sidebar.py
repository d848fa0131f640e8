"""The controls of the design page. Each is in view only where it has an effect."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from nmrdash.ui import kit
from nmrdash.ui.design.questions import LIMITS, SAMPLE
from nmrdash.ui.design.state import PRESET, DesignState, Tab
from nmrdash.ui.design.true_values import TrueValues

if TYPE_CHECKING:
    from nmrdash.ui.design.page import DesignPage

_SOURCES = {"paper": "Paper", "plan": "Plan", "file": "My data"}
_ABOUT = {
    "paper": "The two Gaussian peaks of Tal's paper",
    "plan": "Any model, with any peaks, at the values that you expect",
    "file": "The parameters fitted from your own file",
}
_HINTS = {
    "peaks": "A=0, B=20",
    "described": "A <-> B, or 60+60, 180+60",
    "axis": "0, 0.05, 0.1 or 0:0.35:8",
    "values": "NAME=VALUE, NAME=VALUE",
    "frames": "as at present",
    "total_time": "no limit",
    "overhead": "0",
    "axis_range": "LOW:HIGH; as at present",
    "spacing": "values may repeat",
    "tr_range": "LOW:HIGH; ¼ to 4 times the present",
    "start_range": "LOW:HIGH",
    "flip_range": "1:90",
    "block_range": "LOW:HIGH",
    "rest": "0",
    "uncertain": "NAME=LOW:HIGH",
    "loop": "only for a vclist",
    "gradient": "0.004:0.1",
}
_LOGARITHMIC = {"snr", "snr_factor", "t2_a", "t2_b", "k_a", "k_b", "amplitude_b", "width", "draws"}
_LOGARITHMIC |= {"precision", "effect", "alpha", "tr"}
# What the conditions below read. No slider is among them, so moving one tests none.
_DECIDING = ("source", "experiment", "model", "option", "tab", "vary", "vary_tr", "vary_start")
_DECIDING_TOO = ("variables", "pulsed", "axis_field", "measured", "signals")


class Sidebar:
    def __init__(self, page: DesignPage) -> None:
        self._page, self._state = page, page.state

    def _controls(self, *names: str) -> list[Any]:
        return [
            kit.control(self._state, name, placeholder=_HINTS[name])
            if name in _HINTS
            else kit.control(self._state, name, log=name in _LOGARITHMIC)
            for name in names
        ]

    def _when(self, condition: Callable[[DesignState], object], *items: Any) -> Any:
        """Texts among `items` name settings."""
        widgets = [self._controls(item)[0] if isinstance(item, str) else item for item in items]
        item = widgets[0] if len(widgets) == 1 else kit.stack(*widgets)
        return self._page.shown_when(item, condition, on=(*_DECIDING, *_DECIDING_TOO))

    def _on(self, tab: int, *items: Any) -> Any:
        return self._when(lambda s: s.tab == tab and s.has_experiment(), *items)

    def items(self) -> list[Any]:
        return [
            self._when(lambda s: s.tab != Tab.PAPER, *self._experiment()),
            self._when(lambda s: s.tab == Tab.PAPER, kit.choices(self._state, "figure")),
        ]

    def _experiment(self) -> list[Any]:
        page, when = self._page, self._when
        fits = kit.section("Monte Carlo", *self._controls("draws"), page.fits, page.new_noise())
        return [
            kit.choices(self._state, "source", _SOURCES, hints=_ABOUT),
            when(lambda s: s.source == "plan", "model"),
            when(lambda s: s.source == "plan" and s.model in ("network", "glm"), "described"),
            when(lambda s: s.source == "plan" and s.model != PRESET, "signals"),
            when(
                lambda s: s.source == "plan" and s.model != PRESET and s.signals == "basis",
                page.basis,
            ),
            when(lambda s: s.source == "paper", kit.choices(self._state, "experiment")),
            self._on(Tab.PROTOCOL, *self._search()),
            self._on(Tab.SAMPLE_SIZE, kit.section("Study", *self._controls("target", *SAMPLE))),
            when(lambda s: s.source == "file", *page.own.controls()),
            when(lambda s: s.source == "paper", self._paper()),
            when(
                lambda s: s.tab in (Tab.BOUNDS, Tab.MAP) and s.has_experiment(),
                kit.section(
                    "What is drawn", *self._controls("target", "over"), self._on(Tab.MAP, "against")
                ),
            ),
            when(lambda s: s.source != "paper" and s.has_experiment(), *self._model()),
            self._on(Tab.BOUNDS, fits),
            page.pins.button(),
        ]

    def _paper(self) -> Any:
        block = ("delta_a", "delta_b", "k_a", "k_b", "causal")
        return kit.section(
            "Two Gaussian peaks",
            *self._controls("distance"),
            self._when(lambda s: s.experiment == "mte", "t2_a", "t2_b"),
            self._when(lambda s: s.experiment == "fmrs", *block),
            *self._controls("amplitude_b", "snr"),
        )

    def _model(self) -> list[Any]:
        when = self._when
        plan = when(
            lambda s: s.source == "plan",
            "snr",
            "scatter",
            when(lambda s: len(s.param.option.objects) > 1, "option"),
            when(lambda s: s.pulsed, "flip", "tr"),
            "axis",
            when(lambda s: s.model != PRESET and s.signals == "peaks", "peaks", "line_shape"),
            when(lambda s: s.model != PRESET, "width"),
        )
        known = self._controls("values", "known", "free_timing")
        return [
            kit.section("Acquisition", plan, when(lambda s: s.source == "file", "snr_factor")),
            kit.section("True values", TrueValues(self._state), *known),
        ]

    def _search(self) -> list[Any]:
        page, when = self._page, self._when
        limits = [
            when(partial(DesignState.applies, field=field), name) for field, name in LIMITS.items()
        ]
        return [
            kit.section(
                "Optimiser",
                *self._controls("target", "vary"),
                when(lambda s: "tr" in s.variables and s.vary != "tr", "vary_tr"),
                when(lambda s: "start" in s.variables, "vary_start"),
                page.optimiser,
            ),
            kit.section("Limits", *limits),
            kit.section(
                "Robustness and aims",
                *self._controls("uncertain", "worst", "also", "approach"),
                folded=True,
            ),
            kit.section(
                "Monte Carlo", *self._controls("draws"), page.confirmation, page.new_noise()
            ),
            kit.section(
                "For the scanner",
                when(lambda s: s.pulsed, "pulse_90"),
                when(lambda s: s.axis_field == "times_s" and not s.pulsed, "loop"),
                when(lambda s: s.axis_field != "times_s", "gradient"),
            ),
        ]
