"""Run benchmarks and replace their sections of docs/measurements.md.

With no argument all of them run. An argument selects those whose names begin with it, so
`speed` is every timing. Each runs in a process of its own, with BLAS on one thread.
"""

import os
import platform
import re
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.tools import MEASURED, ROOT, SkippedError

PAGE = ROOT / "docs" / "measurements.md"
FIRST = ("accuracy_overview", "accuracy_measured", "accuracy_mixture_measured")
MARK = re.compile(r"^<!-- (\w+) -->\n", re.MULTILINE)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor()


def available() -> list[str]:
    folder = Path(__file__).parent
    names = [p.stem for kind in ("accuracy", "speed") for p in sorted(folder.glob(f"{kind}_*.py"))]
    return sorted(names, key=lambda name: FIRST.index(name) if name in FIRST else len(FIRST))


def replace_section(name: str, text: str) -> None:
    parts = MARK.split(PAGE.read_text(encoding="utf-8")) if PAGE.exists() else [""]
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    sections[name] = f"{text.strip()}\n\nCommand: `python -m benchmarks {name}`\n\n"
    head = (
        "# Measured speed and accuracy\n\n"
        "`python -m benchmarks` regenerates this page. Peers install themselves in separate\n"
        "environments. Sections on measured data need that data in the folder that\n"
        "`NMRDASH_MEASURED` names, and keep their figures without it. Authors' names stand\n"
        "for [the papers](papers.md).\n\n"
        f"Machine: {processor()}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, BLAS on one thread.\n\n"
    )
    body = "".join(f"<!-- {n} -->\n{sections[n].strip()}\n\n" for n in available() if n in sections)
    PAGE.write_text((head + body).rstrip() + "\n", encoding="utf-8")


def run_here(name: str, output: str) -> None:
    try:
        Path(output).write_text(import_module(f"benchmarks.{name}").run(), encoding="utf-8")
    except SkippedError as reason:
        print(f"{name} skipped: {reason}")


def main(prefixes: list[str]) -> int:
    names = available()
    chosen = [name for name in names if name.startswith(tuple(prefixes) or "")]
    if not chosen:
        print("Choose from:", ", ".join(names))
        return 2
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    environment["NMRDASH_EXAMPLES"] = str(MEASURED)  # No benchmark downloads them.
    failed = False
    for name in chosen:
        with tempfile.TemporaryDirectory() as scratch:
            output = Path(scratch) / "section.md"
            command = [sys.executable, "-m", "benchmarks", "--here", name, str(output)]
            failed |= subprocess.run(command, env=environment, cwd=ROOT).returncode != 0
            if output.exists():
                text = output.read_text(encoding="utf-8")
                print(text, flush=True)
                replace_section(name, text)
    return int(failed)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        run_here(*sys.argv[2:])
    else:
        sys.exit(main(sys.argv[1:]))
