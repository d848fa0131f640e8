"""A page in a JupyterLab notebook, and the dashboard behind Jupyter's proxy, under a URL prefix."""

import json
import os
import secrets
import socket
import sys

import pytest

from tests.browser.driver import Server

CELLS = [
    "from nmrdash.ui import kit\nkit.notebook()",
    "from nmrdash.ui.kinetics import KineticsPage\nKineticsPage()",
]
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "notebook-extension/tracker": {"windowingMode": "none"},
}


def write_notebook(path, sources):
    empty = {"cell_type": "code", "metadata": {}, "outputs": [], "execution_count": None}
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = {
        "cells": [{**empty, "source": source} for source in sources],
        "metadata": {"kernelspec": kernel},
        "nbformat": 4,
        "nbformat_minor": 4,
    }
    path.write_text(json.dumps(notebook))


def start_jupyter(folder, root, command=(sys.executable, "-m", "jupyterlab")):
    """JupyterLab on `root` as Binder starts it, with its own settings in `folder`."""
    for name, settings in SETTINGS.items():
        path = folder / "lab" / "user-settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(settings))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    token = secrets.token_hex()
    server = Server(
        *("--no-browser", "--ip=127.0.0.1", f"--port={port}", "--ServerApp.base_url=/user/a/"),
        "--LabApp.extension_manager=readonly",
        "--LabApp.expose_app_in_browser=True",
        *(["--allow-root"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        command=command,
        env={"JUPYTER_TOKEN": token}
        | {f"JUPYTER_{name}_DIR": str(folder) for name in ("CONFIG", "DATA", "RUNTIME")},
        cwd=root,
    )
    server.url, server.token = f"http://127.0.0.1:{port}/user/a", token
    return server


def run_notebook(dashboard, server, name):
    page = dashboard.visitor()
    page.goto(f"{server.url}/lab/tree/{name}?reset&token={server.token}")
    page.locator(".jp-Notebook-ExecutionIndicator[data-status=idle]").wait_for()
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    return page


@pytest.fixture(scope="module")
def jupyter(browser, tmp_path_factory):
    root = tmp_path_factory.mktemp("notebooks")
    write_notebook(root / "page.ipynb", CELLS)
    with start_jupyter(tmp_path_factory.mktemp("jupyter"), root) as server:
        yield server


def moves_a_plot(dashboard, page):
    dashboard.ready(page)
    page.wait_for_function("probe.paints > 0")
    dashboard.settle(page)
    paints = page.evaluate("probe.paints")
    dashboard.slider(page, "SNR").press("PageUp")
    page.wait_for_function("before => probe.paints > before", arg=paints, timeout=30_000)


def test_a_slider_in_a_notebook_updates_its_plots(visit, jupyter):
    dashboard = visit(jupyter)
    moves_a_plot(dashboard, run_notebook(dashboard, jupyter, "page.ipynb"))


def test_the_dashboard_opens_through_jupyter(visit, jupyter):
    dashboard = visit(jupyter)
    page = dashboard.visitor()
    page.goto(f"{jupyter.url}/nmrdash/?token={jupyter.token}")
    page.get_by_role("link", name="Open Kinetics").click()
    moves_a_plot(dashboard, page)
    assert page.url.startswith(f"{jupyter.url}/nmrdash/kinetics")
