"""The manual that was built into the package, and the lessons that it holds."""

import base64
import json
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import nmrdash

MANUAL = Path(nmrdash.__file__).with_name("manual")
_NOT_BUILT = "<h1>The manual</h1><p>It is not built. In a clone, run <code>make manual</code>.</p>"


class Lesson(NamedTuple):
    file: str
    title: str
    question: str


def page_named(name: str) -> str:
    """The page of the manual of that name, or else its first."""
    return name if name in {path.stem for path in MANUAL.glob("*.html")} else "index"


def embedded(name: str, kind: str) -> str:
    """A file of the manual as a URL that holds it."""
    return f"data:{kind};base64,{base64.b64encode((MANUAL / name).read_bytes()).decode()}"


def article(name: str) -> str:
    """The text of a page alone, for a server that offers no static files."""
    if not (path := MANUAL / f"{name}.html").is_file():
        return _NOT_BUILT
    html = re.split(r"</?article[^>]*>", path.read_text(encoding="utf-8"))[1]
    html = re.sub(r'<a class="headerlink".*?</a>', "", html)
    html = re.sub(r'href="(\w+)\.html', r'href="manual?page=\1', html)
    html = re.sub(r'href="notebooks/[^"]*"', 'href="course"', html)
    return re.sub(
        r'src="(\w+\.png)"', lambda found: f'src="{embedded(found[1], "image/png")}"', html
    )


@cache
def lessons() -> list[Lesson]:
    found = []
    for path in sorted(MANUAL.glob("notebooks/*.ipynb")):
        first = "".join(json.loads(path.read_bytes())["cells"][0]["source"])
        title, question = (re.sub(r"[#*$]", "", text).strip() for text in first.split("\n\n")[:2])
        found.append(Lesson(path.name, title, question))
    return found
