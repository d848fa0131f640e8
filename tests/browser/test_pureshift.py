"""The pure-shift page in a browser: sliders, dragging, clicking, an upload and the report."""

import re
from pathlib import Path

from nmrdash import save
from nmrdash.models.jresolved import JResolvedExperiment, parse_spins
from tests.browser.figures import click, drag

SLIDERS = {
    "SNR": (0.2, 20),
    "Line width": (6, 1.6),
    "Field": (60, 500),
    "t1 increments": (32,),
    "Line broadening": (5,),
    "Phase penalty": (4,),
    "Grouping threshold": (3, 0),
}


def test_the_page(dashboard, tmp_path):
    page = dashboard.open("/pureshift?seed=1&increments=24&spins=A+0.1+X:9")
    page.set_default_timeout(60_000)

    def expect(text):
        page.get_by_text(re.compile(text)).first.wait_for()
        dashboard.settle(page)

    expect("1 multiplet of 2 lines")
    page.get_by_text("Spins and field").click()
    page.get_by_text("The paper's options").click()
    for label, values in SLIDERS.items():
        for value in values:
            painted = page.evaluate("probe.paints")
            dashboard.slide(page, label, value)
            if label in ("SNR", "Line width"):
                page.wait_for_function(f"probe.paints > {painted}")
            assert not page.get_by_role("alert").count(), (label, value)
    expect("1 multiplet of 2 lines")

    spins = parse_spins("A -0.2 X:9; B 0")
    save(JResolvedExperiment(spins, shape=(24, 512)).simulate(), tmp_path / "jres.npz")
    page.get_by_text("My data").click()
    page.get_by_label("Data files").set_input_files(tmp_path / "jres.npz")
    expect("2 multiplets of 3 lines")
    # That may be a partial result, whose figure is about to be drawn again.
    expect("Done in")
    dashboard.settle(page, 1000)

    drag(page, "J-resolved spectrum", -0.13, -0.24)
    expect("1 multiplet of 2 lines in 1 region")
    click(page, "J-resolved spectrum", -0.2 + 4.5 / 500, 4.5)
    expect("was removed by hand")

    page.get_by_role("tab", name="Tables and export").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="Report (HTML)").click()
    report = Path(download.value.path()).read_text(encoding="utf-8")
    assert re.search(r"Line \d \(f1 4.5\d Hz.*removed by hand", report)
