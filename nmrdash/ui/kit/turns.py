"""How the computations of all visitors share the processor."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

COMPILING = "Compiling the numerical kernels. This happens on the first start only…"

# Much of a computation holds the GIL, so more at once would only make each of them late.
_AT_ONCE = min(max((os.cpu_count() or 1) // 2, 1), 3)
_TURN_S = 0.3

_changed = threading.Condition()
_queue: list[object] = []
_started: dict[object, float] = {}


@contextmanager
def turn() -> Iterator[None]:
    """First come, first served. A computation that outlasts its turn holds nobody up."""
    ticket = object()
    with _changed:
        _queue.append(ticket)
        while True:
            now = time.monotonic()
            left = [at + _TURN_S - now for at in _started.values() if at + _TURN_S > now]
            if _queue[0] is ticket and len(left) < _AT_ONCE:
                break
            _changed.wait(min(left, default=_TURN_S))
        _started[_queue.pop(0)] = time.monotonic()
        _changed.notify_all()
    try:
        yield
    finally:
        with _changed:
            del _started[ticket]
            _changed.notify_all()


def give_way(seconds: float) -> None:
    """Wait, at most this long, until nobody's controls are waiting for a result."""
    with _changed:
        _changed.wait_for(lambda: not (_queue or _started), seconds)


class _Compiler(event.Listener):
    """numba compiles under one lock, so one thread's compiling holds the others up too."""

    def __init__(self) -> None:
        self.depth = 0
        self.listeners: dict[object, Callable[[], object]] = {}

    def on_start(self, _: Any) -> None:
        self.depth += 1
        self.announce()

    def on_end(self, _: Any) -> None:
        self.depth -= 1

    def announce(self) -> None:
        for key in list(self.listeners):
            if listener := self.listeners.pop(key, None):
                listener()


_compiler = _Compiler()
event.register("numba:compile", _compiler)


@contextmanager
def on_compiling(listener: Callable[[], object]) -> Iterator[None]:
    """Call back once, from any thread, if a kernel is being compiled during the block."""
    key = object()
    _compiler.listeners[key] = listener
    if _compiler.depth:
        _compiler.announce()
    try:
        yield
    finally:
        _compiler.listeners.pop(key, None)
