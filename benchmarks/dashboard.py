"""What the benchmarks of the dashboard share."""

import time

import psutil

from benchmarks.tools import SkippedError
from tests.browser.driver import chromium, chromium_path

LAPTOP = {"width": 1366, "height": 768}


def browser():
    if chromium_path() is None:
        raise SkippedError("Chromium is not on the PATH")
    return chromium()


def family(server) -> list[psutil.Process]:
    process = psutil.Process(server.process.pid)
    return [process, *process.children(recursive=True)]


def resident_megabytes(server) -> float:
    return sum(process.memory_info().rss for process in family(server)) / 1e6


def cpu_seconds(server) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in family(server))


def cpu_share(server, seconds: float) -> float:
    """The part of one core that the server uses in the next few seconds."""
    before = cpu_seconds(server)
    time.sleep(seconds)
    return (cpu_seconds(server) - before) / seconds


def check(dashboard, server) -> None:
    """A figure from a run with errors would mean nothing."""
    if dashboard.problems or server.failures():
        raise RuntimeError(f"{dashboard.problems}\n{server.log}")
