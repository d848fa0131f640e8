"""Ten browsers each move a slider once a second, while one of them runs a Monte Carlo study."""

import html
import re
import time

import numpy as np

from benchmarks.dashboard import LAPTOP, browser, check, cpu_seconds, resident_megabytes
from benchmarks.tools import table
from tests.browser.driver import Dashboard, Server

CROWDS, SECONDS = (5, 10), 20

# Moves keep to the clock, answered or not. One that is made during a computation is not shown by
# the next repaint, but by the one after it.
MOVE = """(slider, [values, start]) => {
  const box = slider.previousElementSibling, latencies = []
  let [arrived, computing, waiting] = [[], [], []]
  probe.socket.addEventListener("message", ({data}) => {
    if (!data.includes?.('"scene"')) return
    arrived.push(...computing)
    computing = waiting.splice(0)
  })
  probe.find("figure").find((card) => card.offsetWidth).addEventListener("nmrdash:painted", () => {
    latencies.push(...arrived.splice(0).map((moved) => performance.now() - moved))
  })
  window.latencies = (async () => {
    for (const [index, value] of values.entries()) {
      await probe.pause(start + 1000 * index - Date.now())
      ;(computing.length ? waiting : computing).push(performance.now())
      box.value = value
      box.dispatchEvent(new Event("change"))
    }
    await probe.pause(1500)
    await probe.settle()
    const unanswered = [...arrived, ...computing, ...waiting]
    return [...latencies, ...unanswered.map((moved) => performance.now() - moved)]
  })()
}"""


def shows_its_own_result(page, seed: int, snr: float) -> bool:
    from nmrdash.ui.kinetics import KineticsPage

    alone = KineticsPage(seed=seed, snr=snr).headline.html
    return page.locator(".scores").text_content() in html.unescape(re.sub("<.*?>", "", alone))


def crowd(visitors: int) -> list[object]:
    random = np.random.default_rng(0)
    values = 8 + np.cumsum(random.uniform(0.2, 2, (visitors, SECONDS)), axis=1).round(1)
    with browser() as chromium, Server() as server:
        dashboard = Dashboard(chromium, server.url)
        pages = [dashboard.open(f"/kinetics?seed={i}", viewport=LAPTOP) for i in range(visitors)]
        sliders = [dashboard.slider(page, "SNR").element_handle() for page in pages]
        study = dashboard.open("/kinetics?tab=2&draws=10000", viewport=LAPTOP)
        progress = study.locator(".job [role=status]:visible")
        study.get_by_role("button", name="Run Monte Carlo").click()
        study.get_by_text("of 10000 draws").wait_for()
        start = time.time() + 2
        for slider, own in zip(sliders, values, strict=True):
            slider.evaluate(MOVE, [own.tolist(), 1000 * (start + random.uniform())])
        time.sleep(max(start - time.time(), 0))
        cpu, draws = cpu_seconds(server), int(progress.inner_text().split()[0])
        time.sleep(SECONDS)
        cpu, draws = cpu_seconds(server) - cpu, int(progress.inner_text().split()[0]) - draws
        latencies = np.concatenate([page.evaluate("latencies") for page in pages])
        memory = resident_megabytes(server)
        study.close()
        right = sum(shows_its_own_result(page, i, values[i, -1]) for i, page in enumerate(pages))
        check(dashboard, server)
        dashboard.close()
    times = [f"{value:.0f}" for value in np.percentile(latencies, [50, 95])]
    load = [f"{cpu / SECONDS:.0%}", f"{memory:.0f}"]
    return [visitors, len(latencies), *times, f"{right} of {visitors}", draws, *load]


def run() -> str:
    header = ["Visitors", "Moves", "Median (ms)", "95% (ms)", "Ended on their own result"]
    header += ["Monte Carlo draws", "Server's use of a core", "Server (MB)"]
    return f"""## Ten visitors at once

Chromium profiles each move the SNR slider of `/kinetics` once a second for {SECONDS} s, while one
more watches a Monte Carlo study fill in. The browsers share the server's machine. The run fails on
any error in a browser's console or in the server's log. The target is that with ten visitors, 95%
of the moves show within 1000 ms.

{table(header, map(crowd, CROWDS))}
"""
