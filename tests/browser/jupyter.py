"""Starts JupyterLab under a URL prefix, as Binder does, and runs notebooks in it."""

import json
import os
import secrets
import socket
import sys
from pathlib import Path

from tests.browser.driver import Server

_OVERRIDES = Path(__file__).parents[2] / "binder" / "overrides.json"
_KERNEL_READY = """() => {
  const kernel = window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel
  if (kernel?.connectionStatus != "connected") return false
  window.asked ??= kernel.info.then(() => setTimeout(() => (window.answered = true), 1000))
  return window.answered && kernel.status == "idle"
}"""
_RUN_ALL = """() => void jupyterapp.commands.execute("notebook:run-all-cells").then(
  (success) => (window.outcome = success ? "ran" : "failed")
)"""


def start_jupyter(folder, root, command=(sys.executable, "-m", "jupyterlab"), env=None):
    """JupyterLab on `root`, with its own settings in `folder`."""
    for name, settings in json.loads(_OVERRIDES.read_text()).items():
        path = folder / "lab" / "user-settings" / f"{name.replace(':', '/')}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(settings))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    token = secrets.token_hex()
    folders = {f"JUPYTER_{name}_DIR": str(folder) for name in ("CONFIG", "DATA", "RUNTIME")}
    server = Server(
        *("--no-browser", "--ip=127.0.0.1", f"--port={port}", "--ServerApp.base_url=/user/a/"),
        "--LabApp.extension_manager=readonly",
        "--LabApp.expose_app_in_browser=True",
        *(["--allow-root"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        command=command,
        env={"JUPYTER_TOKEN": token, **folders, **(env or {})},
        cwd=root,
    )
    server.url, server.token = f"http://127.0.0.1:{port}/user/a", token
    return server


def run_notebook(dashboard, server, name):
    """A browser page in which all cells have run."""
    page, dashboard.in_notebook = dashboard.visitor(), True
    page.goto(f"{server.url}/lab/tree/{name}?reset&token={server.token}")
    # Cells that are run before the kernel has answered are never executed.
    page.wait_for_function(_KERNEL_READY, polling=200)
    page.evaluate("async () => void await jupyterapp.shell.currentWidget.sessionContext.ready")
    page.evaluate(_RUN_ALL)
    outcome = page.wait_for_function("window.outcome", polling=200, timeout=900_000).json_value()
    assert outcome == "ran", f"A cell of {name} failed."
    dashboard.settle(page, 1000)
    return page


def move_slider(dashboard, page, slider):
    """Move a slider with the keyboard, and wait until plots have been repainted."""
    slider.scroll_into_view_if_needed()
    page.wait_for_function("probe.paints > 0", polling=100)
    dashboard.settle(page)
    paints = page.evaluate("probe.paints")
    at_start = slider.evaluate("(slider) => slider.ariaValueNow == slider.ariaValueMin")
    slider.press("ArrowRight" if at_start else "ArrowLeft")
    page.wait_for_function("before => probe.paints > before", arg=paints, polling=100)
