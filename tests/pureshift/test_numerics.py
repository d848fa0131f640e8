"""The parts of the estimator, each against plain NumPy, finite differences or a known line."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmrdash import Dataset, InputError
from nmrdash.estimation.pureshift import psyche_fid, tilt_projection
from nmrdash.estimation.pureshift.cost import Cost
from nmrdash.estimation.pureshift.couplings import find_couplings
from nmrdash.estimation.pureshift.filters import SubFid, echo_filter, echo_spectra, exact_band
from nmrdash.estimation.pureshift.grouping import group_lines
from nmrdash.estimation.pureshift.mmempm import hankel_subspace, pencil_lines
from nmrdash.models.jresolved import JResolvedExperiment, Lines, parse_spins

SWEEPS = (40.0, 500.0)
THREE = Lines.of([1, 2 * np.exp(0.1j), 1.5], [-4, 4, 4], [96, 104, 113], [3, 2, 4], [5, 6, 7])


def plain(lines, shape, sweeps=SWEEPS):
    t1, t2 = np.arange(shape[0])[:, None] / sweeps[0], np.arange(shape[1]) / sweeps[1]
    return sum(
        a * np.exp(1j * phase + (2j * np.pi * f1 - r1) * t1 + (2j * np.pi * f2 - r2) * t2)
        for a, r1, r2, phase, f1, f2 in lines.values.T
    )


def cost_of(samples, penalty=1.0):
    spectra = np.fft.fftshift(np.fft.fft(samples, norm="ortho"), axes=1)
    band = exact_band(spectra, SWEEPS, (170, 195), 5, np.zeros(samples.shape[1]))
    return Cost(band, 1.0, penalty)


def test_the_model_and_its_pure_shift_signal_are_the_formulas():
    assert THREE.signal((9, 50), SWEEPS) == pytest.approx(plain(THREE, (9, 50)))
    rates = 2j * np.pi * np.array([100, 100, 109]) - np.array([5, 6, 7])
    expected = THREE.complex_amplitude @ np.exp(np.outer(rates, np.arange(77) / 500))
    assert THREE.pure_shift_signal(77, 500) == pytest.approx(expected)


def test_a_band_holds_its_lines_exactly():
    assert np.abs(cost_of(plain(THREE, (16, 256))).residual(THREE)).max() < 1e-9


def test_gradient_and_exact_hessian_match_finite_differences():
    cost = cost_of(plain(THREE, (16, 256)), penalty=0.3)
    here = THREE.values.ravel() + np.random.default_rng(0).normal(0, 0.05, 18)
    _, gradient, hessian = cost.derivatives(Lines(here.reshape(6, 3)), exact=True)
    for index, step in enumerate(1e-5 * np.eye(18)):
        above, below = (cost.derivatives(Lines((here + s).reshape(6, 3))) for s in (step, -step))
        assert gradient[index] == pytest.approx((above[0] - below[0]) / 2e-5, rel=1e-4, abs=1e-4)
        assert hessian[index] == pytest.approx((above[1] - below[1]) / 2e-5, rel=1e-4, abs=1e-3)


def test_gauss_newton_is_exact_where_nothing_is_left_to_fit():
    cost = cost_of(plain(THREE, (16, 256)), penalty=0.0)
    assert cost.derivatives(THREE)[2] == pytest.approx(cost.derivatives(THREE, True)[2], abs=1e-6)


def test_the_fft_subspace_is_that_of_the_block_hankel_matrix():
    samples = plain(THREE, (12, 30), (40, 60))
    matrix = np.lib.stride_tricks.sliding_window_view(samples, (7, 16)).reshape(6 * 15, -1)
    found = hankel_subspace(SubFid(samples, (40, 60), 0.0), 3).values
    assert found == pytest.approx(np.linalg.svd(matrix, compute_uv=False)[:3], rel=1e-4)


@given(st.lists(st.tuples(st.integers(-1, 1), st.integers(-2, 2)), min_size=1, unique=True))
def test_the_2d_pencil_pairs_frequencies_that_repeat(cells):
    f1, f2 = np.array(sorted(cells)).T * np.array([[7.0], [9.0]])
    fid = SubFid(plain(Lines.of(np.ones(len(f1)), f1, f2, 3, 5), (24, 40), (40, 60)), (40, 60), 0)
    found = pencil_lines(fid, hankel_subspace(fid, len(f1)), len(f1))
    order = np.lexsort((found.f2_hz, found.f1_hz.round()))
    assert found.f1_hz[order] == pytest.approx(f1, abs=1e-2)
    assert found.f2_hz[order] == pytest.approx(f2, abs=1e-2)


@pytest.mark.parametrize("noise_sd", [None, 0.0], ids=["rectangular", "super-gaussian"])
@pytest.mark.parametrize("region", [(300, 420), (301, 424)])
def test_echo_filters_keep_a_known_line_and_drop_a_far_one(noise_sd, region):
    kept, far = Lines.of(2.0, 3, 104, 3, 6), Lines.of(2.0, -5, -120, 3, 6)
    echoes = echo_spectra(plain(Lines.join([kept, far]), (8, 512)))
    fid = echo_filter(echoes, SWEEPS, region, noise_sd)
    moved = Lines.of(2.0, 3, 104 - fid.centre_hz, 3, 6)
    expected = plain(moved, fid.samples.shape, fid.sweep_widths_hz)
    assert fid.samples[:, 8:-8] == pytest.approx(expected[:, 8:-8], abs=0.05)


def certain(lines, stderr):
    return (stderr**2 * np.eye(6 * len(lines))).reshape(6, len(lines), 6, len(lines))


def test_errors_part_multiplets_that_the_papers_threshold_joins():
    f1 = np.array([-3, 3, -5, 5, 8.0])
    lines = Lines.of(np.ones(5), f1, f1 + np.array([0, 0, 0.8, 0.8, 30]), 3, 5)
    groups = group_lines(lines, certain(lines, 0.01), (0.3, 1.0))
    assert sorted(group.tolist() for group in groups) == [[0, 1], [2, 3]]
    groups = group_lines(lines, certain(lines, 0.01), (0.3, 1.0), threshold_hz=1.0)
    assert [group.tolist() for group in groups] == [[2, 0, 1, 3]]


@pytest.mark.parametrize(
    ("couplings", "pattern", "expected"),
    [
        ("", "s", []),
        ("X:7 Y:7 Z:7", "q", [7]),
        ("X:12 Y:4 Z:4", "dt", [12, 4]),
        ("X:9 Y:5 Z:4", "ddd", [9, 5, 4]),
        ("W:11.3 X:7.1 Y:3.3 Z:1.2", "dddd", [11.3, 7.1, 3.3, 1.2]),
    ],
)
def test_couplings_come_back_from_their_lines(couplings, pattern, expected):
    lines = JResolvedExperiment(parse_spins(f"A 0 {couplings}")).lines()
    found = find_couplings(lines, certain(lines, 0.01))
    assert (found[0], found[1]) == (pattern, pytest.approx(expected))


def test_lines_that_no_couplings_give_or_that_errors_blur_are_a_plain_multiplet():
    uneven = Lines.of([5, 1, 5], [-4, 0, 4], 0, 3, 5)
    assert find_couplings(uneven, certain(uneven, 0.01))[0] == "m"
    blurred = Lines.of([1, 1], [-0.3, 0.3], 0, 3, 5)
    assert find_couplings(blurred, certain(blurred, 0.5))[0] == "m"


def test_the_tilted_projection_has_one_peak_for_a_doublet():
    data = JResolvedExperiment(parse_spins("A 0.1 X:14"), shape=(32, 512)).simulate(0)
    hz, projection = tilt_projection(data)
    assert np.abs(hz[projection > projection.max() / 2] - 50).max() < 3


def test_psyche_chunks_join_into_one_fid():
    times = np.arange(6)[:, None] / 50 + (np.arange(64) - 4) / 1000
    data = Dataset(np.exp(2j * np.pi * 37 * times), 1000, indirect_sweep_width_hz=50)
    expected = np.exp(2j * np.pi * 37 * np.arange(120) / 1000)
    assert psyche_fid(data).samples[0] == pytest.approx(expected)
    with pytest.raises(InputError, match="whole multiple"):
        psyche_fid(data.replace(indirect_sweep_width_hz=47))
    with pytest.raises(InputError, match="dropped"):
        psyche_fid(data, 60)
