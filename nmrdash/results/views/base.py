"""From what a result declares to its plots, frames, arrays, notebook view and report."""

import functools
import inspect
import operator
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io.guard import Guard
from nmrdash.io.report import report_html, table_html
from nmrdash.io.tables import Table, encodable
from nmrdash.plots import Figure
from nmrdash.reliability import MEANINGS, Judged
from nmrdash.templating import fragment
from nmrdash.version import __version__

Shown = TypeVar("Shown")
Figures = dict[str, Callable[[], Figure | Sequence[Figure]]]
Frames = dict[str, Callable[[], Any]]
Array = tuple[Any, Any, str]
"""The dimensions, the values and the unit."""

MOST_FIGURES = 6
"""Of one kind, such as one for each parameter."""
_MOST_ROWS, _MOST_WARNINGS = 20, 8


class View(Generic[Shown]):
    """A subclass declares what to show of one kind of result."""

    index: ClassVar[tuple[str, ...]] = ()
    """The columns of the main frame that become dimensions, unless a subclass has `arrays`."""
    unlinked: ClassVar[tuple[str, ...]] = ()
    """The figures that show a quantity over ranges of their own, which linked axes would undo."""

    def __init__(self, result: Shown) -> None:
        self.result = result

    def title(self) -> str:
        raise NotImplementedError

    def figures(self) -> Figures:
        """By name, the main one first. Any keyword arguments are the options of `plot`."""
        raise NotImplementedError

    def frames(self) -> Frames:
        """By name, the main one first. Each gives a `Table`, or what `pandas.DataFrame` takes."""
        raise NotImplementedError

    def table(self) -> Table:
        """The main numbers, rounded for reading."""
        raise NotImplementedError

    def notes(self) -> Sequence[str]:
        return getattr(self.result, "notes", ())

    def python(self) -> str:
        """A program that repeats the result, or says what to fill in."""
        return ""

    def arrays(self) -> Any:
        return self.to_frame(None).set_index(list(self.index)).to_xarray()

    def document(self) -> str:
        result: Any = self.result
        return report_html(
            self.title(),
            self.table(),
            *_drawn(self.figures().values()),
            summary=result.verdict_text,
            warnings=result.warnings,
            notes=self.notes(),
            settings=result.settings,
            code=self.python(),
        )

    def _chosen(self, names: Sequence[str], options: Mapping[str, Any]) -> list[Figure]:
        known = inspect.signature(self.figures).parameters
        for option in options.keys() - known.keys():
            raise InputError(
                f"This plot has no option {option}. Its options: {', '.join(known) or 'none'}. "
                "Restyle a plot with its opts()."
            )
        figures = self.figures(**options)
        names = list(figures) if "all" in names else list(names) or list(figures)[:1]
        if not (found := list(_drawn(chosen("plot", name, figures) for name in names))):
            raise InputError("There is nothing to plot. See the warnings.")
        return found

    def figure(self, name: str | None, options: Mapping[str, Any]) -> Figure:
        return self._chosen([name] if name else [], options)[0]

    def plot(self, names: Sequence[str], options: Mapping[str, Any]) -> Any:
        drawn = [each.holoviews() for each in self._chosen(names, options)]
        if len(drawn) == 1:
            return drawn[0]
        layout = functools.reduce(operator.add, drawn)
        is_apart = self.unlinked and ("all" in names or set(names) & set(self.unlinked))
        return layout.cols(2).opts(shared_axes=not is_apart)

    def to_frame(self, name: str | None) -> Any:
        import pandas as pd

        frames = self.frames()
        content = chosen("table", next(iter(frames)) if name is None else name, frames)()
        if isinstance(content, Table):
            return pd.DataFrame(list(content.rows), columns=list(content.columns))
        return pd.DataFrame(content)

    def to_xarray(self) -> Any:
        # Only text, so that the attributes can go into a netCDF file.
        attributes = {"title": self.title(), "nmrdash_version": __version__}
        if isinstance(self.result, Judged):
            attributes["reliability"] = self.result.reliability
            attributes["warning_codes"] = " ".join(self.result.warning_codes)
            attributes["warnings"] = "\n".join(self.result.warnings_of(Warning))
        return self.arrays().assign_attrs(attributes)

    def html(self) -> str:
        table, reliability = self.table(), getattr(self.result, "reliability", "")
        if (more := len(table.rows) - _MOST_ROWS) > 0:
            caption = f"{more} more rows are in to_frame(). {table.caption}"
            table = table._replace(rows=table.rows[:_MOST_ROWS], caption=caption)
        warnings = list(getattr(self.result, "warnings", ()))
        if (more := len(warnings) - _MOST_WARNINGS) > 0:
            warnings[_MOST_WARNINGS:] = [f"{more} more are in warnings."]
        parts = (warnings, table_html(table) if table.rows else "", self.notes())
        names = (list(self.figures()), list(self.frames()))
        verdict = (reliability, MEANINGS.get(reliability))
        return encodable(fragment("view", self.title(), *verdict, *parts, *names, file="views"))

    def report(self, path: str | os.PathLike[str] | None, force: bool = False) -> str:
        text = self.document()
        if path is not None:
            Guard(force=force).write(path, text)
        return text


def chosen(what: str, name: Any, choices: Mapping[Any, Any]) -> Any:
    if name not in choices:
        listed = ", ".join(map(str, choices))
        raise InputError(f"There is no {what} {name!r} here. Choose from: {listed}.")
    return choices[name]


def some(parameter: str | None, names: Iterable[str]) -> list[str]:
    """The one parameter asked for, or else the first few."""
    known = {name: name for name in names}
    return (
        list(known)[:MOST_FIGURES] if parameter is None else [chosen("parameter", parameter, known)]
    )


def labelled(variables: Mapping[str, Array], coordinates: Mapping[str, Array]) -> Any:
    """An `xarray.Dataset` of copies, which users may change without changing the result."""
    import xarray as xr

    def described(arrays: Mapping[str, Array]) -> dict[str, Any]:
        return {
            name: (dimensions, np.array(values), {"units": unit} if unit else {})
            for name, (dimensions, values, unit) in arrays.items()
        }

    return xr.Dataset(described(variables), described(coordinates))


def _drawn(makers: Iterable[Callable[[], Figure | Sequence[Figure]]]) -> list[Figure]:
    made = [make() for make in makers]
    return [one for each in made for one in ([each] if isinstance(each, Figure) else each)]
