"""How soon the dashboard opens, and how soon each page follows a slider, in Chromium."""

import time

import numpy as np

from benchmarks.dashboard import LAPTOP, browser, check, cpu_seconds
from benchmarks.tools import table
from tests.browser.driver import Dashboard, Server
from tests.browser.pages import SLIDERS

MOVES = 11

# Sixty positions in one second. Returns the time from the last of them to the last repaint.
DRAG = """async (slider) => {
  const [low, high] = [Number(slider.min), Number(slider.max)]
  let last
  for (let step = 0; step < 60; step++) {
    slider.value = low + (high - low) * (0.3 + 0.4 * step / 59)
    slider.dispatchEvent(new Event("input"))
    last = performance.now()
    await probe.pause(1000 / 60)
  }
  return probe.finished(last)
}"""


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
    after_drag = dashboard.slider(page, label).evaluate(DRAG)
    dashboard.close()
    times = (*np.percentile(milliseconds, [50, 90]), 1000 * cpu, after_drag)
    return [f"`/{slug}`", label, *(f"{value:.0f}" for value in times), f"{opened:.1f}"]


def run() -> str:
    with browser() as chromium:
        with Server() as server:
            dashboard = Dashboard(chromium, server.url)
            rows = [follow(dashboard, server, slug) for slug in SLIDERS]
            check(dashboard, server)
        home, kinetics = (start(chromium, path) for path in ("/", "/kinetics"))
    header = ["Page", "Slider", "Median (ms)", "90% (ms)", "Server CPU (ms)", "After a drag (ms)"]
    return f"""## From a slider to its plots

The time from a new value to the frame that shows the last repainted plot, over {MOVES} values.
Headless Chromium, with no GPU and a 1366 × 768 window, shares the machine with the server. The
target for `/kinetics` is a median of 150 ms. A drag passes 60 positions in a second, and is
timed from the last one, so queued work would show there. A first visit includes importing
the page and loading its kernels. On `/pureshift` a move starts the whole estimate as a job,
which is timed to its end.

{table([*header, "First visit (s)"], rows)}

With its kernels compiled, `nmrdash` shows the home page after {home:.1f} s (target: 5 s).
Going straight to `/kinetics`, its plots are drawn {kinetics:.1f} s after the command.
"""
