"""The way back from a worker thread to the visitor or notebook that asked for the work."""

import asyncio
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import panel as pn
from panel.io.state import set_curdoc

_USUAL_RESULT_S = 0.1

stopping = threading.Event()
"""Set when the server shuts down, which ends every session."""


def served_document() -> Any:
    """The Bokeh document of the present visitor, or `None` outside a server."""
    document = pn.state.curdoc
    return document if document is not None and document.session_context else None


def on_session_end(callback: Callable[[], None]) -> None:
    """Call back when the present visitor has left. Outside a server this does nothing."""
    if (document := served_document()) is not None:
        document.on_session_destroyed(lambda context: callback())


def _kernel_loop() -> asyncio.AbstractEventLoop | None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        with suppress(RuntimeError):
            return asyncio.get_running_loop()
    return None


class Session:
    """Remembers where it was made: in a visitor's session, in a notebook, or in a script."""

    def __init__(self) -> None:
        self._document = served_document()
        self._loop = _kernel_loop()
        self.served = self._document is not None
        if self.served:
            context = self._document.session_context.server_context
            self._server_loop: Any = context.application_context.io_loop
        self.interactive = self.served or self._loop is not None
        self._has_left = False
        on_session_end(self._end)

    @property
    def ended(self) -> bool:
        """Whether nobody is left to see a result."""
        return self._has_left or stopping.is_set() or not threading.main_thread().is_alive()

    def _end(self) -> None:
        self._has_left = True
        self._document = None

    def later(
        self, callback: Callable[[], None], wanted: Callable[[], bool] = lambda: True
    ) -> None:
        """From the event loop, post `callback` after most results, if it is `wanted()` by then."""
        if loop := self._server_loop if self.served else self._loop:
            loop.call_later(_USUAL_RESULT_S, lambda: self.post(callback) if wanted() else None)
        else:
            callback()

    def post(self, callback: Callable[[], None]) -> None:
        """From any thread, run `callback` where it may change the page, as one update.

        Changes get lost while a browser loads the page, so it waits for that.
        """
        document = self._document

        def held() -> None:
            with set_curdoc(document), pn.io.hold(document):
                callback()

        def when_loaded() -> None:
            with set_curdoc(document):
                pn.state.onload(held)

        def schedule() -> None:
            # A document that is being torn down has lost its callback manager.
            with suppress(AttributeError):
                document.add_next_tick_callback(when_loaded)

        if self.served:
            # Added from another thread while the document holds events back, it could get lost.
            self._server_loop.add_callback(schedule)
        elif self._loop is not None:
            self._loop.call_soon_threadsafe(callback)
        else:
            callback()
