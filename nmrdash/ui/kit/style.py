"""The scripts and style sheets that the components send to the browser."""

from pathlib import Path

_ASSETS = Path(__file__).parent / "assets"


def asset(*names: str) -> str:
    """The text of files in `assets/`, joined."""
    return "\n".join((_ASSETS / name).read_text(encoding="utf-8") for name in names)


def stylesheets(name: str) -> list[str]:
    """The style of one kind of component, after the colours that all share."""
    return [asset("colors.css", f"{name}.css")]
