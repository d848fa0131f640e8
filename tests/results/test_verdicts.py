"""The verdict, priors and lags in the terminal, in JSON and in reports."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks import misfits
from nmrdash.cli import main

PEAKS = "--model inputless --peak pyruvate=171 --peak lactate=183.2 --peak alanine=176.6"


@pytest.fixture
def late(write_series):
    """Products that are read a second after their substrate."""
    data = misfits.conversion(lag_s=1).dataset(100, np.random.default_rng(0))
    fields = ("sweep_width_hz", "frequency_mhz", "centre_ppm", "times_s", "flip_deg")
    return write_series(fid=data.samples, **{name: getattr(data, name) for name in fields})


def test_a_warning_names_the_option_that_mends_it(late, fit):
    ended = fit(f"{late} {PEAKS} --method hml --report page.html")
    assert "Verdict" in ended.stdout and "check" in ended.stdout
    assert "--lag" in ended.stderr and "lags_s" not in ended.stderr
    assert "<td>check</td>" in Path("page.html").read_text(encoding="utf-8")
    (record,) = fit(f"{late} {PEAKS} --method hml --json").records
    assert record["reliability"] == "check" and "lag_suspected" in record["warning_codes"]
    assert list(record["amplitudes"]) == ["pyruvate", "lactate", "alanine"]


def test_priors_and_lags_are_used_and_saved(late, fit):
    told = "--lag lactate=1 --lag alanine=1 --prior r1_lactate=1/25,15% --prior flip_scale=1,0.15"
    (record,) = fit(f"{late} {PEAKS} {told} --method hml --json --save a.nmrdash").records
    rate = record["parameters"]["k_lactate"]
    assert rate["value"] == pytest.approx(0.02, abs=3 * rate["stderr"])
    assert record["reliability"] == "ok"
    assert record["settings"]["priors"]["r1_lactate"] == pytest.approx([0.04, 0.006])
    assert fit("a.nmrdash --json").records[0]["parameters"] == record["parameters"]


@pytest.mark.parametrize(
    "option", ["--prior r1_lactate=0.04", "--prior r1_lactate=0,04,0,01", "--lag lactate"]
)
def test_a_mistyped_prior_or_lag_gets_one_message(late, fit, option):
    (message,) = fit(f"{late} {PEAKS} {option}", status=2).stderr.splitlines()
    assert "Write" in message


def test_a_batch_says_a_repeated_note_once(write_series, fit):
    files = " ".join(write_series(f"{seed}.npz", seed=seed) for seed in range(3))
    ended = fit(f"{files} --model decay --peak a=1 --peak b=-1.5 --fix amplitude_a=1 --workers 1")
    assert ended.stderr.count("amplitude_a is taken as exact") == 1


@pytest.mark.parametrize("command", ["crlb", "design --vary flip --target k_lactate"])
def test_a_prior_in_bounds_and_design_lies_between_fixed_and_free(command):
    def bound(options):
        line = f"{command} --preset pyruvate --flip-deg 10 --snr 10 --lag lactate=0.5 {options}"
        ended = CliRunner().invoke(main, [*line.split(), "--json"], catch_exceptions=False)
        record = json.loads(ended.stdout)
        if command == "crlb":
            return record["parameters"]["k_lactate"]["sd_2d"]
        return record["optimised"]["sd"]["k_lactate"]

    told = ("--fix r1_lactate=0.04", "--prior r1_lactate=0.04,0.003", "--set r1_lactate=0.04")
    fixed, rough, free = map(bound, told)
    assert 1.02 * fixed < rough < free / 1.02
