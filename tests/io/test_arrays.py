"""MATLAB and NumPy files as people save them, NIfTI-MRS, and the writers."""

import numpy as np
import pytest

from nmrdash import Dataset, InputError
from nmrdash.errors import MissingMetadataError
from nmrdash.io import load, save
from nmrdash.io.atomic import open_atomic, write_atomic
from tests.io.instruments import PEAK_PPM, WIDTH, matlab, nifti, npz, peak_ppm, signal

HERTZ = np.fft.fftshift(np.fft.fftfreq(256, 1 / WIDTH))
SPECTRA = np.fft.fftshift(np.fft.fft(signal(4)), axes=1)


@pytest.mark.parametrize("version", [5, 7.3])
@pytest.mark.parametrize(
    "variables",
    [
        {"spectra_dynamic": SPECTRA.real.T, "f": HERTZ, "TR": np.uint8(3), "flip": np.pi / 18},
        {"S": SPECTRA.real[:, ::-1], "freq_kHz": HERTZ[::-1] / 1e3, "TR": 3000, "FA": 10},
        {"data": SPECTRA.T, "freq": HERTZ, "time": 3.0 * np.arange(4), "flips": [10] * 4},
        {"scan": {"specs": SPECTRA.conj(), "hz": HERTZ, "tr_ms": 3000, "flipAngleDeg": 10}},
    ],
)
def test_spectra_under_any_names_orientation_and_units(tmp_path, version, variables):
    dataset = load(matlab(tmp_path / "a.mat", version, **variables))
    expected = SPECTRA if dataset.samples.dtype.kind == "c" else SPECTRA.real
    np.testing.assert_allclose(dataset.samples, expected)
    np.testing.assert_allclose(dataset.offsets_hz, HERTZ, atol=1e-9)
    assert (dataset.domain, dataset.centre_ppm, dataset.frequency_mhz) == ("spectrum", None, None)
    assert dataset.times_s.tolist() == [0, 3, 6, 9]
    assert dataset.flip_deg == pytest.approx(10)


def test_a_ppm_axis_needs_only_the_frequency_and_an_offset_in_hertz_is_kept(tmp_path):
    path = matlab(tmp_path / "a.mat", spec=SPECTRA, ppm=5 + HERTZ / 100)
    with pytest.raises(MissingMetadataError, match="frequency_mhz="):
        load(path)
    shifted = matlab(tmp_path / "b.mat", spec=SPECTRA, f=HERTZ + 500)
    for each in (path, shifted):
        dataset = load(each, frequency_mhz=100)
        assert (dataset.centre_ppm, dataset.sweep_width_hz) == pytest.approx((5, WIDTH))
        assert peak_ppm(dataset) == pytest.approx(PEAK_PPM, abs=0.04)


@pytest.mark.parametrize(
    "variables",
    [
        {"raw": signal(4).T, "t": np.arange(256) / WIDTH, "noise": np.ones(9)},
        {"re": signal(4).real, "im": signal(4).imag, "dwell": 500},
        {"fids": signal(4).T, "specs": SPECTRA.T, "spectralwidth": WIDTH, "f": HERTZ},
        {"x": np.stack([signal(4).real, signal(4).imag], -1), "dt_ms": 0.5},
    ],
)
def test_fids_under_any_names(tmp_path, variables):
    dataset = load(matlab(tmp_path / "a.mat", **variables))
    np.testing.assert_array_equal(dataset.samples, signal(4))
    assert (dataset.domain, dataset.times_s) == ("fid", None)
    assert dataset.sweep_width_hz == pytest.approx(WIDTH)


def test_unnamed_arrays_are_told_apart_by_content(tmp_path):
    for array, domain in ((signal(4), "fid"), (SPECTRA, "spectrum"), (SPECTRA.real, "spectrum")):
        np.save(tmp_path / "a.npy", array.T)
        dataset = load(tmp_path / "a.npy")
        np.testing.assert_array_equal(dataset.samples, array)
        assert (dataset.domain, dataset.sweep_width_hz) == (domain, None)


