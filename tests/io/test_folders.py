"""Folders of experiments, archives, limits and confinement."""

import gzip
import io
import shutil
import struct
import tempfile
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest

from nmrdash import InputError
from nmrdash.io import expand, files, limits, load
from nmrdash.io.text import read_table
from tests.io import instruments as make
from tests.io.instruments import bruker, signal


@pytest.fixture(autouse=True)
def temporary(tmp_path_factory, monkeypatch):
    """Every test here also checks that no temporary file is left."""
    folder = tmp_path_factory.mktemp("temporary")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    assert not list(folder.iterdir())


def test_numbered_experiments_follow_their_time_stamps_and_are_put_on_one_scale(tmp_path):
    fids = signal(3)
    for number, fid, date, scans in zip(
        (9, 10, 2), fids, (1000, 1061, 1300), (2, 8, 2), strict=True
    ):
        bruker(tmp_path / "run" / str(number), fid[None] * scans / 2, DATE=date, NS=scans)
    bruker(tmp_path / "run" / "1", signal(1, 128), DATE=5)
    (tmp_path / "run" / "log.csv").write_text("a,b\n1,2\n")
    for path in (tmp_path / "run", shutil.make_archive(tmp_path / "run", "zip", tmp_path, "run")):
        dataset = load(path)
        assert dataset.times_s.tolist() == [0, 61, 300]
        np.testing.assert_allclose(dataset.samples, fids, atol=1)
        assert "unlike the others: 1." in dataset.notes[1]


def test_a_moved_carrier_does_not_move_the_line(tmp_path):
    bruker(tmp_path / "1", signal())
    moved = signal() * np.exp(-2j * np.pi * 100 * np.arange(256) / make.WIDTH)
    bruker(tmp_path / "2", moved, SFO1=make.FREQUENCY + 1e-4)
    dataset = load(tmp_path, tr_s=2)
    np.testing.assert_allclose(dataset.samples[1], dataset.samples[0], atol=100)


def test_a_batch_splits_folders_that_are_not_one_series(tmp_path):
    series = [bruker(tmp_path / "series" / name, signal()) for name in ("1", "2")]
    shots = [make.npz(tmp_path / f"shot{index}.npz", signal(3)) for index in (2, 10)]
    assert expand([tmp_path, "absent"]) == [series[0].parent, *shots, type(tmp_path)("absent")]
    assert expand([series[0].parent]) == [series[0].parent]
    assert expand([series[0].parent], join_series=False) == series
    with pytest.raises(InputError, match=r"3 experiments .* series, shot2.npz, shot10.npz, as in"):
        load(tmp_path)


def test_one_damaged_file_does_not_hide_the_rest_of_a_batch(tmp_path):
    paths = [make.npz(tmp_path / f"shot{index}.npz", signal(3)) for index in range(4)]
    paths[0].write_bytes(paths[0].read_bytes()[:100])
    paths[2].write_bytes(b"")
    assert sorted(expand([tmp_path])) == paths


def test_interleaved_nuclei_are_a_series_each(tmp_path):
    run = tmp_path / "run"
    for number in range(1, 7):
        nucleus = "<31P>" if number % 2 else "<13C>"
        bruker(run / str(number), number * signal(), DATE=10 * number, NUC1=nucleus)
    assert expand([run]) == [run / "1+", run / "2+"]
    with pytest.raises(InputError, match=r"Choose one of 1\+, 2\+"):
        load(run)
    for folder in (run, shutil.make_archive(tmp_path / "run", "zip", run)):
        dataset = load(f"{folder}/2+")
        assert (dataset.nucleus, dataset.times_s.tolist()) == ("13C", [0, 20, 40])
        np.testing.assert_allclose(dataset.samples, 2 * signal(3), atol=1)


@pytest.mark.parametrize("has_stamps", [True, False])
def test_an_unreadable_experiment_is_left_out_only_if_the_times_stay_right(tmp_path, has_stamps):
    for number in range(1, 5):
        bruker(tmp_path / str(number), (number != 2) * signal(), DATE=has_stamps * 10 * number)
    if has_stamps:
        dataset = load(tmp_path)
        assert dataset.times_s.tolist() == [0, 20, 30]
        assert any("no acquired FID" in note for note in dataset.notes)
    else:
        with pytest.raises(InputError, match="no acquired FID"):
            load(tmp_path, tr_s=10)


def test_paths_lead_into_a_zip_and_through_nested_folders(tmp_path):
    for frames in (2, 3):
        bruker(tmp_path / "all" / "day" / str(frames), signal(frames))
    make.npz(tmp_path / "all" / "extra.npz", signal(4))
    packed = shutil.make_archive(tmp_path / "packed" / "a", "zip", tmp_path / "all")
    for top in (tmp_path / "all", packed):
        assert [load(path).frames for path in expand([top])] == [2, 3, 4]
        assert load(f"{top}/day/3/ser").frames == load(f"{top}/day/3/pdata/1").frames == 3
        with pytest.raises(InputError, match="does not exist"):
            load(f"{top}/day/4")
    with pytest.raises(InputError, match="Give that zip by itself"):
        load(tmp_path / "packed")


def packed(path, members, **options):
    with zipfile.ZipFile(path, "w", **options) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


