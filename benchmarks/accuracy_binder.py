"""Binder's steps on a clone in a new environment, the memory that they need, and other installs."""

import os
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

from benchmarks.dashboard import browser, check, resident_megabytes
from benchmarks.tools import ROOT, table
from tests.browser.driver import Dashboard, Server
from tests.browser.jupyter import move_slider, run_notebook, start_jupyter
from tests.browser.pages import SLIDERS


def build(folder: Path) -> dict[str, str]:
    """Clone the last commit and run `postBuild`. Returns the variables of that environment."""
    subprocess.run(["git", "clone", "--quiet", ROOT, folder / "clone"], check=True)
    subprocess.run([sys.executable, "-m", "venv", folder / "env"], check=True)
    variables = {"PATH": f"{folder / 'env' / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    with socket.socket() as closed:  # The build must not depend on the examples' download.
        closed.bind(("127.0.0.1", 0))
        offline = {"NMRDASH_EXAMPLES": f"http://127.0.0.1:{closed.getsockname()[1]}"}
        offline["NMRDASH_CACHE_DIR"] = str(folder / "cache")
        options = {"env": os.environ | variables | offline, "stdout": subprocess.DEVNULL}
        subprocess.run(["binder/postBuild"], check=True, cwd=folder / "clone", **options)
    return variables


def peak_megabytes(server, action: Callable[[], object]) -> str:
    peak, done = 0.0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.2):
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, resident_megabytes(server))

    threading.Thread(target=watch).start()
    try:
        action()
    finally:
        done.set()
    return f"{peak:.0f}"


def take_lesson(dashboard, server, name: str) -> None:
    page = run_notebook(dashboard, server, f"notebooks/{name}")
    move_slider(dashboard, page, page.get_by_role("slider").first)
    check(dashboard, server)
    page.evaluate("jupyterapp.serviceManager.sessions.shutdownAll()")
    dashboard.close()
    # JupyterLab may report that the kernel, which has just been shut down, is gone.
    dashboard.problems.clear()


def use_page(dashboard, server, slug: str) -> None:
    """Move a slider, and let a job of each tab run for a while."""
    page = dashboard.open(f"/nmrdash/{slug}?token={server.token}")
    move_slider(dashboard, page, dashboard.slider(page, SLIDERS[slug][0]))
    for tab in page.get_by_role("tab").all():
        tab.click()
        dashboard.settle(page)
        if (job := page.locator(".job .primary:visible")).count():
            job.last.evaluate("(button) => button.click()")
            page.wait_for_timeout(4000)
    check(dashboard, server)
    dashboard.close()


def use_binder(chromium, folder: Path, variables: dict[str, str]) -> tuple[list[list[str]], int]:
    """Rows of what was opened with its memory, and how many kernels still had to be compiled."""
    clone, command = folder / "clone", ["binder/start", "jupyter", "lab"]
    compiled = set(folder.rglob("*.nbc"))
    with (
        tempfile.TemporaryDirectory() as settings,
        start_jupyter(Path(settings), clone, command, variables) as server,
    ):
        process = psutil.Process(server.process.pid)
        process.cpu_affinity(process.cpu_affinity()[:1])
        dashboard = Dashboard(chromium, server.url)
        lessons = sorted(path.name for path in clone.glob("notebooks/*.ipynb"))
        actions = {name: partial(take_lesson, dashboard, server, name) for name in lessons}
        actions |= {f"/{slug}": partial(use_page, dashboard, server, slug) for slug in SLIDERS}
        rows = [[f"`{name}`", peak_megabytes(server, action)] for name, action in actions.items()]
    return rows, len(set(folder.rglob("*.nbc")) - compiled)


def serve_from(chromium, folder: Path, variables: dict[str, str], requirement: str) -> None:
    """Install from a wheel or a URL, and open every page and the manual away from any checkout."""
    pip = [folder / "env" / "bin" / "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "uninstall", "--yes", "nmrdash"], check=True)
    subprocess.run([*pip, "install", requirement], check=True)
    with Server(command=["nmrdash", "serve"], env=variables, cwd=folder / "env") as server:
        dashboard = Dashboard(chromium, server.url)
        for slug, (label, *_) in SLIDERS.items():
            page = dashboard.open(f"/{slug}")
            dashboard.slider(page, label).wait_for()
        page.get_by_role("link", name="Manual").click()
        page.get_by_role("link", name="API reference").first.wait_for()
        check(dashboard, server)
        dashboard.close()


def run() -> str:
    with browser() as chromium, tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        variables = build(folder)
        rows, compiled = use_binder(chromium, folder, variables)
        wheel = [folder / "env" / "bin" / "pip", "wheel", "--quiet", "--no-deps", "./clone"]
        subprocess.run(wheel, check=True, cwd=folder)
        for source in (next(folder.glob("*.whl")), f"git+{(folder / 'clone').as_uri()}"):
            serve_from(chromium, folder, variables, str(source))
    return f"""## Memory under Binder's set-up

`binder/postBuild` ran on a fresh clone in a new virtual environment, with no way to fetch the
examples, which a folder then stood in for. `binder/start` started JupyterLab on one core under a
URL prefix. Chromium ran each lesson and moved its first slider. It
then opened each page through Jupyter's proxy, moved a slider, and ran a job of each tab for 4 s.
The figures are the peak of the summed resident memory of Jupyter, the kernel and the dashboard,
whose one process serves the pages above in turn. Binder allows 2 GB.

{table(["Lesson or page", "Peak memory (MB)"], rows)}

Kernels that the build had not compiled beforehand: {compiled}. In the same environment, installs
from a wheel and from a local git URL then each served all pages and the manual,
with no error in the console.
"""
