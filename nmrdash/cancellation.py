"""How a caller stops a computation in another thread: the long loops call `check`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from nmrdash.errors import CancelledError

_is_unwanted: ContextVar[Callable[[], bool] | None] = ContextVar("is_unwanted", default=None)


@contextmanager
def cancellable(is_unwanted: Callable[[], bool]) -> Iterator[None]:
    """What is computed in the block raises `CancelledError` soon after `is_unwanted()` holds."""
    token = _is_unwanted.set(is_unwanted)
    try:
        yield
    finally:
        _is_unwanted.reset(token)


def check() -> None:
    is_unwanted = _is_unwanted.get()
    if is_unwanted is not None and is_unwanted():
        raise CancelledError
