"""The base of the kit's components, and the scripts and style sheets that they send."""

from pathlib import Path
from typing import Any

import panel as pn

from nmrdash.ui.kit.session import served_document

_ASSETS = Path(__file__).parent / "assets"


def asset(*names: str) -> str:
    """The text of files in `assets/`, joined."""
    return "\n".join((_ASSETS / name).read_text(encoding="utf-8") for name in names)


def stylesheets(name: str) -> list[str]:
    """The style of one kind of component, after the colours that all share."""
    return [asset("colors.css", f"{name}.css")]


_ENTRY = asset("entry.js")


class Plain:
    """Goes without Panel's theme and style sheets, which each instance would link to again."""

    _stylesheets: list[str]

    def _update_design(self, *events: Any) -> None:
        self._design = None

    def _process_param_change(self, params: dict[str, Any]) -> dict[str, Any]:
        others = {name: value for name, value in params.items() if name != "stylesheets"}
        properties = super()._process_param_change(others)  # type: ignore[misc]
        if "stylesheets" in params:
            properties["stylesheets"] = [*self._stylesheets, *params["stylesheets"]]
        return properties


class Component(Plain, pn.custom.JSComponent):
    """A component whose script is plain JavaScript, which the browser need not transpile."""

    # Panel would search the package for a bundle several times for each instance.
    _bundle_path = None

    def _get_properties(self, doc: Any) -> dict[str, Any]:
        bundle = f"{type(self).__name__}-{len(self._esm)}"
        return {**super()._get_properties(doc), "bundle": bundle}

    @classmethod
    def _render_esm(cls, *arguments: Any, **options: Any) -> str:
        return f"{cls._esm}\n{_ENTRY}"


class Display(Component):
    """A component whose parameters only the server changes, which allows a much shorter way."""

    _linked_properties = ()

    def _param_change(self, *events: Any) -> None:
        document = pn.state.curdoc
        models = [model for model, _ in self._models.values()]
        values = {event.name: event.new for event in events}
        is_served = len(models) == 1 and models[0].document is document and served_document()
        if is_served and not any(name in Component.param for name in values):
            # Panel's queue of messages keeps them in order with those of other components.
            with pn.io.unlocked():
                models[0].data.update(**values)
        else:
            super()._param_change(*events)
