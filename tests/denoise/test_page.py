"""The page with no browser: what it computes, and the code that it says reproduces that."""

import runpy

import numpy as np
import pytest

import nmrdash
from nmrdash.results.denoise import advice_report, filter_report
from nmrdash.studies.denoising import inspect_filter
from nmrdash.ui.denoise import DenoisePage

SMALL = nmrdash.pyruvate_experiment(times_s=np.arange(2.0, 74, 6), points=256, real_shifts=True)


def executed(code, folder):
    (folder / "shown.py").write_text(code)
    return runpy.run_path(str(folder / "shown.py"))


@pytest.mark.parametrize(
    ("method", "rank"), [("svd", 2), ("shrink", 2), ("cadzow", 4), ("lora", 4)]
)
def test_the_noise_profiles_agree_with_monte_carlo(method, rank):
    data = SMALL.simulate(400, 0)
    seen = inspect_filter(data, rank, method, frame=5, truth=SMALL.signal())
    measured = seen.measured(seen.measure_noise(30, workers=1))[0]
    profile = seen.noise_along_points
    predicted = profile.first_order[np.searchsorted(profile.positions, seen.probes)]
    assert np.mean(measured / predicted) == pytest.approx(1, abs=0.08)


def test_the_error_at_every_rank_is_that_of_plain_numpy():
    data = SMALL.simulate(30, 0)
    left, values, right = np.linalg.svd(data.samples, full_matrices=False)
    errors = [left[:, :r] * values[:r] @ right[:r] - SMALL.signal() for r in range(1, 13)]
    expected = np.linalg.norm(errors, axis=(1, 2)) ** 2
    seen = inspect_filter(data, 3, truth=SMALL.signal())
    assert seen.errors_by_rank == pytest.approx(expected / expected[-1])
    assert seen.error_left == pytest.approx(expected[2] / expected[-1])


def test_the_code_shown_and_the_download_give_the_filter_shown(tmp_path):
    page = DenoisePage(snr=40, seed=3, rank=3)
    made = executed(page.code.code, tmp_path)
    assert np.array_equal(made["seen"].made.filtered, page.scene.seen.made.filtered)
    (tmp_path / "filtered.npz").write_bytes(page.state.filtered_file())
    spectra = nmrdash.load(tmp_path / "filtered.npz").spectra() / np.sqrt(2048)
    assert np.allclose(spectra, page.scene.seen.made.filtered)
    assert page.headline.text in filter_report(page.scene.seen)


def test_own_data_get_a_filter_that_suits_them_and_an_answer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = SMALL.simulate(100, 0)
    nmrdash.save(data, "series.npz")
    np.savez("one.npz", fid=data.samples[4], sweep_width_hz=5000.0)
    page = DenoisePage(draws=5, source="file")
    page.loader.open("one.npz")
    assert (page.state.method, page.scene.seen.made.rank) == ("cadzow", 4)
    page.advice.job.start()
    assert "needs a series" in page.messages.text
    page.loader.open("series.npz")
    page.state.param.update(model="bolus", peaks="pyruvate=171, lactate=183,2")
    page.advice.job.start()
    assert "Decimals take a point" in page.messages.text
    page.state.peaks = "pyruvate"
    page.advice.job.start()
    answer = page.advice.answer
    assert not page.messages.text
    assert answer.advice.verdict in advice_report(*answer[:3])
    page.state.judged = "r1_lactate"
    assert "r1_lactate" in page.advice.plots.plots[0].look.title
    assert executed(answer.code, tmp_path)["advice"].verdict == answer.advice.verdict


def test_it_opens_on_a_rank_that_keeps_the_kinetics_and_warns_of_rank_one():
    page = DenoisePage(tab=1)
    correlations = page.noise.plots[0].layers[0].z
    assert page.scene.seen.made.rank == 3 and correlations.min() < 0.1
    page.state.rank = 1
    assert "erases the kinetics" in page.headline.text
    assert "every correlation is 1" in page.noise.plots[0].look.caption
