"""The design page: its layout, and which computation follows which setting."""

from collections.abc import Callable
from functools import partial
from typing import Any

from nmrdash.estimation.series.result import FitResult
from nmrdash.ui import kit
from nmrdash.ui.design import bounds, maps, panels, points, protocol, sample_size
from nmrdash.ui.design.own_data import OwnData, measured
from nmrdash.ui.design.questions import SAMPLE, SEARCH
from nmrdash.ui.design.sidebar import Sidebar
from nmrdash.ui.design.state import EXPERIMENT, DesignState, Tab
from nmrdash.ui.design.view import Shown, View
from nmrdash.ui.side_files import basis_file


class DesignPage(kit.Page):
    """Keyword arguments set `DesignState`. `loader` opens data, and `use` starts from a fit."""

    title = "Design"
    summary = "How precise can the experiment be, and what should I acquire?"
    State = DesignState

    def use(self, result: FitResult) -> None:
        """Take a fit as the truth, and its protocol as the present one."""
        self.state.param.update(source="file", measured=measured(result))

    def build(self) -> Any:
        state = self.state
        self.own = OwnData(self)
        self.loader, self.basis = self.own.loader, basis_file(state)
        self.remember(state, "basis")
        self.bounds = View("bounds", bounds.PLOTS, ["bounds"])
        self.map = View("map", ())
        self.map.plots = {key: kit.Plot(on_tap=self._move) for key in maps.PLOTS}
        self.protocol = View("protocol", protocol.PLOTS, ["sides", "check"])
        self.sample_size = View("sample size", sample_size.PLOTS, ["needs"])
        self.paper = View("paper figure", panels.PLOTS)
        self.pins = kit.Pins(self._pinnable, self.memory)

        self._follow(Tab.BOUNDS, self.bounds, bounds.compute, "over", "points")
        self._follow(Tab.MAP, self.map, maps.compute, "over", "against")
        self._follow(Tab.PROTOCOL, self.protocol, protocol.compute, *SEARCH, "found")
        self._follow(Tab.SAMPLE_SIZE, self.sample_size, sample_size.compute, *SAMPLE)
        self.live(
            lambda settings: panels.compute(settings.figure),
            self.paper.show,
            on=["figure"],
            when=lambda settings: settings.tab == Tab.PAPER,
        )
        keep = partial(setattr, state, "found")
        asking: dict[str, Any] = {"cancel_on": (*EXPERIMENT, *SEARCH), "on_error": self.own.ask}
        self.optimiser = self.job("Optimise", protocol.optimise, keep, **asking)
        self.confirmation = self.job("Confirm by Monte Carlo", protocol.confirm, keep, **asking)
        self.optimiser.param.watch(self._optimising, "running")
        self.fits = self.job(
            "Fit simulated data",
            points.fit_points,
            partial(setattr, state, "points"),
            cancel_on=[name for name in (*EXPERIMENT, "over") if name != "distance"],
        )
        return self.layout(Sidebar(self).items(), self._main())

    def _optimising(self, event: Any) -> None:
        if event.new:
            self.confirmation.cancel()
            self.messages.resolve(self.confirmation)

    def _follow(self, tab: int, view: View, compute: Callable[[Any], Shown], *names: str) -> None:
        self.live(
            lambda settings: compute(settings) if settings.has_experiment() else None,
            view.show,
            on=(*EXPERIMENT, *names),
            when=lambda settings: settings.tab == tab and not settings.is_settling,
        )

    def _main(self) -> list[Any]:
        lists = kit.download(
            "Bruker lists", "bruker-lists.zip", lambda: protocol.bruker_zip(self.state.snapshot())
        )

        def pairs(view: View) -> Any:
            return kit.grid(*view.plots.values(), columns=2)

        contents = {
            "Bounds": self.bounds.layout(
                kit.grid(*self.bounds.plots.values(), *self.bounds.tables.values(), columns=2),
                csv="Curves (CSV)",
            ),
            "Map": self.map.layout(pairs(self.map)),
            "Optimise": self.protocol.layout(
                pairs(self.protocol),
                kit.grid(*self.protocol.tables.values(), columns=2),
                csv="Schedule (CSV)",
                more=[lists],
            ),
            "Sample size": self.sample_size.layout(
                pairs(self.sample_size), *self.sample_size.tables.values()
            ),
        }
        contents = {
            title: self.shown_when(item, DesignState.has_experiment, on=["source", "measured"])
            for title, item in contents.items()
        }
        contents["Paper's figures"] = self.paper.layout(kit.grid(*self.paper.plots.values()))
        fit = self.shown_when(self.own.messages, lambda s: s.source == "file", on=["source"])
        return [fit, self.tabs(contents | {"Pinned": self.pins})]

    def _move(self, x: float, y: float) -> None:
        """Go to a point of the map; its outer cells reach a little beyond the ranges."""
        if self.map.shown is None:
            return
        state, grid = self.state, self.map.shown.record
        places = {state.over: x, state.against: y}
        if places.keys() <= grid.keys():
            state.move(
                {
                    name: float(f"{min(max(value, grid[name].min()), grid[name].max()):.4g}")
                    for name, value in places.items()
                }
            )

    def _pinnable(self) -> Any:
        """The protocols where they are on show; elsewhere, the bounds of both approaches."""
        state, shown = self.state, self.protocol.shown
        if state.tab in (Tab.PROTOCOL, Tab.PINNED) and shown and protocol.current(state):
            return shown.pins
        return bounds.pins(state.snapshot()) if state.has_experiment() else None
