"""Where tasks run: in the calling thread, in local worker processes, or on a Dask cluster.

One value, `workers`, chooses:

- `None`: the local cores. The calling thread works until the first worker answers, so a short
  job starts no process and a long one never waits for one.
- `1`: the calling thread alone. A larger number: that many local processes.
- `"dask"`: a Dask cluster started on this machine for the job. An address such as
  `"tcp://host:8786"`, or a `distributed.Client`: that cluster.

Processes are used, not threads, because a fit spends much of its time in Python. They are shared
by all jobs, run at low priority and leave when idle. BLAS has one thread in every task, which
keeps results the same to the last bit wherever they are computed on one kind of machine.
"""

from __future__ import annotations

import functools
import os
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Protocol, TypeVar

from nmrdash.blas import one_blas_thread
from nmrdash.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
Workers = Any  # None, a count, "dask", a scheduler's address or a distributed.Client.

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_ALONE_SECONDS = 0.5
_IDLE_SECONDS = 120
_POLL_SECONDS = 0.1


class WorkerLostError(RuntimeError):
    """One task ended its worker process again and again."""


def run_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    workers: Workers = None,
    cancelled: Callable[[], bool] | None = None,
    lost: Callable[[int], Result] | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield `(index, function(item))` for each item, in the order in which they finish.

    `function` may be a closure or a lambda. Items are read only as workers need them. The task
    of a lost worker is run again, and an exception in a task is raised here. Nothing more is
    started once `cancelled()` is true or the generator is closed. Ctrl-C also ends the local
    workers.

    Args:
        lost: Gives the result, by index, of a task that keeps ending its worker. Without it such
            a task raises `WorkerLostError`.
    """
    workers = check_workers(workers)
    stop = cancelled or (lambda: False)
    tasks = enumerate(items)
    if workers is None or workers == 1:
        count = 1 if workers == 1 else local_cores()
        start = time.monotonic()
        for index, item in tasks:
            if stop():
                return
            yield index, _call(function, item)
            if count > 1 and time.monotonic() - start > _ALONE_SECONDS:
                yield from _dispatch(_LocalPool(count), function, tasks, stop, lost, helping=True)
    elif isinstance(workers, int):
        yield from _dispatch(_LocalPool(workers), function, tasks, stop, lost)
    else:
        with _dask_pool(workers) as pool:
            yield from _dispatch(pool, function, tasks, stop, lost)


def check_workers(workers: Workers) -> Workers:
    """Read the `workers` option, which may be text from a command line."""
    if isinstance(workers, str):
        text = workers.strip()
        if text.lower() == "dask" or "://" in text:
            return text if "://" in text else "dask"
        if text.lower() == "auto":
            return None
        if text.isdecimal():
            workers = int(text)
    if workers is None or hasattr(workers, "submit") or (isinstance(workers, int) and workers > 0):
        return workers
    raise InputError(
        f"Workers cannot be {workers!r}. Give a number of processes, 'dask' for a local Dask "
        "cluster, or a scheduler's address such as tcp://host:8786."
    )


@functools.cache
def local_cores() -> int:
    """The cores that this process may use, within any container's quota."""
    import loky

    return loky.cpu_count()


def _call(function: Callable[[Item], Result], item: Item) -> Result:
    with one_blas_thread:
        return function(item)


def end_workers() -> None:
    """End the local worker processes now, with whatever they are computing."""
    with _LocalPool._lock:
        while _LocalPool._executors:
            _LocalPool._executors.popitem()[1].shutdown(kill_workers=True)


class _Pool(Protocol):
    attempts: int
    """How often a task may be lost with its worker before it takes the blame."""

    def is_loss(self, error: BaseException | None) -> bool: ...

    def size(self) -> int: ...

    def submit(self, function: Callable[[Any], Any], item: Any) -> Future: ...


def _dispatch(
    pool: _Pool,
    function: Callable[[Item], Result],
    tasks: Iterator[tuple[int, Item]],
    stop: Callable[[], bool],
    substitute: Callable[[int], Result] | None,
    helping: bool = False,
) -> Iterator[tuple[int, Result]]:
    """Keep two tasks in flight for each worker, so that jobs which share a pool take turns."""
    running: dict[Future, tuple[int, Item]] = {}
    lost: deque[tuple[int, Item]] = deque()
    losses: Counter[int] = Counter()
    try:
        while not stop():
            # Tasks lost with a worker run singly, which tells the cause from the bystanders.
            if lost and not running:
                running[pool.submit(function, lost[0][1])] = lost[0]
            room = (1 if helping else 2) * pool.size()
            while not lost and len(running) < room:
                if (task := next(tasks, None)) is None:
                    break
                running[pool.submit(function, task[1])] = task
            if not running:
                return
            done, _ = wait(running, 0 if helping else _POLL_SECONDS, FIRST_COMPLETED)
            if helping := helping and not done:
                # With no task left, take one back rather than wait for a worker to start.
                if (task := next(tasks, None)) is None:
                    future, task = running.popitem()
                    future.cancel()
                yield task[0], _call(function, task[1])
            for future in done:
                index, item = running.pop(future)
                if losses[index]:
                    lost.popleft()
                if not pool.is_loss(future.exception()):
                    yield index, future.result()
                    continue
                losses[index] += 1
                if losses[index] < pool.attempts:
                    lost.append((index, item))
                elif substitute:
                    yield index, substitute(index)
                else:
                    raise WorkerLostError(
                        f"Task {index + 1} ended its worker {pool.attempts} times, perhaps for "
                        "lack of memory. Run it with one worker to see why."
                    ) from future.exception()
    except KeyboardInterrupt:
        if isinstance(pool, _LocalPool):
            end_workers()  # Before any future is cancelled, since loky cannot fail such a one.
        raise
    finally:
        for future in running:
            future.cancel()


class _LocalPool:
    """A handle on the process pool of its size, which is started anew if a worker dies."""

    attempts = 3
    _lock = threading.Lock()
    _executors: dict[int, Any] = {}  # noqa: RUF012  (Shared on purpose.)

    def __init__(self, count: int) -> None:
        self._count = count

    def size(self) -> int:
        return self._count

    def is_loss(self, error: BaseException | None) -> bool:
        return isinstance(error, BrokenExecutor)

    def submit(self, function: Callable[[Any], Any], item: Any) -> Future:
        import loky

        with self._lock:
            if self._count in self._executors:
                try:
                    return self._executors[self._count].submit(_call, function, item)
                except RuntimeError:  # Broken, or shut down.
                    pass
            with hangup_blocked():
                self._executors[self._count] = executor = loky.ProcessPoolExecutor(
                    self._count,
                    timeout=_IDLE_SECONDS,
                    initializer=_prepare_worker,
                    initargs=(os.getpid(),),
                    env=_ONE_THREAD,
                )
                return executor.submit(_call, function, item)


@contextmanager
def hangup_blocked() -> Iterator[None]:
    """Processes started here leave a closed terminal to their parent, which then ends them."""
    if os.name != "posix":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare_worker(parent: int) -> None:
    """Give way to the dashboard, leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name != "posix":
        return
    os.nice(5)

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def _dask_pool(cluster: Workers) -> AbstractContextManager[_Pool]:
    try:
        from nmrdash.studies.dask_pool import connect
    except ImportError:
        raise InputError(
            'Dask is not installed. In the project\'s folder, run: pip install ".[dask]"'
        ) from None
    return connect(cluster, local_cores(), _call)
