import csv
import html
import json
import re

import numpy as np
import pytest
from click.testing import CliRunner

from nmrdash import Dataset, load, save
from nmrdash.cli import main
from nmrdash.models.jresolved import JResolvedExperiment, parse_spins

SPINS = parse_spins("A -0.1 X:11 Y:4; B 0.2 X:7")
EXPERIMENT = JResolvedExperiment(SPINS, shape=(24, 256), sweep_widths_hz=(40.0, 400.0))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(EXPERIMENT.simulate(), "<b>.npz")
    save(EXPERIMENT.simulate().replace(indirect_sweep_width_hz=None), "series.npz")
    return lambda *words: CliRunner().invoke(main, ["pureshift", *words], catch_exceptions=False)


def test_json_has_the_fixed_keys(run):
    outcome = run("<b>.npz", "--region=-0.15:-0.05", "--region=0.25:0.15", "--order", "8", "--json")
    (record,) = map(json.loads, outcome.stdout.splitlines())
    assert record["seconds"] > 0
    assert [m["shift_ppm"] for m in record["multiplets"]] == pytest.approx([-0.1, 0.2], abs=1e-4)
    lines = [[x["f1_hz"], x["f2_hz"], x["amplitude"]] for x in record["multiplets"][1]["lines"]]
    assert np.array(lines) == pytest.approx(np.array([[-3.5, 96.5, 4], [3.5, 103.5, 4]]), abs=0.05)


def test_an_empty_region_is_no_error(run):
    outcome = run("<b>.npz", "--region=-0.35:-0.3", "--json")
    assert (outcome.exit_code, json.loads(outcome.stdout)["multiplets"]) == (0, [])


def test_outputs_agree_and_the_report_records_a_removed_line(run, tmp_path):
    line = json.loads(run("<b>.npz", "--json").stdout)["multiplets"][1]["lines"][0]["number"]
    assert "dd" in run("<b>.npz", "--remove", str(line), "--out", "out").stdout

    def rows(name):
        return list(csv.DictReader((tmp_path / "out" / name).read_text().splitlines()))

    (multiplet,) = rows("multiplets.csv")
    assert [float(multiplet[key]) for key in ("j1_hz", "j2_hz")] == pytest.approx([11, 4], abs=0.02)
    assert [row["excluded"] for row in rows("lines.csv")].count("removed by hand") == 1
    top = max(rows("spectrum.csv"), key=lambda row: float(row["pure_shift"]))
    assert float(top["ppm"]) == pytest.approx(-0.1, abs=1e-3)
    assert load("out/pure-shift.npz").samples[0, 0] == pytest.approx(8, rel=0.01)

    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert re.search(rf"Line {line} \(f1 -3.50 Hz.*removed by hand", report)
    assert "of <b>" not in report
    again = {}
    exec(html.unescape(re.search("<pre>(.*)</pre>", report, re.S)[1]), again)  # noqa: S102
    assert again["result"].multiplets[0].shift_ppm == float(multiplet["shift_ppm"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("<b>.npz --region=5:6", "outside the spectrum"),
        ("<b>.npz --region=0,1:0,2", "Decimals take a point"),
        ("<b>.npz --region=0.1", "no width"),
        ("<b>.npz --order=-3", "order is -3"),
        ("<b>.npz --remove 1.5", "no line 1.5"),
        ("<b>.npz --fid <b>.npz", "would be overwritten"),
        ("<b>.npz series.npz", "one data set"),
        ("series.npz --region=0:0.1", "not J-resolved"),
        ("missing.npz", "missing.npz"),
    ],
)
def test_bad_input_exits_with_one_message(run, words, message):
    outcome = run(*words.split(), "--json")
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr


def test_a_missing_indirect_width_can_be_supplied(run):
    record = json.loads(run("series.npz", "--indirect-sweep-width-hz", "40", "--json").stdout)
    assert [found["pattern"] for found in record["multiplets"]] == ["dd", "d"]


def test_psyche_is_joined(run):
    rows = np.arange(8)[:, None] * 10 + np.arange(32) - 2 + 0j
    save(Dataset(rows, 500, indirect_sweep_width_hz=50), "psyche.npz")
    run("psyche.npz", "--psyche", "2", "--fid", "joined.npz")
    assert load("joined.npz").samples[0] == pytest.approx(np.arange(80))
