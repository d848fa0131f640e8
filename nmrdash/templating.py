"""HTML from the Jinja2 templates in `templates/`. Whatever they are given is shown as text."""

from functools import cache
from typing import Any

import jinja2

environment = jinja2.Environment(
    loader=jinja2.PackageLoader("nmrdash"), autoescape=True, trim_blocks=True, lstrip_blocks=True
)


@cache
def _macros(name: str) -> Any:
    return environment.get_template(f"{name}.html").module


def fragment(macro: str, *arguments: Any, file: str = "parts", **keywords: Any) -> str:
    """One macro of a template."""
    return str(getattr(_macros(file), macro)(*arguments, **keywords)).strip()
