"""The manual's examples run and its links lead somewhere, and the lessons notice a change."""

import inspect
import itertools
import multiprocessing
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

import nmrdash
from nmrdash.datasets.fetching import is_fetched

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").glob("*.md"))]
LESSONS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
START = """
import os
os.chdir(os.path.dirname({log!r}))
for stream in (1, 2):
    os.dup2(os.open({log!r}, os.O_WRONLY | os.O_CREAT | os.O_APPEND), stream)
"""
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
    program, log = program_of(page), tmp_path / "output.txt"
    if "datasets." in program and not all(map(is_fetched, nmrdash.datasets.EXAMPLES.values())):
        pytest.skip("`nmrdash examples --all` fetches the measured data")
    (tmp_path / "examples.py").write_text(START.format(log=str(log)) + program, encoding="utf-8")
    # Each page has a process of its own, forked from one that has done the slow imports.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["nmrdash.cli.fit", "nmrdash.ui.kinetics"])
    process = context.Process(target=runpy.run_path, args=[str(tmp_path / "examples.py")])
    process.start()
    process.join()
    assert process.exitcode == 0, log.read_text()[-3000:]


def test_the_reference_lists_every_name_and_each_function_documents_its_arguments():
    listed = set(re.findall(r"^::: .*\.(\w+)$", text_of(ROOT / "docs/reference.md"), re.MULTILINE))
    for module in (nmrdash, nmrdash.datasets, nmrdash.design, nmrdash.montecarlo):
        for name in (name for name in module.__all__ if callable(getattr(module, name))):
            assert name in listed
            if inspect.isfunction(function := getattr(module, name)):
                described = re.findall(r"^    \**(\w+):", inspect.getdoc(function), re.MULTILINE)
                assert set(inspect.signature(function).parameters) <= set(described), name


@pytest.mark.parametrize("path", LESSONS, ids=lambda p: p.name)
def test_a_lesson_shows_its_figures_unexecuted_and_runs_its_answers(path):
    cells, text = nbformat.read(path, 4).cells, path.read_text(encoding="utf-8")
    assert "NBVAL" not in text and "Page(" not in text and len(text) < 300_000
    assert "for its sliders" in text
    for cell, following in itertools.pairwise(cells):
        if "<summary>Answer" in cell.source:
            assert "answer" in following.metadata.tags and following.outputs
        if cell.cell_type == "code" and re.search(r"\.plot\(|explore\(|show_figures", cell.source):
            assert any("image/png" in output.get("data", ()) for output in cell.outputs)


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
