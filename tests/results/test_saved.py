"""Saved analyses: they reopen, run again, and are never left half written."""

import json
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import nmrdash
from nmrdash.io.saved import open_analysis
from nmrdash.results import fit_file

VERSION_1 = Path(__file__).with_name("version-1.nmrdash")
"""Simulated, and saved by release 0.1.0. Every later release must open it: never write it anew."""


VERSION_2 = Path(__file__).with_name("version-2.nmrdash")
"""The same for format version 2, with a prior and a lag."""


def edited(target, change):
    with zipfile.ZipFile(VERSION_1) as source, zipfile.ZipFile(target, "w") as copy:
        document = json.loads(source.read("analysis.json"))
        change(document)
        copy.writestr("analysis.json", json.dumps(document))
        copy.writestr("data.npz", source.read("data.npz"))
    return target


def test_format_version_1_opens_and_runs():
    saved = open_analysis(VERSION_1)
    data, analysis = saved.dataset, saved.analysis
    assert (data.name, data.samples.shape, data.nucleus) == ("simulated.npz", (8, 96), "13C")
    assert (data.times_s[1], data.flip_deg[0], data.centre_ppm) == (4.0, 10.0, 177.0)
    assert (analysis.model, saved.methods) == ("inputless", ("hml", "auc"))
    assert analysis.peaks[1] == nmrdash.Peak("lactate", 183.2)
    assert analysis.fix == {"r1_lactate": 0.04}
    assert analysis.bounds == {"k_lactate": (0.0, np.inf)}
    assert np.array_equal(nmrdash.load(VERSION_1).samples, data.samples)
    for method, result in fit_file(VERSION_1).results.items():
        stored = saved.results[method]["parameters"]["k_lactate"]
        assert result["k_lactate"].value == pytest.approx(stored["value"], abs=stored["stderr"])
        assert result["k_lactate"].value == pytest.approx(0.02, abs=4 * stored["stderr"])


def test_format_version_2_opens_and_runs():
    saved = open_analysis(VERSION_2)
    analysis = saved.analysis
    assert (analysis.priors, analysis.lags_s) == ({"r1_lactate": (0.04, 0.006)}, {"lactate": 0.5})
    assert (analysis.moving, analysis.outliers) == (False, False)
    stored = saved.results["hml"]["parameters"]["k_lactate"]
    again = fit_file(VERSION_2)["hml"]["k_lactate"]
    assert again.value == pytest.approx(stored["value"], abs=stored["stderr"])


def test_format_version_3_opens_with_its_basis():
    path = VERSION_2.with_name("version-3.nmrdash")  # Never write it anew.
    saved = open_analysis(path)
    assert saved.analysis.basis.species == ("NAA", "Cr", "Glu")
    assert (saved.analysis.groups, saved.analysis.macromolecules) == (("NAA+Glu",), False)
    stored = saved.results["hml"]["parameters"]["tau_NAA"]
    assert fit_file(path)["hml"]["tau_NAA"].value == pytest.approx(
        stored["value"], abs=stored["stderr"]
    )


def test_an_analysis_runs_again_without_its_source(write_series, fit):
    options = "--model decay --peak a=1 --peak b=-1.5 --method joint,auc --frames 2: --tr 0.4"
    first = fit(f"{write_series()} {options} --save kept.nmrdash --json").records
    os.remove("series.npz")
    shutil.copy("kept.nmrdash", "renamed.zip")
    for name in ("kept.nmrdash", "renamed.zip"):
        for before, now in zip(first, fit(f"{name} --json").records, strict=True):
            for key in ("method", "parameters", "warnings", "settings"):
                assert now[key] == before[key]


def test_options_change_a_saved_analysis_or_take_it_to_other_data(write_series, fit):
    fit(f"{write_series()} --model decay --peak a=1 --peak b=-1.5 --fix tau_a=2 --save a.nmrdash")
    (record,) = fit("a.nmrdash --bound tau_a=0.1:5 --fix tau_b=2.5 --json").records
    assert record["settings"]["fix"] == {"tau_b": 2.5}
    assert record["parameters"]["tau_a"]["value"] == pytest.approx(1, rel=0.05)
    (record,) = fit(f"{write_series('b.npz', (2, 4))} --like a.nmrdash --json").records
    assert record["parameters"]["tau_a"]["status"] == "fixed"
    assert record["parameters"]["tau_b"]["value"] == pytest.approx(4, rel=0.05)


def test_a_result_that_differs_from_the_saved_one_says_so(tmp_path):
    def double(document):
        document["results"]["hml"]["parameters"]["k_lactate"]["value"] = 0.04

    warning = fit_file(edited(tmp_path / "a.nmrdash", double))["hml"].warnings[0]
    assert "differs" in warning
    assert "k_lactate was 0.04" in warning


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d.update(format_version=99), "Upgrade"),
        (lambda d: d.update(format="other"), "not a saved analysis"),
        (lambda d: d.pop("analysis"), "damaged"),
        (lambda d: d.update(results=[1]), "damaged"),
        (lambda d: d["analysis"].update(colour="red"), "colour"),
        (lambda d: d["analysis"].update(model="mine"), "mine"),
        (lambda d: d["results"]["hml"]["parameters"]["k_lactate"].update(value="x"), "damaged"),
    ],
)
def test_a_file_that_cannot_be_used_gets_one_message(tmp_path, fit, change, cause):
    (message,) = fit("", edited(tmp_path / "a.nmrdash", change), status=2).stderr.splitlines()
    assert cause in message


@pytest.mark.parametrize("share", [0, 0.5, 0.999])
def test_a_truncated_file_gets_a_message(tmp_path, share):
    content = VERSION_1.read_bytes()
    (tmp_path / "a.nmrdash").write_bytes(content[: int(share * len(content))])
    with pytest.raises(nmrdash.InputError, match=r"a\.nmrdash"):
        open_analysis(tmp_path / "a.nmrdash")


def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch):
    target = Path(shutil.copy(VERSION_1, tmp_path))
    fits = fit_file(target, methods=["joint"])

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(nmrdash.InputError, match="No space"):
        fits.save(target, force=True)
    assert target.read_bytes() == VERSION_1.read_bytes()
    assert list(tmp_path.iterdir()) == [target]
