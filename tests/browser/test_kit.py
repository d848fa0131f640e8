"""The kit in a browser, on a page of its own."""

import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.browser.demo import HOSTILE
from tests.browser.driver import Server

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def demo_server(browser):
    script = Path(__file__).with_name("demo.py")
    with Server(command=[sys.executable, script, "serve"]) as server:
        yield server


@pytest.fixture
def demo(visit, demo_server):
    return visit(demo_server)


def card(page, title):
    return page.locator("figure", has=page.get_by_role("heading", name=title, exact=True))


def cell(page, row):
    return page.get_by_role("row", name=row).get_by_role("cell").nth(1)


def save(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value


def svg_texts(page, title):
    path = save(page, card(page, title).get_by_role("button", name="SVG")).path()
    return [node.text for node in ElementTree.parse(path).iter() if node.tag.endswith("}text")]


def drag(page, title, start, end):
    box = card(page, title).locator(".area").bounding_box()
    left, width, middle = box["x"] + 45, box["width"] - 55, box["y"] + 80
    page.mouse.move(left + start * width, middle)
    page.mouse.down()
    page.mouse.move(left + end * width, middle, steps=2)
    page.mouse.up()


def test_plots_zoom_pick_and_download(demo):
    page = demo.open("/kinetics")
    assert {"Spectrum", "Shift (ppm)", "10", HOSTILE} <= set(svg_texts(page, "Spectrum"))

    drag(page, "Spectrum", 0.64, 0.74)
    assert demo.slide(page, "Height", 50) > 0
    zoomed = svg_texts(page, "Spectrum")
    assert {"3.2", "40"} <= set(zoomed), "x stays zoomed in, and y follows the data"
    card(page, "Spectrum").locator(".area").press("Escape")
    assert "3.2" not in svg_texts(page, "Spectrum")

    drag(page, "Picker", 0.31, 0.31)
    expect(page.get_by_text("tapped 7")).to_be_visible()
    drag(page, "Picker", 0.12, 0.5)
    expect(page.get_by_text("selected 5 to 9")).to_be_visible()

    png = save(page, card(page, "Map").get_by_role("button", name="PNG"))
    assert png.suggested_filename == "map.png"
    image = Image.open(png.path()).convert("RGB")
    brightest = max(range(130, 1380), key=lambda x: image.getpixel((x, 140))[1])
    assert 950 < brightest < 1080, "3 ppm lies on the right"
    text = save(page, page.get_by_role("button", name="Save", exact=True))
    assert text.path().read_text(encoding="utf-8") == "µ" * 9


def test_a_fast_drag_skips_to_the_last_value(demo):
    page = demo.open("/kinetics?delay=0.4")
    slider = demo.slider(page, "Height")
    slider.focus()
    started = time.monotonic()
    for _ in range(30):
        page.keyboard.press("ArrowRight")
    page.keyboard.press("End")
    most = 3 + (time.monotonic() - started) / 0.4
    expect(cell(page, "<b>x</b>")).to_have_text("100")
    demo.settle(page)
    assert int(cell(page, "updates").inner_text()) <= most + 1


def test_links_restore_views_and_visitors_stay_apart(demo):
    page = demo.open("/kinetics")
    demo.slide(page, "Height", 7.25)
    page.get_by_role("button", name="New noise").click()
    page.get_by_label("Noisy").uncheck()
    page.wait_for_url("**/kinetics?seed=1&height=7.25&noisy=0")

    other = demo.open("/kinetics?seed=1&height=7.25&noisy=0&delay=nan&shape=<i>")
    assert demo.value(other, "Height") == 7.25
    expect(other.get_by_label("Noise seed")).to_have_value("1")
    expect(other.get_by_text("The link sets delay to “nan”")).to_be_visible()
    expect(other.get_by_text("The link sets shape to “<i>”")).to_be_visible()
    demo.slide(other, "Height", 1e9)
    expect(cell(other, "<b>x</b>")).to_have_text("100")
    expect(cell(page, "<b>x</b>")).to_have_text("7.25")

    page.get_by_role("combobox", name="Shape").select_option("unknown")
    expect(page.get_by_role("alert").last).to_have_text(f"No shape is called {HOSTILE}.")
    expect(cell(page, "<b>x</b>")).to_have_count(0)

    compiled = page.get_by_role("radio", name="compiled")
    expect(compiled).to_be_hidden()
    page.get_by_role("button", name="Folded").press("Enter")
    compiled.check()
    page.wait_for_function("probe.find('.status')[0].textContent.startsWith('Compiling')")
    expect(cell(page, "<b>x</b>")).to_have_text("7.25")

    other.get_by_role("tab", name="Live").press("ArrowRight")
    other.get_by_role("button", name="Pin this result").press("Enter")
    expect(other.get_by_role("cell", name="100.00 ± 0.10")).to_be_visible()
    other.get_by_role("button", name="Light / dark").click()
    expect(other.get_by_role("heading", name="Demo")).to_have_css("color", "rgb(232, 236, 241)")


def test_jobs_stop_when_cancelled_and_when_the_visitor_leaves(demo, demo_server):
    def is_counting():
        before = demo_server.log
        time.sleep(0.5)
        return demo_server.log != before

    page = demo.open("/kinetics")
    page.get_by_role("button", name="Count").click()
    expect(page.get_by_text("reached")).to_be_visible()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("Cancelled at")).to_be_visible()
    assert any(not is_counting() for _ in range(20))

    page.get_by_role("button", name="Count").click()
    expect(page.get_by_role("progressbar")).to_be_visible()
    assert any(is_counting() for _ in range(20))
    page.evaluate("probe.socket.close()")
    expect(page.get_by_text("The connection to the server is lost")).to_be_visible()
    assert any(not is_counting() for _ in range(60))
