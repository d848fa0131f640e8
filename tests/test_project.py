"""The shape of the code base."""

import ast
import subprocess
import sys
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
    "ui": {"papers", "results", "io", "plots", "studies", *BELOW_STUDIES},
    "cli": {"ui", "papers", "results", "io", "plots", "studies", *BELOW_STUDIES},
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
