"""The loading panel in a browser: uploads, the data folder, and what is left on the disk."""

import sys
import time

import numpy as np
import pytest

from tests.browser.driver import Server
from tests.io.instruments import bruker, matlab, npz, signal


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return tmp_path_factory.mktemp("data"), tmp_path_factory.mktemp("temporary")


@pytest.fixture(scope="module")
def server(browser, folders):
    command = [sys.executable, "-m", "tests.browser.loader_page", "serve"]
    with Server(
        "--data-dir",
        folders[0],
        "--idle-minutes",
        0.1,
        command=command,
        env={"TMPDIR": str(folders[1])},
    ) as server:
        yield server


def uploads(folders):
    return list(folders[1].glob("nmrdash-*"))


def test_files_folders_and_the_data_folder(dashboard, folders, tmp_path):
    bruker(folders[0] / "served" / "7", signal(5))
    page = dashboard.open("/kinetics")
    files = page.get_by_label("Data files")

    files.set_input_files(matlab(tmp_path / "a.mat", fid=signal(3), sw=2000, TR=3, flip=5))
    page.get_by_text("3 FIDs of 256 points").wait_for()
    assert page.locator("input[type=text]:visible").count() == 2
    page.get_by_label("Spectrometer frequency").first.fill("32.13")
    page.keyboard.press("Enter")
    page.get_by_text("at 32.13 MHz").wait_for()

    table = {"name": "<i>y.csv", "mimeType": "text/csv", "buffer": b"t,<b>x</b>\n0,1\n1,2\n"}
    files.set_input_files(table)
    page.get_by_text("amplitudes: <b>x</b>").wait_for()
    page.get_by_role("heading", name="<i>y.csv").wait_for()

    files.set_input_files({**table, "buffer": b""})
    page.get_by_role("alert").get_by_text("is empty").wait_for()

    for number in (1, 2):
        bruker(tmp_path / "run" / str(number), signal(), DATE=60 * number)
    page.get_by_label("Data folder", exact=True).set_input_files(tmp_path / "run")
    page.get_by_text("0, 60 s").wait_for()
    assert not uploads(folders)

    chooser = page.get_by_label("server's data folder")
    chooser.select_option("served/")
    page.get_by_role("button", name="Open this folder").click()
    page.get_by_text("5 FIDs of 256 points").wait_for()

    files.set_input_files([npz(tmp_path / f"shot{n}.npz", signal(n)) for n in (6, 7)])
    page.get_by_text("6 FIDs of 256 points").wait_for()
    page.get_by_label("Experiment").select_option("shot7.npz")
    page.get_by_text("7 FIDs of 256 points").wait_for()
    assert len(uploads(folders)) == 1
    page.reload()
    dashboard.ready(page)
    page.get_by_label("Your files").select_option("uploaded files")
    page.get_by_text("6 FIDs of 256 points").wait_for()
    page.close()
    deadline = time.monotonic() + 60
    while uploads(folders) and time.monotonic() < deadline:
        time.sleep(0.2)
    assert not uploads(folders)


@pytest.mark.slow
def test_an_upload_of_200_mb_arrives_whole(dashboard, folders, tmp_path):
    fids = np.arange(400 * 32768, dtype=complex).reshape(400, -1)
    path = npz(tmp_path / "large.npz", fids)
    assert path.stat().st_size > 200 * 2**20
    page = dashboard.open("/kinetics")
    page.get_by_label("Data files").set_input_files(path)
    page.get_by_text(f"Sum: {fids.real.sum():.0f}").wait_for(timeout=600_000)
    path.unlink()
    assert not uploads(folders)
