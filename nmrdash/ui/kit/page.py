"""The base of every page: its state, the computations that follow it, and its layout."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar
from urllib.parse import parse_qsl

import holoviews as hv
import panel as pn
import param
from bokeh.models import UIElement

from nmrdash.ui.kit.address import NOT_SETTINGS, Address
from nmrdash.ui.kit.controls import button, control
from nmrdash.ui.kit.jobs import Job, Report
from nmrdash.ui.kit.layout import Component, box
from nmrdash.ui.kit.live import COMPUTING, Live
from nmrdash.ui.kit.session import Session
from nmrdash.ui.kit.state import PageState
from nmrdash.ui.kit.style import asset, inlined, styled
from nmrdash.ui.kit.text import Markup, Messages
from nmrdash.ui.kit.workspace import current_workspace


def notebook() -> None:
    """Prepare a notebook to show results' plots and pages, with no need of the internet."""
    pn.extension("tabulator", inline=True)
    hv.extension("bokeh", inline=True, logo=False)


class PageScript(pn.custom.JSComponent):
    """Says what the page is waiting for, keeps the address bar up to date, and adds keys."""

    text = param.String()
    query = param.String()

    _esm = asset("page.js")


class PageLayout(pn.Column):
    """Inlines its style sheets for a notebook. Panel would walk the whole page for each one."""

    def get_root(self, doc: Any = None, comm: Any = None, preprocess: bool = True) -> Any:
        root = super().get_root(doc, comm, preprocess)
        for model in root.select({"type": UIElement}) if comm and pn.config.inline else ():
            model.stylesheets = list(map(inlined, model.stylesheets))
        return root


