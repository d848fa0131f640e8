"""The manual and the list of lessons as HTML, so that the pages can link to them offline."""

import base64
import json
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt
from mdit_py_plugins.anchors import anchors_plugin

import nmrdash

_PACKAGE = Path(nmrdash.__file__).parent
# A wheel holds them inside the package, and a checkout beside it.
_ROOT = _PACKAGE / "reading" if (_PACKAGE / "reading").is_dir() else _PACKAGE.parent
_MARKDOWN = MarkdownIt("js-default").use(anchors_plugin, max_level=4)


class Lesson(NamedTuple):
    """`opening` is HTML, and `link` holds the whole notebook."""

    file: str
    opening: str
    link: str


def _html(text: str) -> str:
    """Links between the pages lead to those of the dashboard, and pictures are embedded."""

    def page(found: re.Match[str]) -> str:
        return f'href="manual?page={found[1]}'

    def picture(found: re.Match[str]) -> str:
        return f'src="{_link(_ROOT / "docs" / found[1], "image/png")}"'

    html = re.sub(r'href="(?:\.\./)?(?:docs/)?(\w+)\.md', page, _MARKDOWN.render(text))
    html = re.sub(r'href="(?:\.\./)?(?:notebooks[^"]*|\w+\.ipynb)"', 'href="course"', html)
    html = re.sub(r'<a href="(?!manual|course|https?:|#)[^"]*">', "<a>", html)
    return re.sub(r'src="(?:docs/)?(\w+\.png)"', picture, html)


def _link(path: Path, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(path.read_bytes()).decode()}"


@cache
def manual() -> dict[str, str]:
    """The HTML of each page by its name, with the README first."""
    paths = [_ROOT / "README.md", *sorted(_ROOT.glob("docs/*.md"))]
    return {path.stem: _html(path.read_text(encoding="utf-8")) for path in paths}


@cache
def lessons() -> list[Lesson]:
    found = []
    for path in sorted(_ROOT.glob("notebooks/*.ipynb")):
        first = "".join(json.loads(path.read_bytes())["cells"][0]["source"])
        opening = "#" + "\n\n".join(first.split("\n\n")[:2])
        opening = re.sub(r"\$(\w)\$", r"_\1_", opening)
        found.append(Lesson(path.name, _html(opening), _link(path, "application/x-ipynb+json")))
    return found
