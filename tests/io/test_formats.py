"""What holds for every format, and the particulars of the smaller ones."""

import contextlib
import gzip
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmrdash import InputError
from nmrdash.io import load
from nmrdash.io.readers.jcamp import asdf
from tests.io import instruments as make
from tests.io.instruments import WRITERS, signal


def data_file(path):
    files = [each for each in path.rglob("*") if each.is_file()] if path.is_dir() else [path]
    return max(files, key=lambda each: each.stat().st_size)


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("frames", [1, 3])
def test_every_format_gives_the_same_signal_and_scale(tmp_path, kind, frames):
    fids = signal(1 if kind == "lcmodel-raw" else frames)
    dataset = load(WRITERS[kind](tmp_path, fids), centre_ppm=5.0 if kind == "jmrui" else None)
    assert dataset.format == kind.split()[0]
    np.testing.assert_allclose(dataset.samples, fids, atol=2)
    assert dataset.sweep_width_hz == pytest.approx(make.WIDTH)
    assert dataset.frequency_mhz == pytest.approx(make.FREQUENCY)
    assert dataset.centre_ppm == pytest.approx(make.CENTRE, abs=1e-4)
    assert dataset.nucleus == (None if kind == "lcmodel-raw" else "13C")


@pytest.mark.parametrize("kind", WRITERS)
def test_the_format_is_found_from_content_also_in_a_zip(tmp_path, kind):
    (folder := tmp_path / "data").mkdir()
    path = WRITERS[kind](folder, signal(2))
    expected = load(path)
    path.rename(folder / "no telling name")
    (folder / "._no telling name").write_bytes(b"\0\5\26\7")
    dataset = load(shutil.make_archive(tmp_path / "packed", "zip", folder))
    np.testing.assert_array_equal(dataset.samples, expected.samples)
    assert dataset.name == "packed.zip"


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("share", [0, 0.01, 0.3, 0.77])
def test_a_truncated_file_gives_a_message_or_the_part_that_is_there(tmp_path, kind, share):
    path = WRITERS[kind](tmp_path, fids := signal(3))
    file = data_file(path)
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    try:
        dataset = load(path)
    except InputError as error:
        assert str(tmp_path) not in str(error)
    else:
        assert kind in ("bruker", "varian", "text")
        assert kind == "text" or "planned" in dataset.notes[0]
        np.testing.assert_allclose(
            dataset.samples[:, :-1], fids[: dataset.frames, : dataset.points - 1], atol=2
        )


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.filterwarnings("ignore")
def test_damage_never_ends_in_a_traceback(tmp_path, kind):
    path = WRITERS[kind](tmp_path, signal(2, 64))
    generator = np.random.default_rng(1)
    for file in [each for each in tmp_path.rglob("*") if each.is_file()]:
        content = file.read_bytes()
        for _ in range(12):
            damaged = np.frombuffer(content, np.uint8).copy()
            damaged[generator.integers(min(len(content), 700), size=3)] = generator.integers(256)
            file.write_bytes(damaged)
            with contextlib.suppress(InputError):
                assert np.isfinite(load(path).samples).all()
        file.write_bytes(content)


@pytest.mark.parametrize("kind", ["npz", "matlab", "matlab 7.3", "text", "nifti-mrs", "varian"])
def test_nan_is_located(tmp_path, kind):
    fids = signal(3)
    fids[1, 7] = np.nan
    with pytest.raises(InputError, match=r"NaN.*frame 2 at point 8"):
        load(WRITERS[kind](tmp_path, fids))


def test_what_is_not_data_is_named(tmp_path):
    for name, content, message in [
        ("empty.npz", b"", "is empty"),
        ("picture.png", b"\x89PNG\r\n\x1a\n" + bytes(100), "not in a known format"),
        ("letter.txt", b"Dear colleague,\nhere is nothing.\n", "not in a known format"),
        ("meas.rda", b">>> Begin of header <<<", "spec2nii"),
        ("run.tar.gz", gzip.compress(b"x"), "pack it as a zip"),
        ("ser", bytes(range(256)), "without the acqus"),
    ]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)
    with pytest.raises(InputError, match="does not exist"):
        load(tmp_path / "absent")


