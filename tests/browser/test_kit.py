"""The kit in a browser, on a page of its own."""

import sys
import time
from pathlib import Path

import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.browser.demo import HOSTILE
from tests.browser.driver import Server
from tests.browser.figures import (
    card,
    click,
    columns,
    drag,
    figure,
    hover,
    limits,
    pixel,
    save,
    svg_texts,
)

expect.set_options(timeout=30_000)
COMMAND = [sys.executable, Path(__file__).with_name("demo.py"), "serve"]


@pytest.fixture(scope="module")
def demo_server(browser):
    with Server(command=COMMAND) as server:
        yield server


@pytest.fixture
def demo(visit, demo_server):
    return visit(demo_server)


def cell(page, row):
    return page.locator(".tabulator-row", has_text=row).get_by_role("gridcell").nth(1)


def test_the_pointer_shows_the_series_its_value_and_its_error(demo):
    page = demo.open("/kinetics")
    assert hover(page, "Bars", 1, 2) == f"Series: {HOSTILE} Rate (1/s): 2 Error: ± 0.3"
    assert hover(page, "Map", 3, 0.93).startswith("Shift (ppm): 3 Value: 0.93 Signal: 1.8")
    expect(page.get_by_role("columnheader").first).to_have_text(HOSTILE)


def test_linked_plots_zoom_together_and_keep_the_zoom(demo):
    page = demo.open("/kinetics")
    whole, points = limits(page, "Spectrum"), columns(page, "Spectrum", "data")["x"]
    drag(page, "Spectrum", 3.5, 2.5)
    assert demo.slide(page, "Height", 50) > 0
    assert limits(page, "Map") == limits(page, "Spectrum") == pytest.approx([3.5, 2.5], abs=0.06)
    assert 50 < limits(page, "Spectrum", "y")[1] < 60, "y follows the data"
    closer = columns(page, "Spectrum", "data")["x"]
    assert sum(2.5 < x < 3.5 for x in closer) > 5 * sum(2.5 < x < 3.5 for x in points)
    assert {"Spectrum", "Chemical shift (ppm)", "3.2", "40", HOSTILE} <= set(
        svg_texts(page, "Spectrum")
    )

    figure(page, "Map").press("Escape")
    assert limits(page, "Spectrum") == whole
    figure(page, "Spectrum").press("+")
    assert limits(page, "Map") == pytest.approx([7.625, 2.375])
    page.mouse.dblclick(*pixel(page, "Spectrum", 5))
    assert limits(page, "Map") == whole


def test_a_plot_fills_the_screen_and_goes_on_following(demo):
    page = demo.open("/kinetics")
    before = figure(page, "Curve").bounding_box()
    card(page, "Curve").get_by_role("button", name="Enlarge").press("Enter")
    page.wait_for_function("document.fullscreenElement")
    demo.settle(page)
    large = figure(page, "Curve").bounding_box()
    assert large["width"] > 0.9 * page.viewport_size["width"] > 2 * before["width"]
    assert large["height"] > 0.6 * page.viewport_size["height"]
    assert hover(page, "Curve", 1, 1) == "Series: Curve SNR: 1 Error: 1"
    assert pixel(page, "Curve", 300)[0] > 0.85 * page.viewport_size["width"]
    assert demo.slide(page, "Height", 50) > 0
    card(page, "Curve").get_by_role("button", name="Enlarge").click()
    page.wait_for_function("!document.fullscreenElement")


def test_plots_pick_and_download(demo):
    page = demo.open("/kinetics")
    click(page, "Picker", 7)
    expect(page.get_by_text("tapped 7")).to_be_visible()
    drag(page, "Picker", 9, 5)
    expect(page.get_by_text("selected 5 to 9")).to_be_visible()

    png = save(page, card(page, "Map").get_by_role("button", name="PNG"))
    assert png.suggested_filename == "map.png"
    image = Image.open(png.path()).convert("RGB")
    row = [image.getpixel((x, image.height // 5)) for x in range(image.width * 4 // 5)]
    brightest = max(range(len(row)), key=lambda x: row[x][1] - row[x][2])
    assert 0.55 < brightest / image.width < 0.7, "3 ppm lies on the right"
    text = save(page, page.get_by_role("button", name="Save", exact=True))
    assert text.path().read_text(encoding="utf-8") == "µ" * 9
    page.get_by_role("button", name="Nothing").click()
    expect(page.get_by_role("alert")).to_have_text("There is no result to save yet.")


def test_a_box_takes_a_decimal_comma_and_survives_being_emptied(demo):
    page = demo.open("/kinetics")
    box = page.get_by_role("textbox", name="Height")
    box.select_text()
    page.keyboard.type("7,25\n")
    expect(cell(page, "<b>x</b>")).to_have_text("7.25")
    box.fill("")
    box.press("Enter")
    expect(box).to_have_value("7.25")


def test_columns_that_come_before_a_table_is_built_are_kept(dashboard):
    fields = dashboard.open("/kinetics").evaluate("""() => new Promise((resolve) => {
        const table = new Tabulator(document.body.appendChild(document.createElement("div")), {})
        table.setColumns([{field: "late"}])
        table.on("tableBuilt", () => resolve(table.getColumns().map((each) => each.getField())))
    })""")
    assert fields == ["late"]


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

    compiled = page.get_by_role("button", name="compiled")
    expect(compiled).to_be_hidden()
    page.get_by_role("button", name="Folded").press("Enter")
    compiled.click()
    page.wait_for_function("probe.find('.status')[0].textContent.startsWith('Compiling')")
    expect(cell(page, "<b>x</b>")).to_have_text("7.25")

    other.get_by_role("tab", name="Live").press("ArrowRight")
    other.get_by_role("button", name="Pin this result").press("Enter")
    expect(other.get_by_role("gridcell", name="100.00 ± 0.10")).to_be_visible()
    other.get_by_role("button", name="Light / dark").click()
    expect(other.get_by_role("heading", name="Demo")).to_have_css("color", "rgb(232, 236, 241)")


def is_working(server):
    before = server.log
    time.sleep(0.5)
    return server.log != before


@pytest.mark.slow
def test_a_live_fit_stops_when_superseded_when_its_tab_closes_and_with_the_server(visit, browser):
    with Server(command=COMMAND) as server:
        demo = visit(server)
        page = demo.open("/kinetics")

        def start(page):
            page.get_by_role("combobox", name="Shape").select_option("endless")
            assert any(is_working(server) for _ in range(120))

        start(page)
        page.get_by_role("combobox", name="Shape").select_option("gaussian")
        demo.settle(page)
        assert any(not is_working(server) for _ in range(20))
        start(page)
        page.close()
        assert any(not is_working(server) for _ in range(20))
        start(demo.open("/kinetics"))
        server.process.terminate()
        assert server.process.wait(15) == 0
        demo.problems.clear()


def test_jobs_stop_when_cancelled_and_when_the_visitor_leaves(demo, demo_server):
    page = demo.open("/kinetics")
    page.get_by_role("button", name="Count").click()
    expect(page.get_by_text("reached")).to_be_visible()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("Cancelled at")).to_be_visible()
    assert any(not is_working(demo_server) for _ in range(20))

    page.get_by_role("button", name="Count").click()
    expect(page.get_by_role("progressbar")).to_be_visible()
    assert any(is_working(demo_server) for _ in range(20))
    page.evaluate("probe.socket.close()")
    expect(page.get_by_text("The connection to the server is lost")).to_be_visible()
    assert any(not is_working(demo_server) for _ in range(60))
