"""Computing that follows the controls: off the event loop, and for the latest input only."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from numba.core import event

from nmrdash.errors import InputError
from nmrdash.ui.kit.outputs import Output, recording
from nmrdash.ui.kit.session import Session
from nmrdash.ui.kit.text import Messages

COMPUTING = "Computing…"
COMPILING = "Compiling the numerical kernels. This happens on the first start only…"

_NOTHING = object()
_workers = ThreadPoolExecutor(max_workers=12, thread_name_prefix="nmrdash-live")
_running: set["Live"] = set()
_finished = threading.Condition()
_thread = threading.local()


def give_way(seconds: float) -> None:
    """Wait, at most this long, until nobody's controls are waiting for a result."""
    with _finished:
        _finished.wait_for(lambda: not _running, seconds)


class _CompileListener(event.Listener):
    def on_start(self, _: Any) -> None:
        if announce := vars(_thread).pop("announce", None):
            announce()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _CompileListener())


class Live:
    """Runs `compute(argument)` in a worker thread, then `show(result)` on the event loop.

    One computation runs at a time. Of the requests that arrive meanwhile, only the last is kept.
    A failure becomes a message and clears what `show` had drawn; `on_error` also receives it if
    it is an `InputError`. `on_status` receives a line that says what is going on, or "".
    In a script, with no event loop to keep free, `request` does all this before it returns.
    """

    def __init__(
        self,
        compute: Callable[[Any], Any],
        show: Callable[[Any], object],
        *,
        messages: Messages,
        on_error: Callable[[Any], object] | None = None,
        on_status: Callable[[str], object] | None = None,
    ) -> None:
        self._compute, self._show, self._messages = compute, show, messages
        self._on_error, self._on_status = on_error, on_status
        self._session = Session()
        self._outputs: set[Output] = set()
        self._waiting: Any = _NOTHING
        self._unwanted = False
        self.busy = False

    def request(self, argument: Any = None, *, wait: bool = False) -> None:
        """Ask for the result for `argument`; with `wait`, compute it in this thread."""
        self._waiting = argument
        if not self.busy:
            self._start(wait or not self._session.interactive)

    def withdraw(self) -> None:
        """Show neither the result that is under way nor an earlier failure."""
        self._waiting, self._unwanted = _NOTHING, self.busy
        self._messages.resolve(self)

    def _start(self, wait: bool) -> None:
        argument, self._waiting = self._waiting, _NOTHING
        self.busy = True
        self._status(COMPUTING)
        if wait:
            self._finish(self._attempt(argument), wait)
        else:
            with _finished:
                _running.add(self)
            _workers.submit(self._work, argument)

    def _attempt(self, argument: Any) -> Any:
        try:
            return self._compute(argument)
        except Exception as error:
            return _Failure(error)

    def _work(self, argument: Any) -> None:
        _thread.announce = partial(self._session.post, partial(self._status, COMPILING))
        outcome = self._attempt(argument)
        vars(_thread).pop("announce", None)
        self._session.post(partial(self._finish, outcome, False))
        with _finished:
            _running.discard(self)
            _finished.notify_all()

    def _finish(self, outcome: Any, wait: bool) -> None:
        try:
            if not self._unwanted:
                self._present(outcome, wait)
        finally:
            self.busy = self._unwanted = False
        if self._waiting is not _NOTHING and not self._session.ended:
            self._start(wait)
        else:
            self._status("")

    def _present(self, outcome: Any, wait: bool) -> None:
        if not isinstance(outcome, _Failure):
            try:
                with recording(self._outputs):
                    self._show(outcome)
                self._messages.resolve(self)
                return
            except Exception as error:
                outcome = _Failure(error)
        expected = isinstance(outcome.error, InputError)
        if wait and not expected:
            raise outcome.error
        if self._waiting is _NOTHING:
            for output in self._outputs:
                output.clear()
            self._messages.fail(self, outcome.error)
            if expected and self._on_error:
                self._on_error(outcome.error)

    def _status(self, text: str) -> None:
        if self._on_status:
            self._on_status(text)


class _Failure:
    def __init__(self, error: Exception) -> None:
        self.error = error
