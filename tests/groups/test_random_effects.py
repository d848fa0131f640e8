"""Group means and differences against closed forms, and in simulated studies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.accuracy_groups import rates, study
from nmrdash.estimation.random_effects import Shots, population


@pytest.mark.parametrize("paired", [False, True])
def test_equal_errors_give_the_t_test(paired):
    shots = study(np.random.default_rng(1), 6, paired, equal=True)
    first, second = shots.values.reshape(2, 6, 2).mean(axis=2)
    test = (stats.ttest_rel if paired else stats.ttest_ind)(second, first)
    (contrast,) = population(shots).contrasts
    assert contrast.paired == paired
    assert contrast.effect.p_value == pytest.approx(test.pvalue)
    assert contrast.effect[2:4] == pytest.approx(tuple(test.confidence_interval()))


def test_spreads_are_those_of_the_analysis_of_variance():
    shots = study(np.random.default_rng(1), 6, equal=True)
    cells, found = shots.values.reshape(2, 6, 2), population(shots)
    within = cells.var(axis=2, ddof=1).mean()
    between = cells.mean(axis=2).var(axis=1, ddof=1).mean() - within / 2
    assert found.within_subject_sd**2 + 0.3**2 == pytest.approx(within, rel=1e-2)
    assert found.between_subjects_sd**2 == pytest.approx(between, rel=1e-2)


def test_intervals_hold_with_three_subjects():
    covered, rejected = rates(3, False, 300)
    assert 0.92 < covered < 0.98 and 0.02 < rejected < 0.08


def test_a_covariate_is_a_regression_and_a_shared_error_stays():
    weight = np.arange(8.0)
    values = 2 * weight + np.random.default_rng(0).normal(size=8)
    shots = Shots(values, np.full(8, 0.1), list("abcdefgh"), ["all"] * 8, {"weight": weight})
    line, plain = stats.linregress(weight, values), population(shots)
    assert plain.slopes["weight"][:2] == pytest.approx((line.slope, line.stderr))
    shared = population(shots._replace(shared=np.full((8, 1), 3.0)))
    assert shared.groups["all"].stderr == pytest.approx(np.hypot(plain.groups["all"].stderr, 3))


@given(st.integers(0, 100), st.sampled_from([1e-9, 1e6]))
def test_neither_units_nor_order_matter(seed, scale):
    generator = np.random.default_rng(seed)
    shots = study(generator, 3)
    order = generator.permutation(len(shots.values))
    values, errors, *labels = (np.array(part)[order] for part in shots[:4])
    other = population(Shots(scale * values, scale * errors, *map(list, labels))).groups["a"]
    assert np.array(other[:4]) / scale == pytest.approx(population(shots).groups["a"][:4], rel=1e-2)
