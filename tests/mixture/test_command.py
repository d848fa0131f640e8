"""`nmrdash mixture`, and the page's state, on files of known composition."""

import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner

import nmrdash
from nmrdash.cli import main
from nmrdash.ui.mixture import MixturePage

HOSTILE = "=<b>x</b>"


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Two FIDs made without the package, with 25% and 50% of the first species."""
    monkeypatch.chdir(tmp_path)
    times, generator = np.arange(2048) / 20_000, np.random.default_rng(0)
    lines = np.exp(np.outer(2j * np.pi * 75 * (np.array([31, 168.5, 77]) - 100) - 25, times) + 1j)
    fids = (
        np.array([[1, 2, 3], [2, 4, 2]]) @ lines
        + generator.normal(size=(2, 4096)).view(complex) / 4
    )
    metadata = {"sweep_width_hz": 20_000, "frequency_mhz": 75, "centre_ppm": 100}
    for name, fid in [("a", fids[0]), ("b", fids[1]), ("series", fids)]:
        np.savez(name, fid=fid, **metadata)
    (tmp_path / "s.csv").write_text(
        f"species,ppm,intensity\n{HOSTILE},30,1\n{HOSTILE},170,2\ny,78,1\n"
    )
    return tmp_path


def run(*arguments):
    result = CliRunner().invoke(main, ["mixture", "--species", "s.csv", *arguments])
    assert result.exception is None or isinstance(result.exception, SystemExit)
    return result


def fractions(result):
    records = [json.loads(line) for line in result.stdout.splitlines()]
    assert all(record["seconds"] > 0 and record["file"] for record in records)
    found = [record["fractions"][HOSTILE] for record in records]
    assert all(each["low"] < each["value"] < each["high"] for each in found)
    return [each["value"] for each in found]


def test_a_batch_keeps_its_good_files(files):
    result = run("a.npz", "missing.npz", "b.npz", "--json", "--csv", "o.csv", "--report", "o.html")
    assert (result.exit_code, fractions(result)) == (1, pytest.approx([0.25, 0.5], abs=0.01))
    assert "missing.npz" in result.stderr
    rows = list(csv.DictReader((files / "o.csv").read_text().splitlines()))
    assert [float(row["fraction"]) for row in rows[::2]] == fractions(result)
    assert rows[0]["species"] == f"'{HOSTILE}"
    report = (files / "o.html").read_text()
    assert "<svg" in report and "missing.npz failed" in report and HOSTILE not in report


def test_every_frame_of_a_series_and_a_standard(files):
    assert fractions(run("series.npz", "--frame", "all", "--json")) == pytest.approx(
        [0.25, 0.5], abs=0.01
    )
    record = json.loads(run("a.npz", "--standard", "y=6", "--json").stdout)
    assert record["concentrations"][HOSTILE]["value"] == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["series.npz"], "--frame"),
        (["a.npz", "--frame", "x"], "--frame"),
        (["a.npz", "--standard", "3"], "NAME=CONCENTRATION"),
        (["a.npz", "--tolerance-ppm", "0"], "positive"),
        (["a.npz", "--csv", "s.csv"], "overwritten"),
        (["a.npz", "--species", "none.csv"], "none.csv"),
    ],
)
def test_bad_input_gets_one_message(files, arguments, message):
    result = run(*arguments, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr and result.stderr.count("Error") == 1


def reproduced(page):
    names = {}
    exec(page.code.code, names)  # noqa: S102
    return names["result"].fractions


def test_the_page_simulates_and_its_script_gives_the_same_numbers():
    page = MixturePage(snr=30, fraction=40, seed=2)
    assert page.found.result.fractions["butanone"].value == pytest.approx(0.4, abs=0.015)
    assert reproduced(page) == page.found.result.fractions
    page.editor.sheet.value = [*page.editor.sheet.value, ["benzene", "128,4", "6", "", "", "", ""]]
    assert "benzene not detected" in page.headline.text
    page.editor.sheet.value = [["benzene", "x", "6", "", "", "", ""]]
    assert "row 1" in page.messages.text and page.found is None


def test_the_page_agrees_with_the_command_on_a_file(files):
    page = MixturePage(snr=30)
    page.loader.open("a.npz")
    assert page.found is None and "List the species" in page.headline.text
    page.editor.open((files / "s.csv").read_bytes(), "s.csv")
    page.editor.open(b"species,ppm,intensity\na,?,1\n", "bad.csv")
    assert "bad.csv, line 2" in page.editor.messages.text
    assert [page.found.result.fractions[HOSTILE].value] == fractions(run("a.npz", "--json"))
    assert reproduced(page) == page.found.result.fractions


def test_templates_a_calibration_and_a_course_for_fit(files):
    times = np.arange(4096) / 4000
    lines = np.exp(np.outer(2j * np.pi * 400 * (np.array([1.0, 6.5, 8.0]) - 5) - 6, times))
    left = np.exp(-np.arange(6) / 3)
    amounts = {"a": [1, 0], "b": [0, 1], "known": [1, 1], "run": np.c_[left, 1 - left]}
    metadata = {"sweep_width_hz": 4000, "frequency_mhz": 400, "centre_ppm": 5, "nucleus": "1H"}
    for name, each in amounts.items():
        fids = np.atleast_2d(each) @ [[3, 1, 0], [0, 0, 2]] @ lines
        noise = np.random.default_rng(0).normal(0, 0.02, (len(fids), 8192)).view(complex)
        np.savez(name, fid=fids + noise, times_s=10.0 * np.arange(len(fids)), **metadata)
    options = "--template a=a.npz --protons a=4 --template b=b.npz --protons b=2@8"
    known = "--calibrate known.npz --known a=1 --known b=1"
    outputs = "--over-time course.csv --save-species made.csv"
    done = CliRunner().invoke(main, f"mixture run.npz {options} {known} {outputs}")
    assert done.exit_code == 0, done.output
    course = nmrdash.load("course.csv")
    assert course.samples == pytest.approx(amounts["run"], abs=0.03)
    assert [round(row.intensity) for row in nmrdash.read_species("made.csv").groups] == [1, 3, 2]
    fitted = CliRunner().invoke(main, "fit course.csv --model decay --json")
    parameters = json.loads(fitted.stdout.splitlines()[0])["parameters"]
    assert any(each["value"] == pytest.approx(30, rel=0.05) for each in parameters.values())
    for wrong, message in [
        ("", "Give --species"),
        ("--template a=a.npz", "--protons for a"),
        (f"{options} --csv a.npz", "input"),
    ]:
        refused = CliRunner().invoke(main, f"mixture run.npz --frame 1 {wrong}")
        assert (refused.exit_code, message in refused.output) == (2, True)


def test_a_table_is_built_by_clicking(files):
    page = MixturePage()
    page.loader.open("a.npz")
    page.picker.toggle(31.2)
    assert not page.state.own_table
    for name, nuclei, ppm in [
        ("x", 1, 31.2),
        ("x", 2, 168),
        ("z", 1, 77),
        ("z", 1, 77),
        ("y", 1, 77),
    ]:
        page.picker.choice.param.update(species=name, nuclei=nuclei)
        page.picker.toggle(ppm)
    fractions = {name: each.value for name, each in page.found.result.fractions.items()}
    assert fractions == pytest.approx({"x": 0.25, "y": 0.75}, abs=0.01)
