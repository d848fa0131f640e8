"""Maps against the truth, closed forms, SciPy and measured references."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit

import nmrdash
from benchmarks.accuracy_maps import bias_and_coverage, distances, fit, lesion, reference
from nmrdash.models.phantom import SIGNALS, Phantom


@pytest.mark.parametrize("signal", SIGNALS)
def test_intervals_hold_at_a_lactate_snr_of_3(signal):
    bias, covered = bias_and_coverage(signal, 3, 3)
    assert abs(bias) < 0.025 and 0.92 < covered < 0.98


@pytest.mark.parametrize("signal", SIGNALS[:3])
def test_noise_gets_no_number(signal):
    phantom = Phantom()
    images = phantom.simulate(10, 0, signal)
    assert (np.isfinite(fit(images)["k_lactate"].value) == (phantom.perfusion > 0)).mean() > 0.995
    empty = fit(images.replace(samples=images.samples[14:18, :4]), pooling="spatial")
    assert not empty.voxels and empty.reliability == "unreliable"


@given(st.sampled_from([1e-9, 1e9]), st.floats(0, 6), st.booleans())
def test_scale_phase_and_orientation_change_nothing(scale, phase, flipped):
    images, turn = (
        Phantom((12, 12, 1)).simulate(10, 0, "complex"),
        slice(None, None, 1 - 2 * flipped),
    )
    other = images.replace(samples=images.samples[turn] * scale * np.exp(1j * phase))
    first, second = fit(images)["k_lactate"], fit(other)["k_lactate"]
    np.testing.assert_allclose(second.value[turn], first.value, rtol=5e-3)
    np.testing.assert_allclose(second.stderr[turn], first.stderr, rtol=5e-3)


@pytest.mark.parametrize(
    ("model", "name", "axis", "curve", "true"),
    [
        (
            "decay",
            "tau",
            np.linspace(0.01, 0.2, 10),
            lambda t, x, a: a * np.exp(-t / x),
            [0.06, 50],
        ),
        (
            "recovery",
            "tau",
            np.geomspace(0.05, 6, 10),
            lambda t, x, a, d: a * (1 - d * np.exp(-t / x)),
            [1.2, 50, 1.9],
        ),
        ("diffusion", "d", np.linspace(0, 2e9, 10), lambda b, x, a: a * np.exp(-b * x), [1e-9, 50]),
    ],
)
def test_single_exponentials_agree_with_scipy(model, name, axis, curve, true):
    samples = curve(axis, *true) + np.random.default_rng(0).normal(size=(3, 3, 1, 1, 10))
    axes = {"b_values_s_m2" if model == "diffusion" else "times_s": axis}
    images = nmrdash.ImageSeries(samples, ("water",), noise_sd=1.0, magnitude=False, **axes)
    found = nmrdash.fit_map(images, model=model)[f"{name}_water"]
    values, covariance = curve_fit(curve, axis, samples[1, 2, 0, 0], true, absolute_sigma=True)
    assert found.value[1, 2, 0] == pytest.approx(values[0], abs=0.05 * covariance[0, 0] ** 0.5)
    assert found.stderr[1, 2, 0] == pytest.approx(covariance[0, 0] ** 0.5, rel=0.02, abs=0)


def test_the_kernel_agrees_with_the_series_model_for_two_products():
    """That one treats the substrate's frames as parameters, where the kernel filters them out."""
    images = Phantom((5, 3, 1), lesion=0).simulate(30)
    alanine = 0.5 * Phantom((5, 3, 1), lesion=0).simulate(60, seed=1).samples[:, :, :, 1:]
    samples = np.concatenate([images.samples, alanine], axis=3)
    result = fit(images.replace(samples=samples, labels=(*images.labels, "alanine"), noise_sd=1.0))
    model, voxels = result.model, result.amplitudes
    compiled = model.fit(voxels.data, voxels.noise, voxels.seen, None)
    model.is_compiled = False
    plain = model.fit(voxels.data, voxels.noise, voxels.seen, None)
    assert np.abs((compiled.values - plain.values) / plain.errors).max() < 0.1
    np.testing.assert_allclose(compiled.errors, plain.errors, rtol=0.05)
    np.testing.assert_allclose(compiled.misfits, plain.misfits, rtol=0.01)


