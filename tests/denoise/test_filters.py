"""The filters against dense NumPy, finite differences and Monte Carlo."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import hankel

from nmrdash import InputError
from nmrdash.estimation import filters
from nmrdash.estimation.filters import Noise


def white(generator, *shape):
    return generator.standard_normal(shape) + 1j * generator.standard_normal(shape)


def lines(points, poles=(-0.03 + 0.9j, -0.05 - 1.7j)):
    return np.exp(np.outer(np.arange(points), poles)).sum(axis=1)


def tucker(generator, shape, ranks):
    bases = [np.linalg.qr(white(generator, *size))[0] for size in zip(shape, ranks, strict=True)]
    return np.einsum("abc,ia,jb,kc->ijk", white(generator, *ranks), *bases)


GENERATOR = np.random.default_rng(5)
MATRIX = white(GENERATOR, 6, 2) @ white(GENERATOR, 2, 9)
CASES = {
    "truncated": (MATRIX, lambda y: filters.truncated_svd(y, 2)),
    "tall": (MATRIX.T, lambda y: filters.truncated_svd(y, 2)),
    "shrunk": (MATRIX, lambda y: filters.shrunk_svd(y, 2)),
    "hosvd": (10 * tucker(GENERATOR, (4, 3, 5), (2, 2, 3)), lambda y: filters.hosvd(y, (2, 2, 3))),
    "cadzow": (4 * lines(41), lambda y: filters.cadzow(y, 2)),
    "cadzow, long window": (4 * lines(40), lambda y: filters.cadzow(y, 2, window=29)),
    "cadzow, iterated": (4 * lines(40), lambda y: filters.cadzow(y, 2, iterations=3)),
    "lora": (4 * lines(40), lambda y: filters.lora(y, 2, window=15)),
}
every_filter = pytest.mark.parametrize("name", CASES)


def filter_of(name, noise_sd=0.5):
    signal, make = CASES[name]
    return signal, make(signal + noise_sd * white(np.random.default_rng(1), *signal.shape))


def noise_of(shape, coloured):
    """A noise, and the dense square root of its covariance."""
    if not coloured:
        return Noise(0.7), 0.7 * np.eye(np.prod(shape))
    generator = np.random.default_rng(2)
    roots = [np.eye(n) + 0.6 * white(generator, n, n) / np.sqrt(n) for n in shape]
    along = {axis: root @ root.conj().T for axis, root in enumerate(roots)}
    if len(shape) == 3:
        roots[1] = np.diag(np.linspace(0.5, 2, shape[1]))
        along[1] = roots[1].diagonal() ** 2
    return Noise(0.7, along), 0.7 * functools.reduce(np.kron, roots)


@every_filter
@pytest.mark.parametrize("coloured", [False, True])
def test_mean_and_covariance_match_monte_carlo_with_the_subspace_fixed(name, coloured):
    signal, made = filter_of(name)
    noise, root = noise_of(signal.shape, coloured)
    draws = 8000
    inputs = signal.ravel() + white(np.random.default_rng(3), draws, signal.size) @ root.T
    outputs = made.fixed.apply(inputs.reshape(draws, *signal.shape)).reshape(draws, -1)
    sd = np.sqrt(made.fixed.variance(noise).ravel())
    offset = np.abs(outputs.mean(axis=0) - made.fixed.mean(signal).ravel())
    assert np.all(offset < 4.5 * sd / np.sqrt(draws))
    difference = np.abs(np.cov(outputs.T) / 2 - made.fixed.covariance(noise, ...))
    assert np.all(difference < 4.5 * np.outer(sd, sd) / np.sqrt(draws))


@every_filter
@pytest.mark.parametrize("which", ["fixed", "first_order"])
@pytest.mark.parametrize("coloured", [False, True])
def test_factored_statistics_equal_the_dense_ones(name, which, coloured):
    signal, made = filter_of(name)
    linear = getattr(made, which)
    noise, root = noise_of(signal.shape, coloured)
    dense = linear.apply(np.eye(signal.size).reshape(-1, *signal.shape)).reshape(signal.size, -1).T
    expected = dense @ root @ (dense @ root).conj().T
    assert np.allclose(linear.variance(noise).ravel(), expected.diagonal())
    assert np.allclose(linear.covariance(noise, ...), expected)
    few = signal.size // len(signal)
    assert np.allclose(linear.covariance(noise, 1, np.s_[2:]), expected[few : 2 * few, 2 * few :])
    assert np.allclose(linear.distortion(signal).ravel(), dense @ signal.ravel() - signal.ravel())


@every_filter
def test_first_order_map_is_the_derivative_of_the_filter(name):
    signal, make = CASES[name]
    step = 1e-5 * white(np.random.default_rng(4), *signal.shape)
    change = (make(signal + step).filtered - make(signal - step).filtered) / 2
    assert np.allclose(make(signal).first_order.apply(step), change, rtol=0, atol=1e-8)


def test_first_order_variance_holds_when_the_subspace_is_estimated_and_the_fixed_one_does_not():
    generator = np.random.default_rng(6)
    signal = white(generator, 12, 2) @ (white(generator, 2, 60) * np.exp(-np.arange(60) / 8))
    outputs = []
    for _ in range(3000):
        left, values, right = np.linalg.svd(signal + 0.05 * white(generator, 12, 60), False)
        outputs.append(left[:, :2] * values[:2] @ right[:2])
    measured = np.var(outputs, axis=0) / 2
    made = filters.truncated_svd(signal + 0.05 * white(generator, 12, 60), 2)
    assert np.abs(made.first_order.variance(0.05) / measured - 1).max() < 0.1
    assert (made.fixed.variance(0.05) / measured).min() < 0.5


@pytest.mark.parametrize("points", [60, 701])
@pytest.mark.parametrize("real", [False, True])
def test_hankel_filters_equal_those_of_the_built_matrix(points, real):
    fid = lines(points) + 0.02 * white(np.random.default_rng(7), points)
    fid = fid.real if real else fid
    rows = points // 2
    left, values, right = np.linalg.svd(hankel(fid[:rows], fid[rows - 1 :]), False)
    low = left[:, :4] * values[:4] @ right[:4]
    averaged = [low[::-1].diagonal(k).mean() for k in range(1 - rows, low.shape[1])]
    made = filters.cadzow(fid, 4)
    assert made.filtered.dtype == fid.dtype
    assert np.allclose(made.filtered, averaged, atol=1e-7)
    assert np.allclose(made.singular_values[0], values[:8])
    assert np.allclose(filters.lora(fid, 4).filtered, np.append(low[0], low[1:, -1]), atol=1e-7)


def test_hosvd_equals_plain_numpy_and_finds_its_ranks():
    generator = np.random.default_rng(8)
    signal = 60 * tucker(generator, (3, 40, 12), (3, 4, 2))
    noisy = signal + white(generator, *signal.shape)
    made = filters.hosvd(noisy)
    assert made.ranks == (3, 4, 2)
    assert made.noise_sd == pytest.approx(1, rel=0.05)
    projectors = []
    for axis, rank in enumerate(made.ranks):
        left = np.linalg.svd(np.moveaxis(noisy, axis, 0).reshape(noisy.shape[axis], -1), False)[0]
        projectors.append(left[:, :rank] @ left[:, :rank].conj().T)
    expected = np.einsum("ia,jb,kc,abc->ijk", *projectors, noisy, optimize=True)
    assert np.allclose(made.filtered, expected)


def test_shrinkage_has_a_lower_error_than_any_truncation():
    generator = np.random.default_rng(9)
    left, right = (np.linalg.qr(white(generator, n, 3))[0] for n in (80, 160))
    signal = left * [45, 30, 22] @ right.T
    noisy = signal + white(generator, 80, 160)
    errors = [np.linalg.norm(filters.truncated_svd(noisy, r).filtered - signal) for r in range(6)]
    assert np.linalg.norm(filters.shrunk_svd(noisy).filtered - signal) < 0.95 * min(errors)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 12), st.integers(2, 12), st.integers(0, 12), st.integers(-30, 30))
def test_truncation_is_the_best_approximation_at_any_shape_and_scale(rows, columns, rank, power):
    matrix = white(np.random.default_rng(rows), rows, columns)
    rank = min(rank, rows, columns)
    made = filters.truncated_svd(matrix * 10.0**power, rank)
    lost = np.linalg.svd(matrix, compute_uv=False)[rank:]
    residual = np.linalg.norm(made.filtered / 10.0**power - matrix)
    assert residual == pytest.approx(np.linalg.norm(lost), abs=1e-8)
    assert made.first_order.variance(1.0).sum() == pytest.approx(rank * (rows + columns - rank))


@pytest.mark.parametrize("make", [filters.cadzow, filters.lora])
def test_rank_zero_and_empty_fids_give_zeros(make):
    for made in (make(np.zeros(400, complex)), make(lines(400), 0)):
        assert made.rank == 0
        assert not made.filtered.any()
        assert not made.fixed.variance(1.0).any()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: filters.truncated_svd(MATRIX, 7), "from 0 to 6"),
        (lambda: filters.truncated_svd(MATRIX, 1.5), "whole number"),
        (lambda: filters.truncated_svd(MATRIX[:1]), "Cadzow"),
        (lambda: filters.truncated_svd(MATRIX * np.nan), "NaN"),
        (lambda: filters.truncated_svd(MATRIX, noise_sd=-1), "positive"),
        (lambda: filters.hosvd(MATRIX, (1, 1, 1)), "a rank for each"),
        (lambda: filters.cadzow(MATRIX), "one FID"),
        (lambda: filters.cadzow(lines(40), 21), "from 0 to 20"),
        (lambda: filters.lora(lines(40), window=40), "from 2 to 39"),
        (lambda: filter_of("lora")[1].fixed.apply(np.ones(3)), "made for the shape"),
        (lambda: filter_of("lora")[1].fixed.variance(Noise(1, {0: np.ones(3)})), "40 variances"),
        (lambda: filter_of("lora")[1].fixed.variance(Noise(1, {0: -np.ones(40)})), "negative"),
    ],
)
def test_bad_input_names_its_remedy(call, words):
    with pytest.raises(InputError, match=words):
        call()
