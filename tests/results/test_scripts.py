"""The Python in a report runs from any folder, or says what to fill in."""

import ast
import html
import os
import re
import runpy
from pathlib import Path

import pytest

import nmrdash
from nmrdash import design, plots
from nmrdash.io import files
from nmrdash.models.jresolved import JResolvedExperiment, parse_spins
from nmrdash.models.mixture import butanone_mixture
from nmrdash.results import Source

DECAY = {"model": "decay", "peaks": {"a": 1, "b": -1.5}}


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    monkeypatch.setattr(plots.Figure, "svg", lambda _: "")


def code_of(result):
    return html.unescape(re.search("<pre>(.*?)</pre>", result.report(), re.DOTALL)[1])


def run_elsewhere(code, **given):
    """With the variables to fill in taken from `given`."""
    Path("elsewhere").mkdir()
    os.chdir("elsewhere")
    for name in given:
        assert re.search(rf"^# Fill in .*\n{name} = \.\.\.$", code, re.MULTILINE)
        code = code.replace(f"{name} = ...", "")
    Path("again.py").write_text(code, encoding="utf-8")
    return runpy.run_path("again.py", given)


def test_loaded_data_are_loaded_again_with_their_changes(write_series):
    data = nmrdash.load(write_series("day/a.npz", frequency_mhz=None), frequency_mhz=100)
    data = data.with_metadata(tr_s=0.2).replace(name="renamed")
    results = nmrdash.compare(data, **DECAY)
    results["held"] = nmrdash.fit(data, **DECAY, fix={"tau_b": 1})
    os.chdir("day")
    for result in (results["hml"], results, nmrdash.Fits(data, results)):
        again = run_elsewhere(code_of(result))["results"]
        assert again and all(again[key]["tau_a"] == results[key]["tau_a"] for key in again)
    assert list(again) == ["hml", "auc", "held"]


def test_a_commands_script_runs_from_another_folder(write_series, fit):
    (record,) = fit(f"{write_series()} --model decay --peak a=1 --python a.py --json").records
    again = run_elsewhere(Path("a.py").read_text(encoding="utf-8"))["results"]["hml"]
    assert again["tau_a"].value == record["parameters"]["tau_a"]["value"]


def test_the_other_methods_load_their_data_again(write_series):
    mixture = butanone_mixture(fraction=0.3)
    jres = JResolvedExperiment(parse_spins("B 0.2 X:7"), shape=(24, 256), sweep_widths_hz=(40, 400))
    nmrdash.save(mixture.simulate(snr=30, seed=1), "mixture.npz")
    nmrdash.save(jres.simulate(), "jres.npz")
    data = nmrdash.load(write_series())
    for result, attribute in [
        (nmrdash.quantify(nmrdash.load("mixture.npz"), mixture.table), "fractions"),
        (nmrdash.pure_shift(nmrdash.load("jres.npz")), "multiplets"),
        (nmrdash.denoise(data, 3, "shrink"), "settings"),
        (nmrdash.would_filtering_help(nmrdash.fit(data, **DECAY), [2], 2, workers=1), "rows"),
    ]:
        again = run_elsewhere(code_of(result))["result"]
        assert repr(getattr(again, attribute)) == repr(getattr(result, attribute))


def test_a_design_asks_for_its_experiment(write_series):
    plan, limits = design.plan("decay", {"a": 0}), design.Limits(frames=(4, 5), axis=(0.01, 1))
    for result, key in [
        (nmrdash.crlb(plan, 0.1, priors={"tau_a": (0.1, 0.01)}), "sd"),
        (design.optimise(plan, 0.1, limits=limits, uncertain={"tau_a": (0.05, 0.2)}), "gain"),
        (design.needs(plan, 0.1, "tau_a", 0.01), "2d"),
    ]:
        again = run_elsewhere(code_of(result), experiment=plan)["result"]
        assert again.to_dict()[key] == result.to_dict()[key]


def test_data_that_no_file_holds_get_a_placeholder(write_series):
    data, gone = nmrdash.load(write_series()), nmrdash.load(write_series("gone.npz"))
    os.remove("gone.npz")
    with files.confined(Path.cwd()):
        served = nmrdash.load("series.npz")
    for other in (data.replace(samples=2 * data.samples), gone, served):
        result = nmrdash.fit(other, **DECAY)
        code = code_of(result)
        assert "load(" not in code
        assert run_elsewhere(code, data=other)["results"]["hml"]["tau_a"] == result["tau_a"]
    assert "load(" not in Source("missing.npz").python(data)


def test_saved_files_do_not_hold_the_path(write_series):
    data = nmrdash.load(write_series("private/a.npz"))
    fits = nmrdash.Fits(data, nmrdash.compare(data, **DECAY))
    assert "private" in fits.python() and b"private" not in fits.saved()


@pytest.mark.parametrize(
    "end", ["\n", "\r", "\x0c", "\u2028", "\0", "\udcff", " coding: utf-7 +AAo-"]
)
def test_a_remark_stays_a_comment(write_series, end):
    data, name = nmrdash.load(write_series()), f"a.npz{end}raise SystemExit"
    code = Source(name, remark=f"Run this beside {name}").python(data)
    assert code.startswith("# Run this beside a.npz") and len(code.splitlines()) == 2
    (statement,) = ast.parse(code.encode()).body
    assert statement.value.args[0].value == name
