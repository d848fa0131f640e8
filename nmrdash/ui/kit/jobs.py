"""Long computations that fill in progressively, can be cancelled, and share the processor."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Protocol

import panel as pn
import param

from nmrdash.errors import CancelledError, InputError
from nmrdash.ui.kit.outputs import Output, recording
from nmrdash.ui.kit.session import Session
from nmrdash.ui.kit.style import Display, asset, stylesheets
from nmrdash.ui.kit.text import Messages
from nmrdash.ui.kit.turns import COMPILING, give_way, on_compiling

_UPDATE_INTERVAL_S = 0.25
_LONGEST_WAIT_S = 1.0

# Jobs beyond these wait for their turn, so that visitors cannot start threads without limit.
_workers = ThreadPoolExecutor(max_workers=4, thread_name_prefix="nmrdash-job")


class Report(Protocol):
    """What a job calls between its steps. Raises `CancelledError` when the job should stop."""

    def __call__(self, fraction: float, partial: Any = None, text: str = "") -> None: ...


class Progress(Display):
    label = param.String()
    running = param.Boolean()
    fraction = param.Number(0.0)
    text = param.String()

    _esm = asset("progress.js")
    _stylesheets = stylesheets("controls")


class _Run:
    """One run of a job, as its worker thread sees it."""

    def __init__(self, session: Session, update: Callable[["_Run"], None]) -> None:
        self._session, self._update = session, update
        self._reported = self._posted = time.monotonic()
        self.cancelled = self.in_transit = False
        self.fraction, self.text = 0.0, ""
        self.partial: Any = None

    def check(self) -> None:
        if self.cancelled or self._session.ended or not threading.main_thread().is_alive():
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


class Job(pn.viewable.Viewer):
    """A start button, a cancel button and a progress bar around `work(argument(), report)`.

    `show` receives the partial results that `work` reports, a few times a second, and then what
    it returns. The job stops when its visitor leaves.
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
        self._view = Progress(label=label, sizing_mode="stretch_width", margin=0)
        self._view.on_msg(lambda event: self.start() if event.data == "start" else self.cancel())

    def __panel__(self) -> pn.viewable.Viewable:
        return self._view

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
            self._set(False, f"{text} at {self._view.fraction:.0%}.")

    def outdate(self) -> None:
        """Stop, and say that what has been shown belongs to other settings."""
        if self._view.text:
            self.cancel()
            self._set(False, "The settings have changed since this ran. Run it again.")

    def _set(self, running: bool, text: str, **more: float) -> None:
        self._view.param.update(running=running, text=text, **more)
        self.running = running

    def _execute(self, run: _Run, argument: Any) -> None:
        try:
            run.check()
            with on_compiling(partial(self._session.post, partial(self._say_compiling, run))):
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
        for output in self._outputs:
            output.clear()
        self._messages.fail(self, error)
        if expected and self._on_error:
            self._on_error(error)
