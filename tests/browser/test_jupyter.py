"""A page in a JupyterLab notebook, and the dashboard behind Jupyter's proxy, under a URL prefix."""

import nbformat
import pytest

from tests.browser.figures import columns, figure, in_view
from tests.browser.jupyter import move_slider, run_notebook, start_jupyter

CELLS = [
    "import nmrdash\nnmrdash.notebook()",
    "data = nmrdash.pyruvate_experiment(real_shifts=True, points=256).simulate(50, 0)\n"
    "result = nmrdash.fit(data, preset='pyruvate', model='bolus')\n"
    "(result.plot().opts(title='Restyled', width=330) + data.plot().opts(width=330))",
    "from nmrdash.plots import Figure, Line, Look\n"
    "nmrdash.explore(lambda k: Figure(Look('Ramp'), [Line([0, 1], [0, k])]), k=('Slope', 2, 1, 5))",
    "from nmrdash.ui.kinetics import KineticsPage\nKineticsPage()",
]


@pytest.fixture(scope="module")
def jupyter(browser, tmp_path_factory):
    root = tmp_path_factory.mktemp("notebooks")
    notebook = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(source) for source in CELLS],
        metadata={"kernelspec": {"name": "python3", "display_name": "Python 3"}},
    )
    nbformat.write(notebook, root / "page.ipynb")
    with start_jupyter(tmp_path_factory.mktemp("jupyter"), root) as server:
        yield server


def test_a_slider_in_a_notebook_updates_its_plots(visit, jupyter):
    dashboard = visit(jupyter)
    page = run_notebook(dashboard, jupyter, "page.ipynb")
    titles = "[...Bokeh.index.all_views()].map(({model}) => model.title?.text)"
    assert {"Restyled", "Spectra"} <= set(page.evaluate(titles))

    page.set_viewport_size({"width": 1366, "height": 768})
    move_slider(dashboard, page, slope := dashboard.slider(page, "Slope"))
    figure(page, "Ramp").scroll_into_view_if_needed()
    assert in_view(slope, figure(page, "Ramp"))

    page.locator(".page").evaluate("(el) => el.scrollIntoView()")
    slider, plot = dashboard.slider(page, "SNR"), figure(page, "Metabolite curves")
    before = columns(page, "Metabolite curves", "lactate")
    move_slider(dashboard, page, slider)
    dashboard.settle(page, 1000)
    assert in_view(slider, plot) and columns(page, "Metabolite curves", "lactate") != before
    dashboard.slider(page, "Bolus length").scroll_into_view_if_needed()
    assert in_view(plot)

    # JupyterLab has commands of its own for these keys.
    page.get_by_role("textbox", name="SNR").first.select_text()
    page.keyboard.type("31\n")
    assert dashboard.value(page, "SNR") == 31
    with page.expect_download() as download:
        page.get_by_role("tab", name="Details").click()
        page.get_by_role("button", name="Parameters (CSV)").click()
    assert "k_lactate" in download.value.path().read_text(encoding="utf-8")
    assert not page.get_by_text("Traceback").count()


def test_the_dashboard_opens_through_jupyter(visit, jupyter):
    dashboard = visit(jupyter)
    page = dashboard.visitor()
    page.goto(f"{jupyter.url}/nmrdash/?token={jupyter.token}")
    page.get_by_role("link", name="Open Kinetics").click()
    page.wait_for_url(f"{jupyter.url}/nmrdash/kinetics*")
    dashboard.ready(page)
    move_slider(dashboard, page, dashboard.slider(page, "SNR"))
