"""Which plots and tables a result was shown in, so that a failure can take it down again."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol


class Output(Protocol):
    def clear(self) -> None: ...


_shown: ContextVar[set[Output] | None] = ContextVar("shown", default=None)


def record(output: Output) -> None:
    """Note that `output` now shows part of the result that is being drawn."""
    if (outputs := _shown.get()) is not None:
        outputs.add(output)


@contextmanager
def recording(outputs: set[Output]) -> Iterator[None]:
    """Add to `outputs` whatever is shown inside the block."""
    token = _shown.set(outputs)
    try:
        yield
    finally:
        _shown.reset(token)


def clear(*outputs: Output) -> None:
    for output in outputs:
        output.clear()
