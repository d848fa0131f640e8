"""The denoise page in a browser."""

import io
import math

import numpy as np
import pytest

import nmrdash


@pytest.mark.slow
def test_sliders_jobs_downloads_and_an_upload(dashboard, tmp_path):
    page = dashboard.open("/denoise?snr=64&rank=1&seed=1&draws=5")
    page.get_by_text("Rank 1 (too low").wait_for()
    for label, ends in (("SNR", (1, 2048)), ("Rank", (20, 0)), ("Frame", (1, 59))):
        for value in ends:
            assert math.isfinite(dashboard.slide(page, label, value))
    page.get_by_text("Rank 3 (as the data suggest)").wait_for()

    page.get_by_role("tab", name="Noise").click()
    dashboard.settle(page)
    page.get_by_role("button", name="Check by Monte Carlo").click()
    page.get_by_text("Done in").wait_for()
    page.get_by_role("tab", name="Rates").click()
    page.get_by_text("Bound on k_lactate").wait_for()
    assert not page.get_by_role("alert").count()

    page.get_by_role("tab", name="Signal").click()
    page.get_by_text("My data", exact=True).click()
    data = nmrdash.pyruvate_experiment(points=256).simulate(100, 0)
    nmrdash.save(data, tmp_path / "mine.npz")
    page.get_by_label("Data files").set_input_files(tmp_path / "mine.npz")
    page.get_by_text("Residual against rank").wait_for()
    with page.expect_download() as saved:
        page.get_by_role("button", name="Filtered data").click()
    with np.load(io.BytesIO(saved.value.path().read_bytes())) as file:
        assert np.linalg.matrix_rank(file["fid"]) == 2
