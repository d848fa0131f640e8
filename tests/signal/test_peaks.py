"""Peak detection, phases and regions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmrdash.models.line_kernels import line_spectra, twiddles
from nmrdash.signal.peak_detection import detect_peaks
from nmrdash.signal.phase import linear_phase
from nmrdash.signal.regions import merge_regions

SWEEP = 1000.0
T = np.arange(1024) / SWEEP


def noise(frames, seed):
    return np.random.default_rng(seed).standard_normal((frames, 2 * len(T))).view(complex)


def test_noise_alone_has_no_peaks():
    assert not any(detect_peaks(noise(12, seed), SWEEP, 1.0) for seed in range(300))


@given(st.integers(0, 99), st.floats(-400, 200), st.floats(60, 200), st.floats(3, 10))
def test_two_lines_are_found_with_their_places_and_widths(seed, hz, gap, width):
    poles = 2j * np.pi * np.array([hz, hz + gap]) - np.pi * width
    sizes = np.column_stack([np.linspace(8, 1, 12), 2j * np.linspace(0, 1, 12)])
    peaks = detect_peaks(sizes @ np.exp(np.outer(poles, T)) + noise(12, seed), SWEEP, 1.0)
    assert [peak.hz for peak in peaks] == pytest.approx([hz, hz + gap], abs=width / 3)
    assert peaks[0].width_hz == pytest.approx(width, rel=0.3)


@given(st.floats(-3, 3), st.integers(-90, 90))
def test_a_phase_and_a_delay_are_recovered(phase, steps):
    hz, delay = np.array([-310.0, -45, 120, 402]), steps * 1e-5
    phasors = 100 * np.exp(1j * (phase + 2 * np.pi * hz * delay))
    found = linear_phase(hz, phasors, np.linspace(-1e-3, 1e-3, 201), 1e-3)
    assert found == pytest.approx((phase, delay), abs=1e-6)


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 9)), min_size=1, max_size=8))
def test_merged_regions_cover_the_same_points_once(pairs):
    regions, axis = [(low, low + width) for low, width in pairs], np.arange(50) + 0.5
    given, merged = (
        sum((low < axis) & (axis < high) for low, high in each)
        for each in (regions, merge_regions(regions))
    )
    assert np.array_equal(merged, given > 0)


@given(st.floats(-400, 400), st.floats(0.5, 80))
def test_spectra_in_closed_form_are_those_of_an_fft(hz, rate):
    pole, cycles = np.array([2j * np.pi * hz - rate]), np.fft.fftfreq(len(T))
    axis = twiddles(cycles), len(T), 1 / SWEEP
    found = line_spectra(pole, np.ones(1, complex), np.zeros(1, int), 1, 3, *axis)[:, 0]
    expected = np.fft.fft(T ** np.arange(3)[:, None] * np.exp(pole * T), norm="ortho")
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
