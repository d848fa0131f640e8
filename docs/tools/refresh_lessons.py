"""Run the lessons, and store their printed text and a small image of each figure.

With no argument all are run; an argument selects those whose names begin with it. The cells tagged
`measured` need the examples.
"""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

TOOLS = Path(__file__).parent
LESSONS = TOOLS.parents[1] / "notebooks"
SETUP = f"import runpy\nrunpy.run_path({str(TOOLS / 'static_outputs.py')!r})['install']()"
IGNORED = "nbval-ignore-output"


def stored(outputs: list[nbformat.NotebookNode]) -> list[nbformat.NotebookNode]:
    """Printed text, images with their captions, and tables. Scripts and warnings are left out."""
    kept: list[nbformat.NotebookNode] = []
    for output in outputs:
        if output.get("name") == "stdout" and kept and "text" in kept[-1]:
            kept[-1].text += output.text
        elif output.get("name") == "stdout":
            kept.append(output)
        data = output.get("data", {})
        for kind in ("image/png", "text/markdown"):
            if kind in data:
                kept.append(nbformat.v4.new_output("display_data", {kind: data[kind]}))
    return kept


def refresh(path: Path) -> None:
    lesson = nbformat.read(path, 4)
    metadata = dict(lesson.metadata)
    lesson.cells.insert(0, nbformat.v4.new_code_cell(SETUP))
    NotebookClient(lesson, timeout=600, record_timing=False).execute(cwd=LESSONS)
    lesson.cells, lesson.metadata = lesson.cells[1:], metadata
    for count, cell in enumerate((c for c in lesson.cells if c.cell_type == "code"), start=1):
        tags = set(cell.metadata.get("tags", ()))
        if any("data" in output for output in cell.outputs):
            tags.add(IGNORED)
        if tags:
            cell.metadata.tags = sorted(tags)
        cell.outputs, cell.execution_count = stored(cell.outputs), count
    nbformat.write(lesson, path)
    print(f"{path.name}: {path.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    for each in sorted(LESSONS.glob("*.ipynb")):
        if each.name.startswith(tuple(sys.argv[1:]) or ""):
            refresh(each)
