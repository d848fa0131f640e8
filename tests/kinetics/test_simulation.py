"""The page on simulated data, driven from Python."""

import csv
import io

import numpy as np
import pytest

import nmrdash
from nmrdash.estimation.series import prepared_fit
from nmrdash.studies.kinetics import separation_ratios
from nmrdash.ui.kinetics import KineticsPage, scene
from nmrdash.ui.kinetics.state import KineticsState
from tests.kinetics.series import opened, rerun, results

SLIDERS = (
    *("snr", "separation", "scatter", "flip", "duration", "rank", "frame"),
    *("k_lactate", "k_alanine", "k_bicarbonate"),
    *("t1_pyruvate", "t1_lactate", "t1_alanine", "t1_bicarbonate"),
)


@pytest.fixture(scope="module")
def shared_page():
    return KineticsPage()


@pytest.fixture
def page(shared_page):
    names = ("methods", "tab", "bolus", "seed", "quantity", "points", *SLIDERS)
    shared_page.state.param.update({name: KineticsState.param[name].default for name in names})
    return shared_page


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize("name", SLIDERS)
def test_each_end_of_each_slider_gives_the_true_rate(page, name, end):
    setattr(page.state, name, page.state.param[name].get_soft_bounds()[end])
    assert page.headline.fitted is not None
    for result in results(page).values():
        value, stderr = result["k_lactate"][:2]
        assert abs(value - page.state.k_lactate) < 4 * stderr
    plots = (page.spectra, page.curves, page.estimates, page.residuals, page.filter, page.ratio)
    assert all(plot.layers for plot in plots)


def test_the_python_shown_gives_the_numbers_shown(page):
    page.state.param.update(snr=17.0, bolus="gamma", k_lactate=0.03, seed=5, points=2048)
    page.state.tab = scene.DETAILS
    again = rerun(page.code.code)["results"]
    for method, result in results(page).items():
        assert again[method]["k_lactate"][:2] == pytest.approx(result["k_lactate"][:2], rel=1e-9)


def test_the_estimates_are_drawn_about_the_truth(page):
    box, _, hml, _ = page.estimates.layers
    estimate = results(page)["hml"]["k_lactate"]
    assert page.estimates.look.x_ticks[0] == "lactate"
    assert hml.y[0] == pytest.approx(estimate.value - page.state.k_lactate)
    assert hml.error[0] == pytest.approx(1.96 * estimate.stderr)
    assert box.high[1] == pytest.approx(hml.error[0], rel=0.15)


def test_the_marked_ratio_follows_the_kinetics_and_the_separation(page):
    for changes in ({"separation": 3.0}, {"flip": 30.0}, {"k_lactate": 0.05}):
        page.state.param.update(changes)
        experiment = page.state.experiment()
        alone, together = (nmrdash.crlb(experiment, 1.0, a).sd["k_lactate"] for a in ("1d", "2d"))
        point = page.ratio.layers[1]
        assert (point.x, point.y) == pytest.approx((3.0, alone / together))


def test_lines_far_apart_leave_the_ratio_of_a_free_width():
    # A Lorentzian's amplitude has twice the variance when its width is unknown too. A joint fit
    # must find the width as well, so it cannot gain all of that.
    (ratio,) = separation_ratios(nmrdash.pyruvate_experiment(), 1500)["k_lactate"]
    assert 1.1 < ratio < np.sqrt(2)
    with pytest.raises(nmrdash.InputError, match="Cannot move urea"):
        separation_ratios(nmrdash.pyruvate_experiment(), 10, "urea")


def test_no_estimator_is_a_message_and_leaves_no_old_number(page):
    page.state.methods = []
    assert "Tick at least one" in page.messages.text
    assert not page.headline.html
    assert not page.curves.layers


def test_a_simulation_of_noise_alone_says_what_to_do(page):
    page.state.snr = 0.1
    assert "above the noise" in page.messages.text
    assert "Raise the SNR" in page.messages.text


def test_a_link_restores_the_view_and_adds_no_estimator():
    page = KineticsPage()
    page.follow_url({"rank": "2", "seed": "7", "methods": "joint"})
    assert (page.state.rank, page.state.seed, list(results(page))) == (2, 7, ["joint"])


def test_pins_name_what_was_changed(page):
    page.pins.pin()
    page.state.flip = 25
    page.pins.pin()
    labels = [label.partition(": ")[2] for label in page.pins.pinned]
    assert labels[-4::2] == ["HML, SNR 20", "HML, SNR 20, flip 25"]
    page.pins.clear()


def test_monte_carlo_matches_its_python_and_its_own_draws(page):
    page.state.param.update(draws=10, tab=scene.REPEATS)
    page.monte_carlo.start()
    values = rerun(page.repeats.code.code)["study"].values("auc/k_lactate")
    rows = {row["name"]: row for row in csv.DictReader(io.StringIO(page.repeats.csv()))}
    rmse = np.sqrt(np.mean((values - page.state.k_lactate) ** 2))
    assert float(rows["auc/k_lactate"]["rmse"]) == pytest.approx(rmse)
    assert page.repeats.table.rows[1][4] == pytest.approx(rmse, rel=0.01)
    assert "Do the error bars hold?" in page.repeats.report()

    page.state.quantity = "r1_lactate"
    assert page.repeats.spread.look.y.startswith("r1_lactate")


def test_a_saved_simulation_reopens_as_data(page, tmp_path):
    page.state.bolus = "gamma"
    page.headline.fitted.fits.save(tmp_path / "kept.nmrdash")
    again = results(opened(tmp_path / "kept.nmrdash"))
    for method, result in results(page).items():
        assert again[method]["k_lactate"][:2] == pytest.approx(result["k_lactate"][:2], rel=1e-6)


def test_the_flip_angle_changes_the_signal_and_not_the_noise():
    page, found = KineticsPage(scatter=0), {}
    for flip in (1, 10, 20):
        page.state.flip = flip
        found[flip] = page.headline.fitted
        assert found[flip].results["hml"].noise_sd == pytest.approx(found[1].noise_sd, rel=0.02)
    assert found[10].snr == pytest.approx(20) and f"SNR {found[20].snr:.3g}" in page.headline.html
    errors = {flip: each.results["hml"]["k_lactate"].stderr for flip, each in found.items()}
    assert errors[1] > 5 * errors[10] > 5 * errors[20]


def test_another_rank_or_estimator_reuses_the_search_and_gives_the_same_numbers(monkeypatch):
    page, searches = KineticsPage(methods=["hml", "mle-svd"]), []
    monkeypatch.setattr(prepared_fit, "prepared_spectra", lambda *given: searches.append(given))
    page.state.param.update(rank=2, methods=["hml", "auc", "mle-svd"])
    monkeypatch.undo()
    fits = page.headline.fitted.fits
    afresh = nmrdash.compare(fits.dataset, fits.analysis, fits.results)
    assert not searches and fits.analysis.rank == 2
    for method, result in afresh.items():
        assert fits[method]["k_lactate"] == result["k_lactate"]


def test_a_warning_stands_beside_the_error_and_not_in_its_place():
    page = KineticsPage(separation=5, snr=200)
    assert "tails of other lines" in page.warnings.text
    assert page.headline.html.count("off by") == 2
