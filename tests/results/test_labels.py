"""Parameters in words, and the keywords that `help` shows."""

import dataclasses
import inspect
import pydoc

import numpy as np
import pytest

import nmrdash
from nmrdash.estimation.series.estimates import Estimate
from nmrdash.estimation.series.keywords import Settings
from nmrdash.models import Schedule
from nmrdash.models.labels import parameter_label
from nmrdash.models.temporal import model_class
from nmrdash.results import tables


@pytest.mark.parametrize(
    ("model", "last", "flip_deg", "nucleus", "options", "name", "words"),
    [
        ("recovery", 60, None, "13C", {}, "tau_a", "T1 of a"),
        ("decay", 0.4, None, "1H", {}, "tau_a", "T2 of a"),
        ("decay", 0.4, 90, "13C", {}, "tau_b_a", "T2 of b_a"),
        ("decay", 0.4, 10, "1H", {}, "tau_a", "Decay time of a"),
        ("decay", 20, None, "13C", {}, "tau_a", "Decay time of a"),
        ("decay", 3600, None, "1H", {}, "tau_a", "Decay time of a"),
        ("decay", 60, 10, "13C", {"pulses": True}, "tau_a", "T1 of a"),
        ("decay", 2, None, None, {"pulses": True}, "tau_a", "Decay time of a"),
        ("diffusion", 1e9, None, None, {}, "d_a", "D of a"),
        ("inputless", 60, 10, None, {}, "r1_b_a", "R1 of b_a"),
        ("inputless", 60, None, None, {}, "r1_a", "Effective R1 of a"),
        ("exchange", 60, None, None, {}, "k_reverse", "k from b_a to a"),
    ],
)
def test_a_label_claims_only_what_is_known(model, last, flip_deg, nucleus, options, name, words):
    built = model_class(model)(["a", "b_a"], Schedule(np.linspace(0, last, 5), flip_deg), **options)
    assert parameter_label(name, built, nucleus=nucleus).text() == words


def test_the_fitted_shift_stands_beside_the_key_everywhere(write_series, fit):
    result = nmrdash.fit(nmrdash.load(write_series()), model="decay", peaks={"a": 1.03, "b": -1.5})
    assert result.label("tau_a") == "T2 of a (1.00 ppm)"
    assert result.label("tau_a", shift=False) == "T2 of a"
    terminal = fit("series.npz --model decay --peak a=1.03 --peak b=-1.5").stdout
    for text in (repr(result), result._repr_html_(), result.to_frame().to_csv(), terminal):
        assert any("tau_b" in row and "T2 of b (-1.50 ppm)" in row for row in text.splitlines())
    named = nmrdash.fit_file("series.npz", model="decay")
    assert "T2 of 1.00ppm" in [row[1] for row in tables.comparison_table(named.records()).rows]


def test_a_fitted_r1_has_its_t1():
    data = nmrdash.pyruvate_experiment(points=256, flip_deg=10, real_shifts=True).simulate(100, 1)
    result = nmrdash.fit(data, preset="pyruvate", model="inputless", fix={"r1_alanine": 0.04})
    assert (result.label("k_lactate"), result.label("r1_lactate")) == (
        "k to lactate",
        "R1 of lactate",
    )
    rate, row = result["r1_lactate"], result.to_frame().set_index("parameter").loc["r1_lactate"]
    assert row.t1_s == pytest.approx(1 / rate.value)
    assert row.t1_stderr_s / row.t1_s == pytest.approx(rate.stderr / rate.value)
    rows = {key: rest for key, *rest in tables.comparison_table([result.to_dict()]).rows}
    assert rows["1/r1_lactate"][:2] == ["T1 of lactate (183.20 ppm)", "s"]
    assert "1/r1_alanine" not in rows
    assert Estimate(0.01, 0.02).reciprocal() is None


def test_a_change_too_small_to_show_has_no_minus_sign():
    rate = {"value": 1.0, "unit": "1/s", "status": "free", "kind": "temporal", "label": "k"}
    known = {"value": 1.0, "unit": "", "slopes": {"k": -1e-6}, "preferred_stderr": None}
    record = {"parameters": {"k": rate}, "sensitivities": {"r": known | {"contradicted": False}}}
    assert tables.sensitivity_table(record).rows[0][-1] == "+0.0%"


@pytest.mark.parametrize("name", ["fit", "compare", "fit_file", "fit_files"])
def test_help_lists_and_describes_the_real_keywords(name):
    function, fields = (
        getattr(nmrdash, name),
        [f.name for f in dataclasses.fields(nmrdash.Analysis)],
    )
    assert list(inspect.signature(function).parameters)[-len(fields) :] == fields
    assert list(Settings.__annotations__) == fields
    text = pydoc.render_doc(function, renderer=pydoc.plaintext)
    assert "**settings" not in text and all(f"  {field}: " in text for field in fields)


def test_keywords_change_only_what_they_name(write_series):
    data = nmrdash.load(write_series())
    first = nmrdash.fit(data, model="decay", peaks={"a": 1, "b": -1.5}, fix={"tau_b": 2.5})
    assert nmrdash.fit(data, first.analysis, model=None)["tau_b"].status == "fixed"
    assert nmrdash.fit(data, first.analysis, fix={})["tau_b"].status == "free"
    assert nmrdash.fit(data, **first.settings)["tau_a"] == first["tau_a"]
    with pytest.raises(nmrdash.InputError, match="Did you mean peaks"):
        nmrdash.fit(data, model="decay", peak={"a": 1})
