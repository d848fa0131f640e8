"""What every page has in common, reached from the home page as a newcomer would."""

import json
from urllib.parse import parse_qsl, urlparse
from xml.etree import ElementTree

import pytest

from nmrdash.ui.site.pages import PAGES
from tests.browser.figures import in_view
from tests.browser.pages import SLIDERS

DRAWING = "probe.find('canvas').find((canvas) => canvas.offsetWidth).toDataURL()"


@pytest.mark.parametrize("slug", PAGES)
def test_the_example_opens_and_follows_the_keyboard(dashboard, slug):
    page = dashboard.open("/")
    page.get_by_role("link", name=PAGES[slug].example).press("Enter")
    page.wait_for_url(f"**/{slug}?*")
    dashboard.ready(page)
    messages = page.evaluate("probe.find('.message').map((node) => node.textContent).join()")
    assert "The link sets" not in messages
    assert not page.evaluate("probe.find('.message.error').length")

    paints, link = page.evaluate("probe.paints"), page.url
    dashboard.slider(page, SLIDERS[slug][0]).press("PageDown")
    page.wait_for_function("before => probe.paints > before", arg=paints)
    page.wait_for_function("before => location.href != before", arg=link)
    assert dict(parse_qsl(urlparse(page.url).query)).keys() >= {"seed"}
    dashboard.settle(page)

    light = page.evaluate(DRAWING)
    page.get_by_role("button", name="Light / dark").press("Enter")
    page.wait_for_function(f"light => {DRAWING} != light", arg=light, polling=100)
    with page.expect_download() as download:
        page.get_by_role("button", name="SVG").first.press("Enter")
    drawing = ElementTree.parse(download.value.path())
    assert drawing.findall(".//{*}*[@clip-path]")

    cards = page.locator(".plot:visible")
    assert cards.count() == cards.locator(".bk-Figure").count() > 3
    page.get_by_role("link", name="Manual").click()
    page.wait_for_url(f"**/docs/{slug}.html")
    assert page.locator("h1").count() == 1 and page.locator("h2").count() > 1


@pytest.mark.parametrize("slug", ["kinetics", "maps"])
def test_a_phone_shows_a_slider_with_the_first_plot(dashboard, slug):
    phone = {"viewport": {"width": 390, "height": 740}, "is_mobile": True, "has_touch": True}
    page = dashboard.open(f"/{slug}", **phone)
    slider = dashboard.slider(page, SLIDERS[slug][0])
    slider.scroll_into_view_if_needed()
    assert in_view(slider, page.get_by_role("figure").first)
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_the_manual_and_the_course_are_served_offline(dashboard):
    page = dashboard.open("/")
    page.get_by_role("link", name="Course").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download 01_kinetics.ipynb").click()
    assert json.loads(download.value.path().read_bytes())["cells"]
    page.goto(f"{dashboard.url}/manual?page=reference#nmrdash.fit")
    page.get_by_text("The estimator:").first.wait_for()
    page.get_by_role("textbox", name="Search").press_sequentially("baseline")
    page.locator(".md-search-result__link", has_text="Brain spectra").first.wait_for()
