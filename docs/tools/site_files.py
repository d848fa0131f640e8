"""MkDocs hooks that bring the files beside `docs` into the manual."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]


def on_files(files: Files, config: Any) -> Files:
    sources = {"index.md": ROOT / "README.md", "LICENSE.txt": ROOT / "LICENSE"}
    for path in (ROOT / "CONTRIBUTING.md", ROOT / "CITATION.cff", *ROOT.glob("notebooks/*.ipynb")):
        sources[path.relative_to(ROOT).as_posix()] = path
    for name, path in sources.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **context: Any) -> str:
    """In the manual, all of them lie in one folder."""
    markdown = re.sub(r"\]\((?:docs/|\.\./)", "](", markdown)
    return markdown.replace("](README.md", "](index.md").replace("](LICENSE)", "](LICENSE.txt)")
