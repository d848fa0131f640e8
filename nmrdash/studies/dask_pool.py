"""A Dask cluster as a pool for `executors.run_tasks`."""

from __future__ import annotations

import logging
import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from typing import Any

import distributed

from nmrdash.errors import InputError, NoWorkersError
from nmrdash.studies.executors import hangup_blocked

_CONNECT_SECONDS = 10
# A worker that was lost or has just been started is back well within this time.
_NO_WORKER_SECONDS = 10


class DaskPool:
    """Submits tasks to a cluster. Its scheduler gives a lost worker's tasks to the others."""

    # The scheduler has tried it several times already, but beside other tasks.
    attempts = 2

    def __init__(self, client: distributed.Client, call: Callable[..., Any]) -> None:
        self._client = client
        self._call = call
        self._executor = client.get_executor(pure=False)
        self._size, self._counted, self._last_seen = 1, -float("inf"), time.monotonic()

    def size(self) -> int:
        """The cluster's threads, counted once a second because workers come and go."""
        if time.monotonic() - self._counted > 1:
            threads = sum(self._client.nthreads().values())
            self._size, self._counted = max(1, threads), time.monotonic()
            # A cluster of the user's own may have asked a queue for workers, which takes long.
            if threads or getattr(self._client.cluster, "plan", None):
                self._last_seen = self._counted
            elif self._counted - self._last_seen > _NO_WORKER_SECONDS:
                address = self._client.scheduler.address
                raise NoWorkersError(
                    f"The Dask scheduler at {address} has had no workers for "
                    f"{_NO_WORKER_SECONDS} s. Start some with: dask worker {address}"
                )
        return self._size

    def is_loss(self, error: BaseException | None) -> bool:
        return isinstance(error, distributed.KilledWorker)

    def submit(self, function: Callable[[Any], Any], item: Any) -> Future:
        # Dask would take apart, and even call, the contents of a bare tuple or list.
        call = self._call

        def task() -> Any:
            return call(function, item)

        return self._executor.submit(task)


class _LeaveInterruptToParent(distributed.WorkerPlugin):
    def setup(self, worker: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def connect(cluster: Any, cores: int, call: Callable[..., Any]) -> Iterator[DaskPool]:
    """Use a client, an address or `"dask"`, and close afterwards only what was opened here."""
    with ExitStack() as opened:
        if cluster == "dask":
            with hangup_blocked():
                cluster = distributed.LocalCluster(
                    n_workers=cores,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": 0},
                    silence_logs=logging.CRITICAL,
                    plugins=[_LeaveInterruptToParent()],
                )
            opened.enter_context(cluster)
        if not isinstance(cluster, distributed.Client):
            try:
                client = distributed.Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {cluster}. Check the address, or give 'dask' "
                    "to start a cluster on this machine."
                ) from error
            cluster = opened.enter_context(client)
        yield DaskPool(cluster, call)
