"""How soon the dashboard opens, and how soon each page follows a slider, in Chromium."""

import io
import subprocess
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.dashboard import LAPTOP, browser, check, cpu_seconds
from benchmarks.tools import ROOT, SkippedError, table
from tests.browser.driver import Dashboard, Server
from tests.browser.pages import SLIDERS

MOVES = 11
KINETICS = {"SNR": (8, 40), "k to lactate": (0.01, 0.04), "Frame drawn": (5, 49)}

RELEASE = "8ace73c"
ROUNDS = 4


def drag(page, slider) -> float:
    """Sixty positions in a second. Returns the time from the last of them to the last repaint."""
    box = slider.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    for step in range(60):
        page.mouse.move(x - step, y)
        time.sleep(1 / 60)
    last = page.evaluate("performance.now()")
    page.mouse.up()
    return page.evaluate("(last) => probe.finished(last)", last)


def beside_release(chromium) -> list[list[str]]:
    """The same moves on both servers in turn, so that the machine's load is the same for both."""
    folder = Path(tempfile.gettempdir(), f"nmrdash-{RELEASE}")
    if not folder.exists():
        packed = subprocess.run(
            ["git", "archive", RELEASE, "nmrdash"], cwd=ROOT, capture_output=True
        )
        if packed.returncode:
            raise SkippedError(f"this checkout has no commit {RELEASE}")
        with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
            archive.extractall(folder, filter="data")
    with Server(cwd=folder, env={"PYTHONPATH": str(folder)}) as old, Server() as new:
        visits = [(Dashboard(chromium, server.url), server) for server in (old, new)]
        pages = [dashboard.open("/kinetics", viewport=LAPTOP) for dashboard, _ in visits]
        rows = []
        for label, (low, high) in KINETICS.items():
            seconds, cpu = [[], []], np.zeros(2)
            values = np.linspace(low, high, ROUNDS * MOVES + 1).round(4)
            for part in [values[:1], *np.split(values[1:], ROUNDS)]:
                for side, ((dashboard, server), page) in enumerate(zip(visits, pages, strict=True)):
                    before = cpu_seconds(server)
                    times = [dashboard.slide(page, label, value) for value in part]
                    if len(part) > 1:
                        seconds[side] += times
                        cpu[side] += (cpu_seconds(server) - before) / (ROUNDS * MOVES)
            cells = [label]
            for pair in (np.nanmedian(seconds, axis=1), cpu):
                cells += [*(f"{1000 * each:.0f}" for each in pair), f"{pair[1] / pair[0]:.2f}"]
            rows.append(cells)
        for dashboard, server in visits:
            check(dashboard, server)
            dashboard.close()
    return rows


def start(chromium, path: str) -> float:
    """Seconds from the command to a page, with its plots drawn, in a browser that is open."""
    dashboard = Dashboard(chromium, "")
    page = dashboard.visitor(viewport=LAPTOP)
    started = time.time()
    with Server() as server:
        page.goto(server.url + path)
        dashboard.ready(page)
        shown = "probe.painted || performance.getEntriesByType('navigation')[0].loadEventEnd"
        seconds = page.evaluate(f"performance.timeOrigin + ({shown})") / 1000 - started
        check(dashboard, server)
        dashboard.close()
    return seconds


def follow(dashboard, server, slug: str) -> list[str]:
    label, low, high = SLIDERS[slug]
    page = dashboard.open(f"/{slug}", viewport=LAPTOP)
    opened = page.evaluate("probe.painted") / 1000
    values = [float(f"{value:.3g}") for value in np.linspace(low, high, MOVES + 1)]

    def move(value: float) -> float:
        dashboard.slide(page, label, value)
        return page.evaluate("probe.finished(probe.moved)")

    move(values[0])
    before = cpu_seconds(server)
    milliseconds = [move(value) for value in values[1:]]
    cpu = (cpu_seconds(server) - before) / MOVES
    after_drag = drag(page, dashboard.slider(page, label))
    dashboard.close()
    times = (*np.percentile(milliseconds, [50, 90]), 1000 * cpu, after_drag)
    return [f"`/{slug}`", label, *(f"{value:.0f}" for value in times), f"{opened:.1f}"]


def run() -> str:
    with browser() as chromium:
        with Server() as server:
            dashboard = Dashboard(chromium, server.url)
            rows = [follow(dashboard, server, slug) for slug in SLIDERS]
            check(dashboard, server)
        both = beside_release(chromium)
        home, kinetics = (start(chromium, path) for path in ("/", "/kinetics"))
    header = ["Page", "Slider", "Median (ms)", "90% (ms)", "Server CPU (ms)", "After a drag (ms)"]
    sides = ["Slider", "Repaint in 0.1.0 (ms)", "Now (ms)", "Ratio"]
    sides += ["Server CPU in 0.1.0 (ms)", "Now (ms)", "Ratio"]
    return f"""## From a slider to its plots

The time from a new value to the frame that shows the last repainted plot, over {MOVES} values.
Headless Chromium, with no GPU and a 1366 × 768 window, shares the machine with the server.
A drag passes 60 positions in a second, and is timed from the last one, so queued work would show
there. A first visit includes importing the page and loading its kernels. On `/pureshift` a move
starts the whole estimate as a job, which is timed to its end.

{table([*header, "First visit (s)"], rows)}

Beside release 0.1.0, which painted on a canvas of its own: medians of {ROUNDS * MOVES} moves on
`/kinetics`, taken in turns.

{table(sides, both)}

With its kernels compiled, `nmrdash` shows the home page after {home:.1f} s.
Going straight to `/kinetics`, its plots are drawn {kinetics:.1f} s after the command.
"""
