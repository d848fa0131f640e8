"""The automatic rank and noise level, on matrices whose truth is planted."""

import numpy as np
import pytest

from nmrdash.estimation.filters import cadzow, decompose
from nmrdash.estimation.filters.rank import RULES, _optimal_threshold


def noise(generator, shape, real=False):
    parts = generator.standard_normal((2, *shape))
    return parts[0] if real else parts[0] + 1j * parts[1]


def planted(generator, shape, rank, real=False):
    """Unit noise, under components from 1.5 to 30 times its largest singular value."""
    left, right = (np.linalg.qr(noise(generator, (n, rank), real))[0] for n in shape)
    edge = np.sqrt(1 if real else 2) * np.sqrt(shape).sum()
    return left * (edge * np.geomspace(1.5, 30, rank)) @ right.T + noise(generator, shape, real)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    ("shape", "rank"),
    [((20, 200), 0), ((20, 200), 4), ((30, 30), 0), ((30, 30), 5), ((90, 12), 3), ((6, 300), 4)],
)
def test_rank_and_noise_level_are_found(shape, rank, real, rule):
    generator = np.random.default_rng(0)
    choices = [
        decompose(3 * planted(generator, shape, rank, real)).choose_rank(rule=rule)
        for _ in range(60)
    ]
    assert np.mean([choice.rank == rank for choice in choices]) >= 0.95
    assert np.mean([choice.noise_sd for choice in choices]) == pytest.approx(3, rel=0.02)


def test_threshold_separates_what_is_kept():
    parts = decompose(planted(np.random.default_rng(1), (20, 200), 3))
    for choice in (parts.choose_rank(), parts.choose_rank(noise_sd=1.0)):
        assert parts.singular_values[2] > choice.threshold > parts.singular_values[3]
        assert choice.noise_edge == pytest.approx(parts.singular_values[3], rel=0.1)


def test_optimal_threshold_of_a_square_matrix_is_the_published_one():
    assert _optimal_threshold(100, 100) == pytest.approx(4 / np.sqrt(3) * 10)


@pytest.mark.parametrize(
    "process",
    [
        lambda y: y * np.exp(-np.arange(1024) / 60),
        lambda y: np.fft.fft(y * np.exp(-np.arange(1024) / 60)).real,
        lambda y: np.pad(y[:, :128], ((0, 0), (0, 896))),
        lambda y: np.vstack([y, np.zeros((3, 1024))]),
        lambda y: y - y.mean(axis=0),
    ],
    ids=["window", "real spectra of windowed FIDs", "zero filling", "empty frames", "centred"],
)
def test_processing_does_not_inflate_the_rank(process):
    generator = np.random.default_rng(2)
    signal = 2 * generator.standard_normal((40, 3)) @ noise(generator, (3, 1024))
    ranks = [
        decompose(process(signal + noise(generator, signal.shape))).choose_rank().rank
        for _ in range(5)
    ]
    assert ranks == [3] * 5


@pytest.mark.parametrize("noise_sd", [0, 1e-9])
def test_data_with_little_or_no_noise(noise_sd):
    generator = np.random.default_rng(3)
    signal = noise(generator, (20, 3)) @ noise(generator, (3, 200))
    choice = decompose(signal + noise_sd * noise(generator, signal.shape)).choose_rank()
    assert choice.rank == 3
    assert choice.noise_sd == pytest.approx(noise_sd, rel=0.05, abs=0)


@pytest.mark.parametrize("count", [0, 3, 20])
def test_hankel_rank_counts_the_lines(count):
    generator = np.random.default_rng(4)
    poles = -0.01 + 1j * np.linspace(-2.5, 2.5, count)
    signal = np.exp(np.outer(np.arange(256), poles)).sum(axis=1)
    made = [cadzow(signal + 0.1 * noise(generator, (256,))) for _ in range(20)]
    assert np.mean([one.rank == count for one in made]) >= 0.95
    assert np.mean([one.noise_sd for one in made]) == pytest.approx(0.1, rel=0.06)
