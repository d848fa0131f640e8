"""Batches that are stopped, or that lose their workers."""

import json
import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import nmrdash
from nmrdash.results.batch import run_batch
from nmrdash.results.source import Source

# The third and fourth file never end, so the command ends only if it ends its workers.
PROGRAM = """
import time
from nmrdash.cli import fit, main

def stuck(source, *arguments, real=fit.fit_file, **settings):
    time.sleep(3600 * (str(source.path) > "2.csv"))
    return real(source, *arguments, **settings)

fit._fitter = lambda *_: lambda source: stuck(source, model="decay")
main()
"""


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("name", "workers"), [("SIGINT", 2), ("SIGTERM", 1), ("SIGHUP", 2)])
def test_a_signal_ends_the_workers_and_leaves_outputs_that_say_so(tmp_path, name, workers):
    files = [f"{number}.csv" for number in range(1, 5)]
    for file in files:
        (tmp_path / file).write_text("time_s,a\n0,1000.7\n3,862.4\n6,741.5\n9,635.0\n12,550.6\n")
    outputs = "--csv p.csv --amplitudes a.csv --details d.json --python r.py --save saved"
    arguments = ["fit", *files, "--json", "--workers", str(workers), *outputs.split()]
    with subprocess.Popen(
        [sys.executable, "-c", PROGRAM, *arguments],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(getattr(signal, name), signal.SIG_DFL),
    ) as process:
        try:
            assert [json.loads(process.stdout.readline())["file"] for _ in "12"] == files[:2]
            children = psutil.Process(process.pid).children(recursive=True)
            os.killpg(process.pid, getattr(signal, name))
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 128 + getattr(signal, name)
    assert "Stopped after 2 of 4" in said and "Traceback" not in said
    assert not [each for each in children if "loky_posix" in " ".join(command_of(each))]
    for output in ("p.csv", "a.csv", "r.py"):
        assert "Partial: the run was stopped after 2 of 4" in (tmp_path / output).read_text()
    details = json.loads((tmp_path / "d.json").read_text())
    assert (details["partial"], details["unfinished"], len(details["fits"])) == (True, files[2:], 2)
    assert len(list((tmp_path / "saved").iterdir())) == 2
    assert nmrdash.load(tmp_path / "a.csv/file=2.csv").frames == 5


def command_of(process):
    try:
        return process.cmdline()
    except psutil.Error:
        return []


def test_on_dask_a_file_that_kills_its_worker_fails_alone():
    pytest.importorskip("distributed")
    sources = [Source(name) for name in "abcd"]
    outcomes = run_batch(lambda source: source.path != "c" or os._exit(9), sources, "dask")
    assert {each.file: each.error is None for each in outcomes} == {n: n != "c" for n in "abcd"}


def test_a_scheduler_with_no_workers_says_so(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("nmrdash.studies.dask_pool._NO_WORKER_SECONDS", 0.1)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        distributed.LocalCluster(n_workers=0, **options) as cluster,
        pytest.raises(nmrdash.InputError, match="has had no workers"),
    ):
        list(run_batch(abs, [Source(Path("a"))], cluster.scheduler_address))