def test_a_model_with_no_kernel_maps_too():
    phantom = Phantom((5, 3, 1), lesion=0)
    found = fit(
        phantom.simulate(100).replace(noise_sd=1.0), model="bolus", options={"input": "gamma"}
    )
    np.testing.assert_allclose(found["k_lactate"].value, phantom.k_lactate, rtol=0.03)


def test_pulses_by_species_and_frame_with_a_b1_map():
    """Four pulses a frame, and none on lactate in every third, by stepping the magnetisation."""
    flips, b1 = np.tile([[4.0], [12.0]], (30, 1, 4)), np.array([0.7, 1.0, 1.3])
    flips[::3, 1] = 0
    samples, mz = np.zeros((3, 1, 1, 2, 30)), np.array([[1e4, 0]] * 3)
    for frame in range(30):
        for angles in np.radians(b1[:, None] * flips[frame].T[:, None]):
            samples[:, 0, 0, :, frame] += mz * np.sin(angles) / 4
            mz = mz * np.cos(angles)
        for _ in range(200):
            mz = mz + 0.01 * mz @ [[-0.02 - 1 / 30, 0.02], [0, -1 / 25]]
    images = nmrdash.ImageSeries(
        samples, ("pyruvate", "lactate"), 2.0 * np.arange(30), None, flips, b1, False, 0.1
    )
    np.testing.assert_allclose(fit(images)["k_lactate"].value, 0.02, rtol=2e-3)
    assert abs(fit(images.replace(b1=None))["k_lactate"].value[2, 0, 0] / 0.02 - 1) > 0.1


def test_a_region_and_the_model_free_maps():
    phantom = Phantom()
    images, inside = phantom.simulate(20), phantom.lesion_mask
    result = fit(images)
    value, stderr = result.region(inside).parameters["k_lactate"]
    assert value == pytest.approx(phantom.k_lesion, abs=3 * stderr)
    assert stderr == pytest.approx(result["k_lactate"].stderr[inside].mean() / 3, rel=0.1)
    areas = images.samples[inside].sum(axis=2)
    np.testing.assert_allclose(
        result["area_ratio_lactate"].value[inside], areas[:, 1] / areas[:, 0]
    )
    times = images.samples[inside][:, 1] @ images.times_s / areas[:, 1]
    np.testing.assert_allclose(result["mean_time_lactate"].value[inside], times)


def test_pooling_calms_the_tissue_and_keeps_most_of_a_lesion():
    contrast, covered, tissue = lesion(3, seeds=2)
    assert covered[1] > 0.5
    assert 0.7 < contrast[1] < contrast[0] and tissue[1] < 0.8 * tissue[0]


@pytest.mark.parametrize(("name", "tr_s"), [("rat-kidney-epi", None), ("prostate-mrsi", 5)])
def test_measured_images_agree_with_the_toolbox(measured, name, tr_s):
    voxels, rates = reference(folder := measured / "images-pyruvate", name)
    ours = fit(nmrdash.load_images(folder / f"{name}.mat", tr_s=tr_s))["k_lactate"].value[voxels]
    assert np.median(np.abs(ours / rates - 1)) < 0.05


def test_the_primate_has_its_frames_first_and_its_own_flips(measured):
    images = nmrdash.load_images(measured / "images-pyruvate/primate-csi.mat")
    assert images.shape == (10, 18, 1) and images.magnitude
    assert images.labels[0] == "pyruvate" and images.flip_deg[0, 0, 0] < images.flip_deg[0, 1, 0]
    assert 0.002 < np.nanmedian(fit(images)["k_lactate"].value) < 0.02


@pytest.mark.parametrize("times", [4, 8])
def test_pooling_recovers_the_noisy_rat(measured, times):
    unpooled, pooled, _ = distances(measured / "images-pyruvate", times, 3)
    assert pooled < 0.75 * unpooled
