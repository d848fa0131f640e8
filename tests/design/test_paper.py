"""Tal's ratios against published values, closed forms and 80-digit arithmetic."""

import decimal
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

from nmrdash import InputError
from nmrdash.estimation.fisher import crlb
from nmrdash.models.two_peaks import TwoPeaks
from nmrdash.studies.design.approaches import compare_approaches

MTE, FMRS = TwoPeaks("mte"), TwoPeaks("fmrs", delta_a=1e-4)


@pytest.mark.parametrize(
    ("peaks", "changes", "expected"),
    [
        *(
            (MTE, {"distance": d}, (r, r))
            for d, r in [
                (0.3, 209.67),
                (0.5, 17.825),
                (0.7, 2.5257),
                (1.0, 1.2395),
                (1.4, 1.2290),
                (3, 1.2247),
            ]
        ),
        (MTE, {"distance": 0.7, "t2_b": 0.03}, (1.8774, 1.8813)),
        (MTE, {"distance": 0.7, "t2_b": 0.3}, (1.9405, 1.9239)),
        *((FMRS, {"distance": d}, (r,)) for d, r in [(0.5, 15.487), (0.8, 1.4075), (1.5, 1.2265)]),
    ],
)
def test_reference_ratios(peaks, changes, expected):
    ratio = compare_approaches(peaks, **changes).ratio
    assert ratio[-len(expected) :] == pytest.approx(expected, rel=1e-4)


def exact(array):
    return np.vectorize(Decimal, otypes=[object])(np.asarray(array, float))


def inverse(matrix):
    work = np.hstack([matrix, exact(np.eye(len(matrix)))])
    for i in range(len(work)):
        work[i] = work[i] / work[i, i]
        for other in set(range(len(work))) - {i}:
            work[other] = work[other] - work[other, i] * work[i]
    return work[:, len(work) :]


def exact_bounds(peaks):
    """The paper's recipe as it stands, in 80 digits: invert each spectrum's matrix, then chain."""
    if peaks.experiment == "mte":
        t, t2 = 0.05 * np.arange(8)[:, None], np.array([peaks.t2_a, peaks.t2_b])
        curve = np.exp(-t / t2)
        slopes = [exact(curve * t / t2**2), exact(curve)]
    else:
        t, k = 2.0 * np.arange(60)[:, None], np.array([peaks.k_a, peaks.k_b])
        end, start = (90 - t) / k / 2**0.5, (30 - t) / k / 2**0.5
        box = exact(erf(end) - erf(start)) / 2
        by_k = exact((start * np.exp(-(start**2)) - end * np.exp(-(end**2))) / k)
        slopes = [box, by_k, 1 + exact([peaks.delta_a, peaks.delta_b]) * box]
    half = Decimal(peaks.distance) * 8 / Decimal(2).sqrt()
    x = (exact(np.arange(-32, 32)) - np.array([[-half], [half]])) * (8 * Decimal(2).ln()).sqrt() / 8
    rows = np.vstack(
        [np.exp(-x * x / 2) * x**power if power else np.exp(-x * x / 2) for power in range(3)]
    )
    gram = rows @ rows.T
    precision, count = inverse(inverse(gram)[:2, :2]), 2 * len(slopes)
    piecewise, joint = 0, 0
    for frame in range(len(t)):
        jacobian = exact(np.zeros((6, count + 4)))
        jacobian[:2, :count] = np.hstack([np.diag(slope[frame]) for slope in slopes])
        jacobian[2:, count:] = np.diag(np.tile(slopes[-1][frame], 2))
        piecewise = piecewise + jacobian[:2, :count].T @ precision @ jacobian[:2, :count]
        joint = joint + jacobian.T @ gram @ jacobian
    return [np.sqrt(np.diag(inverse(each))[:2].astype(float)) for each in (piecewise, joint)]


@pytest.mark.parametrize(
    "peaks",
    [MTE, MTE.replace(t2_b=0.100001), MTE.replace(t2_b=0.3), TwoPeaks("fmrs", k_a=15.0)],
    ids=["equal", "nearly equal", "unequal", "fmrs with delta 0"],
)
def test_close_peaks_are_right_or_marked(peaks):
    distances = [1e-6, 1e-4, 1e-3, 3e-3, 5e-3, 0.01, 0.02, 0.05, 0.2, 1.0]
    found = np.array(compare_approaches(peaks, distance=distances))
    with decimal.localcontext(prec=120):
        truth = np.stack([exact_bounds(peaks.replace(distance=d)) for d in distances], axis=1)
    known = np.isfinite(found)
    assert found[known] == pytest.approx(truth[known], rel=1e-3)
    assert known[:, 6:].all()
    assert not known[0, :2].any()


def test_coincident_peaks():
    assert np.isinf(compare_approaches(MTE, distance=0)).all()
    unequal = compare_approaches(MTE, distance=0, t2_b=0.3)
    assert np.isinf(unequal.sd_1d).all()
    assert np.isnan(unequal.ratio).all()
    nearby = compare_approaches(MTE, distance=1e-6, t2_b=0.3)
    assert unequal.sd_2d == pytest.approx(nearby.sd_2d, rel=1e-3)


@given(st.floats(0.02, 0.5), st.floats(0.02, 0.5), st.floats(0.01, 100))
def test_distant_peaks_gain_the_root_of_three_halves(t2_a, t2_b, amplitude):
    found = compare_approaches(MTE, distance=2.8, t2_a=t2_a, t2_b=t2_b, amplitude_b=amplitude)
    assert found.ratio == pytest.approx(1.5**0.5, rel=1e-5)


@given(st.floats(0.1, 3), st.floats(-0.5, 0.5), st.floats(1, 20), st.booleans())
def test_2d_is_never_worse(distance, delta, k, causal):
    peaks = TwoPeaks("fmrs", distance, delta_b=delta, k_b=k, causal=causal)
    assert (compare_approaches(peaks).ratio >= 1).all()


def test_a_grid_equals_its_points():
    distances, t2 = np.array([0.2, 0.9]), np.array([0.05, 0.1, 0.2])
    grid = compare_approaches(MTE, 30, distance=distances[:, None], t2_b=t2)
    point = compare_approaches(TwoPeaks("mte", 0.9, t2_b=0.05), 30)
    assert np.array(grid)[:, 1, 0] == pytest.approx(np.array(point))


@pytest.mark.parametrize("peaks", [MTE.replace(t2_b=0.2), TwoPeaks("fmrs", causal=True)])
def test_fids_have_the_same_2d_bound(peaks):
    for distance, tolerance in ((1.0, 0.03), (3.0, 0.01)):
        moved = peaks.replace(distance=distance)
        sd = crlb(moved.as_experiment(), moved.fid_noise_sd(30)).sd[peaks.targets[1]]
        assert sd == pytest.approx(compare_approaches(moved, 30).sd_2d[1], rel=tolerance)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"distance": -1}, "distance is -1"),
        ({"distance": 9}, "axis's end"),
        ({"distance": float("nan")}, "distance is nan"),
        ({"t2_b": 0}, "T2 of peak B"),
        ({"experiment": "fmrs", "k_a": -2}, "k of peak A"),
        ({"experiment": "cosy"}, "mte or fmrs"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(InputError, match=words):
        TwoPeaks(**settings)
