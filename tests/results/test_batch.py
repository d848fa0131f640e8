"""Many files: their order, failures among them, workers and Ctrl+C."""

import csv
import io
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import nmrdash
from nmrdash.cli import fit as command
from nmrdash.cli.terminal import progress
from nmrdash.models.temporal import MODELS
from nmrdash.results import Source, fit_files
from nmrdash.results.batch import run_batch

DECAY = "--model decay --peak a=1 --peak b=-1.5"


@pytest.fixture
def three(write_series):
    return " ".join(write_series(f"{n}.npz", (n, 2.5), seed=n) for n in (1, 2, 3))


def taus(records):
    return [record["parameters"]["tau_a"]["value"] for record in records]


def test_bad_files_lose_nothing(three, fit):
    Path("cut.npz").write_bytes(Path("1.npz").read_bytes()[:2000])
    ended = fit(f"cut.npz {three} absent.npz {DECAY} --out out --json", status=1)
    assert taus(ended.records) == pytest.approx([1, 2, 3], rel=0.05)
    assert ended.stderr.count("Error:") == 2
    with open("out/parameters.csv", encoding="utf-8-sig") as stream:
        failed = [row["file"] for row in csv.DictReader(stream) if row["status"] == "failed"]
    assert failed == ["cut.npz", "absent.npz"]
    assert list(json.loads(Path("out/results.json").read_text())["errors"]) == failed
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert "Fits of 3 of 5 files" in report
    assert "cut.npz failed" in report
    assert taus(fit("out --json").records) == taus(ended.records)


def test_a_cause_that_all_files_share_is_said_once(three, fit):
    ended = fit(f"{three} {DECAY} --fix tau_c=1", status=2)
    assert ended.stderr.count("tau_c") == 1
    assert "Likewise: 2.npz, 3.npz" in ended.stderr


def test_files_of_one_name_keep_their_own_analyses(write_series, fit):
    names = [write_series(f"{folder}/run.npz", (n, 2.5)) for n, folder in enumerate("xy", start=1)]
    assert "x/run.npz" in fit(f"{' '.join(names)} {DECAY} --save kept").stdout
    again = fit("kept/run.nmrdash kept/run-2.nmrdash --json").records
    assert taus(again) == pytest.approx([1, 2], rel=0.05)
    assert len(fit("kept --json").records) == 2


@pytest.mark.parametrize("route", ["--workers 2", pytest.param("--dask", marks=pytest.mark.slow)])
def test_workers_give_the_same_numbers_in_the_same_order(three, fit, route, monkeypatch):
    if route == "--dask":
        pytest.importorskip("distributed")
        monkeypatch.setattr("nmrdash.studies.executors.local_cores", lambda: 1)
    line = f"{three} absent.npz {DECAY} --json"
    alone = fit(f"{line} --workers 1", status=1).records
    assert taus(fit(f"{line} {route} --out out", status=1).records) == taus(alone)
    assert len(list(Path("out").glob("*.nmrdash"))) == 3


def test_a_model_of_ones_own_reaches_the_workers(three):
    @nmrdash.temporal_model
    def fading(t, rate=1.0):
        return np.exp(-rate * t)

    try:
        outcomes = fit_files(three.split(), workers=2, model="fading", peaks={"a": 1, "b": -1.5})
    finally:
        del MODELS["fading"]
    rates = [outcome.fits["hml"]["rate_a"].value for outcome in outcomes]
    assert rates == pytest.approx([1, 1 / 2, 1 / 3], rel=0.05)


def test_a_bug_costs_only_its_own_file():
    outcomes = list(run_batch(lambda s: 1 / int(s.path), [Source(n) for n in "102"], workers=1))
    assert [outcome.fits for outcome in outcomes] == [1, None, 0.5]
    assert outcomes[1].unexpected
    assert "ZeroDivisionError" in outcomes[1].error


def test_ctrl_c_writes_what_there_is(three, fit, monkeypatch):
    def interrupted(source, *arguments, real=command.fit_file, **settings):
        if os.fspath(source.path) == "3.npz":
            raise KeyboardInterrupt
        return real(source, *arguments, **settings)

    monkeypatch.setattr(command, "fit_file", interrupted)
    ended = fit(f"{three} {DECAY} --workers 1 --details all.json", status=130)
    assert "Stopped after 2 of 3" in ended.stderr
    assert len(json.loads(Path("all.json").read_text())["fits"]) == 2


def test_a_terminal_gets_a_bar_that_leaves_standard_output_alone(monkeypatch, capsys):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal)
    with progress(3, "Fitting") as advance:
        for _ in range(3):
            advance(lambda: print("result"))
    assert "2/3" in terminal.getvalue()
    assert capsys.readouterr().out == "result\n" * 3
