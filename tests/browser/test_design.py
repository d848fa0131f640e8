"""The design page in Chromium."""

import zipfile

import pytest
from playwright.sync_api import expect

import nmrdash
from nmrdash.studies.design import plan
from tests.browser.figures import figure

PATIENCE = {"timeout": 120_000}


def press(page, name):
    page.get_by_role("button", name=name, exact=True).locator("visible=true").first.click()


def shows(page, text):
    expect(page.get_by_text(text).locator("visible=true").first).to_be_visible(**PATIENCE)


@pytest.mark.slow
def test_from_the_papers_curve_to_a_protocol_for_a_file(dashboard, tmp_path):
    page = dashboard.open("/design?distance=0.7")
    shows(page, "a ratio of 2.5257")
    assert dashboard.slide(page, "T2 of B", 0.03) > 0
    shows(page, "a ratio of 1.8813")
    for slider in page.get_by_role("slider").locator("visible=true").all():
        for key in ("Home", "End"):
            slider.press(key)
            dashboard.settle(page, 100)
            assert not page.get_by_role("alert").count()

    page.get_by_role("tab", name="Optimise").click()
    page.get_by_text("My data", exact=True).click()
    nmrdash.save(plan("decay", values={"tau_A": 0.05}).simulate(200, seed=0), tmp_path / "t2.npz")
    page.locator("input[type=file]").first.set_input_files(tmp_path / "t2.npz")
    shows(page, "fitted by the decay model")
    page.get_by_label("Least spacing").fill("0.1")
    page.keyboard.press("Enter")
    press(page, "Optimise")
    shows(page, "Widen the range")
    page.get_by_label("Least spacing").fill("")
    press(page, "Optimise")
    shows(page, "a gain of 1.")
    with page.expect_download() as download:
        press(page, "Bruker lists")
    assert len(zipfile.ZipFile(download.value.path()).read("vdlist").split()) == 8


def test_plan_always_opens_with_its_true_values(dashboard):
    page = dashboard.open("/design")
    press(page, "Plan")
    expect(dashboard.slider(page, "k_lactate")).to_be_visible(**PATIENCE)
    for title in ("Precision against the flip angle", "Precision against TR"):
        expect(figure(page, title)).to_be_visible(**PATIENCE)
