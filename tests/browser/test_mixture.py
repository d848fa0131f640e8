"""The mixture page in a browser: its sliders, the species table, an upload and the report."""

import math
import re
from pathlib import Path

import pytest

import nmrdash
from nmrdash.io.species import species_text
from nmrdash.models.mixture import butanone_mixture
from tests.browser.figures import click, type_in_cell


def percent(page):
    text = page.get_by_text("Mole fractions with 95% intervals").inner_text()
    return float(re.search(r"butanone ([\d.]+)%", text)[1])


@pytest.mark.slow
def test_sliders_table_upload_and_report(dashboard, tmp_path):
    page = dashboard.open("/mixture?seed=1&snr=40&fraction=60")
    assert abs(percent(page) - 60) < 1.5
    for label, ends in [
        ("Butanone", (0, 95, 30)),
        ("Line separation", (0, 3)),
        ("Decay rate", (200, 5)),
        ("Row of", (1, 5)),
        ("SNR", (2, 200)),
    ]:
        for value in ends:
            assert math.isfinite(dashboard.slide(page, label, value))
            assert not page.get_by_role("alert").count()
    assert abs(percent(page) - 30) < 0.3

    page.get_by_role("tab", name="Species table").click()
    type_in_cell(page, "cyclohexane", 1, "far")
    page.get_by_role("alert").filter(has_text="row 5").wait_for()

    truth = butanone_mixture(0.8)
    nmrdash.save(truth.simulate(50), tmp_path / "sample.npz")
    (tmp_path / "table.csv").write_text(species_text(truth.table), encoding="utf-16")
    page.get_by_text("My data").click()
    page.get_by_label("Data files").set_input_files(tmp_path / "sample.npz")
    page.get_by_text("List the species to begin").wait_for()
    page.get_by_label("Species", exact=True).fill("picked")
    page.keyboard.press("Enter")
    click(page, "Spectrum", 206.3)
    page.get_by_text("intervals: picked 100").wait_for()
    page.get_by_label("Open a table").set_input_files(tmp_path / "table.csv")
    page.get_by_text("intervals: butanone").wait_for()
    assert abs(percent(page) - 80) < 1
    page.get_by_role("tab", name="Fit").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="Report (HTML)").click()
    assert "sample.npz" in Path(download.value.path()).read_text(encoding="utf-8")
