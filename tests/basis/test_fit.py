"""Fits with a basis set: against LCModel, finite differences, and series made in plain NumPy."""

import numpy as np
import pytest

import nmrdash
from benchmarks.brain_series import EVENTS, measured_basis, simulate
from nmrdash import InputError
from nmrdash.estimation.basis.stages import prepare
from tests.basis.series import BASIS

ECHOES = nmrdash.spin_echo_basis(echo_times_s=np.linspace(0.03, 0.24, 8))


def scores(basis, kind, names, draws, frames=None, **changes):
    found = []
    for seed in range(draws):
        series = simulate(basis, kind, seed, frames=frames)
        result = nmrdash.fit(series.data, **series.settings | changes)
        found.append([(result[n].value - series.truth[n]) / result[n].stderr for n in names])
    return np.array(found)


def test_the_measured_spectrum_agrees_with_lcmodel(measured):
    folder = measured / "basis-lcmodel"
    data = nmrdash.load(folder / "data.raw", frequency_mhz=127.786142, sweep_width_hz=2000)
    result = nmrdash.fit(data, model="constant", basis=folder / "3t.basis")
    expected = {"NAA+NAAG": (1.306, 0.1), "GPC+PCh": (0.25, 0.1), "Ins": (0.911, 0.15)}
    for name, (ratio, share) in (expected | {"Glu": (1.171, 0.15)}).items():
        assert result[f"ratio_{name}"].value == pytest.approx(ratio, rel=share)
    parts = [result[f"amplitude_{name}"] for name in ("Cr", "PCr", "Cr+PCr")]
    assert parts[2].value == pytest.approx(parts[0].value + parts[1].value)
    assert parts[2].stderr < np.hypot(parts[0].stderr, parts[1].stderr)
    assert result.amplitudes.min() >= 0


@pytest.mark.parametrize(
    ("basis", "kind", "prefix"), [(ECHOES, "multi-echo", "tau"), (BASIS, "diffusion", "d")]
)
def test_intervals_hold_under_an_unknown_baseline_and_line_shape(basis, kind, prefix):
    names = [f"{prefix}_{name}" for name in ("NAA", "Cr", "GPC", "Glu", "Ins")]
    assert np.mean(np.abs(scores(basis, kind, names, 10, 16)) < 1.96) >= 0.88


def test_narrowing_is_no_response_unless_the_widths_are_held():
    names = ["delta_NAA", "delta_Cr", "delta_Glu"]
    found = scores(BASIS, "narrowing alone", names, 10)
    assert np.abs(found.mean(axis=0)).max() < 0.8 and np.mean(np.abs(found) < 1.96) >= 0.88
    assert scores(BASIS, "narrowing alone", names[:1], 2, moving=False).min() > 2


def test_a_response_of_glutamate_is_found_in_the_measured_basis(measured):
    series = simulate(measured_basis(measured / "basis-slaser-3t"), "stimulus", 0, 150)
    result = nmrdash.fit(series.data, **series.settings)
    assert abs(result["delta_Glu"].value - 0.03) < 3 * result["delta_Glu"].stderr < 0.025
    assert abs(result["delta_NAA+NAAG"].value) < 3 * result["delta_NAA+NAAG"].stderr


def test_the_block_model_finds_the_stimulus_from_the_narrowing():
    series = simulate(BASIS, "stimulus", 1, 150)
    data = series.data.replace(samples=series.data.samples[:40], times_s=series.data.times_s[:40])
    result = nmrdash.fit(data, model="block", basis=BASIS)
    assert result["onset"].value == pytest.approx(EVENTS[0][0] + 5, abs=4)
    assert abs(result["delta_Glu"].value - 0.03) < 3 * result["delta_Glu"].stderr


def test_every_estimator_agrees_and_the_joint_fit_is_the_more_precise():
    series = simulate(ECHOES, "multi-echo", 0, 100)
    methods = ["hml", "joint", "varpro", "piecewise"]
    found = {
        m: r["tau_Glu"]
        for m, r in nmrdash.compare(series.data, methods=methods, **series.settings).items()
    }
    assert all(abs(x.value - series.truth["tau_Glu"]) < 3.5 * x.stderr for x in found.values())
    assert found["joint"].stderr < found["piecewise"].stderr
    with pytest.raises(InputError, match="auc"):
        nmrdash.fit(series.data, method="auc", **series.settings)


def test_scale_phase_and_shift_change_nothing():
    series = simulate(BASIS, "diffusion", 2, frames=8)
    ticks = np.arange(BASIS.points) / BASIS.sweep_width_hz
    moved = series.data.replace(samples=series.data.samples * 1e6j * np.exp(2j * np.pi * 9 * ticks))
    one, other = (nmrdash.fit(data, **series.settings) for data in (series.data, moved))
    for name in ("d_NAA", "d_Glu", "ratio_Ins"):
        assert other[name].value == pytest.approx(one[name].value, abs=0.4 * one[name].stderr)


def test_the_score_is_the_slope_of_the_cost():
    series = simulate(BASIS, "stimulus", 0, frames=12)
    fit = prepare(series.data, nmrdash.Analysis(**series.settings)).shapes
    model, curves = fit.model, 0.9 * fit.amplitudes
    values = model.parameters.free_field("value")
    score, information = fit.gram.reduce(curves).line_equations()
    steps = 1e-3 * np.sqrt(fit.variance / information.diagonal())
    for column, step in enumerate(np.diag(steps)):
        up, down = (fit.seen.gram(model, values + s).reduce(curves).cost for s in (step, -step))
        assert (down - up) / 4 == pytest.approx(score @ step, abs=1e-4 * fit.variance), column


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"metabolites": ["NAA", "Glut"]}, "no species Glut.*Glu"),
        ({"groups": ["Lac+Ala"]}, "no species Ala"),
        ({"basis": nmrdash.spin_echo_basis(297.2)}, "field strength of 297.2 MHz.*123.2"),
        ({"basis": nmrdash.spin_echo_basis(echo_times_s=[0.03, 0.5])}, "frame 2 is at 0.06"),
    ],
)
def test_a_basis_that_does_not_suit_is_refused(changes, said):
    series = simulate(BASIS, "multi-echo", 0)
    with pytest.raises(InputError, match=said):
        nmrdash.fit(series.data, **series.settings | changes)


def test_a_line_that_the_basis_lacks_is_not_passed_as_ok():
    series = simulate(BASIS, "multi-echo", 0, 100)
    result = nmrdash.fit(series.data, metabolites=["NAA", "Cr", "Glu", "Ins"], **series.settings)
    assert "basis_misfit" in result.warning_codes and result.reliability != "ok"