@pytest.mark.parametrize("dtype", [">i2", ">i4", ">f4"])
def test_varian_agrees_with_nmrglue(tmp_path, dtype):
    import nmrglue

    folder = make.varian(tmp_path / "a.fid", signal(3) / 100, dtype=dtype)
    np.testing.assert_array_equal(
        load(folder).samples, nmrglue.varian.read(folder, as_2d=True)[1].conj()
    )


@pytest.mark.parametrize(
    ("array", "times"),
    [
        ({"array": "nt", "nt": [4, 4, 4]}, [0, 8, 16]),
        ({"array": "pad", "pad": [0, 10, 30]}, [0, 18, 56]),
        ({"array": "pad", "pad": [10, 10, 10]}, [0, 18, 36]),
        ({"array": "d2", "d2": [0.1, 4, 1]}, [0.1, 4, 1]),
        ({"array": "temp", "temp": [20, 30, 40]}, None),
    ],
)
def test_varian_array_times(tmp_path, array, times):
    found = load(make.varian(tmp_path / "a.fid", signal(3), **array)).times_s
    assert found == (times and pytest.approx(times))


def test_varian_frames_with_fewer_scans_are_scaled_up(tmp_path):
    fids = signal(3)
    folder = make.varian(tmp_path / "a.fid", fids * [[1], [1], [0.25]], scans=[4, 4, 1])
    np.testing.assert_allclose(load(folder).samples, fids, atol=1)


def test_varian_diffusion(tmp_path):
    settings = {"gzlvl1": [1000, 2000], "gcal_": 0.01, "gt1": 0.003, "del": 0.101, "tn": "H1"}
    dataset = load(make.varian(tmp_path / "a.fid", signal(2), array="gzlvl1", **settings))
    expected = (2.6752e8 * np.array([0.1, 0.2]) * 0.003) ** 2 * 0.1
    assert dataset.b_values_s_m2 == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("spacing", "middle"), [('"lin"', 0.505), ('"log"', 0.1)])
def test_spinsolve_recovery_delays(tmp_path, spacing, middle):
    settings = {"minDelay": 10, "maxDelay": 1000, "delaySpacing": spacing}
    dataset = load(make.spinsolve(tmp_path / "run", signal(3), **settings))
    assert dataset.times_s == pytest.approx([0.01, middle, 1])


def test_jeol_filter_delays_and_tiles(tmp_path):
    import nmrglue

    delay = (53 / 16 + 72 / 2) / 2
    settings = {"digital_filter": "TRUE", "orders": "2 54 73", "factors": "8  2"}
    stored = signal(3, delay=delay) * np.sin(np.minimum(np.arange(256) / 18, 1) * np.pi / 2) ** 2
    path = make.jeol(tmp_path / "a.jdf", stored, [10, 50, 400], **settings)
    dataset = load(path)
    assert dataset.times_s == pytest.approx([0.01, 0.05, 0.4])
    np.testing.assert_allclose(dataset.samples, signal(3, 236), atol=3000)
    np.testing.assert_allclose(nmrglue.jeol.read(path)[1][:3], stored)


def test_lcmodel_bruker_flag_sets_the_sign_and_echo_times_order_a_series(tmp_path):
    for echo_ms, fid in zip((100, 20, 40), signal(3), strict=True):
        make.lcmodel(tmp_path / f"te{echo_ms}.RAW", fid, echo_ms, bruker=echo_ms == 20)
    dataset = load(tmp_path)
    assert dataset.times_s == pytest.approx([0.02, 0.04, 0.1])
    np.testing.assert_allclose(dataset.samples, signal(3)[[1, 2, 0]], atol=2)


@pytest.mark.parametrize(
    "table",
    [
        "1 1 2 3 3 2 1 0 -1 -2 -3",
        "1 1+2+3+3+2+1+0-1-2-3",
        "1 ABCCBA@abc",
        "1 AJJ%jjjjjj",
        "1 AJT%jX",
        "1 AJT%j\n5 BjW\n10 c",
    ],
)
def test_the_compressed_forms_of_jcamp_agree(table):
    assert asdf.ordinates(table, 10, "a").tolist() == [1, 2, 3, 3, 2, 1, 0, -1, -2, -3]


