"""Measured series against the answers of other tools."""

import csv

import pytest

import nmrdash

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