@pytest.mark.parametrize(
    "name", ["../../../out.txt", "a/../../../../out.txt", r"..\..\..\out.txt", "/"]
)
def test_nothing_is_unpacked_outside(tmp_path, temporary, name):
    name = str(tmp_path / "out.txt") if name == "/" else name
    with pytest.raises(InputError, match="leads outside"):
        load(packed(tmp_path / "a.zip", {"a.csv": "1,2", name: "1,2"}))
    assert not list(temporary.parent.rglob("out.txt"))


def test_links_nested_zips_and_spreadsheets_are_refused(tmp_path):
    link = zipfile.ZipInfo("a.csv")
    link.external_attr = 0o120777 << 16
    inner = packed(tmp_path / "inner.zip", {"a.csv": "t,a\n1,2\n2,3"}).read_bytes()
    for members, message in [
        ({link: str(tmp_path)}, "holds a link"),
        ({"inner.zip": inner}, "zip inside"),
        ({"[Content_Types].xml": "<a/>", "xl/a.xml": "<a/>"}, "Save the table as CSV"),
        ({}, "no data"),
    ]:
        with pytest.raises(InputError, match=message):
            load(packed(tmp_path / "a.zip", members))


def large_file(path):
    with path.open("wb") as stream:
        stream.truncate(limits.FILE_BYTES + 1)


def large_zip(path):
    content = bytearray(packed(path, {"a.csv": "1,2"}).read_bytes())
    struct.pack_into("<I", content, content.index(b"PK\1\2") + 24, 2**31)
    path.write_bytes(content)


def large_npz(path):
    header = io.BytesIO()
    declared = {"descr": "<c16", "fortran_order": False, "shape": (10**5, 10**5)}
    np.lib.format.write_array_header_1_0(header, declared)
    packed(path, {"fid.npy": header.getvalue()})


def large_matlab(path):
    body = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(100))
    path.write_bytes(
        b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(body)) + body
    )


def large_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("fid", (10**5, 10**5), "f8", chunks=(10, 10))


def large_nifti(path):
    content = bytearray(make.nifti(path.with_suffix(".nii"), signal(2).T).read_bytes())
    struct.pack_into("<2q", content, 48, 10**5, 10**5)
    path.write_bytes(gzip.compress(content))


def large_jcamp(path):
    path.write_text(make.jcamp(path, signal()).read_text().replace("1, 256,", "1, 9999999999,"))


def large_jeol(path):
    content = bytearray(make.jeol(path, signal()).read_bytes())
    struct.pack_into(">I", content, 176, 2**31)
    path.write_bytes(content)


@pytest.mark.parametrize(
    "write",
    [
        large_file,
        large_zip,
        large_npz,
        large_matlab,
        large_hdf5,
        large_nifti,
        large_jcamp,
        large_jeol,
    ],
)
def test_what_is_too_large_is_refused_before_memory_is_taken(tmp_path, write):
    import scipy.io  # noqa: F401  (so that its import is not counted)

    write(path := tmp_path / "large")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="above the limit"):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_too_many_files_and_too_long_a_series_are_refused(tmp_path, monkeypatch):
    for number in range(3):
        bruker(tmp_path / "run" / str(number), signal())
    monkeypatch.setattr(limits, "SAMPLES", 600)
    with pytest.raises(InputError, match="above the limit"):
        load(tmp_path / "run")
    monkeypatch.setattr(limits, "FILES", 5)
    with pytest.raises(InputError, match="more than 5 files"):
        load(shutil.make_archive(tmp_path / "a", "zip", tmp_path / "run"))


@pytest.mark.parametrize("content", ["1,2\n" * 101, "1,2\n" + "1," * 2000], ids=["many", "long"])
def test_too_many_or_too_long_lines_are_refused(tmp_path, monkeypatch, content):
    monkeypatch.setattr(limits, "LINES", 100)
    monkeypatch.setattr(limits, "LINE_BYTES", 1000)
    (path := tmp_path / "a.csv").write_text(content)
    with pytest.raises(InputError, match="above the limit"):
        read_table(path)


def test_confinement_holds_for_dots_links_and_the_files_beside_a_fid(tmp_path):
    root, outside = tmp_path / "root", bruker(tmp_path / "outside", signal(2))
    inside = bruker(root / "1", signal(2))
    (root / "link").symlink_to(outside)
    (root / "alias").symlink_to(inside)
    (outside / "secret").write_text("hidden words")
    with files.confined(root):
        assert load(root / "alias").frames == 2
        (inside / "vdlist").symlink_to(outside / "secret")
        for path in (
            "../outside",
            "../absent",
            "link",
            "link/ser",
            "1/../../outside",
            outside,
            "1",
        ):
            with pytest.raises(InputError, match="outside the data folder"):
                load(root / path)
    assert load(root / "link").frames == 2


def test_a_matlab_file_cannot_draw_on_other_files(tmp_path):
    other = make.matlab(tmp_path / "other.mat", 7.3, fid=signal())
    with h5py.File(tmp_path / "linked.mat", "w") as file:
        file["fid"] = h5py.ExternalLink(str(other), "fid")
    with pytest.raises(InputError, match="no array"):
        load(tmp_path / "linked.mat")
    with h5py.File(tmp_path / "external.mat", "w") as file:
        file.create_dataset("spectrum", (100,), "u1", external=[(str(other), 0, 100)])
    with pytest.raises(InputError, match="refers to other files"):
        load(tmp_path / "external.mat")
