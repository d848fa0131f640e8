"""`nmrdash denoise`, `filterstudy` and `filteradvice`, as a user runs them."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import nmrdash
from nmrdash.cli import main

EXPERIMENT = nmrdash.pyruvate_experiment(
    times_s=np.arange(2.0, 74, 3), points=256, real_shifts=True
)
DATA = EXPERIMENT.simulate(60, 0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nmrdash.save(DATA, "raw.npz")


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def answer(line):
    result = run(f"{line} --json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_a_series_is_truncated_at_its_automatic_rank_and_keeps_its_axes():
    found = answer("denoise raw.npz --out clean.npz --variance variance.npz")
    left, values, right = np.linalg.svd(DATA.samples, full_matrices=False)
    assert found["rank"] == 2
    assert found["noise_sd"] == pytest.approx(EXPERIMENT.noise_sd(60), rel=0.03)
    with np.load("clean.npz") as clean, np.load("variance.npz") as variance:
        assert np.allclose(clean["fid"], left[:, :2] * values[:2] @ right[:2])
        assert np.array_equal(clean["times_s"], DATA.times_s)
        assert variance["fixed"].sum() == pytest.approx(2 * 256 * found["noise_sd"] ** 2)
        assert np.all(variance["first_order"] >= variance["fixed"])
    assert "filtered before" in run("denoise clean.npz --out again.npz").stderr


@pytest.mark.parametrize(
    "options", ["shrink", "cadzow --iterations 2", "lora --rank 4", "hosvd --voxels 2x2"]
)
def test_every_filter_comes_closer_to_the_truth(options):
    truth = EXPERIMENT.signal()[4:12]
    noise = np.random.default_rng(0).normal(0, 0.004, (8, 512)).view(complex)
    np.savez("few.npz", fid=truth + noise, sweep_width_hz=5000.0)
    assert answer(f"denoise few.npz --out clean.npz --method {options}")["warnings"] == []
    assert np.linalg.norm(nmrdash.load("clean.npz").samples - truth) < 0.7 * np.linalg.norm(noise)


def test_one_fid_gets_cadzow_and_pure_noise_gets_rank_zero():
    np.savez("one.npz", fid=DATA.samples[8], sweep_width_hz=5000.0)
    found = answer("denoise one.npz --out clean.npz")
    assert (found["method"], found["rank"]) == ("cadzow", 4)
    np.savez("noise.npz", fid=DATA.samples - EXPERIMENT.signal(), sweep_width_hz=5000.0)
    found = answer("denoise noise.npz --out clean.npz")
    assert found["rank"] == 0
    assert "all zeros" in found["warnings"][0]


def test_a_rank_too_low_is_warned_of():
    assert "Raise the rank" in run("denoise raw.npz --rank 1 --out clean.npz").stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--out raw.npz", "is an input"),
        ("--out a.txt", "End the name"),
        ("--out nowhere/a.npz", "does not exist"),
        ("--out a.npz --variance a.npz", "Two outputs"),
        ("--out a.npz --rank 25", "from 0 to 24"),
        ("--out a.npz --rank -1", "whole numbers"),
        ("--out a.npz --rank 2,2", "one rank"),
        ("--out a.npz --voxels 5x5", "do not fill"),
        ("--out a.npz --method wavelet", "Choose one of"),
        ("--out a.npz --rule guess", "gavish-donoho"),
        ("--out a.npz --noise-sd nan", "positive"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(options, words):
    before = Path("raw.npz").read_bytes()
    result = run(f"denoise raw.npz {options} --json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


def test_measured_windowed_spectra_keep_their_lines(measured):
    path = measured / "rat-kidney-pyruvate" / "rat1-shot1.mat"
    assert 2 <= answer(f"denoise {path} --out clean.npz")["rank"] <= 8
    raw, clean = nmrdash.load(path).samples, nmrdash.load("clean.npz").samples
    assert clean.max() == pytest.approx(raw.max(), rel=0.02)


def test_a_resumed_grid_writes_the_same_table():
    study = "filterstudy --snr 16 --snr 256 --rank 3 --workers 1"
    assert "mle-svd 3" in run(f"{study} --draws 1 --checkpoint kept").stdout
    run(f"{study} --draws 3 --checkpoint kept --out resumed.csv")
    run(f"{study} --draws 3 --out unbroken.csv")
    assert Path("resumed.csv").read_text() == Path("unbroken.csv").read_text()
    assert len(Path("resumed.csv").read_text().splitlines()) == 1 + 2 * 17 * 3
    assert not Path("unbroken.csv.checkpoint").exists()


def test_advice_on_a_file():
    fit = "raw.npz --model bolus --preset pyruvate --workers 1"
    found = answer(f"filteradvice {fit} --rank 3 --draws 30")
    assert (found["helps"], found["draws"]) == (False, 30)
    assert found["spectrum_error"]["3"] < 0.3
    assert run(f"filteradvice {fit} --method ls-svd").exit_code == 2