@given(st.lists(st.integers(-(10**9), 10**9), min_size=2, max_size=30))
def test_jcamp_differences_restore_any_values(values):
    def word(value, positive, negative):
        digits = str(abs(value))
        return (negative if value < 0 else positive)[int(digits[0])] + digits[1:]

    lines = []
    for start in [*range(0, len(values) - 1, 4), len(values) - 1]:
        steps = np.diff(values[start : start + 5])
        first = word(values[start], "@ABCDEFGHI", "@abcdefghi")
        lines.append(
            f"{start}{first}" + "".join(word(s, "%JKLMNOPQR", "%jklmnopqr") for s in steps)
        )
    assert asdf.ordinates("\n".join(lines), len(values), "a").tolist() == values


@pytest.mark.parametrize("table", ["1 AJT%j\n5 GjW", "1 As99999999999"])
def test_jcamp_with_a_failed_check_or_endless_repeats_is_refused(table):
    with pytest.raises(InputError, match="fails the checks"):
        asdf.ordinates(table, 10, "a")


def test_jcamp_from_topspin_loses_its_filter_delay(tmp_path):
    extra = "##$GRPDLY= 68\n##$DIGMOD= 1\n"
    dataset = load(make.jcamp(tmp_path / "a.dx", signal(2, delay=68), extra))
    np.testing.assert_allclose(dataset.samples, signal(2, 188), atol=3)
    assert dataset.times_s.tolist() == [1, 2]


def test_jcamp_from_topspin_takes_its_times_from_the_list_and_not_the_pages(tmp_path):
    extra = "##$PULPROG= <t1ir>\n##$RELAX= \n##$BRUKER FILE EXP=vdlist\n$$ 5\n$$ 100m\n##$RELAX=\n"
    assert load(make.jcamp(tmp_path / "a.dx", signal(2), extra)).times_s.tolist() == [5, 0.1]
    assert load(make.jcamp(tmp_path / "a.dx", signal(2), "##$PULPROG= <zg>\n")).times_s is None


def test_jcamp_whose_observed_frequency_is_that_of_0_ppm(tmp_path):
    extra = "##$SF= 100\n##$SFO1= 100.0007\n"
    assert load(make.jcamp(tmp_path / "a.dx", signal(), extra)).centre_ppm == pytest.approx(7)


def test_the_field_names_the_nucleus_of_a_jmrui_file_before_its_code_does(tmp_path):
    path = make.jmrui(tmp_path / "a.txt", signal())
    path.write_text(path.read_text().replace("TypeOf", "MagneticField: 5.9E0\nTypeOf"))
    assert load(path).nucleus == "31P"


@pytest.mark.parametrize("kind", ["varian", "jcamp-dx", "matlab", "text"])
def test_zero_filling_is_undone(tmp_path, kind):
    dataset = load(WRITERS[kind](tmp_path, np.pad(signal(2, 100), [(0, 0), (0, 156)])))
    np.testing.assert_allclose(dataset.samples, signal(2, 100), atol=2)


def test_linked_jcamp_spectra_are_a_series_on_the_referenced_axis(tmp_path):
    def block(minute):
        values = " ".join(str(minute * (index == 3)) for index in range(11))
        return (
            f"##TITLE= a\n##DATA TYPE= NMR SPECTRUM\n##LONG DATE= 2024/01/03 10:{minute}:00\n"
            "##.OBSERVE FREQUENCY= 100\n##.SHIFT REFERENCE= (INTERNAL, TMS, 11, 0)\n##XUNITS= HZ\n"
            "##FIRSTX= 1500\n##LASTX= 500\n##YFACTOR= 2\n##NPOINTS= 11\n"
            f"##XYDATA= (X++(Y..Y))\n1500 {values}\n##END=\n"
        )

    path = tmp_path / "a.dx"
    path.write_text("##TITLE= all\n##DATA TYPE= LINK\n" + block(10) + block(12) + "##END=\n")
    dataset = load(path)
    assert dataset.times_s.tolist() == [0, 120]
    assert dataset.samples.max(axis=1).tolist() == [20, 24]
    assert make.peak_ppm(dataset) == pytest.approx(7)
