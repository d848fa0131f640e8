"""The base of the kit's components, and the scripts and style sheets that they send."""

from pathlib import Path
from typing import Any

import panel as pn

_ASSETS = Path(__file__).parent / "assets"
# CSS lays the pages out. Bokeh would measure all of a page again whenever a part changes size.
_ENTRY = """
export default {render(context) {
  context.view._after_resize = () => {}
  return render(context)
}}"""


def asset(*names: str) -> str:
    """The text of files in `assets/`, joined."""
    return "\n".join((_ASSETS / name).read_text(encoding="utf-8") for name in names)


def stylesheets(name: str) -> list[str]:
    """The style of one kind of component, after the colours that all share."""
    return [asset("colors.css", f"{name}.css")]


class Component(pn.custom.JSComponent):
    """A component whose script is plain JavaScript, which the browser need not transpile."""

    # Panel would search the package for a bundle several times for each instance.
    _bundle_path = None

    def _get_properties(self, doc: Any) -> dict[str, Any]:
        bundle = f"{type(self).__name__}-{len(self._esm)}"
        return {**super()._get_properties(doc), "bundle": bundle}

    @classmethod
    def _render_esm(cls, *arguments: Any, **options: Any) -> str:
        return cls._esm + _ENTRY
