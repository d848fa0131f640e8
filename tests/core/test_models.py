"""Line shapes and temporal models against formulas, integration and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import gamma, norm

from nmrdash import InputError, Line, LineModel, Schedule
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.temporal import MODELS
from tests.core import reference

TIMES = np.array([0.0, 1.5, 3.0, 5.5, 8.0, 11.0, 15.0, 24.0, 40.0])
FLIPS = np.random.default_rng(0).uniform(3, 40, (len(TIMES), 3))
RATES = {"k_b": 0.03, "k_c": 0.01, "r1_a": 0.04, "r1_b": 0.08, "r1_c": 0.05}


def amplitudes(name, values, flips=None, species="abc", **options):
    model = MODELS[name](species, Schedule(TIMES, flips), **options)
    return model.amplitudes(ParameterSet(model.parameters()).with_values(values).values)


@given(st.floats(-900, 900), st.floats(0, 300), st.floats(0, 100), st.floats(0, 2e-3))
def test_a_line_is_its_formula(hz, r2, g, delay):
    lines = LineModel([Line("a", hz, r2, g**2, phase=0.4)], 700, reference.SWEEP, "voigt")
    lines = lines.with_parameters(lines.parameters.with_values({"delay": delay}))
    expected = reference.fids(np.ones(1), [hz], r2, g, 0.4, delay, 700)
    np.testing.assert_allclose(lines.shapes()[0], expected, atol=1e-11)


def test_a_doublet_is_two_lines_and_weights_sum_to_one():
    doublet = LineModel([Line("a", 50, 9, j_hz=(14,))], 256, 1000)
    pair = LineModel([Line("a", 43, 9, weight=3), Line("a", 57, 9, weight=3)], 256, 1000)
    np.testing.assert_allclose(doublet.shapes(), pair.shapes(), atol=1e-12)


def test_line_derivatives_match_finite_differences():
    lines = [Line("a", 40, 9, 50, 0.2), Line("b", -70, 15, 20, j_hz=(7,)), Line("a", 90, 5, 80)]
    model = LineModel(lines, 200, 1000, "voigt")
    freed = {"delay": {"fixed": False, "value": 1e-3}, "phase_b": {"fixed": False}}
    parameters = model.parameters.changed(freed).constrained({}, {}, {"r2_b": "2*r2_a"})
    model = model.with_parameters(parameters)
    values = parameters.free_field("value")
    basis = model.basis(values)
    for position, step in enumerate(np.diag(1e-6 * (np.abs(values) + 1e-2))):
        change = model.basis(values + step).rows[:2] - model.basis(values - step).rows[:2]
        slopes = np.zeros_like(change)
        np.add.at(
            slopes,
            basis.species_index,
            basis.parameter_jacobian[:, position, None] * basis.rows[2:],
        )
        error = np.abs(slopes - change / (2 * step[position])).max()
        assert error < 1e-5 * np.abs(slopes).max()


@pytest.mark.parametrize("flips", [None, FLIPS])
def test_boxcar_bolus_solves_the_rate_equations(flips):
    """Species b relaxes exactly as fast as the substrate is lost, which must not give 0/0."""
    found = amplitudes("bolus", RATES | {"arrival": 1.0, "duration": 9.0}, flips)
    expected = reference.bolus(TIMES, [0.03, 0.01], [0.04, 0.08, 0.05], flips)
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_gamma_bolus_solves_the_rate_equations():
    values = RATES | {"arrival": 1.0, "duration": 9.0, "shape": 2.5}
    matrix = reference.conversion([0.03, 0.01], [0.04, 0.08, 0.05])
    variate = gamma(2.5, loc=1.0, scale=4.5 / 2.5)
    expected = reference.pulsed(matrix, TIMES, FLIPS, lambda t: 9 * variate.pdf(t), edges=(1.0,))
    np.testing.assert_allclose(
        amplitudes("bolus", values, FLIPS, input="gamma"), expected, atol=1e-5
    )


def test_inputless_gives_the_products_of_a_bolus():
    expected = reference.bolus(TIMES, [0.03, 0.01], [0.04, 0.08, 0.05], FLIPS, 1.5, 6.5)
    substrate = expected[:, 0] / np.sin(np.radians(FLIPS[:, 0]))
    values = RATES | {f"mz_{frame}": mz for frame, mz in enumerate(substrate)}
    np.testing.assert_allclose(amplitudes("inputless", values, FLIPS), expected, atol=1e-7)


@pytest.mark.parametrize("polarisation", ["thermal", "hyperpolarized"])
def test_exchange_solves_the_rate_equations(polarisation):
    values = {"k_forward": 0.07, "k_reverse": 0.02, "initial_a": 3.0, "initial_b": 0.5}
    matrix, flips = np.array([[-0.07, 0.02], [0.07, -0.02]]), None
    if polarisation == "hyperpolarized":
        values |= {"r1_a": 0.03, "r1_b": 0.05}
        matrix, flips = matrix - np.diag([0.03, 0.05]), FLIPS[:, :2]
    found = amplitudes("exchange", values, flips, "ab", polarisation=polarisation)
    np.testing.assert_allclose(
        found, reference.pulsed(matrix, TIMES, flips, initial=[3, 0.5]), 1e-7
    )


def test_a_block_is_a_blurred_boxcar():
    values = {"delta_a": 0.2, "rise_a": 2.0, "onset": 6.0, "offset": 20.0}
    for lag, causal in ((0, False), (6, True)):
        expected = 1 + 0.2 * (norm.cdf(TIMES, 6 + lag, 2) - norm.cdf(TIMES, 20 + lag, 2))
        found = amplitudes("block", values, species="a", causal=causal)
        np.testing.assert_allclose(found[:, 0], expected)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("bolus", {}),
        ("bolus", {"input": "gamma"}),
        ("inputless", {}),
        ("exchange", {"polarisation": "thermal"}),
        ("exchange", {"polarisation": "hyperpolarized"}),
        ("decay", {"pulses": True}),
        ("recovery", {}),
        ("diffusion", {}),
        ("block", {"causal": True}),
    ],
)
@given(seed=st.integers(0, 1000))
def test_temporal_derivatives_match_finite_differences(name, options, seed):
    model = MODELS[name]("abc", Schedule(TIMES, FLIPS), **options)
    typical = ParameterSet(model.parameters()).values
    random = np.random.default_rng(seed)
    values = np.where(typical == 0, 0.7, typical) * random.uniform(0.6, 1.5, len(typical))
    _, slopes = model.jacobian(values)
    for position, step in enumerate(np.diag(1e-6 * values)):
        change = model.amplitudes(values + step) - model.amplitudes(values - step)
        error = np.abs(slopes[..., position] - change / (2 * step[position])).max()
        assert error < 1e-3 * np.abs(slopes[..., position]).max() + 1e-7


def test_times_that_do_not_rise_are_refused():
    with pytest.raises(InputError, match="frame 3 is no later"):
        MODELS["bolus"]("ab", Schedule([0, 2, 2, 4]))
