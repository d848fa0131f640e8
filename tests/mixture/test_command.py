"""`nmrdash mixture`, and the page's state, on files of known composition."""

import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner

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
    page.editor.sheet.value = [*page.editor.sheet.value, ["benzene", "128,4", "6", "", "", ""]]
    assert "benzene not detected" in page.headline.text
    page.editor.sheet.value = [["benzene", "x", "6", "", "", ""]]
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
