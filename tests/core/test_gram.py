"""The Gram form and the solver against dense linear algebra and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares, lsq_linear
from scipy.stats import multivariate_normal

import nmrdash
from nmrdash import Line, LineModel
from nmrdash.estimation.covariance import invert_information
from nmrdash.estimation.gram import Gram
from nmrdash.estimation.solver import Evaluation, minimise

LINES = LineModel([Line("a", 40, 30), Line("b", 55, 45)], 24, 500)


def draw(seed):
    random = np.random.default_rng(seed)
    curves = random.uniform(0.5, 2, (3, 2))
    data = curves @ LINES.shapes() + 0.1 * random.standard_normal((3, 48)).view(complex)
    return curves, data, random.uniform(0, 2, (3, 2))


@given(st.integers(0, 1000))
def test_cost_is_the_likelihood_with_the_amplitudes_integrated_out(seed):
    curves, data, scatter = draw(seed)
    variance, shapes = 0.01, LINES.shapes().view(float)
    deviance = -2 * sum(
        multivariate_normal(m @ shapes, variance * (np.eye(48) + shapes.T * s @ shapes)).logpdf(y)
        for m, s, y in zip(curves, scatter, data.view(float), strict=True)
    )
    cost = Gram.of(LINES.basis(), data).reduce(curves, scatter, variance).cost
    constant = 2 * data.size * np.log(2 * np.pi * variance)
    assert (cost + np.vdot(data, data).real) / variance + constant == pytest.approx(deviance)


@given(st.integers(0, 1000))
def test_the_negative_gradient_is_half_the_downhill_slope_of_the_cost(seed):
    curves, data, scatter = draw(seed)

    def reduce(point):
        gram = Gram.of(LINES.basis(point[6:]), data)
        return gram.reduce(point[:6].reshape(3, 2), scatter, 0.01)

    point = np.append(curves, LINES.parameters.free_field("value"))
    negative_gradient, _ = reduce(point).normal_equations(np.eye(6).reshape(3, 2, 6))
    slopes = [reduce(point - s).cost - reduce(point + s).cost for s in 1e-5 * np.eye(len(point))]
    np.testing.assert_allclose(negative_gradient, np.array(slopes) / 4e-5, rtol=1e-4, atol=1e-7)


def test_the_factored_basis_gives_the_same_products():
    lines = LineModel([Line("a", 40, 9, 50), Line("b", 70, 15), Line("a", 90, 5)], 24, 500, "voigt")
    changes = {
        "delay": {"fixed": False},
        "phase_b": {"fixed": False},
        "frequency_b": {"fixed": True},
    }
    lines, data = lines.with_parameters(lines.parameters.changed(changes)), draw(0)[1]
    factored, whole = Gram.of_factored(lines.factored_basis(), data), Gram.of(lines.basis(), data)
    np.testing.assert_allclose(factored.products, whole.products, atol=1e-9)
    np.testing.assert_allclose(factored.projections, whole.projections, atol=1e-9)


def test_projection_is_least_squares():
    _, data, _ = draw(0)
    expected = np.linalg.lstsq(LINES.shapes().view(float).T, data.view(float).T)[0].T
    np.testing.assert_allclose(Gram.of(LINES.basis(), data).project().amplitudes, expected)


def test_joint_finds_the_optimum_and_errors_of_scipy_on_the_full_residual():
    experiment = nmrdash.pyruvate_experiment(points=256, times_s=np.arange(2.0, 60, 4))
    data = experiment.simulate(snr=30, seed=1)
    result = nmrdash.fit(data, experiment.analysis(), "joint")
    names = result.covariance_names

    def residual(values):
        moved = experiment.with_values(dict(zip(names, values, strict=True)))
        return (moved.signal() - data.samples).view(float).ravel()

    peer = least_squares(residual, [experiment.truth[n] for n in names], x_scale="jac", xtol=1e-12)
    stderr = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) * np.mean(peer.fun**2))
    assert len(names) == 17
    assert np.abs(([result[n].value for n in names] - peer.x) / stderr).max() < 0.05
    np.testing.assert_allclose([result[n].stderr for n in names], stderr, rtol=0.02)


@given(st.integers(0, 1000))
def test_bounded_minimum_matches_scipy(seed):
    random = np.random.default_rng(seed)
    design, target = random.standard_normal((9, 4)), random.standard_normal(9)

    def evaluate(values):
        rest = target - design @ values
        return Evaluation(rest @ rest, design.T @ rest, design.T @ design)

    solution = minimise(evaluate, np.zeros(4), np.full(4, -0.2), np.full(4, 0.3), 1e-12)
    assert solution.converged
    expected = lsq_linear(design, target, (-0.2, 0.3), method="bvls").x
    np.testing.assert_allclose(solution.values, expected, atol=1e-5)


def test_a_null_direction_is_reported_whatever_the_units():
    design = np.array([[1, 2, 0], [2, 4, 1], [3, 6, 5.0]]) * [1e-9, 1e6, 1]
    covariance = invert_information(design.T @ design)
    assert covariance.identifiable.tolist() == [False, False, True]
    kept = design[:, 1:]
    assert covariance.stderr[2] == pytest.approx(np.sqrt(np.linalg.inv(kept.T @ kept)[1, 1]))
