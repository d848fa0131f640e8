"""From files to a study, on the command line and in Python."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.optimize import least_squares

import nmrdash
from nmrdash.cli import main
from nmrdash.io.group_sheet import guess_members, read_sheet
from nmrdash.results.group import outputs
from nmrdash.results.views.group import GroupView
from tests.groups.series import TIMES, write_study


@pytest.fixture
def sheet(tmp_path):
    return write_study(tmp_path)


def group(*arguments, status=0):
    ended = CliRunner().invoke(main, ["group", *map(str, arguments)], catch_exceptions=False)
    assert ended.exit_code == status, ended.stderr
    return ended


def tables(folder):
    return [np.loadtxt(path, delimiter=",", skiprows=1) for path in sorted(folder.glob("*_rat*"))]


def test_the_command_compares_groups_and_its_study_reopens(sheet, tmp_path):
    printed = group(sheet, "--model", "decay", "--json", "--out", tmp_path / "out").stdout
    record = json.loads(printed.splitlines()[0])
    assert record["parameter"] == "tau_a" and record["groups"]["ctrl"]["subjects"] == 3
    assert record["contrasts"][0]["low"] < 0.5 < record["contrasts"][0]["high"]
    assert record["contrasts"][0]["p_value"] < 0.01
    assert "Forest plot" in (tmp_path / "out/report.html").read_text()
    for path in tmp_path.glob("*.csv"):
        path.unlink()
    assert group(tmp_path / "out/study.nmrstudy", "--json").stdout == printed
    again = nmrdash.fit_group(nmrdash.open_study(tmp_path / "out/study.nmrstudy").unpack(tmp_path))
    assert again["tau_a"].groups["ctrl"].value == pytest.approx(record["groups"]["ctrl"]["value"])


def test_a_common_value_is_that_of_one_least_squares_fit(sheet):
    curves = np.array(tables(sheet.parent))[:, :, 2]
    joint = least_squares(
        lambda x: (x[1:, None] * np.exp(-TIMES / x[0]) - curves).ravel(), np.ones(7)
    )
    error = 0.005 * np.sqrt(np.linalg.inv(joint.jac.T @ joint.jac)[0, 0])
    study = nmrdash.fit_group(sheet, model="decay", common=["tau_b"])
    value, stderr = study.common_values["tau_b"]
    assert value == pytest.approx(joint.x[0], abs=error) and stderr == pytest.approx(error, rel=0.4)
    assert "common_disagrees" not in study.warning_codes
    assert (
        "common_disagrees"
        in nmrdash.fit_group(sheet, model="decay", common=["tau_a"]).warning_codes
    )


def test_a_bad_file_is_left_out_by_name(sheet):
    noise = np.random.default_rng(1).normal(size=(15, 2))
    np.savetxt(
        sheet.parent / "drug_rat4.csv",
        np.c_[TIMES, noise],
        delimiter=",",
        header="time,a,b",
        comments="",
    )
    (sheet.parent / "ctrl_rat0.csv").unlink()
    study = nmrdash.fit_group(sheet, model="decay")
    assert set(study.left_out("tau_a")) == {0, 4}
    assert [mean.subjects for mean in study["tau_a"].groups.values()] == [2, 2]
    assert all(name in " ".join(study.warnings) for name in ("ctrl_rat0.csv", "drug_rat4.csv"))


def test_a_long_table_gives_what_its_files_give(sheet, tmp_path):
    rows = [
        f"rat{rat},{'ctrl' if rat < 3 else 'drug'},{time},{a},{b}"
        for rat, table in enumerate(tables(tmp_path))
        for time, a, b in table
    ]
    (tmp_path / "long.csv").write_text("\n".join(["subject,group,time,a,b", *rows]))
    long, files = (
        nmrdash.fit_group(each, model="decay") for each in (tmp_path / "long.csv", sheet)
    )
    assert long["tau_a"].groups["drug"] == pytest.approx(files["tau_a"].groups["drug"])


def test_the_script_repeats_the_study(sheet, tmp_path, capsys):
    changes = {"times_s": 2 * TIMES}
    study = nmrdash.fit_group(sheet, model="decay", changes=changes, frames=slice(2, 12))
    assert study["tau_b"].groups["ctrl"].value == pytest.approx(4, rel=0.03)
    (tmp_path / "again.py").write_text(GroupView(study).python(), encoding="utf-8")
    runpy.run_path(str(tmp_path / "again.py"))
    assert capsys.readouterr().out.strip() == repr(study)


def test_covariates_and_the_plan_with_the_measured_spread(sheet):
    study = nmrdash.fit_group(sheet, model="decay", covariates=["Weight"])
    assert set(study.to_frame()["kind"]) == {"mean", "difference", "slope"} and study.plot("all")
    found = study["tau_a"]
    spread = 100 * found.between_subjects_sd / found.groups["ctrl"].value
    assert f"between={spread:.3g}" in outputs.planning(study, "tau_a")[1]


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252", "utf-8-sig"])
def test_a_sheet_as_a_spreadsheet_saves_it(sheet, encoding):
    clean = read_sheet(sheet)
    lines = sheet.read_text().replace(",", ";").splitlines()
    text = "\r\n".join(
        ["Étude", "", "File;Animal;GROUP;weight", *(f"{row},0" for row in lines[1:])]
    )
    sheet.write_bytes(text.encode(encoding))
    assert read_sheet(sheet) == clean


def test_names_in_an_unknown_code_page_are_refused(sheet):
    sheet.write_bytes(sheet.read_text().replace(",ctrl,", ",Контроль,").encode("cp1251"))
    with pytest.raises(nmrdash.InputError, match="UTF-8"):
        read_sheet(sheet)


def test_names_give_subjects_and_groups():
    names = [
        "pre/rat1_shot1.npz",
        "pre/Rat2_shot1.npz",
        "post/rat1_shot1.npz",
        "post/rat2_shot2.npz",
    ]
    found = [member[1:3] for member in guess_members(names)]
    assert found == [("rat1", "pre"), ("rat2", "pre"), ("rat1", "post"), ("rat2", "post")]


@pytest.mark.parametrize(
    ("options", "said"),
    [("--common tau_c", "tau_c is no free parameter"), ("--covariate age", "no column age")],
)
def test_a_wrong_name_is_named(sheet, options, said):
    ended = CliRunner().invoke(main, ["group", str(sheet), "--model", "decay", *options.split()])
    assert ended.exit_code and said in ended.stderr


def test_version_1_opens_whole_and_damage_is_told(tmp_path):
    path = Path(__file__).parent / "version-1.nmrstudy"
    study = nmrdash.open_study(path)
    assert study["tau_a"].contrasts[0].effect.value == pytest.approx(0.5, abs=0.1)
    assert study.common_values["tau_b"][0] == pytest.approx(2, abs=0.02)
    assert [nmrdash.open_analysis(m.file).dataset.frames for m in study.unpack(tmp_path)] == [
        15
    ] * 6
    (tmp_path / "cut.nmrstudy").write_bytes(path.read_bytes()[:2000])
    with pytest.raises(nmrdash.InputError, match="damaged"):
        nmrdash.open_study(tmp_path / "cut.nmrstudy")


def test_version_2_opens_with_its_basis():
    study = nmrdash.open_study(Path(__file__).parent / "version-2.nmrstudy")
    assert study.analysis.basis.species == ("NAA", "Cr", "Glu")
    assert study["tau_NAA"].groups["all"].value == pytest.approx(0.17, abs=0.01)


def test_measured_rats_are_three_subjects(measured):
    paths = sorted((measured / "rat-kidney-pyruvate").glob("*.mat"))
    known = {"r1_pyruvate": 1 / 30, "r1_lactate": 1 / 25}
    settings = {"preset": "pyruvate", "model": "inputless", "fix": known, "workers": 1}
    found = nmrdash.fit_group(paths, metadata={"frequency_mhz": 32.13}, **settings)["k_lactate"]
    rates = np.genfromtxt(paths[0].parent / "reference.csv", delimiter=",", names=True)["k_lactate"]
    assert found.groups["all"].subjects == 3 and found.within_subject_sd > 0
    assert found.groups["all"].value == pytest.approx(rates.mean(), rel=0.15)
