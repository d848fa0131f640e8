"""`nmrdash crlb` and `nmrdash design`, and the files that they write."""

import csv
import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner

import nmrdash
from nmrdash.cli import main
from nmrdash.io.schedules import bruker_lists, schedule_table
from nmrdash.studies.design import plan


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def records(line):
    result = run(f"{line} --json")
    assert result.exit_code == 0, result.stderr
    return [json.loads(each, parse_constant=pytest.fail) for each in result.stdout.splitlines()]


@pytest.mark.parametrize(
    ("options", "ratio"),
    [
        ("mte --distance 0.3", {"A": 209.67, "B": 209.67}),
        ("mte --distance 0.7 --t2 0.1,0.03", {"A": 1.8774, "B": 1.8813}),
        ("fmrs --distance 0.8 --delta 1e-4,0.1 --k 2,2", {"A": 1.4075, "B": 1.4075}),
    ],
)
def test_the_ratio(options, ratio):
    (record,) = records(f"crlb --experiment {options}")
    assert record["ratio"] == pytest.approx(ratio, rel=1e-3)


def test_a_range_of_distances_warns_only_where_it_applies():
    merged, _, parted = records("crlb --experiment mte --distance 0:2:3 --precision 1%")
    assert merged["ratio"] == {"A": None, "B": None}
    assert "Not identifiable" in merged["warnings"][0]
    assert parted["warnings"] == []
    needed = parted["needs"]["tau_A"]["2d"]["snr"]
    (there,) = records(f"crlb --experiment mte --distance 2 --snr {needed}")
    assert there["sd_2d"]["A"] == pytest.approx(0.001)


def test_any_model_as_text_and_as_json():
    line = "crlb --model decay --peak a=0 --peak b=10 --line-shape voigt --set tau_b=0.3 --snr 50"
    experiment = plan("decay", {"a": 0, "b": 10}, line_shape="voigt", values={"tau_b": 0.3})
    expected = nmrdash.crlb(experiment, experiment.noise_sd(50)).sd["tau_b"]
    (record,) = records(line)
    assert record["parameters"]["tau_b"]["sd_2d"] == pytest.approx(expected)
    assert np.diag(record["correlation"]) == pytest.approx(1)
    assert f"{expected:.3g}" in run(line).stdout


def test_a_design_from_a_file():
    experiment = plan("decay", values={"tau_A": 0.05})
    nmrdash.save(experiment.simulate(200, seed=0), "echoes.npz")
    line = "design echoes.npz --model decay --peak A=0hz --frames 9 --csv out.csv --bruker lists"
    (record,) = records(f"{line} --loop 0.002 --draws 4")
    times = [0] * 2 + [1.28 * 0.05] * 7
    assert record["optimised"]["times_s"] == pytest.approx(times, rel=0.02)
    assert record["optimised"]["monte_carlo"]["tau_A"]["draws"] == 4
    with open("out.csv", newline="") as table:
        assert [float(row["time_s"]) for row in csv.DictReader(table)] == pytest.approx(
            times, rel=0.02
        )
    with open("lists/vdlist") as delays, open("lists/vclist") as loops:
        assert [float(line.strip("s\n")) for line in delays] == pytest.approx(times, abs=0.002)
        assert [int(line) for line in loops] == [0] * 2 + [32] * 7


def test_a_design_from_measured_data(measured):
    folder = measured / "ir-t1ir-topspin" / "1"
    (record,) = records(f"design '{folder}' --model recovery --peak a=4.338")
    delays = np.unique(np.round(record["optimised"]["times_s"], 2))
    # Three unknowns take three delays: the shortest, about TopSpin's T1, and the longest.
    assert len(delays) == 3
    assert delays[1] == pytest.approx(1.397, rel=0.25)


def test_pulse_lengths_follow_the_angles():
    experiment = plan("bolus", axis=[2, 4, 7], flip_deg=np.array([[9, 45], [18, 45], [90, 90]]))
    lists = bruker_lists(experiment, pulse_90_us=20)
    assert lists["vplist_1_A"].split() == ["2.0000u", "4.0000u", "20.0000u"]
    assert lists["vplist_2_B"].split() == ["10.0000u", "10.0000u", "20.0000u"]
    assert lists["vdlist"].split()[:2] == ["2.000000s", "3.000000s"]
    assert schedule_table(experiment).rows[1] == [2, 4, 18, 45]


def test_gradients_follow_stejskal_and_tanner():
    b = (2.675222e8 * 0.3 * 0.004) ** 2 * (0.1 - 0.004 / 3)
    lists = bruker_lists(plan("diffusion", axis=[0, b]), gradient_s=(0.004, 0.1))
    assert [float(line) for line in lists["difflist"].split()] == pytest.approx([0, 30], rel=1e-4)


def test_a_block_is_three_delays():
    assert bruker_lists(plan("block"))["vdlist"].split() == [
        "30.000000s",
        "60.000000s",
        "30.000000s",
    ]
    assert sum(row[-1] for row in schedule_table(plan("block")).rows) == 30


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("crlb", "--experiment mte|fmrs"),
        ("crlb --distance 1", "Add --experiment"),
        ("crlb --experiment mte --distance nan", "Give a number"),
        ("crlb --experiment mte --distance 0,7", "Decimals take a point"),
        ("crlb --experiment mte --distance -1", "distance is -1"),
        ("crlb --experiment mte --t2 0.1,0", "T2 of peak B"),
        ("crlb --experiment mte --t2 1,2,3", "3 values"),
        ("crlb --experiment mte --model decay", "takes no --model"),
        ("crlb --model decay --snr 0", "SNR is 0"),
        ("crlb missing.npz --model decay", "missing.npz"),
        ("design --model decay --frames 20 --overhead 1 --total-time 5", "total time is 5 s"),
        ("design --model decay --csv nowhere/out.csv", "Cannot write"),
        ("design --model bolus --bruker lists", "--pulse-90-us"),
        ("design --model diffusion --bruker lists", "--gradient"),
    ],
)
def test_bad_input_gets_one_message(line, words):
    result = run(f"{line} --json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.count("Error:") == 1
    assert words in result.stderr
