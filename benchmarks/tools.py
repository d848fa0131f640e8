"""What the benchmarks share: timing, memory, tables and environments for peers."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MEASURED = Path(os.environ.get("NMRDASH_MEASURED", ROOT.parent / "shared" / "data"))
"""The folder of measured public data, which is not part of the project."""


class SkippedError(Exception):
    """A benchmark cannot run here. Its section keeps the last figures."""


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def median_seconds(function: Callable[[], object], repeats: int = 9, warm: bool = True) -> float:
    """The median wall time, after one call that compiles and fills caches."""
    if warm:
        function()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def peak_megabytes(function: Callable[[], object]) -> float:
    """The most that Python and NumPy hold at once during the call, beyond what they held before."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def peer_python(name: str, *requirements: str) -> Path:
    """The interpreter of a separate environment with a peer installed; made on first use."""
    folder = Path(tempfile.gettempdir()) / f"nmrdash-peer-{name}"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / "requirements.txt"
    if not stamp.exists() or stamp.read_text() != "\n".join(requirements):
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True)
        stamp.write_text("\n".join(requirements))
    return python
