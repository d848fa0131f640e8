"""The settings of a page, apart from any widget."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar, cast

import param

Kept = TypeVar("Kept")


class PageState(param.Parameterized):
    """Subclasses declare the settings as parameters, and compute from them in methods.

    Settings of plain types are kept in the page's URL, except those named in `private`.
    """

    seed = param.Integer(0, bounds=(0, 2**32 - 1), label="Noise seed")
    tab = param.Integer(0, bounds=(0, None))

    private: ClassVar[tuple[str, ...]] = ()

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._latest: dict[str, tuple[dict[str, Any], Any]] = {}

    def kept(self, name: str, inputs: dict[str, Any], make: Callable[[], Kept]) -> Kept:
        """`make()`, unless the last thing of this name was made from the same `inputs`."""
        known, made = self._latest.get(name, ({}, None))
        if known != inputs:
            self._latest[name] = known, made = inputs, make()
        return made

    def snapshot(self) -> Self:
        """The present settings, for a worker thread to read while the user goes on changing."""
        return cast(Self, _Snapshot(self))


class _Snapshot:
    """Holds a state's values, and lends itself as `self` to the state's methods."""

    def __init__(self, state: PageState) -> None:
        vars(self).update(state.param.values(), _source=state)

    def __getattr__(self, name: str) -> Any:
        member = inspect.getattr_static(type(self._source), name, None)
        if name != "param" and hasattr(member, "__get__"):
            return cast(Any, member).__get__(self, type(self._source))
        return getattr(self._source, name)

    def snapshot(self) -> "_Snapshot":
        return self


class DataState(PageState):
    """That of a page which shows a simulation, or the `dataset` that the code `loading` reads."""

    source = param.Selector(objects=["simulation", "file"], label="Data")
    dataset = param.Parameter()
    loading = param.Parameter("")

    @property
    def simulated(self) -> bool:
        return self.source == "simulation"
