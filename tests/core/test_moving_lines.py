"""Lines under an envelope and with trends, against plain NumPy and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmrdash import Line, LineModel
from nmrdash.estimation.gram import Gram
from nmrdash.models.line_basis import FREQUENCY, R2
from nmrdash.models.lines import Trend
from nmrdash.models.parameters import Parameter

T = np.arange(96) / 500
COVARIATE = np.linspace(-1.5, 1.5, 14)
PLAIN = LineModel([Line("a", 40, 30, 90), Line("b", -55, 45, 20)], len(T), 500, "voigt")
SHIMMED = PLAIN.with_component(0.3 + 0.1j, 2j * np.pi * 12 - 8, (0, 1))


def moving(hz, rate):
    trends = {
        Trend(0, FREQUENCY, "time"): Parameter("hz", hz),
        Trend(1, R2, "time"): Parameter("rate", rate),
    }
    return SHIMMED.with_trends(trends, {"time": COVARIATE})


def draw(seed):
    random = np.random.default_rng(seed)
    data = random.standard_normal((len(COVARIATE), 2 * len(T))).view(complex)
    return random.uniform(0.5, 2, (len(COVARIATE), 2)), data


@given(st.integers(0, 99), st.floats(-8, 8), st.floats(-15, 15))
def test_the_cost_is_that_of_each_frames_own_lines(seed, hz, rate):
    curves, data = draw(seed)
    change = COVARIATE[:, None] * T
    envelope = 1 + (0.3 + 0.1j) * (np.exp((2j * np.pi * 12 - 8) * T) - 1)
    a = np.exp((2j * np.pi * 40 - 30) * T - 90 * T**2 + 2j * np.pi * hz * change)
    b = np.exp((-2j * np.pi * 55 - 45) * T - 20 * T**2 - rate * change)
    residual = data - (curves[:, :1] * a + curves[:, 1:] * b) * envelope
    cost = Gram.of_factored(moving(hz, rate).factored_basis(), data).reduce(curves).cost
    expected = np.sum(np.abs(residual) ** 2) - np.sum(np.abs(data) ** 2)
    assert cost == pytest.approx(expected, abs=0.02)


def test_the_gradient_is_that_of_finite_differences():
    (curves, data), lines = draw(0), moving(3.0, 6.0)

    def reduce(values):
        return Gram.of_factored(lines.factored_basis(values), data).reduce(curves)

    values = lines.parameters.free_field("value")
    slopes = [reduce(values - s).cost - reduce(values + s).cost for s in 1e-2 * np.eye(len(values))]
    assert len(values) == 13
    np.testing.assert_allclose(
        reduce(values).line_equations()[0], np.divide(slopes, 4e-2), rtol=2e-3, atol=3e-3
    )


def test_an_envelope_leaves_the_first_point_alone():
    np.testing.assert_allclose(SHIMMED.shapes()[:, 0], 1)


@pytest.mark.parametrize("shape", ["lorentzian", "voigt"])
def test_implicit_powers_of_time_give_the_same_products(shape):
    lines, data = LineModel([Line("a", 40, 30), Line("b", -55, 45)], len(T), 500, shape), draw(1)[1]
    start = lines.parameters.free_field("value")
    values = start + np.random.default_rng(0).uniform(0, 3, (len(data), len(start)))
    implicit = Gram.of_waves(lines.factored_basis(values, implicit_powers=True), data, T[1])
    for frame, own in enumerate(values):
        whole = Gram.of(lines.basis(own), data)
        np.testing.assert_allclose(implicit.products[frame], whole.products[0], atol=1e-9)
        np.testing.assert_allclose(implicit.projections[frame], whole.projections[frame], atol=1e-9)
