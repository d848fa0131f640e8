"""The shape of the code base."""

import ast
import inspect
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import nmrdash

PACKAGE = Path(nmrdash.__file__).parent
BELOW_STUDIES = {"estimation", "models", "signal"}
DRAWING = {"panel", "bokeh", "holoviews", "matplotlib"}
MAY_IMPORT = {
    "signal": set(),
    "models": {"signal"},
    "plots": set(),
    "estimation": {"models", "signal"},
    "studies": BELOW_STUDIES,
    "io": {"plots", "models", "signal"},
    "results": {"io", "plots", "studies", *BELOW_STUDIES},
    "papers": {"results", "io", "plots", "studies", *BELOW_STUDIES},
    "datasets": {"io"},
    "ui": {"datasets", "papers", "results", "io", "plots", "studies", *BELOW_STUDIES},
    "cli": {"ui", "datasets", "papers", "results", "io", "plots", "studies", *BELOW_STUDIES},
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_every_package_has_its_place_among_the_layers():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("layer", [*MAY_IMPORT, None])
def test_imports_point_one_way(layer):
    paths = (PACKAGE / layer).rglob("*.py") if layer else PACKAGE.glob("[!_]*.py")
    for path in paths:
        names = list(imported(path))
        layers = {name[1] for name in names if name[0] == "nmrdash" and name[1:]} & set(MAY_IMPORT)
        assert layers <= {layer, *MAY_IMPORT.get(layer, ())}, path
        may_draw = {"ui": DRAWING, "plots": DRAWING - {"panel"}}.get(layer, set())
        assert {name[0] for name in names} & DRAWING <= may_draw, path


def test_the_whole_api_loads_neither_panel_nor_bokeh():
    program = "from nmrdash import *; import sys; print({'panel', 'bokeh'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.strip() == "set()", done.stderr


def test_no_private_part_of_the_drawing_libraries_is_used():
    """`_esm` and the `_repr_` methods are how Panel and IPython are meant to be extended."""
    import holoviews as hv
    import panel as pn
    from bokeh.document import Document
    from bokeh.models import Plot
    from panel.io.server import Server

    kinds = [pn.Column, pn.Tabs, pn.custom.JSComponent, pn.pane.Bokeh, pn.widgets.FileDownload]
    theirs = {"_tornado", "_models"}.union(
        *map(dir, [*kinds, pn.state, Document, Plot, Server, hv.Overlay])
    )
    private = {name for name in theirs if name[0] == "_" and not name.endswith("_")} - {"_esm"}
    for path in [*(PACKAGE / "ui").rglob("*.py"), *(PACKAGE / "plots").glob("*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                assert node.attr not in private, (path, node.attr)
            if isinstance(node, ast.ClassDef) and re.search(
                r"pn\.(?!viewable)", ast.unparse(node.bases)
            ):
                assert not private & set(re.findall(r"\b_\w+", ast.unparse(node))), (
                    path,
                    node.name,
                )
    assert sum(len(path.read_text().splitlines()) for path in PACKAGE.glob("ui/**/*.js")) <= 250


@pytest.mark.parametrize(
    ("module", "name", "added"),
    [
        ("estimation.fisher", "Bounds", {"experiment", "settings"}),
        ("estimation.filters", "Denoised", {"raw", "settings"}),
        ("studies.design.result", "Design", {"settings", "warnings"}),
        ("estimation.series.result", "FitResult", {"given"}),
        ("estimation.mixture.result", "MixtureResult", {"origin"}),
    ],
)
def test_fields_added_to_a_result_are_optional_and_come_last(module, name, added):
    parameters = inspect.signature(getattr(import_module(f"nmrdash.{module}"), name)).parameters
    positional = [p.name for p in parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert all(parameters[field].default is not inspect.Parameter.empty for field in added)
    assert positional == sorted(positional, key=added.__contains__)
