"""Every model with every estimator, on series made independently of the package."""

import numpy as np
import pytest
from scipy.stats import norm

import nmrdash
from nmrdash import METHODS, Dataset, Peak
from tests.core.reference import agrees, bolus, dataset, fids, noisy, offsets, pulsed

TIMES = np.arange(0.0, 60, 2)
DELAYS = np.geomspace(0.02, 8, 12)
PEAKS = {"a": 171.0, "b": 183.2}
HZ = offsets("pyruvate", "lactate")
BOLUS = bolus(TIMES, [0.02], [0.04, 0.06], 12)
B_VALUES = np.linspace(1e7, 4e9, 12)
EXCHANGE = np.array([[-0.06, 0.02], [0.06, -0.02]])
RESPONSE = norm.cdf(TIMES, 15, 3) - norm.cdf(TIMES, 40, 3)

# Model, the axis and its metadata, amplitudes, true values.
CASES = {
    "bolus": ("bolus", TIMES, {"flip_deg": 12}, BOLUS, {"k_b": 0.02, "r1_b": 0.06}),
    "inputless": (
        "inputless",
        TIMES,
        {"flip_deg": 12},
        bolus(TIMES, [0.02], [1 / 30, 0.06], 12, 2, 8),
        {"k_b": 0.02, "r1_b": 0.06},
    ),
    "decay": ("decay", DELAYS, {}, np.exp(-DELAYS[:, None] / [1, 3]), {"tau_a": 1, "tau_b": 3}),
    "inversion": (
        "recovery",
        DELAYS[::-1],
        {},
        1 - 1.9 * np.exp(-DELAYS[::-1, None] / [0.5, 2]),
        {"tau_a": 0.5, "tau_b": 2},
    ),
    "saturation": ("recovery", DELAYS, {}, 1 - np.exp(-DELAYS[:, None] / [0.5, 2]), {"tau_b": 2}),
    "diffusion": (
        "diffusion",
        None,
        {"b_values_s_m2": B_VALUES},
        np.exp(-B_VALUES[:, None] * [2e-9, 4e-10]),
        {"d_a": 2e-9, "d_b": 4e-10},
    ),
    "thermal exchange": (
        "exchange",
        TIMES,
        {},
        pulsed(EXCHANGE, TIMES, initial=[1, 0]),
        {"k_forward": 0.06, "k_reverse": 0.02},
    ),
    "block": (
        "block",
        TIMES,
        {},
        1 + RESPONSE[:, None] * [0.3, -0.2],
        {"delta_a": 0.3, "delta_b": -0.2, "rise_a": 3},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_every_estimator_recovers_every_model(case):
    model, times, metadata, amplitudes, truth = CASES[case]
    data = dataset(noisy(fids(amplitudes, HZ + 6, phase=2.0), 150), times, **metadata)
    for method, result in nmrdash.compare(data, model=model, peaks=PEAKS, methods=METHODS).items():
        assert result.converged, method
        for name, value in truth.items():
            assert agrees(result[name], value), (method, name, result[name])


@pytest.mark.parametrize("case", CASES)
def test_a_table_of_amplitudes_is_fitted_directly(case):
    model, times, metadata, amplitudes, truth = CASES[case]
    table = noisy(amplitudes, 300).real
    data = Dataset(table, times_s=times, domain="amplitudes", labels=("a", "b"), **metadata)
    result = nmrdash.fit(data, model=model)
    assert all(agrees(result[name], value) for name, value in truth.items())


@pytest.mark.parametrize(("preset", "rate"), [(None, "k_Lac"), ("pyruvate", "k_lactate")])
def test_the_columns_of_a_table_may_be_abbreviated_and_in_any_order(preset, rate):
    table = noisy(BOLUS[:, ::-1], 300).real
    data = Dataset(table, times_s=TIMES, flip_deg=12, domain="amplitudes", labels=("Lac", "PYR"))
    assert agrees(nmrdash.fit(data, model="bolus", preset=preset)[rate], 0.02)


def test_hyperpolarized_exchange_is_recognised():
    amplitudes = pulsed(EXCHANGE - 0.03 * np.eye(2), TIMES, 8, initial=[1, 0])
    data = dataset(noisy(fids(amplitudes, HZ), 200), TIMES, flip_deg=8)
    result = nmrdash.fit(data, model="exchange", peaks=PEAKS, tie={"r1_b": "r1_a"})
    assert agrees(result["k_reverse"], 0.02) and agrees(result["r1_b"], 0.03)


def test_uneven_times_and_flip_angles_by_species_and_frame():
    times = np.cumsum(np.linspace(0.7, 4, 25))
    flips = np.linspace(5, 30, 25)[:, None] * [0.4, 1.5]
    amplitudes = bolus(times, [0.02], [0.04, 0.06], flips)
    data = dataset(noisy(fids(amplitudes, HZ), 60), times, flip_deg=flips)
    assert agrees(nmrdash.fit(data, model="bolus", peaks=PEAKS)["k_b"], 0.02)


def test_a_model_of_the_users_own_needs_no_derivatives():
    @nmrdash.temporal_model(units={"tau": "s"}, bounds={"beta": (0.1, 3)})
    def stretched(t, tau=1.0, beta=1.0):
        return np.exp(-((t / tau) ** beta))

    amplitudes = np.exp(-((DELAYS[:, None] / 2.5) ** 0.7))
    data = dataset(noisy(fids(amplitudes, [0]), 100), DELAYS)
    try:
        result = nmrdash.fit(data, model="stretched", peaks={"a": 171})
    finally:
        del nmrdash.models.MODELS["stretched"]
    assert agrees(result["tau_a"], 2.5) and agrees(result["beta_a"], 0.7)


def test_parameters_can_be_fixed_bounded_and_tied():
    data = dataset(noisy(fids(BOLUS, HZ), 60), TIMES, flip_deg=12)
    settings = {"fix": {"r1_a": 0.04}, "tie": {"r2_b": "r2_a"}, "bounds": {"k_b": (0, 0.015)}}
    result = nmrdash.fit(data, model="bolus", peaks=PEAKS, **settings)
    assert (result["r1_a"].value, result["r1_a"].status) == (0.04, "fixed")
    assert result["r2_b"][:2] == result["r2_a"][:2]
    assert result["k_b"].value == 0.015 and "k_b" in result.verdicts.at_bound


def test_a_species_may_have_several_lines_and_couplings():
    amplitudes = np.exp(-DELAYS[:, None] / [1, 1, 3, 3]) * [0.7, 0.3, 0.5, 0.5]
    data = dataset(noisy(fids(amplitudes, [0, 150, 380, 420]), 100), DELAYS)
    peaks = [Peak("a", hz=0), Peak("a", hz=150), Peak("b", hz=400, j_hz=(40,))]
    result = nmrdash.fit(data, model="decay", peaks=peaks)
    assert agrees(result["tau_b"], 3) and agrees(result["weight_a_2"], 3 / 7)
    assert agrees(result["amplitude_b"], 1) and not result.warnings


def test_a_result_repeats_from_its_own_settings():
    data = dataset(noisy(fids(BOLUS, HZ), 60), TIMES, flip_deg=12)
    first = nmrdash.fit(data, model="bolus", peaks={"<b>a</b>": 171, "b": 183.2})
    again = nmrdash.fit(data, nmrdash.Analysis.from_dict(first.analysis.to_dict()))
    assert again["k_b"] == first["k_b"]
    assert "<b>a</b>" not in first._repr_html_()
    assert np.std(first.residuals().real) == pytest.approx(first.noise_sd, rel=0.02)
