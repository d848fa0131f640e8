"""Series that break the model in one way each: the interval holds, or the verdict says why not."""

from dataclasses import replace

import numpy as np
import pytest

import nmrdash
from benchmarks import misfits
from benchmarks.accuracy_misfits import tally
from tests.core.reference import agrees

FLAGGED = {
    "clipping": "clipping",
    "flips 15% high": "flip_angle_contradicted",
    "products read": "lag_suspected",
    "magnitude": "magnitude_spectra",
}
SLOW = "two humps in a wandering field: conversion"
HELD = [case for case in misfits.CASES if not case.startswith((*FLAGGED, SLOW))]


@pytest.mark.parametrize("case", HELD)
def test_intervals_hold_and_are_called_ok(case):
    """With 12 draws, a share of 95% falls below these limits once in 500."""
    found = tally(case, 60, draws=12)
    assert found.holds >= 0.74 and found.ok >= 0.74
    assert found.rmse < 0.1


@pytest.mark.parametrize(
    "case", [case for case in misfits.CASES if case.startswith(tuple(FLAGGED))]
)
def test_what_cannot_be_modelled_is_named(case):
    (code,) = (code for start, code in FLAGGED.items() if case.startswith(start))
    for seed in range(2):
        result = misfits.fit_draw(case, 200, seed)[1]
        assert result.reliability != "ok" and code in result.warning_codes
        assert len(result.warning_codes) == len(result.warnings)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("poor shim: recovery", "envelope"),
        ("widths grow by 4 Hz: decay", "widths change"),
        ("one line drifts by its width: conversion", "shifts change"),
        ("shot phases: diffusion", "aligned"),
        ("the gain doubles: decay", "gain"),
    ],
)
def test_what_was_chosen_from_the_data_is_reported(case, words):
    assert words in " ".join(misfits.fit_draw(case, 200, 0)[1].notes)


def test_weak_shots_with_scattered_phases_are_not_biased():
    """Left as they are, these shots give a coefficient 70% too high."""
    found = [misfits.fit_draw("shot phases: diffusion", 20, seed) for seed in range(12)]
    assert np.median([r["d_a"].value / scene.truth for scene, r in found]) == pytest.approx(
        1, abs=0.2
    )


@pytest.mark.parametrize("frame", [2, 9])
def test_an_outlier_is_named_unless_told_not_to_look(frame):
    scene = misfits.conversion()
    dimmed = replace(scene, factor=np.where(np.arange(30)[:, None] == frame, 0.3, 1))
    data = dimmed.dataset(20, np.random.default_rng(0))
    result = nmrdash.fit(data, **scene.settings)
    assert result.outliers == (frame,) and agrees(result["k_lactate"], 0.02)
    assert f"Frame {frame + 1} is an outlier" in " ".join(result.notes)
    assert nmrdash.fit(data, **scene.settings, outliers=False).outliers == ()


def test_lines_held_still_against_the_data_are_caught_by_the_shape_free_check():
    scene = misfits.damping(misfits.decay(), 10)
    result = nmrdash.fit(
        scene.dataset(200, np.random.default_rng(0)),
        **scene.settings,
        moving=False,
        line_shape="lorentzian",
    )
    assert result["tau_a"].value > 1.1 * 70
    assert result.reliability != "ok" and "line_shape" in result.warning_codes


def test_auc_does_not_borrow_a_wrong_shape():
    scene = misfits.damping(misfits.decay(), 10)
    data = scene.dataset(200, np.random.default_rng(0))
    result = nmrdash.fit(
        data, method="auc", **scene.settings, moving=False, line_shape="lorentzian"
    )
    assert result["tau_a"].value == pytest.approx(70, rel=0.03)


def test_a_species_that_misses_its_curve_leaves_the_others_errors_alone():
    times = np.linspace(0, 4, 16)
    amplitudes = np.exp(-times[:, None] / [1.0, 2.0])
    settings = {"model": "decay", "peaks": {"a": 161.0, "b": 181.0}}
    errors = []
    for wobble in (0.0, 0.2):
        sizes = amplitudes * (1 + np.outer(np.sin(4 * times), [0, wobble]))
        scene = misfits.Scene(
            sizes,
            np.array([-10, 10]) * misfits.MHZ,
            20.0,
            "tau_a",
            1.0,
            settings,
            {"times_s": times},
        )
        result = nmrdash.fit(scene.dataset(100, np.random.default_rng(0)), method="auc", **settings)
        errors.append([result[name].stderr for name in ("tau_a", "tau_b")])
    a, b = np.divide(*errors[::-1])
    assert a < 1.5 and b > 10


def test_an_axis_with_no_product_in_sight_is_said_to_be_open():
    scene = misfits.conversion()
    alone = replace(scene, amplitudes=scene.amplitudes * [1, 0, 0])
    data = alone.dataset(50, np.random.default_rng(0)).replace(centre_ppm=None, flip_deg=10)
    assert (
        "axis_direction_open"
        in nmrdash.fit(data, model="inputless", preset="pyruvate").warning_codes
    )


def test_the_errors_of_auc_allow_for_a_scatter_that_grows_with_the_signal():
    experiment = nmrdash.pyruvate_experiment(points=256, sweep_width_hz=1250)
    draws = (experiment.simulate(256, seed, scatter=0.05) for seed in range(100))
    found = [nmrdash.fit(data, experiment.analysis(), "auc")["k_lactate"][:2] for data in draws]
    values, stderr = np.array(found).T
    assert np.std(values) == pytest.approx(np.median(stderr), rel=0.25)


def test_several_outliers_that_decide_the_answer_are_a_warning():
    scene = replace(
        misfits.decay(), factor=np.where(np.isin(np.arange(20), [1, 4]), 0.3, 1)[:, None]
    )
    result = nmrdash.fit(scene.dataset(200, np.random.default_rng(0)), **scene.settings)
    assert result.outliers == (1, 4) and agrees(result["tau_a"], 70)
    assert result.warning_codes == ("outliers",)
