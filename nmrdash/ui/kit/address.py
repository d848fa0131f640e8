"""A page's settings in its URL, so that a link restores the view."""

import math
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import urlencode

import param

from nmrdash.ui.kit.state import PageState

_KINDS = (param.Number, param.Boolean, param.String, param.Selector, param.Range)
NOT_SETTINGS = {"theme", "token"}
_LONGEST_VALUE = 2000


class Address:
    """Keeps a query string of the seed and of every setting that has been touched.

    A setting that has returned to its default stays, since a preset may have moved it.
    """

    def __init__(self, state: PageState, on_change: Callable[[str], object]) -> None:
        self._state, self._on_change = state, on_change
        self._names = [
            name
            for name, parameter in state.param.objects(instance=False).items()
            if isinstance(parameter, _KINDS)
            and not isinstance(parameter, param.Event)
            and not (parameter.constant or parameter.readonly or name in state.private)
        ]
        self._touched = {"seed"}
        state.param.watch(self._changed, self._names)

    def _changed(self, *events: Any) -> None:
        self._touched.update(event.name for event in events)
        self._on_change(self.query())

    def query(self) -> str:
        texts = {
            name: _to_text(self._state.param[name], getattr(self._state, name))
            for name in self._names
            if name in self._touched
        }
        short = {name: text for name, text in texts.items() if len(text) <= _LONGEST_VALUE}
        return urlencode(short, safe=",")

    def restore(self, query: Mapping[str, str]) -> list[str]:
        """Apply the settings of a URL, and return a notice for each that cannot be used."""
        notices = [
            f"The link sets “{name[:40]}”, which this page does not have. It was ignored."
            for name in query
            if name not in self._names and name not in NOT_SETTINGS and name[:1] != "_"
        ]
        given = [name for name in self._names if name in query]
        # Choices go first, because a preset sets other values and a mode changes their bounds.
        given.sort(key=lambda name: not isinstance(self._state.param[name], param.Selector))
        refused = [name for name in given if not self._apply(name, query[name])]
        for name in [name for name in refused if not self._apply(name, query[name])]:
            parameter = self._state.param[name]
            notices.append(
                f"The link sets {name} to “{query[name][:40]}”, but it must be "
                f"{_allowed(parameter)}. It stays at "
                f"{_to_text(parameter, getattr(self._state, name))[:40] or 'its default'}."
            )
        return notices

    def _apply(self, name: str, text: str) -> bool:
        try:
            setattr(self._state, name, _from_text(self._state.param[name], text))
        except (ValueError, KeyError, OverflowError):
            return False
        self._touched.add(name)
        return True


def _choices(parameter: param.Selector) -> dict[str, Any]:
    return {
        str(value) if isinstance(value, str | int | float) else label: value
        for label, value in parameter.get_range().items()
    }


def _to_text(parameter: param.Parameter, value: Any) -> str:
    if isinstance(parameter, param.Selector):
        chosen = (value or []) if isinstance(parameter, param.ListSelector) else [value]
        choices = _choices(parameter).items()
        return ",".join(text for item in chosen for text, choice in choices if choice == item)
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    return "" if value is None else str(value)


def _from_text(parameter: param.Parameter, text: str) -> Any:
    if isinstance(parameter, param.ListSelector):
        return [_choices(parameter)[item] for item in text.split(",") if item]
    if isinstance(parameter, param.Selector):
        return _choices(parameter)[text]
    if isinstance(parameter, param.String):
        return text
    if not text and parameter.allow_None:
        return None
    if isinstance(parameter, param.Boolean):
        return {"1": True, "true": True, "0": False, "false": False}[text.lower()]
    if isinstance(parameter, param.Range):
        return tuple(_finite(item) for item in text.split(","))
    return int(text) if isinstance(parameter, param.Integer) else _finite(text)


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _allowed(parameter: param.Parameter) -> str:
    if isinstance(parameter, param.Selector):
        return "one of " + ", ".join(_choices(parameter))
    if isinstance(parameter, param.Boolean):
        return "0 or 1"
    if isinstance(parameter, param.String):
        return "a text of the expected form"
    kind = "a whole number" if isinstance(parameter, param.Integer) else "a number"
    kind = "two rising numbers" if isinstance(parameter, param.Range) else kind
    low, high = parameter.bounds or (None, None)
    return kind + "".join(
        f" {word} {bound:.10g}"
        for word, bound in (("from", low), ("up to", high))
        if bound is not None
    )
