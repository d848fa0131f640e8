"""The base of every page: its state, the computations that follow it, and its layout."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from html import escape
from typing import Any, ClassVar

import panel as pn
import param

from nmrdash.ui.kit.address import Address
from nmrdash.ui.kit.controls import TabBar, button, control
from nmrdash.ui.kit.jobs import Job, Report
from nmrdash.ui.kit.layout import box, stack
from nmrdash.ui.kit.live import COMPUTING, Live
from nmrdash.ui.kit.session import Session
from nmrdash.ui.kit.state import PageState
from nmrdash.ui.kit.style import Display, asset, stylesheets
from nmrdash.ui.kit.text import Markup, Messages


def notebook() -> None:
    """Prepare a notebook to show pages and plots, with no need of the internet."""
    pn.extension(inline=True)


class PageStatus(Display):
    """Says what the page is waiting for, and keeps the address bar up to date."""

    text = param.String()
    query = param.String()

    _esm = asset("status.js")
    _stylesheets = stylesheets("text")


class Page(pn.viewable.Viewer):
    """Subclasses name their `State` and write `build`. Keyword arguments set the state."""

    title: ClassVar[str] = ""
    summary: ClassVar[str] = ""
    State: ClassVar[type[Any]] = PageState

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self.state = self.State(**settings)
        self.messages = Messages()
        self._notices = Messages()
        self._status = PageStatus(text=COMPUTING, margin=0, css_classes=["floating"])
        self._activity: dict[int, str] = {}
        self._session = Session()
        self._refreshers: list[Callable[..., None]] = []
        self._started = False
        self._view = self.build()
        if self._session.served:
            pn.state.onload(self._start)
        else:
            self._start()

    def build(self) -> Any:
        """Make the plots and controls, connect them, and return `self.layout(...)`."""
        raise NotImplementedError

    def __panel__(self) -> Any:
        return self._view

    def _start(self) -> None:
        self._started = True
        for refresh in self._refreshers:
            refresh(wait=not self._session.served)
        self._announce(0, "")

    def follow_url(self, query: Mapping[str, str]) -> None:
        """Take the settings from a URL's query, and from now on write them back to it."""
        self._address = Address(self.state, partial(setattr, self._status, "query"))
        self._notices.show(warnings=self._address.restore(query))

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
        self._status.text = max(self._activity.values(), key=len)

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
        self.state.param.watch(follow, [*self._names(None), "tab"] if on is None else list(on))
        return holder

    def tabs(self, contents: Mapping[str, Any]) -> Any:
        """Tabs by title. `state.tab` is the index of the open one."""
        self.state.param.tab.bounds = (0, len(contents) - 1)
        bar = TabBar(
            titles=list(contents), value=self.state.tab, sizing_mode="stretch_width", margin=0
        )
        bar.param.watch(lambda event: setattr(self.state, "tab", event.new), "value")
        self.state.param.watch(lambda event: setattr(bar, "value", event.new), "tab")

        def is_open(index: int, state: PageState) -> bool:
            return state.tab == index

        panels = [
            self.shown_when(item, partial(is_open, index), on=["tab"])
            for index, item in enumerate(contents.values())
        ]
        return stack(bar, *panels)

    def layout(self, sidebar: Sequence[Any], main: Sequence[Any]) -> Any:
        """Controls on the left; the title, the messages and `main` on the right."""
        heading = Markup(
            f"<header><h1>{escape(self.title)}</h1><p>{escape(self.summary)}</p></header>"
        )
        return box(
            "page",
            box("sidebar", *sidebar),
            box("main", heading, self._status, self._notices, self.messages, *main),
        )
