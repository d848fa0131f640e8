"""Real worker processes and a real Dask cluster, with workers lost on the way."""

import logging
import os
import socket
import time

import numpy as np
import pytest
import threadpoolctl

from nmrdash import InputError
from nmrdash.studies import montecarlo
from nmrdash.studies.executors import WorkerLostError, run_tasks


def test_a_short_job_stays_in_this_process():
    assert {pid for _, pid in run_tasks(lambda _: os.getpid(), range(3))} == {os.getpid()}


@pytest.mark.parametrize("workers", [1, 2])
def test_blas_has_one_thread_in_a_task(workers):
    def threads(_):
        return {library["num_threads"] for library in threadpoolctl.threadpool_info()}

    assert dict(run_tasks(threads, [0], workers=workers)) == {0: {1}}


def test_items_are_read_as_needed_and_errors_are_raised():
    items = iter(range(1, 1000))
    results = run_tasks(lambda x: 1 / x, items, workers=2)
    index, result = next(results)
    results.close()
    assert result == 1 / (index + 1)
    assert next(items) < 10
    with pytest.raises(ZeroDivisionError):
        list(run_tasks(lambda x: 1 / x, [0], workers=2))


def test_a_lost_local_worker_loses_no_result(tmp_path):
    def task(item):
        if item == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return item**2

    assert sorted(run_tasks(task, range(12), workers=2)) == [(i, i**2) for i in range(12)]
    assert (tmp_path / "died").exists()


def test_a_task_that_always_ends_its_worker_is_named():
    with pytest.raises(WorkerLostError, match="Task 2 "):
        list(run_tasks(lambda item: item or os._exit(1), [1, 0, 1], workers=2))


def test_a_lost_dask_worker_loses_no_result(tmp_path):
    distributed = pytest.importorskip("distributed")
    parent = os.getpid()

    def trial(generator):
        value = generator.normal()
        if os.getpid() != parent:
            time.sleep(0.005)
            if value > 1.5 and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)
        return {"x": value}

    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.CRITICAL,
    ) as cluster:
        study = montecarlo.run(trial, 150, workers=cluster.scheduler_address)
    assert (tmp_path / "died").exists()
    assert np.array_equal(study.values("x"), montecarlo.run(trial, 150, workers=1).values("x"))


def test_dask_by_name_starts_a_cluster_and_passes_items_whole():
    pytest.importorskip("distributed")
    assert dict(run_tasks(len, [(abs, -1, 2), []], workers="dask")) == {0: 3, 1: 0}


def test_an_absent_scheduler_is_explained(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("nmrdash.studies.dask_pool._CONNECT_SECONDS", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler"):
            list(run_tasks(abs, [1], workers=f"tcp://127.0.0.1:{unheard.getsockname()[1]}"))
