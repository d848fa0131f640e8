"""Ten visitors each move a slider once a second, while one more runs a Monte Carlo study."""

import asyncio
import html
import re
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.dashboard import LAPTOP, browser, check, cpu_seconds, resident_megabytes
from benchmarks.tools import table
from tests.browser.driver import Dashboard, Server
from tests.browser.guest import Guest

CROWDS, SECONDS = (10, 15), 30
LATE_S = 10


def snr_shown(text: str) -> float:
    """That on the card of the truth, or 0."""
    found = re.search(r"SNR ([\d.]+)<", html.unescape(text))
    return float(found[1]) if found else 0.0


async def move_and_listen(guest: Guest, values: np.ndarray, start: float) -> np.ndarray:
    """The seconds until each of the rising values, or a later one, is answered."""
    due, answered = start + np.arange(len(values)), np.full(len(values), np.inf)

    async def listen() -> None:
        while np.isinf(answered[-1]):
            shown = snr_shown(await guest.wait_for("Truth"))
            answered[np.isinf(answered) & (values <= shown)] = time.time()

    listening = asyncio.create_task(listen())
    for value, moment in zip(values.tolist(), due, strict=True):
        await asyncio.sleep(moment - time.time())
        await guest.type_value("SNR", value)
    await asyncio.wait([listening], timeout=LATE_S)
    return answered - due


def in_browser(dashboard: Dashboard, page, values: np.ndarray, start: float) -> list[float]:
    """A move that the page is late for counts from when it was due."""
    latencies, slider = [], dashboard.slider(page, "SNR").element_handle()
    for second, value in enumerate(values.tolist()):
        time.sleep(max(start + second - time.time(), 0))
        late = time.time() - start - second
        latencies.append(late + slider.evaluate("(s, v) => probe.move(s, v, 100)", value) / 1000)
    return latencies


def crowd(visitors: int) -> list[object]:
    random = np.random.default_rng(0)
    values = 10 + np.cumsum(random.integers(2, 20, (visitors, SECONDS)), axis=1) / 10
    loop = asyncio.new_event_loop()
    with browser() as chromium, Server() as server, ThreadPoolExecutor(1) as thread:

        def in_background(coroutine):
            return thread.submit(loop.run_until_complete, coroutine)

        dashboard, guests = Dashboard(chromium, server.url), [Guest() for _ in range(visitors)]
        page = dashboard.open("/kinetics", viewport=LAPTOP)
        study = guests.pop()
        for seed, guest in enumerate(guests, 1):
            in_background(guest.open(f"{server.url}/kinetics?seed={seed}")).result()
        in_background(study.open(f"{server.url}/kinetics?tab=2&draws=10000")).result()
        in_background(study.start_job("Run Monte Carlo")).result()
        draws = []

        async def watch_study() -> None:
            while True:
                draws.append(
                    int(re.search(r"(\d+) of 10000", await study.wait_for(" of 10000"))[1])
                )

        async def everyone(start: float) -> list[np.ndarray]:
            watching = asyncio.create_task(watch_study())
            await asyncio.sleep(start - time.time())
            del draws[:-1]
            starts = start + random.uniform(size=len(guests))
            found = await asyncio.gather(*map(move_and_listen, guests, values[1:], starts))
            watching.cancel()
            return found

        start = time.time() + 8  # The study's worker processes have started by then.
        light = in_background(everyone(start))
        time.sleep(start - time.time())
        cpu = cpu_seconds(server)
        real = in_browser(dashboard, page, values[0], start)
        latencies = np.concatenate([real, *light.result()])
        cpu, memory = cpu_seconds(server) - cpu, resident_megabytes(server)
        check(dashboard, server)
        dashboard.close()
    times = [*np.percentile(latencies, [50, 95]), np.percentile(real, 95)]
    load = [f"{cpu / SECONDS:.0%}", f"{memory:.0f}"]
    return [visitors, len(latencies), *(f"{1000 * t:.0f}" for t in times), np.ptp(draws), *load]


def run() -> str:
    header = ["Visitors", "Moves", "Median (ms)", "95% (ms)", "95% in the browser (ms)"]
    header += ["Monte Carlo draws", "Server's use of a core", "Server (MB)"]
    rows = list(map(crowd, CROWDS))
    return f"""## Ten visitors at once

Each visitor moves the SNR of `/kinetics` once a second for {SECONDS} s, while one more watches a
Monte Carlo study fill in. One of them is Chromium, timed to its repaint. The others speak Bokeh's
protocol over a websocket, and are timed to the message that shows their value or a later one. The
server's figures include the study's worker processes.

{table(header, rows)}
"""
