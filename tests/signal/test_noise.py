"""The one noise estimate, and what the receiver did to the noise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmrdash.signal.artefacts import clipped_points, gain_steps
from nmrdash.signal.noise import estimate_noise

N = np.arange(4096)


def lines_and_noise(frames, seed, lines=12):
    random = np.random.default_rng(seed)
    poles = 2j * np.pi * random.uniform(-0.45, 0.45, lines) - random.uniform(2e-3, 1e-2, lines)
    signal = random.uniform(5, 300, (frames, lines)) @ np.exp(np.outer(poles, N))
    return signal + random.standard_normal((frames, 2 * len(N))).view(complex)


@pytest.mark.parametrize("frames", [1, 8])
@pytest.mark.parametrize(
    "window",
    [np.ones(len(N)), np.exp(-N / 1000), np.exp(-((N / 2000) ** 2)), N < 1500],
    ids=["none", "exponential", "gaussian", "zero filling"],
)
def test_the_noise_at_the_start_is_found_under_any_window(frames, window):
    found = [estimate_noise(lines_and_noise(frames, seed) * window).sd for seed in range(5)]
    assert np.mean(found) == pytest.approx(1, rel=0.08)


@given(st.integers(0, 99), st.floats(-20, 20), st.floats(-3, 3))
def test_the_noise_scales_with_the_data_and_ignores_their_phase(seed, size, phase):
    fids = lines_and_noise(2, seed)
    scaled = estimate_noise(fids * 10**size * np.exp(1j * phase)).sd
    assert scaled == pytest.approx(10**size * estimate_noise(fids).sd, rel=1e-6)


@given(st.integers(0, 99), st.integers(2, 17), st.sampled_from([0.5, 1.4, 2.0]))
def test_a_step_in_gain_is_found_at_its_frame(seed, frame, factor):
    fids = lines_and_noise(20, seed)
    assert gain_steps(fids) == []
    fids[frame:] *= factor
    (step,) = gain_steps(fids)
    assert (step.frame, step.factor) == (frame, pytest.approx(factor, rel=0.06))


@given(st.integers(0, 99))
def test_clipping_is_found_up_to_its_last_point(seed):
    fids = lines_and_noise(20, seed)
    level = 0.4 * np.abs(fids.view(float)).max()
    last = np.flatnonzero((np.abs(fids.view(float)) >= level).any(axis=0))[-1] // 2
    assert clipped_points(fids) == 0
    assert clipped_points(fids.view(float).clip(-level, level).view(complex)) == last + 1