class Page(Component):
    """Subclasses name their `State` and write `build`. Keyword arguments set the state.

    `memory` is the page's part of the visitor's `workspace`, which outlasts it. Where a page offers
    measured data, `examples.open(name)` shows them.
    """

    title: ClassVar[str] = ""
    summary: ClassVar[str] = ""
    State: ClassVar[type[Any]] = PageState

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self.state = self.State(**settings)
        self.workspace = current_workspace()
        self.memory = self.workspace.memory(self.title)
        self.examples: Any = None
        self.messages = Messages()
        self._notices = Messages()
        self._status = PageScript(text=COMPUTING, **styled("text", "floating", sizing_mode=None))
        self._activity = {0: COMPUTING}
        self._session = Session()
        self._refreshers: list[Callable[..., None]] = []
        self._started = False
        self._view = self.build()
        if self._session.served:
            # Unless `follow_url` comes first.
            self._session.post(self._start)
        else:
            self._start()

    def build(self) -> Any:
        """Make the plots and controls, connect them, and return `self.layout(...)`."""
        raise NotImplementedError

    def _start(self) -> None:
        self._started = True
        for refresh in self._refreshers:
            refresh(wait=True)
        self._announce(0, "")

    def follow_url(self, query: Mapping[str, str]) -> None:
        """Take the settings from a URL's query, and from now on write them back to it.

        With none, the page is as the visitor left it.
        """
        self._address = Address(self.state, self._readdress)
        if not query.keys() - NOT_SETTINGS:
            query = dict(parse_qsl(self.memory.get("query", ""), keep_blank_values=True))
        self._notices.show(warnings=self._address.restore(query))
        self._readdress(self._address.query() if query else "")
        self._start()

    def _readdress(self, query: str) -> None:
        self.memory["query"] = query
        self._send_status_soon()

    def remember(self, owner: param.Parameterized, *names: str) -> None:
        """Keep settings that are in no link, such as typed tables, in the workspace."""
        kept = self.memory.setdefault(type(owner).__name__, {})
        owner.param.update(kept)
        owner.param.watch(lambda *events: kept.update({e.name: e.new for e in events}), list(names))

    def _names(self, names: Iterable[str] | None) -> list[str]:
        return list(set(self.state.param) - {"name", "tab"} if names is None else names)

    def live(
        self,
        compute: Callable[[Any], Any],
        show: Callable[[Any], object],
        *,
        on: Iterable[str] | None = None,
        when: Callable[[Any], object] | None = None,
        on_error: Callable[[Any], object] | None = None,
    ) -> Live:
        """Keep `show(compute(snapshot))` up to date with the settings `on` (by default, all).

        While `when(state)` is false nothing is computed; it catches up when that changes.
        """
        names, stale = set(self._names(on)), True
        if unknown := names - set(self.state.param):
            raise ValueError(f"{self.State.__name__} has no parameter {', '.join(unknown)}")
        live = Live(
            compute,
            show,
            messages=self.messages,
            on_error=on_error,
            on_status=partial(self._announce, len(self._refreshers) + 1),
        )

        def refresh(*events: Any, wait: bool = False) -> None:
            nonlocal stale
            stale = stale or any(event.name in names for event in events)
            if not self._started:
                return
            if when is not None and not when(self.state):
                stale = stale or live.busy or self.messages.has_failure(live)
                live.withdraw()
            elif stale:
                stale = False
                live.request(self.state.snapshot(), wait=wait)

        # The high precedence lets the state's own watchers settle it first.
        self.state.param.watch(refresh, [*self._names(None), "tab"], precedence=100)
        self._refreshers.append(refresh)
        return live

    def _announce(self, source: int, text: str) -> None:
        self._activity[source] = text
        self._send_status_soon() if text else self._send_status()

    def _unsent(self) -> dict[str, str]:
        status = {
            "text": max(self._activity.values(), key=len),
            "query": self.memory.get("query", ""),
        }
        return {name: text for name, text in status.items() if text != getattr(self._status, name)}

    def _send_status(self) -> None:
        if unsent := self._unsent():
            self._status.param.update(unsent)

    def _send_status_soon(self) -> None:
        """Unless a result comes first, whose message to the browser then takes it along."""
        self._session.later(self._send_status, lambda: bool(self._unsent()))

    def job(
        self,
        label: str,
        work: Callable[[Any, Report], Any],
        show: Callable[[Any], object],
        *,
        cancel_on: Iterable[str] | None = (),
        on_error: Callable[[Any], object] | None = None,
    ) -> Job:
        """A button that runs `work(snapshot, report)`. A change in `cancel_on` outdates it."""
        job = Job(
            label,
            work,
            show,
            argument=self.state.snapshot,
            messages=self.messages,
            on_error=on_error,
        )
        if names := self._names(cancel_on):
            self.state.param.watch(lambda *events: job.outdate(), names)
        return job

    def controls(self, *names: str, log: Collection[str] = ()) -> list[Any]:
        """A widget for each of these settings; those in `log` slide on a logarithmic scale."""
        return [control(self.state, name, log=name in log) for name in names]

    def new_noise(self) -> Any:
        """The button that moves on to the next seed."""
        return button(
            "New noise", lambda: self.state.param.update(seed=(self.state.seed + 1) % 2**32)
        )

    def shown_when(
        self, item: Any, condition: Callable[[Any], object], *, on: Iterable[str] | None = None
    ) -> Any:
        """`item`, visible only while `condition(state)` holds, and sent when it first does."""
        holder = box("holder")

        def follow(*events: Any) -> None:
            holds = bool(condition(self.state))
            if holds and not holder.objects:
                holder.objects = [item]
            holder.visible = holds

        follow()
        # After the watchers that fill the item: the browser can miss a change to what it is
        # building.
        names = [*self._names(None), "tab"] if on is None else list(on)
        self.state.param.watch(follow, names, precedence=90)
        return holder

    def tabs(self, contents: Mapping[str, Any]) -> Any:
        """Tabs by title. `state.tab` is the index of the open one."""
        self.state.param.tab.bounds = (0, len(contents) - 1)

        def is_open(index: int, state: PageState) -> bool:
            return state.tab == index

        panels = [
            (title, self.shown_when(item, partial(is_open, index), on=["tab"]))
            for index, (title, item) in enumerate(contents.items())
        ]
        tabs = pn.Tabs(*panels, active=self.state.tab, **styled("tabs"))
        tabs.param.watch(lambda event: setattr(self.state, "tab", event.new), "active")
        self.state.param.watch(lambda event: setattr(tabs, "active", event.new), "tab")
        return tabs

    def layout(self, sidebar: Sequence[Any], main: Sequence[Any]) -> Any:
        """The controls beside the title, the messages and `main`. Each side scrolls alone."""
        heading = Markup("title").write("title", self.title, self.summary)
        return PageLayout(
            box("sidebar", *sidebar),
            box("main", heading, self._notices, self.messages, *main),
            self._status,
            **styled("layout", "page"),
        )
