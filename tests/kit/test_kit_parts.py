"""The kit's logic that needs no browser."""

import threading
import time
from urllib.parse import parse_qsl

import holoviews as hv
import numpy as np
import panel as pn
import param
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nmrdash.ui import kit
from nmrdash.ui.kit import turns
from nmrdash.ui.kit.address import Address
from nmrdash.ui.kit.slider import Slider


class State(kit.PageState):
    rate = param.Number(0.5, bounds=(0, 1))
    flag = param.Boolean(False)
    note = param.String("")
    mode = param.Selector(objects=["a", "b c", 3])
    methods = param.ListSelector(["x"], objects=["x", "y", "z"])
    secret = param.String("")

    private = ("secret",)


def restored(query):
    state = State()
    return state, Address(state, lambda query: None).restore(query)


@settings(max_examples=50, deadline=None)
@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 2**32 - 1),
            "rate": st.floats(0, 1),
            "flag": st.booleans(),
            "note": st.text(max_size=20),
            "mode": st.sampled_from(["a", "b c", 3]),
            "methods": st.lists(st.sampled_from("xyz"), unique=True),
        }
    )
)
def test_a_link_restores_every_setting_but_private_ones(values):
    state, queries = State(), [""]
    Address(state, queries.append)
    state.param.update(**values, secret="hidden")
    copy, notices = restored(dict(parse_qsl(queries[-1], keep_blank_values=True)))
    assert not notices
    assert {name: getattr(copy, name) for name in values} == values
    assert copy.secret == ""


@settings(max_examples=100, deadline=None)
@given(
    st.sampled_from(["seed", "rate", "flag", "mode", "methods", "secret", "name", "other"]),
    st.sampled_from(["nan", "inf", "-1", "1e999", "9" * 5000, "x,w"])
    | st.text("wq<> é", min_size=1),
)
def test_a_bad_value_in_a_link_gets_a_notice_and_changes_nothing(name, text):
    state, notices = restored({name: text})
    assert len(notices) == 1
    assert name in notices[0]
    assert state.param.values() | {"name": ""} == State().param.values() | {"name": ""}


def test_choices_follow_their_parameter_both_ways():
    state = State()
    one, several = kit.choices(state, "mode"), kit.choices(state, "methods")
    one.value, several.value = 3, ["y", "z"]
    assert (state.mode, state.methods) == (3, ["y", "z"])
    state.param.update(mode="b c", methods=[])
    assert (one.value, several.value) == ("b c", [])


def test_a_long_computation_does_not_hold_up_other_visitors(monkeypatch):
    monkeypatch.setattr(turns, "_AT_ONCE", 1)
    order = []

    def compute(index):
        with turns.turn():
            order.append(index)

    threads = [threading.Thread(target=compute, args=[index]) for index in range(4)]
    with turns.turn():
        for index, thread in enumerate(threads):
            thread.start()
            while len(turns._queue) + len(order) <= index:
                time.sleep(0.001)
        for thread in threads:
            thread.join(60)
        assert sorted(order) == [0, 1, 2, 3]


def test_pins_keep_the_last_results_and_save_them():
    results = {"=shot": {"k": (0.0512, 0.0013)}}
    pins = kit.Pins(lambda: results)
    for _ in range(13):
        pins.pin()
    results["=shot"]["k"] = (1.0, None)
    assert pins.table.rows[0] == ["2: =shot", "0.0512 ± 0.0013"]
    assert pins.csv().splitlines()[-1] == "13: =shot,k,0.0512,0.0013"


def test_a_plot_converts_to_holoviews_at_full_resolution():
    x = np.linspace(0, 1, 5000)
    plot = kit.Plot("Title", x="Time (s)").show(
        kit.Image(x[:4], [0, 1], np.ones((2, 4))),
        kit.Line(x, x**2, label="curve"),
        kit.Points([0.5], [0.2], error=0.1),
        kit.Band(x, 0, x),
        kit.Bars([0.5], [1]),
        kit.Rule(x=0.1, y=0.2),
        kit.Shade(0.1, 0.2),
        kit.Labels(0.5, 0.5, "peak"),
    )
    overlay = plot.holoviews()
    np.testing.assert_array_equal(overlay.Curve.Curve.dimension_values(1), x**2)
    assert hv.render(overlay).xaxis[0].axis_label == "Time (s)"


def test_a_plot_is_rendered_once_and_then_updated_in_place():
    x = np.linspace(1, 9, 500)
    plot = kit.Plot(x="Time (s)").show(kit.Line(x, x, label="a"), kit.Points(1, 2, error=0.1))
    (pane,) = plot.__panel__().select(pn.pane.Bokeh)
    figure = pane.object
    line, bars, points = figure.renderers
    plot.show(kit.Line(x, -x, kit.FIT, "b"))
    assert pane.object is figure and (line.name, line.glyph.line_color) == ("b", kit.FIT)
    np.testing.assert_allclose(line.data_source.data[line.glyph.y], -x, rtol=1e-6)
    assert not (bars.visible or points.visible) and figure.y_range.start < -9
    plot.show(kit.Line(x, x), log_y=True)
    assert pane.object is not figure


def test_only_like_axes_link():
    x = np.arange(5.0)
    titles = ["Time (s)", "Chemical shift (ppm)", "Shift (ppm)"]
    plots = [
        kit.Plot(x=title, y=f"Signal {i}").show(kit.Rule(y=1), kit.Line(x, x))
        for i, title in enumerate(titles)
    ]
    layout = hv.render(hv.Layout([plot.holoviews() for plot in plots]))
    time, spectrum, residual = (figure.x_range for figure, *_ in layout.children)
    assert spectrum is residual is not time
    assert [(d.name, d.unit) for d in plots[2].holoviews().get(0).kdims] == [("ppm", "ppm")]


def test_a_sheet_keeps_what_is_typed_and_always_has_a_row_to_fill():
    sheet = kit.Sheet("Peaks", "", ["Name", "<b>"])
    (cells,) = sheet.__panel__().select(pn.widgets.Tabulator)
    sheet.value = [["a", "1"], ["b", ""]]
    assert cells.value.to_numpy().tolist()[1:3] == [["b", ""], ["", ""]]
    assert list(cells.titles.values()) == ["Name", "&lt;b&gt;"]


@settings(max_examples=30, deadline=None)
@given(
    st.lists(
        st.tuples(st.sampled_from(["position", "typed"]), st.floats(-3, 3) | st.none()), max_size=5
    )
)
def test_a_slider_its_box_and_its_parameter_stay_the_same(moves):
    state = State()
    state.param.rate.softbounds = (0.01, 1)
    slider = Slider(state, "rate", log=True)
    for name, value in moves:
        if value is not None or name == "typed":
            setattr(slider, name, value)
        assert 0 <= state.rate == slider.typed <= 1
        assert min(10**slider.position, 1) == pytest.approx(state.rate, rel=0.01, abs=1e-300)
