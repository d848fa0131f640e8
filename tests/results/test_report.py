"""Reports, the SVG in them, and tables."""

import csv
import io
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import holoviews as hv
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread

import nmrdash
from nmrdash import plots
from nmrdash.io.report import report_html, section_html
from nmrdash.io.tables import Table, plus_minus, to_csv
from nmrdash.results import Fits, fit_file


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, [name for name, _ in attributes]))
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def test_a_report_is_whole_and_fetches_nothing(write_series):
    fits = fit_file(write_series(), methods=["hml", "auc"], model="decay", fix={"tau_1.00ppm": 1})
    page = Page(fits.report())
    tags = [tag for tag, _ in page.tags]
    assert "script" not in tags
    assert tags.count("figure") >= 4
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert not any(name.startswith("on") for _, names in page.tags for name in names)
    expected = ["No peaks were given", "tau_1.00ppm = 1", "hift (ppm)", "nmrdash.compare("]
    for text in [*expected, f"nmrdash {nmrdash.__version__}", f"numpy {np.__version__}"]:
        assert text in page.text


@pytest.mark.parametrize("method", nmrdash.METHODS)
def test_every_method_has_plots_and_can_be_saved(write_series, method):
    data = nmrdash.load(write_series())
    fits = Fits(
        data, nmrdash.compare(data, None, [method], model="decay", peaks={"a": 1, "b": -1.5})
    )
    for figure in fits.figures():
        assert all(np.isfinite(figure.look.limits(axis, figure.elements())).all() for axis in "xy")
    for ending in ("csv", "json", "py", "nmrdash"):
        fits.save(f"fit.{ending}")
    assert fit_file("fit.nmrdash")[method]["tau_a"] == fits[method]["tau_a"]
    with pytest.raises(nmrdash.InputError, match="End the name"):
        fits.save("fit.xlsx")


@pytest.mark.parametrize("name", ["<b>x</b>", '"><img src=x>', "a & b <!--", r"$\x$ {y}"])
def test_text_never_becomes_markup(name):
    def page(text):
        look = plots.Look(text, text, f"{text} x", f"{text} y", x_ticks=[text])
        layers = [plots.Line([0, 1], [0, 1], label=text), plots.Labels(0, 0, text)]
        layers.append(plots.Image([0, 1], [0, 1], np.eye(2), text))
        parts = (text, plots.Figure(look, layers), Table([text], [[text]], text, text))
        words = {"summary": text, "warnings": [text], "notes": [text], "code": text}
        inner = section_html(text, *parts, **words)
        return Page(report_html(text, inner, *parts, settings={text: {text: [text]}}, **words))

    hostile, plain = page(name), page("plain")
    assert hostile.tags == plain.tags
    assert hostile.text.count(name) == plain.text.count("plain")


@pytest.mark.parametrize(
    ("look", "shares"),
    [({}, [0, 1 / 11, 1]), ({"log_x": True}, [0, 0.5, 1]), ({"reverse_x": True}, [1, 10 / 11, 0])],
)
def test_points_are_drawn_where_the_axis_says(look, shares):
    x = [1, 10, 100]
    figure = plots.Figure(plots.Look(**look), [plots.Line(x, [0, 1, 2], "#123456")])
    paths = ElementTree.fromstring(figure.svg()).iterfind(".//{*}path")
    (line,) = (path for path in paths if "#123456" in path.get("style", ""))
    drawn = np.array(re.findall(r"[\d.]+", line.get("d")), dtype=float).reshape(-1, 2)
    across, down = ((drawn - drawn.min(axis=0)) / np.ptp(drawn, axis=0)).T
    assert across == pytest.approx(shares, abs=1e-3)
    assert down == pytest.approx([1, 0.5, 0], abs=1e-3)

    bokeh = hv.render(figure.holoviews(), backend="bokeh")
    assert (bokeh.x_range.start > bokeh.x_range.end) == ("reverse_x" in look)
    assert (type(bokeh.x_scale).__name__ == "LogScale") == ("log_x" in look)
    assert figure.holoviews().values()[-1].dimension_values(0).tolist() == x


def test_an_image_for_a_paper_is_on_white_and_has_its_title():
    figure = plots.Figure(plots.Look("A title"), [plots.Line([0, 1], [0, 1], "#ff0000", width=4)])
    pixels = imread(io.BytesIO(figure.image("png")))
    assert pixels[0, 0].tolist() == [1, 1, 1, 1]
    assert (pixels[..., :3] == [1, 0, 0]).all(axis=-1).any()
    assert "A title" in "".join(ElementTree.fromstring(figure.image("svg")).itertext())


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
    figure = plots.Figure(plots.Look(log_y=log), layers)
    paths = list(ElementTree.fromstring(figure.svg()).iterfind(".//{*}path"))
    assert paths and not any(re.search("nan|inf", path.get("d", "")) for path in paths)
    bokeh = hv.render(figure.holoviews(), backend="bokeh")
    assert np.isfinite([bokeh.y_range.start, bokeh.y_range.end]).all()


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


def test_a_figure_that_starts_with_a_rule_keeps_its_axis_titles():
    layers = [plots.Rule(y=1), plots.Points([1, 2], [3, 4])]
    drawing = plots.Figure(plots.Look("T", x="Time (s)", y="Score"), layers).svg()
    assert ">Time (s)<" in drawing and ">Score<" in drawing
