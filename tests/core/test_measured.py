"""Measured series against the answers of other tools."""

import csv

import pytest

import nmrdash
from benchmarks.measured_series import hard_cases

R1 = {"r1_pyruvate": 1 / 30, "r1_lactate": 1 / 25, "r1_alanine": 1 / 25, "r1_bicarbonate": 1 / 15}


@pytest.mark.parametrize("shot", range(4))
def test_rat_kidney_rates_agree_with_the_toolbox(measured, shot):
    folder = measured / "rat-kidney-pyruvate"
    row = list(csv.DictReader((folder / "reference.csv").read_text().splitlines()))[shot]
    data = nmrdash.load(folder / row["file"], frequency_mhz=32.13)
    hml, auc = nmrdash.compare(data, preset="pyruvate", model="inputless", fix=R1).values()
    assert hml.converged and auc.converged
    assert hml["k_lactate"].value == pytest.approx(float(row["k_lactate"]), rel=0.2)
    assert auc["k_lactate"].value == pytest.approx(float(row["k_lactate"]), rel=0.1)
    ratio = float(row["lactate_to_pyruvate_area"])
    assert auc["area_ratio_lactate"].value == pytest.approx(ratio, rel=0.15)


@pytest.mark.parametrize(("ppm", "t1"), [(4.338, 1.397), (2.172, 1.656)])
def test_inversion_recovery_agrees_with_topspin(measured, ppm, t1):
    data = nmrdash.load(measured / "ir-t1ir-topspin" / "1")
    result = nmrdash.fit(data, model="recovery", peaks={"a": ppm})
    assert result["tau_a"].value == pytest.approx(t1, rel=0.05)


def test_enzyme_exchange_agrees_with_integration(measured):
    data = nmrdash.load(measured / "kinetics-pgi-31p-varian" / "test1.fid")
    result = nmrdash.fit(data, model="exchange", peaks={"f6p": 4.15, "g6p": [4.72, 4.63]})
    total = result["k_forward"].value + result["k_reverse"].value
    assert total == pytest.approx(0.0018, rel=0.2)
    assert result["k_reverse"].value / total == pytest.approx(0.17, abs=0.04)


# The room, and the relative error of a plain integral fitted by least squares.
HARD = {
    "odnp-t1-29": (0.05, 0.031 / 2.27),
    "odnp-t1-30": (0.05, 0.033 / 2.36),
    "odnp-t1-304": (0.05, 0.053 / 2.146),
    "rat-low-snr": (0.25, 0.002 / 0.008),
    "sim-radiation-damping-short": (0.05, 0.45 / 81),
    "sim-radiation-damping-mild": (0.05, 0.68 / 70.8),
    "sim-shot-phases": (0.25, 0.25),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_series_give_their_answers_with_default_settings(hard_series, name):
    case, (room, integral) = hard_cases(hard_series)[name], HARD[name]
    hml, auc = nmrdash.compare(case.load(), **case.settings).values()
    assert hml[case.name].value == pytest.approx(case.answer, rel=room)
    assert hml[case.name].stderr < 2 * integral * case.answer and hml.reliability == "ok"
    assert auc[case.name].value == pytest.approx(
        case.answer, rel=room, abs=2 * auc[case.name].stderr
    )


@pytest.mark.parametrize("fix", [R1, {}], ids=["fixed", "free"])
@pytest.mark.parametrize("shot", ["rat1-shot1", "rat1-shot3", "rat3-shot1", "rat4-shot2"])
def test_two_stage_estimators_agree_with_hml_on_the_rats(measured, shot, fix):
    data = nmrdash.load(measured / "rat-kidney-pyruvate" / f"{shot}.mat", frequency_mhz=32.13)
    methods = ["hml", "piecewise", "varpro"]
    found = nmrdash.compare(data, methods=methods, preset="pyruvate", model="inputless", fix=fix)
    hml, *others = (result["k_lactate"].value for result in found.values())
    assert others == pytest.approx([hml, hml], rel=0.25)
    assert not fix or found["hml"].sensitivities["r1_lactate"].contradicted


def test_a_further_peak_leaves_the_others_signs_alone(measured):
    data = nmrdash.load(measured / "ir-t1ir-topspin" / "1")
    peaks = {"d": 4.338, "e": 2.172, "w": 3.463}
    for result in nmrdash.compare(data, model="recovery", peaks=peaks).values():
        assert [result[f"tau_{name}"].value for name in "de"] == pytest.approx(
            [1.397, 1.656], rel=0.08
        )
        assert result["amplitude_d"].value > 0 and result["amplitude_e"].value > 0
