"""One HTML file to pass on. It holds no script, fetches nothing and shows all text as text."""

import functools
import itertools
import platform
from collections.abc import Iterable, Mapping
from datetime import datetime
from importlib import metadata
from typing import Any, NamedTuple

from nmrdash.io.tables import Table, cell_text, encodable
from nmrdash.plots import Figure
from nmrdash.serialise import to_plain
from nmrdash.templating import environment, fragment
from nmrdash.version import __version__


class Section(NamedTuple):
    """A finished part of a report, which `section_html` makes."""

    html: str


def report_html(
    title: str,
    *parts: Any,
    summary: str = "",
    warnings: Iterable[str] = (),
    notes: Iterable[str] = (),
    settings: Mapping[str, Any] | None = None,
    code: str = "",
) -> str:
    """The whole report, with the versions of the software at its foot.

    Args:
        parts: In order: plots (a `Figure`, or a page's `Plot`), tables (a `tables.Table`, or a
            page's `Table`), headings (text) and sections. Empty ones and `None` are left out.
        summary: A sentence under the title.
        notes: What was assumed.
        settings: Names, with their units, and values. Those that are `None` or empty are left out.
        code: The Python that reproduces the result.
    """
    return encodable(
        environment.get_template("report.html").render(
            title=title,
            content=_content(parts, summary, warnings, notes, settings, code),
            written=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %z"),
            versions=versions(),
        )
    )


def section_html(
    title: str,
    *parts: Any,
    summary: str = "",
    warnings: Iterable[str] = (),
    notes: Iterable[str] = (),
    settings: Mapping[str, Any] | None = None,
    code: str = "",
) -> Section:
    """A report within a report, folded under its title: one file of a batch."""
    content = _content(parts, summary, warnings, notes, settings, code)
    return Section(fragment("section", title, content))


def _content(
    parts: Iterable[Any],
    summary: str,
    warnings: Iterable[str],
    notes: Iterable[str],
    settings: Mapping[str, Any] | None,
    code: str,
) -> dict[str, Any]:
    groups = itertools.groupby(filter(_has_content, parts), key=_kind)
    texts = {str(name): _setting(value) for name, value in to_plain(settings or {}).items()}
    return {
        "summary": summary,
        "warnings": list(warnings),
        "groups": [(kind, list(map(_part, group))) for kind, group in groups],
        "notes": list(notes),
        "settings": {name: text for name, text in texts.items() if text},
        "code": code,
    }


@functools.cache
def versions() -> Mapping[str, str]:
    """The software that the numbers depend on."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "nmrglue")}
    return {"nmrdash": __version__, "Python": platform.python_version(), **libraries}


def _kind(part: Any) -> str:
    return "figures" if hasattr(part, "layers") else "tables" if hasattr(part, "rows") else "text"


def _has_content(part: Any) -> bool:
    return len(getattr(part, "layers", getattr(part, "rows", part or ""))) > 0


def _part(part: Any) -> Any:
    if hasattr(part, "layers"):
        return Figure(part.look, part.layers)
    if hasattr(part, "rows"):
        rows = [[cell_text(value) for value in row] for row in part.rows]
        return Table(part.columns, rows, part.title, part.caption)
    return part


def table_html(table: Any) -> str:
    """A table with its title and caption; a long one is folded."""
    return fragment("table", _part(table))


def _setting(value: Any) -> str:
    if isinstance(value, Mapping):
        texts = {name: _setting(item) for name, item in value.items()}
        return ", ".join(f"{name} = {text}" for name, text in texts.items() if text)
    if isinstance(value, list):
        nested = any(isinstance(item, Mapping | list) for item in value)
        return ("; " if nested else ", ").join(_setting(item) or "–" for item in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else f"{value:.8g}" if isinstance(value, float) else str(value)
