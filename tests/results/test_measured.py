"""The command on measured series, against the answers that came with them."""

import csv
from pathlib import Path

import pytest

from benchmarks.accuracy_measured import ENZYME_OPTIONS, RAT_OPTIONS


def test_rat_kidneys_in_one_batch(measured, fit, tmp_path):
    folder = measured / "rat-kidney-pyruvate"
    with (folder / "reference.csv").open() as stream:
        reference = {row["file"]: float(row["k_lactate"]) for row in csv.DictReader(stream)}
    records = fit(f"{RAT_OPTIONS} --json --workers 1", folder).records
    assert len(records) == 8
    for record in records:
        room = {"hml": 0.2, "auc": 0.1}[record["method"]]
        expected = pytest.approx(reference[Path(record["file"]).name], rel=room)
        assert record["parameters"]["k_lactate"]["value"] == expected
    fit(f"{RAT_OPTIONS} --save", tmp_path / "rat1-shot1.nmrdash", folder / "rat1-shot1.mat")
    again = fit("--json", tmp_path / "rat1-shot1.nmrdash").records
    assert [r["parameters"] for r in again] == [r["parameters"] for r in records[:2]]


def test_inversion_recovery(measured, fit):
    line = "--model recovery --peak a=4.338 --json"
    (record,) = fit(line, measured / "ir-t1ir-topspin" / "1").records
    assert record["parameters"]["tau_a"]["value"] == pytest.approx(1.397, rel=0.05)


def test_enzyme(measured, fit):
    (record,) = fit(f"{ENZYME_OPTIONS} --json", measured / "kinetics-pgi-31p-varian").records
    total = sum(record["parameters"][name]["value"] for name in ("k_forward", "k_reverse"))
    assert total == pytest.approx(0.0018, rel=0.2)
