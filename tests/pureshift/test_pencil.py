import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmrdash import Dataset, InputError
from nmrdash.signal.peak_resolution import propose_peaks
from nmrdash.signal.pencil import matrix_pencil

HZ = np.array([-1500.0, 310.0, 330.0, 2100.0])
WIDTHS = np.array([3.0, 2.0, 2.0, 60.0])
PLACES = [pytest.approx(hz, abs=width / 10) for hz, width in zip(HZ, WIDTHS, strict=True)]
SIZES = np.array([1.0, 4.0, 2.0, 3.0])


def noise(shape, sd, seed=0):
    return np.random.default_rng(seed).normal(0, sd, (*shape, 2)).view(complex)[..., 0]


def lines(points):
    time = np.arange(points) / 5000
    return SIZES[:, None] * np.exp(np.outer(2j * np.pi * HZ - np.pi * WIDTHS, time))


@given(st.lists(st.integers(-30, 30), min_size=1, max_size=6, unique=True))
def test_pencil_recovers_clean_lines_and_their_number(steps):
    poles = np.exp(0.1j * np.sort(steps) - 0.02)
    found, amplitudes = matrix_pencil(2j * np.sum(poles[:, None] ** np.arange(90), axis=0))
    assert found[np.argsort(np.angle(found))] == pytest.approx(poles, abs=1e-6)
    assert amplitudes == pytest.approx(2j, abs=1e-4)


def test_mdl_counts_lines_in_noise_and_none_in_noise_alone():
    fid = np.sum(np.exp(np.outer([0.5j - 0.02, -1j - 0.01], np.arange(120))), axis=0)
    assert len(matrix_pencil(fid + noise((120,), 0.05))[0]) == 2
    assert len(matrix_pencil(noise((120,), 0.05))[0]) == 0


def test_an_order_too_high_is_refused():
    with pytest.raises(InputError, match="at most 10 lines"):
        matrix_pencil(noise((30,), 1), 11)


@pytest.mark.parametrize("points", [4096, 32768])
@pytest.mark.parametrize("sd", [0.0, 0.05])
def test_proposals_give_shift_width_and_amplitude(points, sd):
    fid = np.exp(0.7j) * lines(points).sum(axis=0) + noise((points,), sd)
    peaks = propose_peaks(Dataset(fid, 5000, 500, 4.0))
    peaks.sort(key=lambda peak: peak.hz)
    assert [peak.hz for peak in peaks] == PLACES
    assert [(peak.ppm - 4) * 500 for peak in peaks] == PLACES
    assert [peak.width_hz for peak in peaks] == pytest.approx(WIDTHS, rel=0.15)
    assert [peak.amplitude for peak in peaks] == pytest.approx(SIZES, rel=0.3)
    assert [peak.phase_rad for peak in peaks] == pytest.approx([0.7] * 4, abs=0.3)


def test_proposals_see_a_product_that_the_first_frame_lacks():
    left = np.exp(-np.arange(30) / 8)
    curves = np.column_stack([left, 1 - left, left, 1 - 2 * left])
    series = Dataset(curves @ lines(4096) + noise((30, 4096), 0.1), 5000)
    peaks = propose_peaks(series)
    assert sorted(peak.hz for peak in peaks) == PLACES
    assert propose_peaks(series, limit=2) == peaks[:2]


def test_proposals_from_a_real_spectrum():
    spectrum = np.fft.fftshift(np.fft.fft(lines(8192).sum(axis=0) + noise((8192,), 0.02))).real
    peaks = sorted(propose_peaks(Dataset(spectrum, 5000, domain="spectrum")), key=lambda p: p.hz)
    assert [peak.hz for peak in peaks] == PLACES
    assert [peak.amplitude for peak in peaks] == pytest.approx(SIZES, rel=0.3)


@pytest.mark.parametrize("sd", [0.0, 1.0])
def test_noise_alone_gives_no_proposals(sd):
    assert propose_peaks(Dataset(noise((5, 8192), sd), 5000)) == []
