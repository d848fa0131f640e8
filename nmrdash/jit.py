"""How every numba kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile serially and without the GIL, so that any server thread may call it.

    The machine code is cached where a folder is writable. numba's cache does not notice edits
    in other files, so a kernel calls only kernels of its own file.
    """
    return _compiled(function)


def vector_kernel(function: Function) -> Function:
    """A `kernel` that may reorder its sums, which lets it use vector instructions for them."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
