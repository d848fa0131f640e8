"""Files as a visitor's pages share them, with no browser."""

import shutil

import numpy as np
import pytest

import nmrdash
from nmrdash.io.species import species_text
from nmrdash.models.mixture import butanone_mixture
from nmrdash.ui.denoise import DenoisePage
from nmrdash.ui.kinetics import KineticsPage
from nmrdash.ui.kit import page as page_module
from nmrdash.ui.kit.workspace import Workspace
from nmrdash.ui.loader import Loader
from nmrdash.ui.mixture import MixturePage
from nmrdash.ui.pureshift import PureShiftPage
from tests.io.instruments import matlab, npz, signal
from tests.io.test_loader import drop
from tests.kinetics.series import write_model


@pytest.fixture
def workspace(monkeypatch):
    shared = Workspace()
    monkeypatch.setattr(page_module, "current_workspace", lambda: shared)
    yield shared
    shared.close()


def reopened(kind):
    page = kind()
    page.follow_url({})
    return page


def test_a_file_comes_to_another_page_with_what_was_typed_for_it(workspace, tmp_path):
    first = DenoisePage(source="file")
    first.loader.open(matlab(tmp_path / "a.mat", fid=signal(3), sw=2000, TR=3))
    first.loader.frequency_mhz = 32.13
    other = Loader(page=first)
    other.file = "a.mat"
    assert other.dataset.frequency_mhz == 32.13


def test_a_page_returns_to_its_file_and_its_typed_settings(workspace, tmp_path):
    page = reopened(KineticsPage)
    page.state.source = "file"
    page.loader.open(write_model(tmp_path, "decay"))
    page.own.settings.param.update(rules={"tau_b": ["20", "", "", "", "", ""]}, first_frame=2)
    before = page.headline.fitted.results["hml"]
    after = reopened(KineticsPage).headline.fitted.results["hml"]
    assert after.dataset.frames == before.dataset.frames and after["tau_b"].status == "fixed"
    assert after["tau_a"] == before["tau_a"]
    linked = KineticsPage()
    linked.follow_url({"snr": "12"})
    assert linked.state.source == "simulation" and linked.loader.dataset is None


def test_the_oldest_files_make_room_and_say_so(tmp_path):
    loader = Loader()
    for number in range(9):
        loader.open(npz(tmp_path / f"{number}.npz", signal()))
    assert loader.param.file.objects == [f"{number}.npz" for number in range(8, 0, -1)]
    assert "no longer kept: 0.npz" in loader.messages.text


def test_the_python_of_an_upload_runs_where_it_says(tmp_path, monkeypatch):
    path, page = write_model(tmp_path, "decay"), KineticsPage(source="file", tab=1)
    drop(page.loader, {path.name: path.read_bytes()})
    assert f"Run this in the folder that holds {path.name}" in page.code.code
    monkeypatch.chdir(tmp_path)
    exec(page.code.code, variables := {})  # noqa: S102
    np.testing.assert_array_equal(variables["data"].samples, page.loader.dataset.samples)


@pytest.mark.parametrize("way", ["together", "zip", "afterwards"])
def test_a_species_table_comes_with_the_upload(way, tmp_path):
    truth, folder = butanone_mixture(0.8), tmp_path / "run"
    folder.mkdir()
    nmrdash.save(truth.simulate(50), folder / "sample.npz")
    (folder / "Table.CSV").write_text(species_text(truth.table), encoding="utf-16")
    contents = {path.name: path.read_bytes() for path in folder.iterdir()}
    page = MixturePage(source="file")
    if way == "zip":
        shutil.make_archive(folder, "zip", tmp_path, "run")
        contents = {"run.zip": (tmp_path / "run.zip").read_bytes()}
    if way == "afterwards":
        drop(page.loader, {"sample.npz": contents.pop("sample.npz")})
        assert page.preview.layers and page.found is None
    drop(page.loader, contents)
    assert page.found.result.fractions["butanone"].value == pytest.approx(0.8, abs=0.01)


def test_measured_folders_open_on_what_suits_the_page(workspace, measured):
    mixture = MixturePage(source="file")
    mixture.loader.open((measured / "mix-ibuprofen-prednisone" / "species.csv").parent)
    mixture.state.frame = 3
    assert mixture.found.file == "PZ3-A01489-039-004_20070308_01.fid"

    pure_shift = PureShiftPage(source="file", regions="1.1:1.2")
    pure_shift.loader.open(measured / "jres-coffee-a")
    assert pure_shift.loader.experiment == "23" and not pure_shift.messages.text
    mixture = MixturePage(source="file", own_table="")
    mixture.loader.file = "jres-coffee-a"
    assert mixture.loader.experiment == "22"
