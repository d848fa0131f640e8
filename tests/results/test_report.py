"""Reports, the SVG in them, and tables."""

import csv
import io
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nmrdash
from nmrdash import plots
from nmrdash.io.report import report_html, section_html
from nmrdash.io.tables import Table, plus_minus, to_csv
from nmrdash.plots.svg import to_svg
from nmrdash.plots.ticks import linear_ticks, log_ticks
from nmrdash.results import Fits, fit_file


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, [name for name, _ in attributes]))
        self.links += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, data):
        self.text += data


def test_a_report_is_whole_and_fetches_nothing(write_series):
    fits = fit_file(write_series(), methods=["hml", "auc"], model="decay", fix={"tau_1.00ppm": 1})
    page = Page(fits.report())
    tags = [tag for tag, _ in page.tags]
    assert "script" not in tags
    assert tags.count("figure") >= 4
    assert all(link.startswith("data:") for link in page.links)
    expected = ["No peaks were given", "tau_1.00ppm = 1", "Shift (ppm)", "nmrdash.compare("]
    for text in [*expected, f"nmrdash {nmrdash.__version__}", f"numpy {np.__version__}"]:
        assert text in page.text


@pytest.mark.parametrize("method", nmrdash.METHODS)
def test_every_method_has_plots_and_can_be_saved(write_series, method):
    data = nmrdash.load(write_series())
    fits = Fits(
        data, nmrdash.compare(data, None, [method], model="decay", peaks={"a": 1, "b": -1.5})
    )
    for figure in fits.figures():
        assert "nan" not in re.sub('href="[^"]*"', "", to_svg(*figure))
    for ending in ("csv", "json", "html", "py", "nmrdash"):
        fits.save(f"fit.{ending}")
    assert fit_file("fit.nmrdash")[method]["tau_a"] == fits[method]["tau_a"]
    with pytest.raises(nmrdash.InputError, match="End the name"):
        fits.save("fit.xlsx")


@pytest.mark.parametrize("name", ["<b>x</b>", '"><img src=x>', "a & b <!--"])
def test_text_never_becomes_markup(name):
    def page(text):
        look = plots.Look(text, text, text, text, x_ticks=[text])
        layers = [plots.Line([0, 1], [0, 1], label=text), plots.Labels(0, 0, text)]
        layers.append(plots.Image([0, 1], [0, 1], np.eye(2), text))
        parts = (text, plots.Figure(look, layers), Table([text], [[text]], text, text))
        words = {"summary": text, "warnings": [text], "notes": [text], "code": text}
        inner = section_html(text, *parts, **words)
        return Page(report_html(text, inner, *parts, settings={text: {text: [text]}}, **words))

    assert page(name).tags == page("plain").tags
    assert page(name).text.count(name) == page("plain").text.count("plain")


@pytest.mark.parametrize(
    ("look", "shares"),
    [({}, [0, 1 / 11, 1]), ({"log_x": True}, [0, 0.5, 1]), ({"reverse_x": True}, [1, 10 / 11, 0])],
)
def test_points_are_drawn_where_the_axis_says(look, shares):
    look = plots.Look(x_range=(1, 100), y_range=(0, 2), **look)
    area = ElementTree.fromstring(to_svg(look, [plots.Line([1, 10, 100], [0, 1, 2])])).find("svg")
    drawn = np.array(area.find("path").get("d")[1:].split(), dtype=float).reshape(-1, 2)
    assert drawn[:, 0] / float(area.get("width")) == pytest.approx(shares, abs=1e-3)
    assert drawn[:, 1] / float(area.get("height")) == pytest.approx([1, 0.5, 0], abs=1e-3)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("values", [[1, 2, 3], [0, 0, 0], [np.nan] * 3, [-1, np.inf, 1e-12]])
def test_every_layer_draws_any_numbers(values, log):
    x, z = np.arange(1, 4), np.tile(values, (3, 1))
    layers = [
        *(kind(x, values) for kind in (plots.Line, plots.Bars, plots.Shade, plots.Rule)),
        plots.Points(x, values, error=1, marker="diamond"),
        plots.Band(x, 0, values),
        plots.Labels(x, values, "a"),
        plots.Image(x, x, z),
        plots.Contour(x, x, z, [1.5]),
    ]
    for layer in layers:
        drawing = ElementTree.fromstring(to_svg(plots.Look(log_y=log), [layer]))
        assert not any(re.search("nan|inf", path.get("d")) for path in drawing.iter("path"))


@given(st.floats(1e-12, 1e12), st.floats(1.001, 1e6), st.sampled_from([linear_ticks, log_ticks]))
def test_ticks_say_where_they_are(low, ratio, ticks):
    found = ticks(low, low * ratio, 6)
    assert 1 <= len(found) <= 9
    assert [float(text) for _, text in found] == pytest.approx([at for at, _ in found], 1e-9, 0)


@given(st.text("=+-@;\t\r\n \"',a1é"), st.floats())
def test_csv_keeps_numbers_and_starts_no_formula(text, number):
    content = to_csv(["name", "value"], [[text, number]]).removeprefix("\ufeff")
    _, (name, value) = csv.reader(io.StringIO(content, newline=""))
    assert not name.lstrip().startswith(tuple("=+-@"))
    assert name.replace("'", "") == text.replace("'", "")
    assert float(value) == number if np.isfinite(number) else value == ""


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (0.051234, 0.00131, "0.0512 ± 0.0013"),
        (0.14263, 0.000999, "0.1426 ± 0.0010"),
        (2.3e-9, 4e-11, "(2.300 ± 0.040)e-9"),
        (-0.001, 3.0, "0.0 ± 3.0"),
        (1.5, None, "1.5"),
        (np.nan, 1.0, "–"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, stderr, text):
    assert plus_minus(value, stderr) == text
