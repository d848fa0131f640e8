"""The manual's examples run and its links lead somewhere, and the lessons notice a change."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LESSONS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
COMMAND = """
try:
    __import__("nmrdash.cli").cli.main({arguments!r})
except SystemExit as end:
    assert not end.code, {arguments!r}
"""


def text_of(path):
    if path.suffix == ".md":
        return path.read_text(encoding="utf-8")
    cells = nbformat.read(path, 4).cells
    return "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


def program_of(page):
    """One program of a page's Python and its commands, but for those that start a server."""
    parts = []
    for language, block in FENCE.findall(text_of(page)):
        if language == "python":
            parts.append(block)
        for line in block.replace("\\\n", " ").splitlines() * (language == "bash"):
            name, *arguments = shlex.split(line, comments=True) or [""]
            if name == "nmrdash" and arguments and arguments[0] != "serve":
                parts.append(COMMAND.format(arguments=arguments))
    return "\n".join(parts)


@pytest.mark.parametrize("page", [p for p in PAGES if program_of(p)], ids=lambda p: p.name)
def test_examples_run(page, tmp_path):
    (tmp_path / "examples.py").write_text(program_of(page), encoding="utf-8")
    done = subprocess.run([sys.executable, "examples.py"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()[-3000:]


@pytest.mark.parametrize("page", PAGES + LESSONS, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`|\$[^$]*\$", "", FENCE.sub("", text_of(page)))
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", t.lower()).replace(" ", "-") for t in titles]


def test_a_changed_estimator_fails_a_lesson(tmp_path):
    lesson = nbformat.read(LESSONS[0], 4)
    swap = "from nmrdash.estimation.series.fitting import ESTIMATORS as e\ne['hml'] = e['auc']"
    first = next(cell for cell in lesson.cells if cell.cell_type == "code")
    lesson.cells = [nbformat.v4.new_code_cell(swap), first]
    nbformat.write(lesson, tmp_path / "changed.ipynb")
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "changed.ipynb"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "Cell outputs differ" in done.stdout and "1 failed, 1 passed" in done.stdout
