"""The style sheets that give Panel's components the dashboard's look."""

from functools import cache
from pathlib import Path
from typing import Any

ASSETS = Path(__file__).parent / "assets"


@cache
def asset(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")


def styled(name: str, *classes: str, **options: Any) -> dict[str, Any]:
    """The options of a component that fills its container's width, in the style `name`.css."""
    sheets = [asset("colors.css"), asset(f"{name}.css")]
    usual = {"sizing_mode": "stretch_width", "margin": 0}
    return {**usual, "stylesheets": sheets, "css_classes": list(classes), **options}
