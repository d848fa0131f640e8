"""Long computations that fill in progressively, can be cancelled, and share the processor."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Protocol

import panel as pn
import param

from nmrdash.cancellation import cancellable
from nmrdash.errors import CancelledError, InputError
from nmrdash.ui.kit.controls import button
from nmrdash.ui.kit.layout import Component, box
from nmrdash.ui.kit.outputs import Output, clear, recording
from nmrdash.ui.kit.session import Session
from nmrdash.ui.kit.style import styled
from nmrdash.ui.kit.text import Markup, Messages
from nmrdash.ui.kit.turns import COMPILING, give_way, on_compiling

_UPDATE_INTERVAL_S = 0.25
_LONGEST_WAIT_S = 1.0

# Jobs beyond these wait for their turn, so that visitors cannot start threads without limit.
_workers = ThreadPoolExecutor(max_workers=4, thread_name_prefix="nmrdash-job")


class Report(Protocol):
    """What a job calls between its steps. Raises `CancelledError` when the job should stop."""

    def __call__(self, fraction: float, partial: Any = None, text: str = "") -> None: ...


class _Run:
    """One run of a job, as its worker thread sees it."""

    def __init__(self, session: Session, update: Callable[["_Run"], None]) -> None:
        self._session, self._update = session, update
        self._reported = self._posted = time.monotonic()
        self.cancelled = self.in_transit = False
        self.fraction, self.text = 0.0, ""
        self.partial: Any = None

    def is_unwanted(self) -> bool:
        return self.cancelled or self._session.ended

    def check(self) -> None:
        if self.is_unwanted():
            raise CancelledError

    def __call__(self, fraction: float, partial: Any = None, text: str = "") -> None:
        self.check()
        self.fraction, self.text = float(fraction), text
        if partial is not None:
            self.partial = partial
        now = time.monotonic()
        due = now - self._posted >= _UPDATE_INTERVAL_S or not self._session.interactive
        if due and not self.in_transit:
            self._posted, self.in_transit = now, True
            self._session.post(lambda: self._update(self))
        # Waiting in proportion to the work done leaves a job a share even of a busy server.
        give_way(min(9 * (now - self._reported), _LONGEST_WAIT_S))
        self._reported = time.monotonic()


class Job(Component):
    """A start button, a cancel button and a progress bar around `work(argument(), report)`.

    `show` receives the partial results that `work` reports, a few times a second, and then what
    it returns. `status` is the line beside the bar. The job stops when its visitor leaves.
    """

    running = param.Boolean(False)

    def __init__(
        self,
        label: str,
        work: Callable[[Any, Report], Any],
        show: Callable[[Any], object],
        *,
        argument: Callable[[], Any],
        messages: Messages,
        on_error: Callable[[Any], object] | None = None,
    ) -> None:
        super().__init__()
        self._work, self._show, self._argument = work, show, argument
        self._messages, self._on_error = messages, on_error
        self._session = Session()
        self._outputs: set[Output] = set()
        self._run: _Run | None = None
        self._start = button(label, self.start, primary=True)
        self._cancel = button("Cancel", self.cancel)
        self._bar = pn.indicators.Progress(
            value=0, **styled("widgets", width=140, sizing_mode=None)
        )
        self._status = Markup()
        self._view = box("row", self._start, self._cancel, self._bar, self._status)
        self._set(False, "")

    def start(self) -> None:
        """Start afresh, in place of any run that is under way."""
        self.cancel()
        self._messages.resolve(self)
        self._run = run = _Run(self._session, self._update)
        self._started = time.monotonic()
        self._set(True, "Starting…", fraction=0.0)
        if self._session.interactive:
            _workers.submit(self._execute, run, self._argument())
        else:
            self._execute(run, self._argument())

    def cancel(self, text: str = "Cancelled") -> None:
        """Stop at the next report, and keep what has been shown."""
        if self._run is not None:
            self._run.cancelled, self._run = True, None
            self._set(False, f"{text} at {self._bar.value}%.")

    def outdate(self) -> None:
        """Stop, and say that what has been shown belongs to other settings."""
        if self.status:
            self.cancel()
            self._set(False, "The settings have changed since this ran. Run it again.")

    def _set(self, running: bool, text: str, fraction: float | None = None) -> None:
        self._start.disabled = self._bar.visible = running
        self._cancel.disabled = not running
        if fraction is not None:
            self._bar.value = round(100 * min(max(fraction, 0), 1))
        self._status.write("progress" if text else "", text)
        self.status, self.running = text, running

    def _execute(self, run: _Run, argument: Any) -> None:
        try:
            run.check()
            say = partial(self._session.post, partial(self._say_compiling, run))
            with cancellable(run.is_unwanted), on_compiling(say):
                result = self._work(argument, run)
        except CancelledError:
            return
        except Exception as error:
            self._session.post(partial(self._fail, run, error))
        else:
            self._session.post(partial(self._finish, run, result))

    def _say_compiling(self, run: _Run) -> None:
        if run is self._run:
            self._set(True, COMPILING)

    def _update(self, run: _Run) -> None:
        run.in_transit = False
        if run is self._run:
            self._set(True, run.text or f"{run.fraction:.0%}", fraction=run.fraction)
            result, run.partial = run.partial, None
            self._present(run, result)

    def _finish(self, run: _Run, result: Any) -> None:
        if run is self._run:
            self._present(run, run.partial if result is None else result)
        if run is self._run:
            self._run = None
            self._set(False, f"Done in {time.monotonic() - self._started:.1f} s.", fraction=1.0)

    def _present(self, run: _Run, result: Any) -> None:
        try:
            if result is not None:
                with recording(self._outputs):
                    self._show(result)
        except Exception as error:
            self._fail(run, error)

    def _fail(self, run: _Run, error: Exception) -> None:
        if run is not self._run:
            return
        self.cancel("Failed")
        expected = isinstance(error, InputError)
        if not expected and not self._session.interactive:
            raise error
        clear(*self._outputs)
        self._messages.fail(self, error)
        if expected and self._on_error:
            self._on_error(error)
