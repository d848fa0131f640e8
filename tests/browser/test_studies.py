"""The Group tab and the maps page, from an upload to a download."""

import zipfile

import nibabel
import numpy as np
import pytest

from nmrdash.models.phantom import Phantom
from tests.browser.figures import click, figure, pixel, save, type_in_cell
from tests.groups.series import write_study


@pytest.mark.slow
def test_a_group(dashboard, tmp_path):
    write_study(tmp_path)
    page = dashboard.open("/kinetics?tab=4")
    page.get_by_label("Data files").set_input_files(sorted(tmp_path.glob("*_rat*")))
    page.get_by_text("first guess").wait_for()
    page.get_by_role("button", name="Fit all files").click()
    page.get_by_role("gridcell", name="difference: drug − ctrl").wait_for()
    assert figure(page, "Forest plot").count() == 1
    type_in_cell(page, "drug_rat5.csv", 2, "sham")
    page.get_by_role("gridcell", name="difference: sham − ctrl").wait_for()
    saved = save(page, page.get_by_role("button", name="Save study")).path()
    assert b"drug_rat5.csv" in b"".join(map((file := zipfile.ZipFile(saved)).read, file.namelist()))
    page.get_by_role("link", name="How many animals").click()
    page.wait_for_url("**/design?*between=*")
    dashboard.ready(page)
    assert not page.get_by_text("The link sets").count()


def test_maps(dashboard, tmp_path):
    images = Phantom((20, 16, 2)).simulate(20)
    np.savez(tmp_path / "rat.npz", images=images.samples, labels=images.labels, flip_deg=15)
    nibabel.Nifti1Image(np.indices((40, 32, 2))[0] * 1.0, np.eye(4)).to_filename(
        tmp_path / "t2.nii"
    )
    page = dashboard.open("/maps?source=file")
    page.get_by_label("Data files").set_input_files(tmp_path / "rat.npz")
    page.get_by_text("does not give the frame times").wait_for()
    page.get_by_label("Time between frames").fill("2")
    page.keyboard.press("Enter")
    page.get_by_text("Voxels with an answer").wait_for()
    dashboard.settle(page)
    click(page, "k to lactate", 4, 7)
    page.get_by_text("The fit of the mean of 1 in voxel (4, 7, 0)").wait_for()
    page.mouse.move(*pixel(page, "k to lactate", 13, 6))
    page.mouse.down()
    page.mouse.move(*pixel(page, "k to lactate", 15, 9), steps=4)
    page.mouse.up()
    page.get_by_text("The fit of the mean of 12 in x 13–15, y 6–9").wait_for()
    page.get_by_role("button", name="Anatomy").click()
    page.get_by_label("Data files").set_input_files(tmp_path / "t2.nii")
    page.get_by_text("Anatomy: t2.nii").wait_for()
    saved = save(page, page.get_by_role("button", name="Maps (NIfTI")).path()
    assert "k_lactate_stderr.nii.gz" in zipfile.ZipFile(saved).namelist()
