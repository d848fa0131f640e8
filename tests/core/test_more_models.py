"""Multi-exponential curves, the general linear model and networks, against formulas and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import gamma

import nmrdash
from nmrdash import InputError, Schedule
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.temporal import MODELS
from nmrdash.models.temporal.reactions import parse_reactions
from nmrdash.studies import design
from tests.core import reference
from tests.core.test_models import TIMES, amplitudes

T = np.geomspace(0.02, 8, 24)
B = np.linspace(0, 8e9, 24)
TWO = {"tau_fast": 0.2, "tau_slow": 2.0, "fraction_fast": 0.3}
CURVES = [
    ("biexponential_decay", TWO, 0.3 * np.exp(-T / 0.2) + 0.7 * np.exp(-T / 2)),
    ("biexponential_recovery", TWO, 1 - 0.6 * np.exp(-T / 0.2) - 1.4 * np.exp(-T / 2)),
    (
        "biexponential_diffusion",
        {"d_fast": 2e-9, "d_slow": 2e-10, "fraction_fast": 0.6},
        0.6 * np.exp(-B * 2e-9) + 0.4 * np.exp(-B * 2e-10),
    ),
    ("stretched_decay", {"tau": 1.5, "beta": 0.6}, np.exp(-((T / 1.5) ** 0.6))),
    ("stretched_recovery", {"tau": 1.5, "beta": 0.7}, 1 - 2 * np.exp(-((T / 1.5) ** 0.7))),
    ("stretched_diffusion", {"d": 6e-10, "beta": 0.7}, np.exp(-((B * 6e-10) ** 0.7))),
    ("buildup", {"tau": 1.2}, 1 - np.exp(-T / 1.2)),
]


def table(courses, names="a", noise=0.002, seed=0, **axis):
    values = np.reshape(courses, (len(courses), -1))
    values = values + np.random.default_rng(seed).normal(0, noise, values.shape)
    return nmrdash.Dataset(values, domain="amplitudes", labels=tuple(names), **axis)


@pytest.mark.parametrize(("model", "truth", "curve"), CURVES)
def test_a_curve_is_found_from_no_start_and_chosen_over_its_rivals(model, truth, curve):
    axis = {"b_values_s_m2": B} if "diffusion" in model else {"times_s": T}
    result = nmrdash.fit(table(5e4 * curve, noise=100, **axis))
    assert result.analysis.model == model and model in result.model_comparison.summary
    for name, value in truth.items():
        found = result[f"{name}_a"]
        assert abs(found.value - value) < 3.5 * found.stderr < 0.2 * value


def integrated(slopes, start):
    return solve_ivp(slopes, TIMES[[0, -1]], start, t_eval=TIMES, rtol=1e-10, atol=1e-12).y.T


def mass_action(_, x):
    flux = 0.3 * x[0] * x[1] - 0.05 * x[2]
    return [-flux, -flux, flux]


def saturable(_, x):
    first = 0.4 * x[0] / (0.5 + x[0])
    return [-first, first - 0.1 * x[1], 0.1 * x[1]]


def fed(_, x):
    dimer = 0.2 * x[0] ** 2
    return [0.03 - 2 * dimer, dimer - 0.1 * x[1], 0.1 * x[1] - 0.02 * x[2]]


NETWORKS = [
    ("a + b <-> c", {"k_a+b_c": 0.3, "k_c_a+b": 0.05}, mass_action),
    (
        "a -> b: Michaelis-Menten; b -> c",
        {"k_a_b": 0.8, "saturation_a_b": 2, "k_b_c": 0.1},
        saturable,
    ),
    (
        "-> a; 2 a -> b -> c ->",
        {"inflow_a": 0.03, "k_a+a_b": 0.2, "k_b_c": 0.1, "k_c_out": 0.02},
        fed,
    ),
]


@pytest.mark.parametrize(("text", "values", "slopes"), NETWORKS)
def test_a_network_solves_its_rate_equations_with_their_sensitivities(text, values, slopes):
    values = values | {"initial_a": 2.0, "initial_b": 1.0, "initial_c": 0.1}
    model = MODELS["network"]("abc", Schedule(TIMES), reactions=text, polarisation="thermal")
    at = ParameterSet(model.parameters()).with_values(values).values
    curves, jacobian = model.jacobian(at)
    np.testing.assert_allclose(curves, integrated(slopes, [2, 1, 0.1]), atol=1e-4)
    for column, step in enumerate(np.diag(1e-3 * (at + 0.1))):
        change = (model.amplitudes(at + step) - model.amplitudes(at - step)) / step.sum() / 2
        np.testing.assert_allclose(jacobian[..., column], change, atol=2e-3 * np.abs(change).max())


def test_a_hyperpolarized_network_with_inflow_is_the_bolus_model_and_gives_the_reverse_rate():
    shared = {"r1_a": 0.04, "r1_b": 0.05, "arrival": 2.0, "duration": 8.0}
    expected = amplitudes("bolus", shared | {"k_b": 0.05, "injection_rate": 1}, 15.0, "ab")
    own = shared | {"k_a_b": 0.05, "k_b_a": 0.0, "inflow_a": 1}
    options = {"reactions": "-> a <-> b", "polarisation": "hyperpolarized"}
    np.testing.assert_allclose(
        amplitudes("network", own, 15.0, "ab", **options), expected, atol=1e-4
    )
    times = np.arange(40) * 2.0
    model = MODELS["network"]("ab", Schedule(times, 15.0), **options)
    curves = model.amplitudes(
        ParameterSet(model.parameters()).with_values(own | {"k_b_a": 0.02}).values
    )
    data = table(curves, "ab", times_s=times, flip_deg=15.0)
    found = nmrdash.fit(data, model="network", options=options, fix={"r1_b": 0.05})["k_b_a"]
    assert abs(found.value - 0.02) < 3 * found.stderr < 0.006


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a <-> x", "names x, which is no species"),
        ("a b", "“a b” has no arrow"),
        ("a -> -> b", "an arrow with no species"),
        ("a + -> b", "Cannot read"),
        ("a -> a", "a turns into itself"),
        ("a <-> b; b -> a", "“b -> a” repeats a step"),
        ("a -> b: hill", "no rate law “hill”"),
        ("__import__('os') -> b", "no species here"),
        ("", "needs its reactions"),
    ],
)
def test_a_malformed_reaction_is_named(text, said):
    with pytest.raises(InputError, match=said):
        nmrdash.fit(
            table(np.ones((9, 2)), "ab", times_s=TIMES),
            model="network",
            options={"reactions": text},
        )


@given(st.text("ab2 +-<>=;:()⇌\n", max_size=14))
def test_any_text_is_reactions_or_one_message(text):
    try:
        found = parse_reactions(text, "ab")
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert found.steps or found.inflows


def haemodynamic(times, onset, duration):
    """By a numerical convolution with the difference of two gamma densities."""
    fine = np.arange(0, times[-1] + 1, 0.01)
    kernel = gamma.pdf(fine[:4000], 6) - gamma.pdf(fine[:4000], 16) / 6
    block = (fine >= onset) & (fine < onset + duration)
    return np.interp(times, fine, np.convolve(block, kernel / kernel.sum())[: len(fine)])


def test_the_general_linear_model_is_least_squares_on_events_or_on_their_design_matrix():
    times = np.arange(80) * 2.0
    columns = {"see": haemodynamic(times, 20, 30), "hear": haemodynamic(times, 90, 30)}
    matrix = np.column_stack([*columns.values(), np.linspace(-1, 1, 80), np.ones(80)])
    data = table(matrix @ [0.3, -0.2, 0.1, 7], noise=0.03, times_s=times)
    see, hear, _, level = np.linalg.lstsq(matrix, data.samples[:, 0].real)[0]
    for options in ({"events": [(20, 30, "see"), (90, 30, "hear")]}, {"design": columns}):
        result = nmrdash.fit(data, model="glm", options=options)
        found = [result[f"delta_{name}_a"].value for name in columns]
        assert found == pytest.approx([see / level, hear / level], abs=2e-4)


def test_lines_that_narrow_with_the_stimulus_show_no_response():
    times, scores = np.arange(40) * 4.0, []
    bold, ticks = haemodynamic(times, 40, 70), np.arange(256) / reference.SWEEP
    clean = reference.fids(np.ones((40, 2)), [-300, 200], 60, points=256)
    clean = clean * np.exp(np.pi * 0.5 * np.outer(bold, ticks))
    for seed in range(12):
        noise = np.random.default_rng(seed).normal(0, 0.12, (40, 512)).view(complex)
        data = nmrdash.Dataset(clean + noise, reference.SWEEP, 100.0, 0.0, times_s=times)
        settings = {"peaks": {"a": -3.0, "b": 2.0}, "options": {"events": [(40, 70)], "drift": 0}}
        found = nmrdash.fit(data, model="glm", **settings)["delta_a"]
        scores.append(found.value / found.stderr)
    assert abs(np.mean(scores)) < 0.7 and np.std(scores) < 1.5


@pytest.mark.parametrize(
    ("model", "options", "target"),
    [
        ("biexponential_decay", {}, "tau_fast_A"),
        ("stretched_recovery", {}, "beta_A"),
        ("buildup", {}, "tau_A"),
        ("glm", {"events": [(30, 40)]}, "delta_A"),
        ("network", {"reactions": "A <-> B"}, "k_A_B"),
        ("network", {"reactions": "-> A <-> B", "polarisation": "hyperpolarized"}, "k_B_A"),
    ],
)
def test_each_model_has_a_bound_that_a_fit_reports_and_a_better_protocol(model, options, target):
    experiment = design.plan(model, {"A": 0, "B": 80}, options=options)
    noise_sd = experiment.noise_sd(snr=1000)
    bound = nmrdash.crlb(experiment, noise_sd).sd[target]
    found = nmrdash.fit(experiment.simulate(snr=1000, seed=0), experiment.analysis(), "joint")[
        target
    ]
    assert found.stderr == pytest.approx(bound, rel=0.25)
    assert abs(found.value - experiment.truth[target]) < 3.5 * bound
    assert design.optimise(experiment, noise_sd, targets=target).gain > 1.01
