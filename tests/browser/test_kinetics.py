"""The kinetics page in a browser. What needs no browser is in tests/kinetics."""

import json
import re

import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

import nmrdash
from benchmarks.brain_series import simulate
from nmrdash.cli import main
from tests.basis.series import BASIS, write_lcmodel
from tests.browser.figures import click, columns, drag, hover, limits, type_in_cell
from tests.kinetics.series import write_model

SLIDERS = (
    *("SNR", "Peak separation", "Amplitude scatter", "k to lactate", "T1 of pyruvate"),
    *("T1 of lactate", "Flip angle", "Bolus length", "Filter rank"),
)
PATIENCE_MS = 60_000


def card(page, method):
    return page.get_by_role("group", name=f"{method} result")


def save(page, label, folder):
    with page.expect_download() as download:
        page.get_by_role("button", name=label).click()
    path = folder / download.value.suggested_filename
    download.value.save_as(path)
    return path


def enter(box, text):
    box.fill(text)
    box.press("Enter")


def test_the_simulation_on_one_screen(dashboard):
    page = dashboard.open("/kinetics?seed=1", viewport={"width": 1366, "height": 768})
    plots = [
        plot.bounding_box() for plot in page.get_by_role("figure").locator("visible=true").all()
    ]
    assert len(plots) == 6
    assert max(box["y"] + box["height"] for box in plots) <= 768

    drag(page, "Residuals", 175, 168)
    assert limits(page, "Spectra and their fit") == pytest.approx([175, 168], abs=0.3)
    lactate = columns(page, "Metabolite curves", "lactate")
    tip = hover(page, "Metabolite curves", lactate["x"][10], lactate["y"][10])
    assert "Series: lactate Time (s): 22 Amplitude (a.u.): 0.00" in tip and "Error: ± 0.000" in tip

    before = card(page, "HML").inner_text()
    assert dashboard.slide(page, "SNR", 40) > 0
    assert card(page, "HML").inner_text() != before

    # All the sliders go to one end, and then to the other, in the way of a fast hand.
    for key in ("Home", "End"):
        for label in SLIDERS:
            dashboard.slider(page, label).press(key)
        dashboard.settle(page)
        expect(page.get_by_text("The computation failed")).to_have_count(0)
        if key == "Home":
            expect(page.get_by_role("alert")).to_contain_text("stands above the noise")
    estimate = re.search(r"([\d.]+) ± ([\d.]+)", card(page, "HML").inner_text())
    assert abs(float(estimate[1]) - 0.1) < 4 * float(estimate[2]) < 0.05
    expect(card(page, "Truth")).to_contain_text("0.1 ")
    expect(card(page, "MLE-SVD")).to_be_visible()
    assert "rank=12" in page.url

    page.get_by_role("tab", name="Monte Carlo").click()
    dashboard.slider(page, "Draws").press("End")
    page.get_by_role("button", name="Run Monte Carlo").click()
    page.get_by_text(re.compile(r"in \d+ draws")).wait_for()
    page.get_by_role("button", name="Cancel").click()
    page.get_by_text("Cancelled at").wait_for()
    expect(page.get_by_role("columnheader", name="RMSE / CRLB")).to_be_visible()


@pytest.mark.slow
def test_own_data_from_upload_to_saved_analysis(dashboard, tmp_path):
    page = dashboard.open("/kinetics?source=file")
    files = page.get_by_label("Data files")
    files.set_input_files(write_model(tmp_path, "decay"))
    expect(card(page, "HML")).to_contain_text(
        re.compile(r"of a \(\d\.\d\d ppm\).*(8\.9|9\.0)", re.S), timeout=PATIENCE_MS
    )
    dashboard.settle(page)

    click(page, "Choose the peaks", 7.0)
    expect(card(page, "HML")).to_contain_text("of b (3.50 ppm)", timeout=PATIENCE_MS)

    page.get_by_text("Fix parameters, name peaks").click()
    type_in_cell(page, "b", 0, "<i>slow")
    expect(card(page, "HML")).to_contain_text("of <i>slow", timeout=PATIENCE_MS)
    page.get_by_role("tab", name="Details").click()
    saved = save(page, "Save analysis", tmp_path)
    assert "tau_&lt;i&gt;slow" in save(page, "Report (HTML)", tmp_path).read_text("utf-8")

    files.set_input_files({"name": "cut.npz", "mimeType": "", "buffer": saved.read_bytes()[:99]})
    page.get_by_role("alert").get_by_text("cut.npz").wait_for()
    expect(card(page, "HML")).to_have_count(0)
    files.set_input_files(saved)
    page.get_by_text("saved settings were restored").wait_for()
    expect(card(page, "HML")).to_contain_text("of <i>slow", timeout=PATIENCE_MS)


def test_a_measured_example_takes_three_clicks_and_gives_the_numbers_of_the_command(
    dashboard, measured, tmp_path
):
    path = measured / "rat-kidney-pyruvate" / "rat1-shot1.mat"
    page = dashboard.open("/")
    page.get_by_role("link", name="Open Kinetics").click()
    page.get_by_role("button", name="My data").click()
    page.get_by_role("button", name="Rat kidney").click()
    page.get_by_text("Hu et al.").wait_for()
    page.get_by_text("four shots in three rats").wait_for(timeout=PATIENCE_MS)
    dashboard.settle(page)
    page.get_by_role("tab", name="Details").click()
    shown = json.loads(save(page, "Results (JSON)", tmp_path).read_text("utf-8"))["fits"]

    options = "--preset pyruvate --model inputless --frequency-mhz 32.13 --method hml,auc --json"
    printed = CliRunner().invoke(main, ["fit", str(path), *options.split()]).stdout
    for of_page, line in zip(shown, printed.splitlines(), strict=True):
        expected = json.loads(line)["parameters"]["k_lactate"]["value"]
        assert of_page["parameters"]["k_lactate"]["value"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_a_basis_and_a_stimulus_are_given_on_the_page(dashboard, tmp_path):
    nmrdash.save(simulate(BASIS, "stimulus", 0, 300, 32).data, tmp_path / "fmrs.npz")
    page = dashboard.open("/kinetics?source=file")
    page.set_default_timeout(PATIENCE_MS)
    page.get_by_label("Data files").set_input_files(tmp_path / "fmrs.npz")
    page.get_by_text("Basis set", exact=True).click()
    page.get_by_label("Basis files").set_input_files(write_lcmodel(tmp_path / "brain.basis"))
    page.get_by_text("Fit by metabolite").wait_for()
    page.get_by_label("Temporal model").select_option("glm")
    enter(page.get_by_label("Events: onset+duration"), "40+64, 168+64")
    expect(card(page, "HML")).to_contain_text("Change", timeout=PATIENCE_MS)
    title = page.get_by_text("Fit by metabolite").first.inner_text()
    assert limits(page, title) == pytest.approx([4, 0.2], abs=0.15)
