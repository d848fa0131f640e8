"""The loading panel, without a browser."""

import base64
import shutil
import tempfile

import numpy as np
import pytest

from nmrdash.io import limits
from nmrdash.ui.loader import Loader
from nmrdash.ui.settings import DATA_DIR_VARIABLE
from nmrdash.ui.sources import FolderBrowser
from tests.io.instruments import bruker, matlab, npz, signal


@pytest.fixture
def temporary(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("temporary")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def drop(loader, contents, announced=0):
    pieces = [[name, 0, base64.b64encode(content).decode()] for name, content in contents.items()]
    loader._zone.take({"upload": "a", "begin": [announced, 0]})
    loader._zone.take({"upload": "a", "pieces": pieces, "end": True})


def test_it_asks_only_for_what_the_file_lacks(tmp_path):
    loader = Loader(fields=("frequency_mhz", "sweep_width_hz", "tr_s"))
    lacking = matlab(tmp_path / "a.mat", fid=signal(3), sw=2000, TR=3)
    loader.open(lacking)
    assert loader.asked == ["frequency_mhz"]
    loader.frequency_mhz = -1
    assert loader.dataset is None and "positive" in loader.messages.text
    loader.param.update(frequency_mhz=32.13, tr_s=2)
    assert (loader.dataset.frequency_mhz, loader.dataset.times_s[1]) == (32.13, 2)
    loader.ask("flip_deg")
    assert loader.asked == ["frequency_mhz", "flip_deg"]
    loader.open(lacking)
    assert (loader.metadata, loader.source) == ({"frequency_mhz": 32.13}, str(lacking))
    loader.open(npz(tmp_path / "b.npz", signal()))
    assert (loader.asked, loader.metadata, loader.dataset.frequency_mhz) == ([], {}, 100)


def test_mirroring_holds_for_one_file_only(tmp_path):
    loader, path = Loader(), npz(tmp_path / "a.npz", signal().conj())
    loader.open(path)
    loader.mirror = True
    np.testing.assert_array_equal(loader.dataset.samples, signal())
    assert loader.metadata == {"mirror": True}
    loader.open(path)
    np.testing.assert_array_equal(loader.dataset.samples, signal().conj())


def test_a_ppm_axis_waits_for_the_frequency(tmp_path):
    loader = Loader(fields=())
    loader.open(matlab(tmp_path / "a.mat", spectrum=np.arange(10.0), ppm=np.arange(10.0)))
    assert (loader.dataset, loader.asked) == (None, ["frequency_mhz"])
    loader.frequency_mhz = 100
    assert loader.dataset.sweep_width_hz == pytest.approx(1000)


def test_a_saved_analysis_comes_with_its_data_and_goes_with_them(tmp_path):
    from nmrdash import Analysis, load
    from nmrdash.io.saved import SavedAnalysis

    path, loader, seen = npz(tmp_path / "a.npz", signal(3)), Loader(), []
    loader.param.watch(lambda event: seen.append(loader.saved), "dataset")
    saved = SavedAnalysis(load(path), Analysis(model="decay", peaks={"a": 8.0}), {})
    drop(loader, {"renamed": saved.to_bytes()})
    assert (seen[0].analysis.to_dict(), loader.dataset.name) == (saved.analysis.to_dict(), "a.npz")
    loader.open(path)
    assert seen[1] is None


def test_loose_files_are_read_together_and_then_removed(tmp_path, temporary):
    folder, loader = bruker(tmp_path, signal(2)), Loader()
    drop(loader, {name: (folder / name).read_bytes() for name in ("ser", "acqus", "acqu2s")})
    assert loader.dataset.frames == 2
    drop(loader, {"ser": (folder / "ser").read_bytes()})
    assert loader.dataset is None and "acqus" in loader.messages.text
    assert not list(temporary.iterdir())


def test_several_experiments_are_offered_to_choose_from(tmp_path, temporary):
    for frames in (2, 3):
        bruker(tmp_path / "day" / str(frames), signal(frames))
    shutil.make_archive(tmp_path / "day", "zip", tmp_path, "day")
    loader = Loader()
    drop(loader, {"day.zip": (tmp_path / "day.zip").read_bytes()})
    assert (loader.param.experiment.objects, loader.dataset.frames) == (["day/2", "day/3"], 2)
    loader.experiment = "day/3"
    assert (loader.dataset.frames, loader.dataset.name) == (3, "day.zip/day/3")
    drop(loader, {"a.csv": b"t,a\n0,1\n1,2"})
    assert loader.dataset.labels == ("a",)
    loader.file = "day.zip"
    loader.experiment = "day/3"
    assert loader.dataset.frames == 3
    loader._workspace.close()
    assert not list(temporary.iterdir())


@pytest.mark.parametrize(
    ("contents", "announced", "message"),
    [
        ({"a": b"1"}, 101, "above the limit"),
        ({"a": bytes(60), "b": bytes(60)}, 1, "above the limit"),
        ({"../../a": b"1"}, 1, "leads outside"),
        ({"a": b"1", "./a": b"1"}, 1, "twice"),
    ],
)
def test_the_server_checks_uploads_itself(temporary, monkeypatch, contents, announced, message):
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    drop(loader := Loader(), contents, announced)
    assert message in loader.messages.text
    assert not list(temporary.iterdir())


def test_only_the_data_folder_is_offered_or_read(tmp_path, monkeypatch):
    root, outside = tmp_path / "root", npz(tmp_path / "outside.npz", signal())
    bruker(root / "day" / "1", signal(2))
    (root / "link.npz").symlink_to(outside)
    (root / "up").symlink_to(tmp_path)
    (loader := Loader()).open_served(outside)
    assert "no data folder" in loader.messages.text
    monkeypatch.setenv(DATA_DIR_VARIABLE, str(root))
    loader = Loader()
    for path in ("../outside.npz", "link.npz", "up/outside.npz", outside, "..", "a\0"):
        loader.open_served(path)
        assert loader.dataset is None and "outside the data folder" in loader.messages.text
    loader.open_served("day/1")
    assert (loader.dataset.frames, loader.messages.text.count("outside")) == (2, 0)
    browser = FolderBrowser(root, loader.open_served, pytest.fail)
    assert browser.param.entry.objects[1:] == ["day/"]
    with pytest.raises(ValueError, match=r"outside\.npz"):
        browser.entry = "../outside.npz"
