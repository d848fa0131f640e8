"""What is left in the server after a hundred visits have ended."""

import asyncio
import time

from benchmarks.dashboard import cpu_share, resident_megabytes
from benchmarks.tools import table
from tests.browser.driver import Server
from tests.browser.guest import Guest

VISITS, STEP = 100, 20


async def visit(server, seed: int) -> None:
    guest = Guest()
    await guest.open(f"{server.url}/kinetics?seed={seed}&draws=10000&tab=2")
    await guest.start_job("Run Monte Carlo")
    guest.socket.close()


def run() -> str:
    rows = []
    with Server() as server:
        for count in range(1, VISITS + 1):
            asyncio.run(asyncio.wait_for(visit(server, count), 300))
            if count == 1 or count % STEP == 0:
                time.sleep(12)
                share = cpu_share(server, 3)
                rows.append([count, f"{resident_megabytes(server):.0f}", f"{share:.1%}"])
        if server.failures():
            raise RuntimeError(server.log)
    return f"""## A hundred visits

Each visit opens `/kinetics` over the page's websocket, waits for its fit, starts a Monte Carlo
study of 10,000 draws, and leaves while that runs. A study that went on would keep a core busy.

{table(["Visits ended", "Server memory (MB)", "Use of one core, 12 s later"], rows)}
"""