@pytest.mark.parametrize(
    ("name", "value", "field"), [("TR", 139.2, "times_s"), ("flip", 1.2, "flip_deg")]
)
def test_a_doubtful_unit_is_not_guessed(tmp_path, name, value, field):
    dataset = load(matlab(tmp_path / "a.mat", fid=signal(4), **{name: value}))
    assert getattr(dataset, field) is None
    assert any("could be in" in note for note in dataset.notes)


def test_curves_in_a_matlab_file_are_amplitudes(tmp_path):
    path = matlab(tmp_path / "a.mat", t_min=[0, 1, 2], pyruvate=[9, 5, 2], lactate=[0, 2, 1])
    dataset = load(path)
    assert (dataset.domain, dataset.labels) == ("amplitudes", ("pyruvate", "lactate"))
    assert dataset.times_s.tolist() == [0, 60, 120]
    assert load(matlab(path, t=[0, 1, 2], A=[9, 5, 2], B=[0, 2, 3])).labels == ("A", "B")
    matrix = load(matlab(path, S=np.arange(60.0).reshape(3, 20), TR=2))
    assert (matrix.domain, matrix.points, matrix.times_s[-1]) == ("amplitudes", 3, 38)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"a": signal(4), "b": signal(4)}, "any of a, b"),
        ({"fid": np.stack([signal(4)] * 3)}, "Combine the coils"),
        ({"fid": signal(4).real}, "FID is real"),
        ({"fid": 0 * signal(4)}, "only zeros"),
        ({"fid": np.empty((0, 0))}, "no array of samples"),
        ({"spectra": SPECTRA, "f": HERTZ[1:]}, "255 values"),
        ({"spectra": SPECTRA, "f": HERTZ**3}, "not evenly spaced"),
    ],
)
def test_what_cannot_be_interpreted_says_why(tmp_path, variables, message):
    with pytest.raises(InputError, match=message):
        load(matlab(tmp_path / "a.mat", **variables))


@pytest.mark.parametrize("shape", [(4, 256), (100, 512), (300, 128), (600, 512)])
@pytest.mark.parametrize("with_times", [True, False])
def test_an_npz_is_right_transposed_or_not(tmp_path, shape, with_times):
    fids = signal(*shape)[::-1]
    times = {"times_s": np.arange(shape[0])} if with_times else {}
    # With more frames than points and nothing to tell, the documented layout holds.
    for stored in (fids, fids.T)[: 1 + (with_times or shape[0] < shape[1])]:
        np.testing.assert_array_equal(load(npz(tmp_path / "a.npz", stored, **times)).samples, fids)


def test_npz_metadata_are_taken_as_documented(tmp_path):
    settings = {"flip_deg": 0.3, "sweep_width_hz": 50, "times_s": [0, 900], "centre_ppm": -3}
    dataset = load(npz(tmp_path / "a.npz", signal(2), indirect_sweep_width_hz=40, **settings))
    assert (dataset.flip_deg[0], dataset.sweep_width_hz, dataset.times_s[1]) == (0.3, 50, 900)
    assert (dataset.centre_ppm, dataset.indirect_sweep_width_hz, dataset.notes) == (-3, 40, ())
    with pytest.raises(InputError, match="times_s has shape"):
        load(npz(tmp_path / "a.npz", signal(2), times_s=[0, 1, 2]))


def test_pickles_and_newer_versions_are_refused(tmp_path):
    with pytest.raises(InputError, match="pickled"):
        load(npz(tmp_path / "a.npz", signal(), extra=np.array([{}])))
    with pytest.raises(InputError, match="Upgrade"):
        load(npz(tmp_path / "a.npz", signal(), format_version=2))


FIELDS = {"sweep_width_hz": WIDTH, "frequency_mhz": 35.3, "centre_ppm": 200.0, "nucleus": "129Xe"}


