"""A Dask cluster as a pool for `executors.run_tasks`."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from typing import Any

import distributed

from nmrdash.errors import InputError

_CONNECT_SECONDS = 10


class DaskPool:
    """Submits tasks to a cluster. Its scheduler gives a lost worker's tasks to the others."""

    def __init__(self, client: distributed.Client, call: Callable[..., Any]) -> None:
        self._client = client
        self._call = call
        self._executor = client.get_executor(pure=False)
        self._size, self._counted = 1, -float("inf")

    def size(self) -> int:
        """The cluster's threads, counted once a second because workers come and go."""
        if time.monotonic() - self._counted > 1:
            self._size = max(1, sum(self._client.nthreads().values()))
            self._counted = time.monotonic()
        return self._size

    def submit(self, function: Callable[[Any], Any], item: Any) -> Future:
        # Dask would take apart, and even call, the contents of a bare tuple or list.
        call = self._call

        def task() -> Any:
            return call(function, item)

        return self._executor.submit(task)


@contextmanager
def connect(cluster: Any, cores: int, call: Callable[..., Any]) -> Iterator[DaskPool]:
    """Use a client, an address or `"dask"`, and close afterwards only what was opened here."""
    with ExitStack() as opened:
        if cluster == "dask":
            cluster = opened.enter_context(
                distributed.LocalCluster(
                    n_workers=cores,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                    silence_logs=logging.ERROR,
                )
            )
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
