"""Bounds of any model against the whole Jacobian, formed by finite differences."""

import numpy as np
import pytest

from nmrdash import InputError, crlb, fit, pyruvate_experiment
from nmrdash.dataset import Dataset
from nmrdash.models import Analysis
from nmrdash.models.two_peaks import TwoPeaks
from nmrdash.studies import design
from nmrdash.studies.design.approaches import joint_correlation

PEAKS = {"A": 0.0, "B": [14.0, 40.0]}


def real(array):
    return np.concatenate([array.real, array.imag], axis=-1)


def slopes(experiment, names, function):
    columns = []
    for name in names:
        value = experiment.truth[name]
        step = 1e-5 * (abs(value) or 0.1)
        up, down = (function(experiment.with_values({name: value + s})) for s in (step, -step))
        columns.append((up - down) / (2 * step))
    return np.stack(columns, axis=-1)


def inverse(information):
    size = np.sqrt(np.diag(information))
    return np.linalg.inv(information / size / size[:, None]) / size / size[:, None]


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        ("decay", "lorentzian"),
        ("recovery", "gaussian"),
        ("diffusion", "voigt"),
        ("block", "lorentzian"),
        ("exchange", "lorentzian"),
        ("bolus", "lorentzian"),
    ],
)
def test_both_approaches_equal_the_whole_jacobian(model, shape):
    experiment = design.plan(model, PEAKS, line_shape=shape)
    joint, piecewise = crlb(experiment, 0.02), crlb(experiment, 0.02, "1d")
    whole = slopes(experiment, joint.names, lambda each: real(each.signal())) / 0.02
    covariance = inverse(np.einsum("jna,jnb->ab", whole, whole))
    sd = np.sqrt(np.diag(covariance))
    assert list(joint.sd.values()) == pytest.approx(sd, rel=1e-4)
    assert joint.correlation == pytest.approx(covariance / sd / sd[:, None], abs=1e-4)

    # Line parameters of a frame's own take their share out of that frame's information.
    count, information = len(piecewise.names), 0
    for frame, amplitudes in zip(whole, experiment.amplitudes(), strict=True):
        faint = np.where(amplitudes == 0, 1e-9, amplitudes)
        own = frame[:, count:]
        if not amplitudes.all():
            own = slopes(
                experiment, joint.names[count:], lambda e, a=faint: real(a @ e.lines.shapes())
            )
        basis = np.linalg.qr(own / np.linalg.norm(own, axis=0))[0]
        rest = frame[:, :count] - basis @ (basis.T @ frame[:, :count])
        information = information + rest.T @ rest
    assert list(piecewise.sd.values()) == pytest.approx(
        np.diag(inverse(information)) ** 0.5, rel=1e-3
    )


def test_the_pyruvate_preset():
    experiment = pyruvate_experiment()
    sd = crlb(experiment, experiment.noise_sd(8)).sd
    assert sd["k_lactate"] / 0.01899 == pytest.approx(0.061, abs=5e-4)
    assert sd["k_bicarbonate"] / 0.007688 == pytest.approx(0.105, abs=5e-4)


def test_scatter_adds_its_variance_to_a_known_line():
    experiment = design.plan("decay")
    experiment = experiment.knowing(*experiment.lines.parameters.names)
    t, curve = experiment.model.schedule.axis, experiment.amplitudes()[:, 0]
    variance = (0.05 / np.linalg.norm(experiment.lines.shapes())) ** 2 + (0.03 * curve) ** 2
    jacobian = np.column_stack([curve * t / 0.01, curve]) / np.sqrt(variance)[:, None]
    expected = np.sqrt(np.linalg.inv(jacobian.T @ jacobian)[0, 0])
    assert crlb(experiment, 0.05, scatter=0.03).sd["tau_A"] == pytest.approx(expected)


def test_what_cannot_be_told_apart_is_named():
    summary = design.BoundsSummary(design.plan("decay", axis=[0.1, 0.1, 0.1]), 0.01)
    assert summary.warnings == ["tau_A and amplitude_A cannot be told apart."]
    assert summary.to_dict()["parameters"]["tau_A"]["sd_2d"] is None
    assert np.isfinite(summary.parameters["frequency_A"]["sd_2d"])
    silent = design.BoundsSummary(design.plan("block", values={"delta_A": 0}), 0.01)
    assert silent.warnings == ["The data say nothing of rise_A."]
    assert np.isfinite(silent.parameters["delta_A"]["sd_2d"])


def test_the_correlation_of_one_decay():
    t = 0.05 * np.arange(8)
    by_tau, by_height = t * np.exp(-t / 0.1), np.exp(-t / 0.1)
    # The width, also unknown, makes the height's variance that of a known shape plus a share.
    covariance = np.linalg.inv(np.array([by_tau, by_height]) @ np.array([by_tau, by_height]).T)
    covariance[1, 1] += 0.5 / (by_height @ by_height)
    expected = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert joint_correlation(TwoPeaks(distance=3))[0, 2] == pytest.approx(expected, rel=1e-5)
    peaks = TwoPeaks("fmrs")
    assert np.isnan(joint_correlation(peaks)[peaks.names.index("rise_A")]).all()


