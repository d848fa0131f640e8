"""Warnings as Python warnings: their classes, their place, and who hears them."""

import ast
import re
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest

import nmrdash
from nmrdash import design, montecarlo
from nmrdash.estimation.series.assumption_remarks import _CONTRADICTIONS
from nmrdash.models.mixture import butanone_mixture
from nmrdash.warning_classes import CATEGORIES

PACKAGE = Path(nmrdash.__file__).parent
CONTRADICTED = {"model": "decay", "peaks": {"a": 1, "b": -1.5}, "fix": {"amplitude_b": 1.5}}


def test_every_code_has_a_class_and_is_in_the_manual():
    codes = {code for code, *_ in _CONTRADICTIONS.values()} | {
        node.args[0].value
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") == "Finding"
        and isinstance(node.args[0], ast.Constant)
    }
    assert codes - {"other"} == set(CATEGORIES)
    manual = (PACKAGE.parent / "docs" / "verdicts.md").read_text(encoding="utf-8")
    for code, category in CATEGORIES.items():
        assert getattr(nmrdash, category.__name__) is category
        assert re.search(rf"`{category.__name__}`.*`{code}`", manual), code


def test_a_direct_call_warns_once_and_at_the_callers_line(write_series):
    data, mixture = nmrdash.load(write_series()), butanone_mixture()
    noise = np.random.default_rng(0).normal(size=2 * mixture.points).view(complex)
    merged = design.plan("decay", {"a": 0, "b": 0}, values={"tau_a": 0.1, "tau_b": 0.1})
    for call, category in [
        (lambda: nmrdash.fit(data, **CONTRADICTED), nmrdash.AssumptionWarning),
        (lambda: nmrdash.compare(data, **CONTRADICTED), nmrdash.AssumptionWarning),
        (lambda: nmrdash.fit_file("series.npz", model="decay"), nmrdash.AssignmentWarning),
        (lambda: nmrdash.denoise(data, 1), nmrdash.FilterWarning),
        (lambda: nmrdash.crlb(merged, 1.0), nmrdash.IdentifiabilityWarning),
        (lambda: design.BoundsSummary(merged, 1.0), nmrdash.IdentifiabilityWarning),
        (
            lambda: nmrdash.quantify(mixture.simulate(9, 0).replace(samples=noise), mixture.table),
            nmrdash.AssignmentWarning,
        ),
    ]:
        with pytest.warns(nmrdash.NmrdashWarning) as heard:
            result = call()
        assert [(str(w.message), w.category, w.message.code) for w in heard] == [
            (text, text.category, text.code) for text in result.warnings
        ]
        assert {(w.filename, w.lineno) for w in heard} == {(__file__, call.__code__.co_firstlineno)}
        assert result.warnings_of(category) and not result.warnings_of(
            nmrdash.ReproducibilityWarning
        )


def test_filters_choose_by_class(write_series):
    data = nmrdash.load(write_series())
    with warnings.catch_warnings():
        warnings.simplefilter("error", nmrdash.NmrdashWarning)
        warnings.simplefilter("ignore", nmrdash.FilterWarning)
        assert nmrdash.denoise(data, 1).warnings
        with pytest.raises(nmrdash.NmrdashWarning):
            nmrdash.fit(data, **CONTRADICTED)


@pytest.mark.filterwarnings("error::nmrdash.NmrdashWarning")
def test_commands_batches_and_studies_issue_none(write_series, fit):
    data = nmrdash.load(write_series())
    assert fit("series.npz --model decay").stderr.count("No peaks were given") == 1
    assert nmrdash.fit_files(["series.npz"], workers=1, **CONTRADICTED)[0].fits.warnings
    study = montecarlo.run(lambda _: {"n": len(nmrdash.denoise(data, 1).warnings)}, 2, workers=1)
    assert study.values("n").all()


def test_quiet_holds_for_its_own_thread_and_block(write_series):
    data = nmrdash.load(write_series())
    with pytest.warns(nmrdash.FilterWarning) as heard:
        with nmrdash.quiet_warnings():
            count = len(nmrdash.denoise(data, 1).warnings)
            assert not heard.list
            other = threading.Thread(target=lambda: nmrdash.denoise(data, 1))
            other.start()
            other.join()
        nmrdash.denoise(data, 1)
    assert len(heard) == 2 * count
