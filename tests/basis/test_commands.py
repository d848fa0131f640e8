"""Basis sets on the command line, in saved analyses and in design."""

import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

import nmrdash
from benchmarks.brain_series import simulate
from nmrdash.cli import main
from nmrdash.studies import design
from tests.basis.series import BASIS, write_lcmodel


def run(line):
    ended = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert ended.exit_code == 0, ended.stderr
    return json.loads(ended.stdout) if "--json" in line else ended.stdout


def write(name, series):
    keys = ("sweep_width_hz", "frequency_mhz", "centre_ppm", "nucleus", "times_s")
    np.savez(name, fid=series.data.samples, **{key: getattr(series.data, key) for key in keys})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_lcmodel(tmp_path / "brain.basis")
    return tmp_path


def test_a_saved_analysis_holds_its_basis_and_its_events(folder):
    write("fmrs.npz", simulate(BASIS, "stimulus", 0, 300, 32))
    (folder / "events.tsv").write_text("onset\tduration\n40\t64\n168\t64\n")
    first = run(
        "fit fmrs.npz --basis brain.basis --events events.tsv --save a.nmrdash --out out --json"
    )
    found = first["parameters"]["delta_Glu"]
    assert first["model"] == "glm" and abs(found["value"] - 0.03) < 3 * found["stderr"] < 0.03
    assert "by metabolite" in next((folder / "out").glob("*.html")).read_text()
    script = next((folder / "out").glob("*.py"))
    assert "Glu" in subprocess.check_output([sys.executable, script], text=True)
    for name in ("brain.basis", "events.tsv", "fmrs.npz"):
        (folder / name).unlink()
    assert run("fit a.nmrdash --json")["parameters"]["delta_Glu"] == pytest.approx(found)


def test_a_single_spectrum_needs_no_times(folder):
    series = simulate(BASIS, "multi-echo", 0)
    np.savez("one.npz", fid=series.data.samples[0], sweep_width_hz=1232.0, frequency_mhz=123.2)
    ratio = run("fit one.npz --basis brain.basis --model constant --json")["parameters"][
        "ratio_NAA"
    ]
    assert ratio["value"] == pytest.approx(series.truth["ratio_NAA"], rel=0.15)
    listed = run("fit one.npz --centre-ppm 4.65 --peak naa=2.01 --model constant --json")
    assert listed["parameters"]["amplitude_naa"]["value"] > 0


def test_subjects_are_fitted_with_one_basis_and_saved(folder):
    for seed in range(3):
        write(f"s{seed}.npz", simulate(BASIS, "multi-echo", seed))
    run(
        "group s0.npz s1.npz s2.npz --basis brain.basis --model decay --workers 1 --save a.nmrstudy"
    )
    study = nmrdash.open_study("a.nmrstudy")
    assert study["tau_NAA"].groups["all"].value == pytest.approx(0.18, rel=0.2)
    assert (
        nmrdash.open_analysis(study.unpack(folder / "a")[0].file).analysis.basis.species
        == BASIS.species
    )


def test_bounds_for_glutamate_are_what_fits_reach():
    experiment = design.plan("decay", basis=BASIS)
    noise_sd = experiment.noise_sd(snr=200)
    bounds = [
        nmrdash.crlb(experiment, noise_sd, approach).sd["tau_Glu"] for approach in ("2d", "1d")
    ]
    fits = [
        nmrdash.fit(experiment.simulate(snr=200, seed=seed), experiment.analysis(), "joint")[
            "tau_Glu"
        ]
        for seed in range(20)
    ]
    assert bounds[1] > bounds[0]
    assert np.median([each.stderr for each in fits]) == pytest.approx(bounds[0], rel=0.15)
    assert np.std([each.value for each in fits]) == pytest.approx(bounds[0], rel=0.4)


@pytest.mark.parametrize(
    ("model", "target"), [("decay", "tau"), ("diffusion", "d"), ("block", "delta")]
)
def test_protocols_are_optimised_for_a_basis(model, target):
    found = run(f"design --basis brain.basis --model {model} --target {target}_Gln --json")
    assert found["gain"] > 1.0


def test_only_echo_times_that_the_basis_has_are_chosen():
    basis = nmrdash.spin_echo_basis(echo_times_s=np.linspace(0.03, 0.25, 12))
    experiment = design.plan("decay", basis=basis)
    found = design.optimise(experiment, experiment.noise_sd(snr=50), targets="tau_Glu")
    assert found.gain > 1.1
    assert set(found.optimised.experiment.model.schedule.axis) < set(basis.echo_times_s)