@pytest.mark.parametrize("second", ["frequency_B", "tau_B"])
def test_a_map_equals_its_points(second):
    experiment = design.plan("decay", {"A": 0, "B": 12})
    values = experiment.truth[second] * np.array([[0.5], [2.0]])
    found = design.sweep_bounds(
        experiment, 0.01, "tau_A", {"tau_A": np.array([0.05, 0.2, 0.3]), second: values}, 0.02
    )
    moved = experiment.with_values({"tau_A": 0.3, second: values[0, 0]})
    expected = [crlb(moved, 0.01, way, 0.02).sd["tau_A"] for way in ("1d", "2d")]
    assert np.array(found)[:, 0, 2] == pytest.approx(expected)


def test_a_fit_gives_back_the_bounds_of_its_truth():
    experiment = design.plan("recovery", {"A": 0, "B": 60})
    result = fit(experiment.simulate(noise_sd=0.01, seed=1), experiment.analysis(), "joint")
    setup = design.from_fit(result)
    found = crlb(setup.experiment, setup.noise_sd).sd["tau_B"]
    assert found == pytest.approx(crlb(experiment, 0.01).sd["tau_B"], rel=0.05)
    assert not setup.warnings


@pytest.mark.parametrize("scatter", [0.0, 0.05])
def test_only_a_clear_scatter_is_carried_over(scatter):
    experiment = design.plan("decay")
    for seed in range(4):
        result = fit(experiment.simulate(200, seed, scatter), experiment.analysis(), "hml")
        assert bool(design.from_fit(result).scatter) == bool(scatter)


def test_a_table_of_amplitudes_can_be_designed_from():
    times = np.linspace(0, 0.4, 30)
    values = np.exp(-times / 0.1) + np.random.default_rng(0).normal(0, 0.01, 30)
    table = Dataset(values[:, None], domain="amplitudes", labels=("a",), times_s=times)
    result = fit(table, Analysis("decay", scatter=0.0))
    setup = design.from_fit(result)
    bound = crlb(setup.experiment, setup.noise_sd).sd["tau_a"]
    assert bound == pytest.approx(result["tau_a"].stderr, rel=0.15)


def test_fits_reach_the_bounds_of_parted_peaks_and_not_of_merged_ones():
    found = design.fit_approaches(TwoPeaks(), 300, values=[1.5], draws=100, workers=1)
    assert np.array(found.rmse) / np.array(found.bounds) == pytest.approx(1, abs=0.2)
    merged = design.fit_approaches(TwoPeaks(), 30, values=[0.3], draws=8, workers=1)
    assert merged.rmse.sd_2d.max() > 2 * merged.bounds.sd_2d.max()


def test_the_papers_figures():
    (spectra, echoes, block), by_echo, by_block = (design.paper_figure(n) for n in (2, 3, 4))
    assert spectra.curves["d = 1.5"].max() == pytest.approx(1, abs=0.02)
    assert echoes.curves["200 ms"] == pytest.approx(echoes.curves["0 ms"] / np.e)
    assert np.ptp(block.curves["8 Hz"]) / block.curves["8 Hz"][0] == pytest.approx(0.2, abs=1e-3)
    assert by_echo[0].curves["T2 = 50 ms"][0] == pytest.approx(209.67, rel=1e-4)
    assert by_echo[1].curves["d = 0.7"][[0, -1], 0] == pytest.approx([1.8774, 1.9405], rel=1e-4)
    assert by_echo[2].curves["d = 0.7"] == pytest.approx(2.5257, rel=1e-4)
    for panel in by_block[:2]:
        assert panel.curves["δ of B = 0.1"][-1] == pytest.approx(1.5**0.5, rel=1e-4)
    assert all(np.ptp(curve) / curve.mean() < 0.05 for curve in by_block[2].curves.values())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"model": "cosy"}, "no model 'cosy'"),
        ({"model": "decay", "flip_deg": 10}, "Flip angles have no part"),
        ({"model": "decay", "values": {"tau_A": -1}}, "tau_A"),
        ({"model": "decay", "values": {"tau_Z": 1}}, "tau_Z"),
        ({"model": "decay", "axis": [-1, 1]}, "cannot be negative"),
        ({"model": "decay", "axis": []}, "at least one frame"),
        ({"model": "bolus", "flip_deg": [5, 5]}, "2 flip angles for 59 frames"),
        ({"model": "pyruvate", "peaks": PEAKS}, "its own peaks"),
    ],
)
def test_bad_plans(arguments, words):
    with pytest.raises(InputError, match=words):
        design.plan(**arguments)
