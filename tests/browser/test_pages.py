"""What every page has in common, reached from the home page as a newcomer would."""

from urllib.parse import parse_qsl, urlparse
from xml.etree import ElementTree

import pytest

from nmrdash.ui.site.pages import PAGES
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
        page.locator("[data-format=svg]:visible").first.press("Enter")
    drawing = ElementTree.parse(download.value.path())
    assert drawing.findall(".//{*}g[@clip-path]/*")
