"""What real spectra do, and input that cannot be fitted."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nmrdash
from nmrdash import InputError
from tests.core.reference import SWEEP, agrees, bolus, dataset, fids, noisy, offsets

TIMES = np.arange(0.0, 60, 2)
SPECIES = ("pyruvate", "lactate", "hydrate", "alanine", "bicarbonate")
HZ = offsets(*SPECIES)
AMPLITUDES = bolus(TIMES, [0.02, 0.004, 0.008, 0.003], [1 / 30, *[0.05] * 4], 10, 2, 8)
T = np.arange(512) / SWEEP


def fit(samples, method="hml", **metadata):
    data = dataset(samples, TIMES, flip_deg=10, **metadata)
    return nmrdash.fit(data, model="inputless", preset="pyruvate", method=method)


def spectra(samples, size=None):
    return np.fft.fftshift(np.fft.fft(samples, size), axes=1)


@settings(max_examples=12)
@given(st.floats(-500, 500), st.sampled_from([1, -1]), st.floats(-3, 3), st.floats(-12, 12))
def test_the_preset_finds_its_peaks_at_any_offset_direction_phase_and_scale(hz, way, phase, size):
    signal = 10**size * fids(AMPLITUDES, hz + way * HZ, phase=phase)
    result = fit(noisy(signal, 40), centre_ppm=None)
    assert agrees(result["k_lactate"], 0.02) and agrees(result["k_alanine"], 0.008)
    assert any("reversed" in note for note in result.notes) == (way < 0)


def test_an_absent_product_is_named_and_has_no_rate():
    result = fit(noisy(fids(AMPLITUDES * [1, 1, 1, 1, 0], HZ), 40))
    assert any("No line of bicarbonate" in note for note in result.notes)
    assert result["k_bicarbonate"].value < 3 * result["k_bicarbonate"].stderr < 1e-3


@pytest.mark.parametrize(
    ("shape", "name", "truth"),
    [({"r2": 8, "g": 25}, "g2_pyruvate", 625), ({"delay": 6e-4}, "delay", 6e-4)],
)
def test_the_line_model_grows_as_the_data_need(shape, name, truth):
    result = fit(noisy(fids(AMPLITUDES, HZ, **shape), 100))
    assert agrees(result[name], truth) and agrees(result["k_lactate"], 0.02)
    assert result.verdicts.residuals_white


def test_drift_is_measured_and_removed():
    hz, phase = np.linspace(-6, 6, 30)[:, None], 0.5 * np.sin(TIMES / 9)[:, None]
    result = fit(noisy(fids(AMPLITUDES, HZ) * np.exp(1j * (2 * np.pi * hz * T + phase)), 100))
    assert np.std((result.drift.frequency_hz - hz[:, 0])[3:15]) < 0.1
    assert agrees(result["k_lactate"], 0.02) and result.verdicts.residuals_white


def test_a_jump_of_several_line_widths_is_not_taken_for_another_line():
    hz = np.where(TIMES > 40, 35.0, 0.0)[:, None]
    signal = fids(np.exp(-TIMES[:, None] / 50), [0]) * np.exp(2j * np.pi * hz * T)
    result = nmrdash.fit(dataset(noisy(signal, 100), TIMES), model="decay", peaks={"a": 171})
    assert np.ptp(result.drift.frequency_hz) == pytest.approx(35, abs=0.5)
    assert agrees(result["tau_a"], 50) and result["tau_a"].stderr < 0.2


def test_a_reaction_to_an_unlisted_neighbour_is_not_taken_for_drift():
    left = np.exp(-TIMES[:, None] / 12)
    signal = fids(np.hstack([left, 1 - left]), [0, 35])
    result = nmrdash.fit(dataset(noisy(signal, 100), TIMES), model="decay", peaks={"a": 171})
    assert agrees(result["tau_a"], 12) and result["tau_a"].stderr < 0.2


def test_unlisted_lines_and_a_baseline_do_not_bias_the_rates():
    others = fids(np.ones((30, 2)) * [2.0, 0.3], [-700, 450], 30) + fids(np.ones((30, 1)), [0], 3e3)
    result = fit(noisy(fids(AMPLITUDES, HZ) + others, 300))
    assert agrees(result["k_lactate"], 0.02) and agrees(result["k_bicarbonate"], 0.003)


@pytest.mark.parametrize("part", [np.asarray, np.real])
def test_apodised_spectra_have_the_errors_of_their_raw_fids(part):
    raw = noisy(fids(AMPLITUDES, HZ), 30)
    processed = fit(part(spectra(raw * np.exp(-15 * T), 1024)), domain="spectrum")["k_lactate"]
    original = fit(raw)["k_lactate"]
    assert processed.stderr == pytest.approx(original.stderr, rel=0.2)
    assert abs(processed.value - original.value) < original.stderr


@pytest.mark.parametrize("broadening", [0, 6])
def test_a_real_spectrum_of_a_fid_that_has_not_died_away_is_fitted_exactly(broadening):
    raw = noisy(fids(AMPLITUDES, HZ, r2=9), 100) * np.exp(-broadening * T)
    result = fit(spectra(raw).real, domain="spectrum")
    assert agrees(result["k_lactate"], 0.02) and result.verdicts.residuals_white


def test_a_peak_with_no_line_gets_a_warning_and_no_time_constant():
    data = dataset(noisy(fids(np.exp(-TIMES[:, None] / 20), [0]), 40), TIMES)
    result = nmrdash.fit(data, model="decay", peaks={"a": 171, "b": 180})
    assert result.verdicts.not_identifiable == ("tau_b",)
    assert any("No line of b" in warning for warning in result.warnings)


def test_a_mirrored_spectrum_is_named_as_the_cause():
    data = dataset(noisy(fids(AMPLITUDES[:, :2], [-100, -492]), 40), TIMES)
    settings = {"model": "bolus", "peaks": {"a": 174.1, "b": 186.3}}
    with pytest.raises(InputError, match="mirror=True"):
        nmrdash.fit(data, **settings)
    assert nmrdash.fit(data.with_metadata(mirror=True), **settings).converged


def test_a_mirrored_pair_that_an_offset_would_explain_gets_a_warning():
    data = dataset(noisy(fids(np.exp(-TIMES[:, None] / [9, 30]), [-80, 50]), 40), TIMES)
    peaks = [nmrdash.Peak("a", hz=80), nmrdash.Peak("b", hz=-50)]
    assert any("mirror=True" in w for w in nmrdash.fit(data, model="decay", peaks=peaks).warnings)


def test_data_with_no_noise_give_the_truth():
    result = fit(fids(AMPLITUDES, HZ))
    assert result.converged and result["k_lactate"].value == pytest.approx(0.02, rel=1e-5)


def test_a_wrong_line_shape_is_flagged_with_its_effect():
    data = dataset(noisy(fids(AMPLITUDES, HZ, 0, 30), 200), TIMES, flip_deg=10)
    result = nmrdash.fit(data, model="inputless", preset="pyruvate", line_shape="lorentzian")
    assert not result.verdicts.residuals_white
    warning = result.warnings[result.warning_codes.index("line_shape")]
    assert "k_alanine would be 0.008" in warning and agrees(result["k_alanine"], 0.008, 2)


def test_a_wrong_temporal_model_is_flagged():
    data = dataset(noisy(fids(AMPLITUDES[:, :1], HZ[:1]), 200), TIMES)
    assert not nmrdash.fit(data, model="decay", peaks={"a": 171}).verdicts.follows_model


def test_what_the_data_cannot_tell_has_no_number():
    """With no inversion the curve is flat, whatever its time constant."""
    data = dataset(noisy(fids(np.ones((30, 1)), [0]), 50), TIMES)
    result = nmrdash.fit(data, model="recovery", peaks={"a": 171}, fix={"depth_a": 0})
    assert result.verdicts.not_identifiable == ("tau_a",)
    assert result.to_dict()["parameters"]["tau_a"]["value"] is None


@pytest.mark.parametrize("separation", [0.1, 0.3, 1.0, 4.0])
def test_coincident_lines_never_give_a_confident_wrong_rate(separation):
    experiment = nmrdash.pyruvate_experiment({"frequency_lactate": separation}, points=1024)
    for seed in (4, 5):
        data = experiment.simulate(32, seed)
        hml, varpro = nmrdash.compare(data, experiment.analysis(), ["hml", "varpro"]).values()
        assert agrees(hml["k_lactate"], 0.01899)
        assert not abs(varpro["k_lactate"].value - 0.01899) > 4 * varpro["k_lactate"].stderr


def test_two_products_on_one_line_get_no_rates():
    experiment = nmrdash.pyruvate_experiment({"frequency_lactate": -270}, points=512)
    result = nmrdash.fit(experiment.simulate(32, 0), experiment.analysis())
    assert {"k_lactate", "k_alanine"} <= set(result.verdicts.not_identifiable)
    assert any("cannot be told apart" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (noisy(np.ones((30, 512)), 1) - 1, "above the noise"),
        (np.zeros((30, 512), complex), "only zeros"),
        (fids(AMPLITUDES, HZ)[:, :8], "transposed"),
        (noisy(fids(AMPLITUDES, HZ), 40) * (TIMES < 50)[:, None], "Frame 26 .* not acquired"),
    ],
)
def test_data_with_nothing_to_fit_are_refused_with_the_cause(samples, cause):
    with pytest.raises(InputError, match=cause):
        fit(samples)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model": "michaelis"}, "Choose one of"),
        ({"peaks": {"a": 400}}, "outside the spectrum"),
        ({"peaks": {"a": 140}}, "strongest lines are at 171"),
        ({"peaks": {}}, "which lines"),
        ({"fix": {"tau_z": 1}}, "no parameter tau_z"),
        ({"fix": {"tau_a": -1}}, "positive"),
        ({"regions_ppm": [(180, 190)]}, "none of the regions"),
        ({"method": "best"}, "no method"),
    ],
)
def test_settings_that_do_not_suit_the_data_are_refused_with_the_cause(changes, cause):
    data = dataset(noisy(fids(AMPLITUDES, HZ), 40), TIMES)
    with pytest.raises(InputError, match=cause):
        nmrdash.fit(data, **({"model": "decay", "peaks": {"a": 171}} | changes))
