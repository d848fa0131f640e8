"""Computing that follows the controls: off the event loop, and for the latest input only."""

import threading
import time
from collections.abc import Callable
from concurrent import futures
from functools import partial
from typing import Any

from nmrdash.cancellation import cancellable
from nmrdash.errors import CancelledError, InputError
from nmrdash.ui.kit.outputs import Output, clear, recording
from nmrdash.ui.kit.session import Session
from nmrdash.ui.kit.text import Messages
from nmrdash.ui.kit.turns import COMPILING, on_compiling, turn

COMPUTING = "Computing…"

_NOTHING = object()
# During a drag results must keep coming, so only a computation this old gives way to a newer one.
_SUPERSEDED_AFTER_S = 1.5
# A page opens faster with its plots than without, but all visitors wait while the server does.
_LONGEST_WAIT_S = 1.0


class Live:
    """Runs `compute(argument)` in a worker thread, then `show(result)` on the event loop.

    One computation runs at a time. Of the requests that arrive meanwhile, only the last is kept.
    A computation stops when its visitor leaves, and a long one when it is superseded.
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
        """Ask for the result for `argument`; with `wait`, show it now. A server waits briefly."""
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
        if wait and not self._session.served:
            self._finish(self._attempt(argument), wait)
            return
        work: futures.Future[Any] = futures.Future()
        threading.Thread(target=self._work, args=[argument, work], daemon=True).start()
        if wait and futures.wait([work], _LONGEST_WAIT_S).done:
            self._finish(work.result(), False)
        else:
            finish = partial(self._session.post, lambda: self._finish(work.result(), False))
            work.add_done_callback(lambda _: finish())

    def _attempt(self, argument: Any) -> Any:
        try:
            return self._compute(argument)
        except Exception as error:
            return _Failure(error)

    def _work(self, argument: Any, work: futures.Future[Any]) -> None:
        with turn(), on_compiling(partial(self._session.post, self._say_compiling)):
            patience = time.monotonic() + _SUPERSEDED_AFTER_S
            with cancellable(partial(self._is_unwanted, patience)):
                outcome = None if self._session.ended else self._attempt(argument)
            work.set_result(outcome)

    def _is_unwanted(self, patience: float) -> bool:
        is_superseded = self._waiting is not _NOTHING and time.monotonic() > patience
        return self._unwanted or is_superseded or self._session.ended

    def _say_compiling(self) -> None:
        if self.busy:
            self._status(COMPILING)

    def _finish(self, outcome: Any, wait: bool) -> None:
        try:
            is_cancelled = isinstance(getattr(outcome, "error", None), CancelledError)
            if not (self._unwanted or is_cancelled):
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
            clear(*self._outputs)
            self._messages.fail(self, outcome.error)
            if expected and self._on_error:
                self._on_error(outcome.error)

    def _status(self, text: str) -> None:
        if self._on_status:
            self._on_status(text)


class _Failure:
    def __init__(self, error: Exception) -> None:
        self.error = error
