"""Ctrl+C, SIGTERM and SIGHUP as one interruption, which can wait while files are written."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class Interrupted(KeyboardInterrupt):
    """Its argument is the signal's number."""


def exit_status(interruption: KeyboardInterrupt) -> int:
    """As shells have it: 128 plus the number of the signal."""
    return 128 + (interruption.args[0] if isinstance(interruption, Interrupted) else signal.SIGINT)


class Signals:
    """Raises `Interrupted`. The first signal waits inside `held`; a second Ctrl+C does not."""

    def __init__(self) -> None:
        self.received: Interrupted | None = None
        self._holds = 0

    def __call__(self, number: int, _frame: Any) -> None:
        if number == getattr(signal, "SIGHUP", None):
            _leave_terminal()
        is_first = self.received is None
        self.received = self.received or Interrupted(number)
        # Shells and schedulers often send the other two more than once.
        if (is_first and not self._holds) or (not is_first and number == signal.SIGINT):
            raise self.received

    @contextmanager
    def held(self) -> Iterator[None]:
        self._holds += 1
        try:
            yield
        finally:
            self._holds -= 1

    @contextmanager
    def released(self) -> Iterator[None]:
        """Inside `held`, a block that may be interrupted, by a signal that has waited too."""
        holds, self._holds = self._holds, 0
        try:
            if self.received:
                raise self.received
            yield
        finally:
            self._holds = holds


@contextmanager
def signals_interrupt() -> Iterator[Signals]:
    """Handle the signals within this block. One that is ignored, as under nohup, stays so."""
    handler, before = Signals(), {}
    if threading.current_thread() is threading.main_thread():
        heeded = [number for number in _SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
        before = {number: signal.signal(number, handler) for number in heeded}
    try:
        yield handler
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def _leave_terminal() -> None:
    """Printing to a terminal that has hung up would fail before the outputs are written."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            try:
                os.write(stream.fileno(), b"")
            except OSError:
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
