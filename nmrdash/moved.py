"""Documented names that live in another module than the one that users import them from."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def forward(module: str, home: str, *names: str) -> Callable[[str], Any]:
    """A `__getattr__` for `module` that fetches `names`, or else any public name, from `home`."""

    def fetch(name: str) -> Any:
        if name in names or not (names or name.startswith("_")):
            return getattr(import_module(home), name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return fetch
