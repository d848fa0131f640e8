"""Starts the dashboard and drives it in Chromium, for the browser tests and the benchmarks."""

import contextlib
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlparse

# The browser's own toolbars are web pages too, which cost more CPU than the page under test.
# This list replaces Playwright's, so it also names the features that would use the network.
_UNWANTED = (
    "InitialWebUI,WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup,WebUIReloadButton,"
    "PreloadTopChromeWebUI,SpareRendererForSitePerProcess,PaintHolding,HttpsUpgrades,LensOverlay,"
    "MediaRouter,OptimizationHints,NetworkTimeServiceQuerying,AimEnabled,PreconnectToSearch"
)
_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
_FLAGS.append(f"--disable-features={_UNWANTED}")

# In a notebook Panel asks for these whatever it is told. They are refused, and all must still work.
_OPTIONAL_STYLE = re.compile(r"https://cdn\.holoviz\.org/panel/\S+\.css")
_PROBE = Path(__file__).with_name("probe.js")


def chromium_path():
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=_FLAGS)
        yield browser
        browser.close()


class Server:
    """A process that prints its URL, by default `nmrdash serve` on a free loopback port."""

    def __init__(self, *options, command=None, env=None, cwd=None):
        command = command or [sys.executable, "-m", "nmrdash", "serve"]
        if "serve" in command:
            command = [*command, "--no-browser", "--port", "0"]
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "log")
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*command, *map(str, options)],
                stdout=log,
                stderr=log,
                env=os.environ | (env or {}),
                cwd=cwd,
            )
        deadline = time.monotonic() + 120
        while not (found := re.search(r"http://127\.0\.0\.1:[1-9]\S*(?=\s)", self.log)):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.__exit__()
                raise RuntimeError(f"The server did not start:\n{self.log}")
            time.sleep(0.02)
        self.url = found[0].rstrip("/")

    @property
    def log(self):
        return self._log.read_text() if self._log.exists() else self._last_log

    def failures(self, start=0):
        """The log's tracebacks, but for those of writing to a visitor who has just left."""
        tracebacks = self.log[start:].split("Traceback (most recent call last)")[1:]
        errors = (re.search(r"^\s*[\w.]+(Error|Exception)\b", text, re.M) for text in tracebacks)
        return [
            text
            for text, error in zip(tracebacks, errors, strict=True)
            if not (error and error[0].endswith(("WebSocketClosedError", "StreamClosedError")))
            and "notify_connection_lost" not in text
        ]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        try:
            self.process.wait(20)
        except subprocess.TimeoutExpired:
            self.process.kill()
        self._last_log = self.log
        self._folder.cleanup()


class Dashboard:
    """Visitors of one server. `problems` gathers console errors and requests to other hosts."""

    def __init__(self, browser, url):
        self.browser, self.url = browser, url
        self.problems, self.in_notebook = [], False
        self._contexts = []

    def visitor(self, **options):
        """A blank page in a browser profile of its own."""
        options = {"viewport": {"width": 1600, "height": 1000}, **options}
        context = self.browser.new_context(**options)
        self._contexts.append(context)
        context.set_default_timeout(120_000)
        context.add_init_script(path=_PROBE)
        context.route(re.compile(r"^https?://(?!127\.0\.0\.1[:/]|localhost[:/])"), self._refuse)
        page = context.new_page()
        page.on("console", self._console)
        page.on("pageerror", lambda error: self.problems.append(f"{error}\n{error.stack}"))
        page.on("websocket", self._websocket)
        return page

    def _refuse(self, route):
        self._add(f"request to {route.request.url}")
        route.abort()

    def _add(self, problem):
        if not (self.in_notebook and _OPTIONAL_STYLE.search(problem)):
            self.problems.append(problem)

    def _console(self, message):
        if message.type == "error":
            self._add(f"{message.text} {message.location['url']}")

    def _websocket(self, socket):
        if urlparse(socket.url).hostname not in ("127.0.0.1", "localhost"):
            self.problems.append(f"websocket to {socket.url}")

    def open(self, path="/", **options):
        """A new visitor's page, once its first results are drawn."""
        page = self.visitor(**options)
        response = page.goto(self.url + path)
        if 'class="brand"' not in response.text():
            raise RuntimeError(f"{path} could not be built (HTTP {response.status}). See the log.")
        self.ready(page)
        return page

    def ready(self, page):
        page.wait_for_function("probe.ready()", polling=100)
        self.settle(page)

    def settle(self, page, quiet_ms=250):
        """Wait until nothing is being computed or drawn. Jobs are not waited for."""
        page.evaluate("(quiet) => probe.settle(quiet)", quiet_ms)

    def slider(self, page, label):
        return page.get_by_role("slider", name=label).first

    def slide(self, page, label, value):
        """Set a slider and wait for the page. Returns the seconds to the last repaint, or NaN."""
        move = "(slider, value) => probe.move(slider, value)"
        milliseconds = self.slider(page, label).evaluate(move, value)
        return math.nan if milliseconds is None else milliseconds / 1000

    def value(self, page, label):
        return float(self.slider(page, label).evaluate("(slider) => probe.box(slider).value"))

    def close(self):
        while self._contexts:
            self._contexts.pop().close()
