"""The methods that all results share. `nmrdash.results.views` has what each of them shows."""

import os
from importlib import import_module
from typing import Any, ClassVar

from nmrdash.reliability import Judged


class Viewable:
    """Figures, tables, labelled arrays and a notebook view."""

    _view_name: ClassVar[str]
    """`"module.Class"` in `nmrdash.results.views`, a higher layer that is imported on first use."""

    def _view(self) -> Any:
        module, name = self._view_name.split(".")
        return getattr(import_module(f"nmrdash.results.views.{module}"), name)(self)

    def plot(self, *names: str, **options: Any) -> Any:
        """A HoloViews overlay of the main figure, or a layout of several.

        Args:
            names: The figures to draw in its place, or `"all"`. The notebook view lists them.
            options: Where they apply: the `method` of several fits, the `frame` (from 1) of a
                spectrum, or the `parameter` of a study.
        """
        return self._view().plot(names, options)

    def figure(self, name: str | None = None, **options: Any) -> Any:
        """One figure as a `nmrdash.plots.Figure`, for `explore`, `image()` or further layers.

        Args:
            name: One of those that `plot` takes; by default the main one. Of several, the first.
            options: As for `plot`.
        """
        return self._view().figure(name, options)

    def to_frame(self, name: str | None = None) -> Any:
        """The main table, or the one named, as a `pandas.DataFrame` at full precision."""
        return self._view().to_frame(name)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with named dimensions and units. Any verdict is in its `attrs`."""
        return self._view().to_xarray()

    def _repr_html_(self) -> str:
        return self._view().html()


class Result(Viewable, Judged):
    """A subclass gives `warnings`, `settings` and `to_dict`."""

    def report(self, path: str | os.PathLike[str] | None = None, *, force: bool = False) -> str:
        """One self-contained HTML page, which is also written to `path`, whole or not at all.

        Without `force`, it replaces only an earlier result that has not been edited.
        """
        return self._view().report(path, force)
