"""`nmrdash fit` on one file: what scripts rely on, its options, and its refusals."""

import csv
import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

DECAY = "--model decay --peak a=1 --peak b=-1.5"


def rows(path):
    with open(path, encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def is_near(estimate, truth):
    return abs(estimate["value"] - truth) < 4 * estimate["stderr"] < 0.2 * truth


def test_json_has_a_line_for_each_method_and_nothing_else(write_series, fit):
    records = fit(f"{write_series()} {DECAY} --method hml,auc --fix tau_b=5/2 --json").records
    assert [(r["file"], r["method"]) for r in records] == [
        ("series.npz", m) for m in ("hml", "auc")
    ]
    for record in records:
        assert record["converged"] is True
        assert isinstance(record["warnings"], list)
        assert record["seconds"] > 0
        assert is_near(record["parameters"]["tau_a"], 1.0)
        fixed = record["parameters"]["tau_b"]
        assert (fixed["value"], fixed["stderr"]) == (2.5, None)


def test_the_command_runs_with_no_panel_and_no_bokeh(write_series):
    program = (
        "import sys; from nmrdash.cli import main; main(standalone_mode=False);"
        "assert not {'panel', 'bokeh', 'holoviews', 'distributed'} & set(sys.modules)"
    )
    line = f"fit {write_series()} {DECAY} --csv a.csv --python a.py --save a.nmrdash --json"
    ended = subprocess.run([sys.executable, "-c", program, *line.split()], capture_output=True)
    assert ended.returncode == 0, ended.stderr
    assert is_near(json.loads(ended.stdout)["parameters"]["tau_b"], 2.5)


def test_every_output_holds_the_same_numbers(write_series, fit):
    (record,) = fit(f"{write_series()} {DECAY} --out out --json").records
    tau = record["parameters"]["tau_a"]
    (row,) = (row for row in rows("out/parameters.csv") if row["parameter"] == "tau_a")
    assert (float(row["value"]), float(row["stderr"]), row["unit"]) == (
        *list(tau.values())[:2],
        "s",
    )
    document = json.loads(Path("out/results.json").read_text())
    assert (document["format"], document["format_version"]) == ("nmrdash-results", 1)
    (full,) = document["fits"]
    at = full["covariance_names"].index("tau_a")
    assert np.sqrt(full["covariance"][at][at]) == pytest.approx(tau["stderr"])
    of_a = [row for row in rows("out/amplitudes.csv") if row["species"] == "a"]
    times, measured = (np.array([float(r[key]) for r in of_a]) for key in ("time_s", "measured"))
    assert measured == pytest.approx(np.exp(-times), abs=0.02)
    assert f"{tau['value']:.2f}"[:3] in Path("out/report.html").read_text(encoding="utf-8")
    assert Path("out/series.nmrdash").exists()


@pytest.mark.parametrize(
    "options",
    [
        "--tr 0.5 --frequency-mhz 100.1 --method joint,auc",
        "--frames 2:9 --times 0.1:4:10 --bound tau_a=0.5: --start tau_b=2 --no-drift",
        "--flip-deg 5 --flip b=10 --option pulses=yes --frames :8 --line-shape voigt",
        "--tie tau_b=2.5*tau_a --region=-2.5:2 --scatter 1%",
    ],
)
def test_the_python_reproduces_the_fit_exactly(write_series, fit, options):
    records = fit(f"{write_series()} {DECAY} {options} --python again.py --json").records
    again = runpy.run_path("again.py")["results"]
    for record in records:
        assert again[record["method"]].to_dict()["parameters"] == record["parameters"]


def test_options_supply_what_the_file_lacks(write_series, fit):
    name = write_series(times_s=None, frequency_mhz=None)
    assert "--frequency-mhz" in fit(f"{name} {DECAY}", status=2).stderr
    assert "--tr" in fit(f"{name} {DECAY} --frequency-mhz 100", status=2).stderr
    (record,) = fit(f"{name} --model decay --peak a=100hz --tr 0.86667 --json").records
    assert is_near(record["parameters"]["tau_a"], 2.0)


def test_a_mirrored_file_stays_righted_in_its_script_and_its_analysis(write_series, fit):
    name = write_series(fid=np.load(write_series())["fid"].conj())
    (record,) = fit(f"{name} {DECAY} --mirror --out out --json").records
    assert is_near(record["parameters"]["tau_a"], 1.0)
    again = runpy.run_path("out/reproduce.py")["results"]["hml"].to_dict()
    assert again["parameters"] == record["parameters"]
    assert fit("out --json").records[0]["parameters"] == record["parameters"]


def test_peaks_are_suggested_and_are_used_when_none_is_named(write_series, fit):
    (found,) = fit(f"{write_series()} --suggest --json").records
    assert sorted(peak["ppm"] for peak in found["peaks"]) == pytest.approx([-1.5, 1], abs=0.01)
    assert "--peak peak1=-1." in fit("series.npz --suggest").stdout
    (record,) = fit("series.npz --model decay --json").records
    assert is_near(record["parameters"]["tau_1.00ppm"], 1.0)
    assert "No peaks were given" in record["warnings"][0]


def test_a_table_of_amplitudes_needs_no_peaks(write_series, fit):
    times = np.linspace(0, 5, 20)
    values = np.exp(-times / 1.5) + np.random.default_rng(0).normal(0, 0.005, 20)
    np.savetxt("t.csv", np.c_[times, values], delimiter=",", header="time_s,water", comments="")
    (record,) = fit("t.csv --model decay --json --out out").records
    assert is_near(record["parameters"]["tau_water"], 1.5)
    assert record["noise_sd"] is None
    assert fit("out/t.nmrdash --json").records[0]["parameters"] == record["parameters"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--model decay --peak a", "NAME=PPM"),
        ("--model decay --peak a=1,5", "Decimals take a point"),
        ("--model decay --peak a=nan", "NAME=PPM"),
        ("--model decay --peak a=400", "outside the spectrum"),
        (f"{DECAY} --method best", "Choose from"),
        (f"{DECAY} --fix tau_c=1", "tau_c"),
        (f"{DECAY} --fix tau_a=1/0", "NAME=VALUE"),
        (f"{DECAY} --fix tau_a=1 --fix tau_a=2", "two values"),
        (f"{DECAY} --bound tau_a=2:1", "lower first"),
        (f"{DECAY} --frames 20:", "10 frames"),
        (f"{DECAY} --times 1,2,3", "10 frames"),
        (f"{DECAY} --times 0:1:10 --tr 1", "one of them"),
        (f"{DECAY} --flip c=10", "no species c"),
        (f"{DECAY} --workers 0", "Workers"),
        (f"{DECAY} --workers 2 --dask", "not both"),
        (f"{DECAY} --csv series.npz", "overwritten"),
        (f"{DECAY} --csv x --report x", "Two outputs"),
        (f"{DECAY} --report .", "folder"),
        (f"{DECAY} --out series.npz", "Cannot make"),
        (f"{DECAY} --save fit.json", ".nmrdash"),
        ("--like series.npz", "not a saved analysis"),
    ],
)
def test_bad_options_get_one_message(write_series, fit, options, cause):
    before = Path(write_series()).read_bytes()
    ended = fit(f"series.npz {options} --json", status=2)
    (message,) = ended.stderr.splitlines()
    assert cause in message
    assert not ended.stdout
    assert Path("series.npz").read_bytes() == before


def test_noise_alone_gets_a_message_and_no_outputs(write_series, fit):
    name = write_series(taus=(1e-3, 1e-3))
    assert "above the noise" in fit(f"{name} {DECAY} --csv a.csv", status=2).stderr
    assert not Path("a.csv").exists()


def test_names_stay_text_in_every_output(write_series, fit):
    name = write_series("=2+2.npz")
    fit(f"{name} --model decay --peak <b>x</b>=1 --peak =1+1=-1.5 --out out")
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert "<b>x" not in report
    assert "tau_&lt;b&gt;x&lt;/b&gt;" in report
    amplitudes = rows("out/amplitudes.csv")
    assert {row["species"] for row in amplitudes} == {"<b>x</b>", "'=1+1"}
    assert {row["file"] for row in amplitudes + rows("out/parameters.csv")} == {"'=2+2.npz"}
    assert runpy.run_path("out/reproduce.py")["results"]["hml"].species == ("<b>x</b>", "=1+1")


def test_control_characters_do_not_reach_the_terminal(write_series, fit):
    ended = fit(f"{write_series()} --model decay --verbose --peak", "a\x1b[2J=1")
    assert "tau_a?[2J" in ended.stdout
    assert "Converged" in ended.stdout