@pytest.mark.parametrize("suffix", [".npz", ".nii", ".NII.GZ"])
@pytest.mark.parametrize(
    "dataset",
    [
        Dataset(signal(), **FIELDS, flip_deg=0.5),
        Dataset(signal(3), **FIELDS, times_s=[2, 1, 7], flip_deg=[5, 10, 90]),
        Dataset(signal(3), **FIELDS, b_values_s_m2=[0, 1e3, 1e5]),
        Dataset(signal(3), **FIELDS, indirect_sweep_width_hz=50),
    ],
)
def test_what_is_saved_comes_back(tmp_path, suffix, dataset):
    save(dataset, tmp_path / f"a{suffix}")
    loaded = load(tmp_path / f"a{suffix}")
    for field in ("samples", *FIELDS, "flip_deg", "b_values_s_m2", "indirect_sweep_width_hz"):
        np.testing.assert_array_equal(getattr(loaded, field), getattr(dataset, field))
    if not dataset.indirect_sweep_width_hz:
        np.testing.assert_array_equal(loaded.times_s, dataset.times_s)


def test_npz_also_holds_spectra_and_amplitudes_but_nifti_does_not(tmp_path):
    table = Dataset(np.eye(2), domain="amplitudes", labels=("<b>x</b>", "=1+1"))
    for dataset in (Dataset(SPECTRA.real.T, domain="spectrum"), table):
        save(dataset, tmp_path / "a.npz")
        loaded = load(tmp_path / "a.npz")
        np.testing.assert_array_equal(loaded.samples, dataset.samples)
        assert (loaded.domain, loaded.labels) == (dataset.domain, dataset.labels)
        with pytest.raises(InputError, match="only FIDs"):
            save(dataset, tmp_path / "a.nii")


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    write_atomic(path := tmp_path / "a.txt", "old")
    with pytest.raises(KeyboardInterrupt), open_atomic(path) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
    with pytest.raises(InputError, match="Cannot write"):
        write_atomic(tmp_path / "absent" / "a.txt", "new")


def test_coils_are_combined_with_the_best_possible_snr(tmp_path):
    generator = np.random.default_rng(0)
    sensitivity = np.array([1, -1.2, 0.5j, 0.2])
    mixing = np.diag([1, 3, 1, 0.5]) + 0.4
    noise = 3e4 * mixing @ generator.normal(size=(4, 2 * 6 * 1024)).view(complex)
    fids = signal(6, 1024)
    coils = sensitivity[:, None, None] * fids + noise.reshape(4, 6, 1024)
    dataset = load(nifti(tmp_path / "a.nii", coils.transpose(2, 0, 1), RepetitionTime=2))
    gain = np.vdot(fids, dataset.samples) / np.vdot(fids, fids)
    best = 3e4 / np.linalg.norm(np.linalg.solve(mixing, sensitivity))
    assert (dataset.samples / gain - fids).real.std() == pytest.approx(best, rel=0.04)
    assert dataset.times_s.tolist() == [0, 2, 4, 6, 8, 10]


@pytest.mark.parametrize(
    "dynamic",
    [
        {"EchoTime": [0.03, 0.05, 0.07]},
        {"EchoTime": {"start": 0.03, "increment": 0.02}},
        {"InversionTime": [0.03, 0.05, 0.07], "Other": {"Value": ["a", "b", "c"]}},
    ],
)
def test_dynamic_headers_follow_their_dimension(tmp_path, dynamic):
    data = signal(6).reshape(3, 2, 256).T
    tags = {"dim_5": "DIM_DYN", "dim_6": "DIM_INDIRECT_0", "dim_6_header": dynamic}
    dataset = load(nifti(tmp_path / "a.nii", data, 0.5, "msec", 1, RepetitionTime=2, **tags))
    np.testing.assert_allclose(dataset.samples, signal(6), atol=1)
    assert dataset.times_s == pytest.approx(np.repeat([0.03, 0.05, 0.07], 2))
    assert dataset.sweep_width_hz == WIDTH
