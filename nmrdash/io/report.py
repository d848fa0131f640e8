"""One HTML file to pass on. It holds no script, fetches nothing and shows all text as text."""

import functools
import itertools
import platform
from collections.abc import Iterable, Mapping
from datetime import datetime
from html import escape
from importlib import metadata, resources
from typing import Any, NamedTuple

from nmrdash.io.tables import cell_text, encodable
from nmrdash.plots.svg import figure_html
from nmrdash.serialise import to_plain
from nmrdash.version import __version__

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_LONGEST_OPEN_TABLE = 40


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
    body = _body(parts, summary, warnings, notes, settings, code)
    software = ", ".join(f"{name} {version}" for name, version in versions().items())
    written = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %z")
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return encodable(
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{style}</style>'
        f"</head>\n<body><main><h1>{escape(title)}</h1>{body}</main>\n"
        f"<footer>Written {written} by {escape(software)}.</footer></body></html>\n"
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
    body = _body(parts, summary, warnings, notes, settings, code)
    return Section(f'<details class="part"><summary>{escape(title)}</summary>{body}</details>')


def _body(
    parts: Iterable[Any],
    summary: str,
    warnings: Iterable[str],
    notes: Iterable[str],
    settings: Mapping[str, Any] | None,
    code: str,
) -> str:
    body = [f'<p class="summary">{escape(summary)}</p>']
    body += [f'<p class="warning"><b>Warning:</b> {escape(w)}</p>' for w in dict.fromkeys(warnings)]
    shown = filter(_has_content, parts)
    for kind, group in itertools.groupby(shown, key=_kind):
        body.append(f'<div class="{kind}">{"".join(map(_part, group))}</div>')
    if items := "".join(f"<li>{escape(note)}</li>" for note in dict.fromkeys(notes)):
        body.append(f"<h2>What was assumed</h2><ul>{items}</ul>")
    texts = {str(name): _setting(value) for name, value in to_plain(settings or {}).items()}
    if items := "".join(f"<dt>{escape(k)}</dt><dd>{escape(v)}</dd>" for k, v in texts.items() if v):
        body.append(f"<h2>Settings</h2><dl>{items}</dl>")
    if code:
        body.append(f"<h2>Python that reproduces this</h2><pre>{escape(code)}</pre>")
    return "\n".join(body)


@functools.cache
def versions() -> Mapping[str, str]:
    """The software that the numbers depend on."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "nmrglue")}
    return {"nmrdash": __version__, "Python": platform.python_version(), **libraries}


def _kind(part: Any) -> str:
    return "figures" if hasattr(part, "layers") else "tables" if hasattr(part, "rows") else "text"


def _has_content(part: Any) -> bool:
    return len(getattr(part, "layers", getattr(part, "rows", part or ""))) > 0


def _part(part: Any) -> str:
    if isinstance(part, str):
        return f"<h2>{escape(part)}</h2>"
    if isinstance(part, Section):
        return part.html
    return figure_html(part.look, part.layers) if hasattr(part, "layers") else table_html(part)


def table_html(table: Any) -> str:
    """A table with its title and caption; a long one is folded."""
    head = "".join(f'<th scope="col">{escape(str(name))}</th>' for name in table.columns)
    rows = "".join("<tr>" + "".join(map(_cell, row)) + "</tr>" for row in table.rows)
    content = (
        f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>'
        f'</div><p class="caption">{escape(table.caption)}</p>'
    )
    if len(table.rows) > _LONGEST_OPEN_TABLE:
        label = f"{escape(table.title)} ({len(table.rows)} rows)"
        return f'<details class="table"><summary>{label}</summary>{content}</details>'
    return f'<section class="table"><h3>{escape(table.title)}</h3>{content}</section>'


def _cell(value: Any) -> str:
    """A value stays on one line with its error."""
    text = escape(cell_text(value))
    return (
        f'<td class="whole">{text}</td>' if "±" in text and len(text) < 50 else f"<td>{text}</td>"
    )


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
