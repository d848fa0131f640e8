import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmrdash import InputError
from nmrdash.io import load
from nmrdash.io.digital_filter import remove_delay
from tests.io.instruments import CENTRE, OFFSET, WIDTH, bruker, signal


@pytest.mark.parametrize("dtype", ["<i4", ">i4", "<f8", ">f8"])
@pytest.mark.parametrize(("points", "pad"), [(256, True), (200, True), (200, False)])
def test_ser_of_any_type_with_or_without_padding(tmp_path, dtype, points, pad):
    fids = signal(4, points)
    np.testing.assert_allclose(load(bruker(tmp_path, fids, dtype, pad)).samples, fids, atol=1)


@pytest.mark.parametrize("dtype", ["<i4", "<f8"])
@pytest.mark.parametrize("keeps_size", [True, False])
def test_an_aborted_run_keeps_its_acquired_rows_and_their_delays(tmp_path, dtype, keeps_size):
    fids = signal(5, 200)
    stored = fids * (np.arange(5) < 3)[:, None] if keeps_size else fids[:3]
    lists = {"vdlist": "10s \n500m\n250ms\n100u\n1\n"}
    dataset = load(bruker(tmp_path, stored, dtype, lists=lists, second={"TD": 5}))
    np.testing.assert_allclose(dataset.samples, fids[:3], atol=1)
    assert dataset.times_s.tolist() == [10, 0.5, 0.25]
    assert "3 of the 5" in dataset.notes[0]


def test_a_run_with_nothing_acquired_is_refused(tmp_path):
    with pytest.raises(InputError, match="no acquired FID"):
        load(bruker(tmp_path, 0 * signal(3)))


def filtered(delay, points, rate):
    """A FID as a spectrometer records it: oversampled, low-pass filtered, then decimated."""
    from scipy.signal import firwin

    fine = np.exp((2j * np.pi * OFFSET - rate) * np.arange(48 * points) / 48 / WIDTH)
    taps = firwin(round(96 * delay) + 1, 0.9 / 48, window=("kaiser", 10))
    return 1e6 * np.convolve(fine, taps)[: 48 * points : 48][None].copy()


@pytest.mark.parametrize("rate", [40.0, 1.0], ids=["decayed", "cut off"])
@pytest.mark.parametrize(
    ("delay", "settings"),
    [(67.5, {"GRPDLY": 67.5}), (61 + 1 / 48, {"GRPDLY": None, "DSPFVS": 10, "DECIM": 24})],
    ids=["recorded", "old firmware"],
)
def test_the_fid_starts_at_time_zero_and_has_no_false_tail(tmp_path, delay, settings, rate):
    samples = load(bruker(tmp_path, filtered(delay, 512, rate), **settings)).samples
    assert samples.shape == (1, 512 - np.ceil(delay))
    error = np.abs(samples - signal(1, samples.shape[1], rate=rate))[0] / 1e6
    assert error[60:].max() < 2e-3
    assert error[10:].max() < 0.02


def test_rounding_the_delay_would_fail_that():
    rounded = filtered(67.5, 512, 1.0)[:, 67:]
    assert np.abs(rounded - signal(1, 445, rate=1.0))[0, 60:].min() > 0.3e6


@given(st.floats(0, 100))
def test_removing_the_delay_leaves_noise_white(delay):
    noise = np.random.default_rng(0).normal(size=(8, 4096)).view(complex)
    shifted = remove_delay(noise, delay, "a")
    assert shifted.real.std() == pytest.approx(1, abs=0.02)
    assert abs(np.mean(shifted[:, 1:] * shifted[:, :-1].conj())) < 0.05


def test_no_delay_is_removed_twice(tmp_path):
    assert load(bruker(tmp_path, signal(), DIGMOD=0, GRPDLY=-1, DSPFVS=10)).points == 256


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16", "shift_jis"])
def test_parameter_files_in_other_encodings(tmp_path, encoding):
    folder = bruker(tmp_path, signal(), encoding=encoding, PROBHD="<5 mm, 25 °C\n±1>")
    assert load(folder).centre_ppm == pytest.approx(CENTRE)


def test_a_truncated_parameter_file_is_named(tmp_path):
    acqus = bruker(tmp_path, signal()) / "acqus"
    acqus.write_text("##TITLE= a\n##$D= (0..63)\n0 1")
    with pytest.raises(InputError, match="acqus gives no valid"):
        load(tmp_path)


def test_the_referencing_comes_from_pdata_unless_that_is_stale(tmp_path):
    procs = bruker(tmp_path, signal()) / "pdata/1/procs"
    for path in (tmp_path, tmp_path / "fid", tmp_path / "acqus", procs.parent):
        assert load(path).centre_ppm == pytest.approx(CENTRE)
    procs.write_text("##$SF= 400.13\n")
    assert load(tmp_path).centre_ppm == pytest.approx(CENTRE - 0.1, abs=1e-4)


