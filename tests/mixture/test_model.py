"""The model and its likelihood, against plain NumPy, finite differences and closed forms."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from nmrdash.estimation.mixture import GaussianPrior
from nmrdash.estimation.mixture.fourier import fourier_estimate
from nmrdash.estimation.mixture.likelihood import log_marginal_likelihood
from nmrdash.estimation.mixture.preparation import prepare
from nmrdash.estimation.mixture.scan import scan
from nmrdash.estimation.mixture.spectrum import Bins
from nmrdash.models.mixture import Group, Mixture, SpeciesTable
from nmrdash.signal.noise import estimate_noise
from nmrdash.studies.mixture import fraction_crlb

TABLE = SpeciesTable([Group("a", 1.0, 3, (7, 7)), Group("a", 1.2, 1), Group("b", 1.1, 2, (5,))])
TRUTH = Mixture(
    TABLE,
    {"a": 1.0, "b": 2.0},
    decay_per_s=6.0,
    phase_rad=0.8,
    delay_s=1e-3,
    points=256,
    sweep_width_hz=500.0,
    frequency_mhz=400.0,
    centre_ppm=1.05,
    nucleus="1H",
)


def at_truth(prior=None):
    dataset = TRUTH.simulate(20, 1)
    problem, noise_sd, _ = prepare(dataset, dataset.samples[0], TABLE, 0.05, prior)
    values = problem.start()
    values[problem.amplitude] = np.array([1, 2]) / noise_sd
    values[problem.hz], values[problem.log_decay] = TRUTH.offsets_hz, np.log(6)
    values[[problem.phase, problem.delay]] = 0.8, 0.5
    return problem, values, noise_sd


@given(st.floats(-400, 400), st.floats(0.01, 300))
def test_closed_form_spectrum_is_the_fft_of_the_line(hz, decay):
    times, bins = np.arange(200) / 1000, Bins(np.arange(-70, 50), 200, 0.2)
    line = np.exp((2j * np.pi * hz - decay) * times)
    expected = np.fft.fft([line, times * line], norm="ortho")[:, bins.indices]
    found = bins.lines(np.array([hz]), np.array([decay]))[:, 0]
    np.testing.assert_allclose(found, expected, atol=1e-6)


@given(st.lists(st.floats(0.5, 20), max_size=5))
def test_a_multiplet_is_a_product_of_cosines(couplings):
    offsets, shares = Group("a", 1, 1, tuple(couplings)).multiplet()
    expected = np.prod(np.cos(np.pi * np.array(couplings) * 0.03))
    assert shares @ np.exp(2j * np.pi * offsets * 0.03) == pytest.approx(expected, abs=1e-8)


def test_the_fitted_model_is_the_simulated_one():
    problem, values, noise_sd = at_truth()
    error = np.linalg.norm(noise_sd * problem.model_fid(values) - TRUTH.signal())
    assert error < 1e-6 * np.linalg.norm(TRUTH.signal())


def test_gradient_matches_finite_differences():
    problem, values, _ = at_truth()
    values[problem.hz] += 0.1
    # The derivative by the delay is exact for singlets only.
    free = np.arange(len(values)) != problem.delay
    steps = 1e-6 * np.eye(len(values))[free]
    slopes = [(problem.cost(values + s) - problem.cost(values - s)) / 2e-6 for s in steps]
    gradient = -problem.normal_equations(values, free).negative_gradient
    np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-3)


def test_marginal_likelihood_is_that_of_a_linear_gaussian_model():
    problem, values, _ = at_truth(GaussianPrior((1.2, 1.5), (0.5, 0.2)))
    units = [np.r_[unit, values[2:]] for unit in np.eye(2)]
    design = np.array([problem.model(unit) for unit in units]).view(float)
    covariance = design.T / problem.precision[:2] @ design + 1.3**2 * np.eye(design.shape[1])
    expected = stats.multivariate_normal.logpdf(
        problem.data.view(float), problem.mean[:2] @ design, covariance
    )
    assert log_marginal_likelihood(problem, values[None], 1.3) == pytest.approx(expected, rel=1e-8)


def test_a_scan_is_the_matched_filter_at_every_frequency():
    problem, values, _ = at_truth()
    values[problem.amplitude] = 0
    (found,) = scan(problem, values, np.array([1]))
    lines = np.exp(np.outer(2j * np.pi * found.hz - 6, TRUTH.times_s))
    expected = problem.bins.transform(lines).conj() @ problem.data
    assert np.abs(found.match - expected).max() < 0.02 * np.abs(expected).max()


def test_noise_is_measured_beside_tall_lines_and_tapering_is_noticed():
    truth = dataclasses.replace(TRUTH, points=8192, sweep_width_hz=5000.0)
    fid = truth.simulate(seed=2, noise_sd=0.05).samples[0]
    noise_sd, _, tapered = estimate_noise(fid[None])
    assert (noise_sd, tapered) == (pytest.approx(0.05, rel=0.04), False)
    assert estimate_noise(fid[None] * np.exp(-2 * truth.times_s)).fades


def test_bound_of_two_far_lines_has_a_closed_form():
    table = SpeciesTable([Group("a", 20, 1), Group("b", 180, 1)])
    truth = Mixture(table, {"a": 1, "b": 1})
    # Equal lines: the shared decay moves both amplitudes alike, and leaves their fraction alone.
    amplitude_sd = 0.5 / np.linalg.norm(np.exp(-30 * truth.times_s))
    assert fraction_crlb(truth, 0.5)["a"] == pytest.approx(amplitude_sd * 2**0.5 / 4, rel=1e-3)


def test_fourier_method_is_right_for_separate_lines_without_noise():
    table = SpeciesTable([Group("a", 20, 2), Group("b", 180, 1, weight=0.9)])
    truth = Mixture(table, {"a": 1, "b": 3}, phase_rad=2.0, delay_s=1e-5)
    found = fourier_estimate(truth.signal(), truth, 1.0)
    np.testing.assert_allclose(found.fractions, [0.25, 0.75], atol=2e-3)
