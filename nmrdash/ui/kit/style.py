"""The style sheets that give Panel's components the dashboard's look."""

from functools import cache
from pathlib import Path
from typing import Any

from bokeh.models import InlineStyleSheet
from panel.io.resources import CDN_DIST, DIST_DIR

ASSETS = Path(__file__).parent / "assets"


@cache
def asset(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")


def styled(name: str, *classes: str, **options: Any) -> dict[str, Any]:
    """The options of a component that fills its container's width, in the style `name`.css."""
    sheets = [asset("colors.css"), asset(f"{name}.css")]
    usual = {"sizing_mode": "stretch_width", "margin": 0}
    return {**usual, "stylesheets": sheets, "css_classes": list(classes), **options}


def inlined(sheet: Any) -> Any:
    """One of Panel's style sheets from its installed copy. Any other stays as it is."""
    url = getattr(sheet, "url", "")
    path = DIST_DIR / url.removeprefix(CDN_DIST).partition("?")[0]
    is_installed = url.startswith(CDN_DIST) and path.is_file()
    return InlineStyleSheet(css=path.read_text(encoding="utf-8")) if is_installed else sheet