def test_j_resolved_rows_are_increments_and_not_pairs(tmp_path):
    second = {"SW": 0.5, "SFO1": 100, "SW_h": 1234}
    dataset = load(bruker(tmp_path, signal(4), PULPROG="<jresqf>", second=second))
    assert (dataset.frames, dataset.indirect_sweep_width_hz) == (4, 50)


def test_loop_counts_become_echo_times(tmp_path):
    folder = bruker(tmp_path, signal(2), lists={"vclist": "2\n10\n"}, D={20: 0.0035}, P={2: 16})
    assert load(folder).times_s == pytest.approx([0.014032, 0.07016])


@pytest.mark.parametrize(
    ("program", "length", "gap"), [("stegp1s", 2e-3, 0), ("ledbpgp2s", 4e-3, 1e-4)]
)
def test_gradients_become_b_values(tmp_path, program, length, gap):
    settings = {
        "D": {20: 0.1, 16: 2e-4},
        "P": {30: 2000},
        "NUC1": "<1H>",
        "PULPROG": f"<{program}>",
    }
    dataset = load(bruker(tmp_path, signal(2), lists={"difflist": "2\n40\n"}, **settings))
    expected = (2.6752e8 * np.array([0.02, 0.4]) * length) ** 2 * (0.1 - length / 3 - gap)
    assert dataset.b_values_s_m2 == pytest.approx(expected, rel=1e-4)


def test_nominal_repetition_times_are_offered_but_not_assumed(tmp_path):
    dataset = load(bruker(tmp_path, signal(2), D={1: 2}, NS=4))
    assert dataset.times_s is None
    assert "8.512 s" in dataset.notes[-1]


def test_a_bad_list_entry_is_located(tmp_path):
    with pytest.raises(InputError, match="vdlist is damaged: line 2"):
        load(bruker(tmp_path, signal(2), lists={"vdlist": "1\ntwo\n"}))


def test_topspin_4_keeps_its_lists_under_their_own_names(tmp_path):
    folder = bruker(tmp_path, signal(2), VDLIST="<t1 delays>", PULPROG="<t1ir>")
    assert "vdlist, which is missing" in load(folder).notes[-1]
    (folder / "lists/vd").mkdir(parents=True)
    (folder / "lists/vd/t1 delays").write_text("10m\n2\n")
    assert load(folder).times_s.tolist() == [0.01, 2]


@pytest.mark.parametrize(
    "settings",
    [
        {"lists": {"vdlist": "30\n30\n"}},
        {"PULPROG": "<jresqf>", "FnTYPE": 2},
        {"PULPROG": "<diffSte>", "lists": {"difflist": "1\n2\n"}, "P": {30: 9}, "D": {20: 1}},
    ],
    ids=["a constant wait", "non-uniform sampling", "other diffusion parameters"],
)
def test_an_axis_is_not_made_up(tmp_path, settings):
    dataset = load(bruker(tmp_path, signal(2), **settings))
    assert dataset.times_s is dataset.b_values_s_m2 is dataset.indirect_sweep_width_hz is None
    assert dataset.notes


def test_a_paravision_scan_is_not_taken_for_its_first_fid(tmp_path):
    (bruker(tmp_path, signal(3)) / "ser").rename(tmp_path / "fid")
    assert "more data than its TD" in load(tmp_path).notes[0]
    (tmp_path / "acqp").write_text("##TITLE= a")
    with pytest.raises(InputError, match="spec2nii"):
        load(tmp_path)


@pytest.mark.parametrize("frames", [1, 3])
def test_processed_spectra_serve_where_the_fids_are_gone(tmp_path, frames):
    from nmrglue.fileio.bruker import reorder_submatrix

    folder = bruker(tmp_path, signal(frames), lists={"vdlist": "1\n2\n3\n"})
    (folder / ("ser" if frames > 1 else "fid")).unlink()
    spectra = np.fft.fftshift(np.fft.fft(signal(frames)), axes=1).real.round()
    stored = np.vstack([spectra[:, ::-1], np.zeros((frames // 3, 256))]) * 4
    highest = CENTRE + 20 * 127 / 256
    (folder / "pdata/1/procs").write_text(
        f"##$SF= 100\n##$SI= 256\n##$SW_p= {WIDTH}\n##$OFFSET= {highest}\n##$NC_proc= -2\n"
        "##$XDIM= 64\n##$BYTORDP= 1\n"
    )
    if frames > 1:
        (folder / "pdata/1/proc2s").write_text("##$SI= 4\n##$XDIM= 2\n##$FT_mod= 0\n")
        stored = reorder_submatrix(stored, (4, 256), (2, 64), reverse=True)
    stored.astype(">i4").tofile(folder / "pdata/1" / ("2rr" if frames > 1 else "1r"))
    dataset = load(folder)
    np.testing.assert_array_equal(dataset.samples, spectra)
    assert (dataset.centre_ppm, dataset.sweep_width_hz) == pytest.approx((CENTRE, WIDTH))
    assert frames == 1 or dataset.times_s.tolist() == [1, 2, 3]
