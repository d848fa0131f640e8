"""Sample sizes against the paper's formula and against simulated studies."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmrdash import InputError, crlb
from nmrdash.studies.design import TwoPeaks, needs, plan, snr_needed, subjects_needed


def test_the_papers_formula():
    assert subjects_needed(0.5, (2.0, 1.0)) == pytest.approx(
        (1.645 + 0.842 * 2) ** 2 / 0.25, rel=1e-3
    )


@given(st.floats(0.01, 10), st.floats(0.01, 10), st.floats(0, 10))
def test_the_two_spreads_add_in_squares(effect, within, between):
    apart = subjects_needed(effect, within) + subjects_needed(effect, 0.0, between)
    assert subjects_needed(-effect, within, between) == pytest.approx(apart)


@pytest.mark.parametrize("two_groups", [False, True])
def test_simulated_studies_have_the_power(two_groups):
    count = round(subjects_needed(0.1, 0.12, 0.16, two_sided=True, two_groups=two_groups))
    random = np.random.default_rng(0)
    shape = (2, 4000, count)
    patients, controls = (random.normal(0, 0.16, shape) + random.normal(0, 0.12, shape)).mean(
        axis=2
    )
    z = (0.1 + patients - two_groups * controls) / (0.2 * math.sqrt((1 + two_groups) / count))
    assert np.mean(np.abs(z) > 1.96) == pytest.approx(0.8, abs=0.025)


@pytest.mark.parametrize("scatter", [0.0, 0.02])
def test_the_needed_snr_gives_the_precision(scatter):
    experiment = plan("decay")
    snr = snr_needed(experiment, "tau_A", 1e-3, "1d", scatter)
    assert crlb(experiment, experiment.noise_sd(snr), "1d", scatter).sd["tau_A"] == pytest.approx(
        1e-3, rel=1e-4
    )


def test_no_snr_overcomes_scatter():
    assert snr_needed(plan("decay"), "tau_A", 1e-4, scatter=0.05) == math.inf


def test_distant_peaks_take_half_as_many_again_in_1d():
    found = needs(TwoPeaks(distance=3), 1.0, "tau_A", 0.01, effect=0.01)
    assert found["1d"].snr / found["2d"].snr == pytest.approx(1.5**0.5, rel=1e-4)
    assert found["1d"].per_group / found["2d"].per_group == pytest.approx(1.5, rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"target": "delta_A"}, "delta_A is 0"),
        ({"target": "tau_A"}, "delta_A or delta_B"),
        ({"precision": 0}, "precision is 0"),
        ({"power": 80}, "power 80"),
        ({"between": -0.1}, "cannot be negative"),
    ],
)
def test_bad_questions(settings, words):
    with pytest.raises(InputError, match=words):
        needs(TwoPeaks("fmrs"), 0.01, **{"target": "delta_B"} | settings)
