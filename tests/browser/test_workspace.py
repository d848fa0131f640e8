"""What a visitor keeps from page to page, and what others never see of it."""

import re

import pytest
from playwright.sync_api import expect

from tests.browser.figures import type_in_cell
from tests.kinetics.series import write_model

expect.set_options(timeout=60_000)


@pytest.mark.slow
def test_files_settings_and_pins_stay_with_their_visitor(dashboard, tmp_path):
    path = write_model(tmp_path, "decay")
    page = dashboard.open("/kinetics")
    result = page.get_by_role("group", name="HML result")
    page.get_by_role("button", name="My data").click()
    page.get_by_label("Data files").set_input_files(path)
    page.get_by_text("Fix parameters, name peaks").click()
    type_in_cell(page, "a", 0, "water")
    expect(result).to_contain_text("of water")
    page.get_by_role("button", name="Pin this result").locator("visible=true").click()
    dashboard.settle(page)
    shown = result.inner_text()

    def is_as_it_was():
        dashboard.ready(page)
        expect(result).to_have_text(shown, use_inner_text=True)
        expect(page.get_by_role("button", name="Pin this result (2)")).to_be_visible()

    page.get_by_role("link", name="Denoise").click()
    dashboard.ready(page)
    page.get_by_role("button", name="My data").click()
    page.get_by_label("Your files").select_option(path.name)
    expect(page.get_by_text("Residual against rank")).to_be_visible()
    page.go_back()
    is_as_it_was()
    page.reload()
    is_as_it_was()
    page.get_by_role("link", name="nmrdash").click()
    page.get_by_role("link", name="Open Kinetics").click()
    is_as_it_was()

    other = dashboard.visitor()
    (cookie,) = page.context.cookies()
    other.context.add_cookies([cookie | {"value": "guessed"}])
    other.goto(dashboard.url + "/kinetics?source=file")
    dashboard.ready(other)
    expect(other.get_by_text("Drop a series of FIDs")).to_be_visible()
    assert not other.get_by_text(re.compile(path.name)).count()
    assert other.context.cookies()[0]["value"] not in ("guessed", cookie["value"])
