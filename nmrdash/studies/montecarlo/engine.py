"""Runs trials in batches on any workers, and gathers their draws."""

from __future__ import annotations

import os
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from typing import TypeVar

import numpy as np

from nmrdash.errors import InputError
from nmrdash.studies.executors import Workers, check_workers, run_tasks
from nmrdash.studies.montecarlo.checkpoint import Checkpoint, Placed
from nmrdash.studies.montecarlo.draws import Draw, Trial, make_draw
from nmrdash.studies.montecarlo.study import Studies, Study

Label = TypeVar("Label", bound=Hashable)
_Batch = tuple[Trial, int, int, list[int]]  # The trial, the seed, the cell and the draws.

# A batch is long enough to hide the cost of sending it, and short enough to cancel promptly.
_BATCH_SECONDS = 0.15
_PROGRESS_SECONDS = 0.3
_SAVE_SECONDS = 1.0


def run(
    trial: Trial,
    draws: int,
    *,
    truth: Mapping[str, float] | None = None,
    seed: int = 0,
    workers: Workers = None,
    progress: Callable[[Study], object] | None = None,
    cancelled: Callable[[], bool] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Study:
    """Run a trial `draws` times. The result depends on the seed, and never on the workers.

    Args:
        trial: Takes a `numpy.random.Generator`, its only source of randomness, and returns a
            mapping of names to `Outcome`s or plain numbers. It may be a closure, but is copied to
            other processes, so it should hold no widget or open file. If it raises a `ValueError`,
            `ArithmeticError` or `RuntimeError`, the draw counts as failed.
        draws: How many times the trial runs.
        truth: The true values, by name.
        seed: The same seed gives the same result.
        workers: A number of processes, `"dask"`, or a Dask scheduler's address.
        progress: Called in this thread with the study so far, a few times a second and at the end.
        cancelled: Asked often. Once it is true, the study so far is returned.
        checkpoint: A file that keeps finished draws. The same call resumes from it, and a larger
            `draws` extends it.
    """
    report = None if progress is None else lambda studies: progress(studies[""])
    return sweep(
        {"": trial},
        draws,
        truth=truth,
        seed=seed,
        workers=workers,
        progress=report,
        cancelled=cancelled,
        checkpoint=checkpoint,
    )[""]


def sweep(
    trials: Mapping[Label, Trial],
    draws: int,
    *,
    truth: Mapping[str, float] | Callable[[Label], Mapping[str, float]] | None = None,
    seed: int = 0,
    workers: Workers = None,
    progress: Callable[[Studies], object] | None = None,
    cancelled: Callable[[], bool] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Studies:
    """As `run`, for several trials: one for each SNR, say.

    The cells have independent noise and advance together.

    Args:
        trials: Label to trial, as for `run`.
        draws: How many times each trial runs.
        truth: The true values by name, or a function that gives them for a label.
        seed: The same seed gives the same result.
        workers: A number of processes, `"dask"`, or a Dask scheduler's address. By default the
            local cores.
        progress: Called now and then with the result so far.
        cancelled: Asked often. Once it is true, the result so far is returned.
        checkpoint: A file that keeps finished draws, from which the same call resumes.
    """
    if draws < 1 or seed < 0:
        raise InputError(f"Give at least 1 draw and a seed of 0 or more, not {draws} and {seed}.")
    workers = check_workers(workers)
    truths = {label: (truth(label) if callable(truth) else truth) or {} for label in trials}
    ledger = _Ledger(list(trials.values()), int(draws), int(seed))

    def studies() -> Studies:
        return Studies(
            {
                label: Study(tuple(cell[i] for i in sorted(cell)), draws, seed, truths[label])
                for label, cell in zip(trials, ledger.cells, strict=True)
            }
        )

    unsaved: list[Placed] = []
    with ExitStack() as cleanup:
        store = None
        if checkpoint is not None:
            store = Checkpoint(checkpoint, int(seed), [str(label) for label in trials])
            cleanup.callback(store.close)
            ledger.resume(store)
            cleanup.callback(store.add, unsaved)
        results = run_tasks(_run_batch, ledger.batches(), workers=workers, cancelled=cancelled)
        reported = saved = -float("inf")
        for _, batch in cleanup.enter_context(closing(results)):
            ledger.record(batch)
            if store:
                unsaved.extend(batch)
                if time.monotonic() - saved > _SAVE_SECONDS:
                    store.add(unsaved)
                    unsaved.clear()
                    saved = time.monotonic()
            if progress and time.monotonic() - reported > _PROGRESS_SECONDS:
                progress(studies())
                reported = time.monotonic()
    finished = studies()
    if progress:
        progress(finished)
    return finished


def _run_batch(batch: _Batch) -> list[Placed]:
    trial, seed, cell, indices = batch
    return [(cell, index, make_draw(trial, seed, cell, index)) for index in indices]


class _Ledger:
    """Which draws are done, and which to hand out next."""

    def __init__(self, trials: list[Trial], draws: int, seed: int) -> None:
        self._trials, self._draws, self._seed = trials, draws, seed
        self.cells: list[dict[int, Draw]] = [{} for _ in trials]
        self._seconds = [0.0] * len(trials)
        self._names: dict[tuple[str, ...], tuple[str, ...]] = {}

    def record(self, batch: Iterable[Placed]) -> None:
        for cell, index, draw in batch:
            if index < self._draws:
                shared = self._names.setdefault(draw.names, draw.names)
                self.cells[cell][index] = draw._replace(names=shared)
                self._seconds[cell] += draw.cpu_seconds

    def resume(self, store: Checkpoint) -> None:
        """Take over stored draws, after repeating one of each cell to prove them this study's."""
        self.record(store.load())
        repeats = [
            (self._trials[cell], self._seed, cell, [min(done)])
            for cell, done in enumerate(self.cells)
            if done
        ]
        for _, [(cell, index, draw)] in run_tasks(_run_batch, repeats, workers=1):
            if not _same(draw, self.cells[cell][index]):
                raise store.mismatch()

    def batches(self) -> Iterator[_Batch]:
        """Batches sized by the time that draws have taken, from the cell furthest behind."""
        waiting = [deque(i for i in range(self._draws) if i not in done) for done in self.cells]
        while any(waiting):
            cell = max(range(len(waiting)), key=lambda c: len(waiting[c]))
            done, left = len(self.cells[cell]), waiting[cell]
            affordable = int(_BATCH_SECONDS * done / max(self._seconds[cell], 1e-6))
            size = max(1, min(affordable, 4 * done, len(left)))
            yield self._trials[cell], self._seed, cell, [left.popleft() for _ in range(size)]


def _same(new: Draw, stored: Draw) -> bool:
    """Equal but for the rounding of another processor. Failed fits may end anywhere."""
    if new.names != stored.names:
        return False
    sound = (new.numbers[:, 4] == 0) & (stored.numbers[:, 4] == 0)
    value, stderr = stored.numbers[sound, :2].T
    allowed = 1e-6 * np.abs(value) + 1e-3 * np.nan_to_num(stderr, posinf=0)
    return bool(np.all(np.abs(new.numbers[sound, 0] - value) <= allowed))
