"""The design page with no browser: its numbers, its code, its links and its files."""

import io
import json
import zipfile
from urllib.parse import parse_qsl

import numpy as np
import pytest

import nmrdash
from nmrdash.studies.design import plan
from nmrdash.ui.design import DesignPage, paper_plots, protocol
from nmrdash.ui.design.state import Tab
from nmrdash.ui.kinetics.state import KineticsState


def executed(view):
    variables = {}
    exec(view.code.code, variables)  # noqa: S102
    return variables


@pytest.mark.parametrize(
    "settings",
    [
        {"distance": 0.6, "t2_a": 0.2, "over": "t2_b"},
        {
            "source": "plan",
            "model": "decay",
            "values": "tau_B=0.2",
            "known": ["r2_A"],
            "scatter": 2,
        },
        {
            "source": "plan",
            "model": "bolus",
            "option": "input=gamma",
            "free_timing": True,
            "flip": 20,
        },
    ],
    ids=["paper", "decay", "bolus"],
)
def test_the_code_gives_what_each_tab_shows(settings):
    page = DesignPage(**settings)
    target = page.state.target
    ratio = executed(page.bounds)["bounds"].ratio
    shown = page.bounds.shown.record["curve"][f"ratio_{target}"]
    assert shown == pytest.approx(ratio if ratio.ndim == 1 else ratio[:, 1])
    page.state.tab = Tab.SAMPLE_SIZE
    variables = executed(page.sample_size)
    sd = nmrdash.crlb(variables["experiment"], variables["noise_sd"], "2d", variables["scatter"]).sd
    assert json.loads(page.sample_size.json())["needs"]["2d"]["sd"] == pytest.approx(
        sd[target], rel=0.3
    )
    page.state.tab = Tab.PROTOCOL
    page.optimiser.start()
    assert json.loads(page.protocol.json())["gain"] == pytest.approx(
        executed(page.protocol)["found"].gain
    )
    assert "Optimised protocol" in page.protocol.report()
    assert not page.messages.text


def test_a_click_on_the_map_moves_there():
    page = DesignPage(tab=Tab.MAP)
    assert page.map.shown.record["ratio"] == pytest.approx(
        executed(page.map)["bounds"].ratio[..., 1]
    )
    assert len(page.map.csv().splitlines()) == 1 + page.map.shown.record["ratio"].size
    page._move(0.7, 0.0)
    assert (page.state.distance, page.state.t2_b) == (0.7, 0.025)
    page.state.param.update(tab=Tab.BOUNDS, t2_b=0.03)
    assert "1.8813" in page.bounds.headline.text
    page.state.param.update(tab=Tab.MAP, against="distance")
    assert "two different ones" in page.messages.text
    assert page.map.csv() is None


def test_what_is_not_identifiable_shows_no_number():
    page = DesignPage(distance=0)
    assert page.bounds.headline.text == "T2 of B is not identifiable."
    page.pins.pin()
    assert all(pin["tau_B"] == (None, None) for pin in page.pins.pinned.values())
    page.state.tab = Tab.SAMPLE_SIZE
    assert "no SNR" in page.sample_size.headline.text


def test_fitted_points_belong_to_their_curve():
    page = DesignPage(draws=2, snr=1000)
    page.fits.start()
    page.state.distance = 2.0
    assert page.bounds.shown.record["monte_carlo"]["rmse_2d"].shape == (6, 2)
    page.state.t2_b = 0.2
    assert "monte_carlo" not in page.bounds.shown.record


def test_a_design_is_exported_and_ends_with_its_settings():
    page = DesignPage(source="plan", model="bolus", tab=Tab.PROTOCOL, frames="12", draws=10)
    page.confirmation.start()
    assert "first" in page.messages.text
    page.optimiser.start()
    assert not page.messages.text
    page.confirmation.start()
    assert len(page.protocol.tables["check"].rows) == 2
    assert page.protocol.csv().startswith("frame,time_s,flip_deg")
    with pytest.raises(nmrdash.InputError, match=r"90° pulse.*on the left"):
        protocol.bruker_zip(page.state)
    page.state.pulse_90 = "10"
    assert (
        len(zipfile.ZipFile(io.BytesIO(protocol.bruker_zip(page.state))).read("vplist").split())
        == 12
    )
    page.state.total_time = "10"
    assert protocol.bruker_zip(page.state) is None
    assert not page.protocol.tables["sides"].rows
    page.optimiser.start()
    assert "12 frames at the present TR of 2 s take 24 s" in page.messages.text


def test_a_link_restores_the_view():
    first, second = DesignPage(tab=Tab.PINNED), DesignPage(tab=Tab.PINNED)
    first.follow_url({})
    state = first.state
    state.source, state.model, state.peaks = "plan", "recovery", "x=0, y=9"
    state.target, state.known, state.frames = "tau_y", ["depth_x"], "5:9"
    state.move({"tau_y": 0.5})
    second.follow_url(dict(parse_qsl(first._status.query, keep_blank_values=True)))
    assert not second._notices.text
    state.tab = second.state.tab = Tab.BOUNDS
    assert first.bounds.json()
    assert second.bounds.json() == first.bounds.json()
    assert second.state.frames == "5:9"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"values": "tau_A=-1"}, "tau_A"),
        ({"values": "tau_A"}, "NAME=VALUE"),
        ({"peaks": "A=x"}, "position of A"),
        ({"axis": "0,1 0,2"}, "decimal"),
        ({"known": ["tau_A"]}, "marked as known"),
    ],
)
def test_a_slip_gets_a_message_and_no_stale_result(settings, words):
    page = DesignPage(source="plan", model="decay")
    before = {name: getattr(page.state, name) for name in settings}
    page.state.param.update(settings)
    assert words in page.messages.text
    assert page.bounds.shown is None
    page.state.param.update(before)
    assert page.bounds.shown is not None
    assert not page.messages.text


def test_a_file_becomes_the_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    experiment = plan("decay", values={"tau_A": 0.05})
    nmrdash.save(experiment.simulate(200, seed=0), "echoes.npz")
    page = DesignPage(source="file", tab=Tab.PROTOCOL)
    page.loader.open("echoes.npz")
    assert "decay model" in page.own.messages.text
    page.optimiser.start()
    times = page.protocol.shown.record["optimised"]["times_s"]
    assert np.max(times) == pytest.approx(1.28 * 0.05, rel=0.08)
    assert executed(page.protocol)["found"].gain == pytest.approx(
        page.state.found.design.gain, rel=1e-3
    )
    page.own.fix = "nothing=1"
    assert "nothing" in page.own.messages.text
    assert page.protocol.shown is None


def test_every_panel_of_the_paper_is_drawn():
    page = DesignPage(tab=Tab.PAPER)
    for number in (2, 3, 4):
        page.state.figure = number
        titles = [plot.look.title[:2] for plot in page.paper.plots.values() if plot.layers]
        assert titles == [f"{number}{letter}" for letter in "abc"]
    assert len(paper_plots(3).plots) == 3


def test_the_flip_angle_slider_the_curve_and_the_optimiser_agree():
    page, bounds, noise = DesignPage(source="plan"), {}, set()
    for flip in (1, 17, 60):
        page.state.flip = flip
        setup = page.state.subject().setup
        bounds[flip] = nmrdash.crlb(setup.experiment, setup.noise_sd).sd["k_lactate"]
        noise.add(setup.noise_sd)
        assert f"The SNR is {setup.snr:.3g}." in page.bounds.headline.text
    assert len(noise) == 1 and 3 * bounds[17] < min(bounds[1], bounds[60])

    curve = page.bounds.shown.record["curve"]
    page.state.param.update(tab=Tab.PROTOCOL, vary="flip")
    page.optimiser.start()
    best = page.state.found.design.optimised.experiment.model.schedule.flip_deg[0]
    assert curve["flip_deg"][np.argmin(curve["sd_2d_k_lactate"])] == pytest.approx(best, rel=0.07)


def test_both_pages_have_the_same_pyruvate():
    planned = DesignPage(source="plan").state.subject().setup.experiment.truth
    simulated = KineticsState().experiment().truth
    assert planned == pytest.approx(simulated, abs=0.4, rel=0)
    rates = [name for name in planned if name.startswith(("k_", "r1_"))]
    assert [planned[name] for name in rates] == [simulated[name] for name in rates]


@pytest.mark.parametrize("model", ["bolus", "pyruvate"])
def test_a_sweep_over_the_protocol_gives_the_bounds_of_each_protocol(model):
    experiment, target = plan(model), "k_B" if model == "bolus" else "k_lactate"
    changes = {"flip_deg": np.array([5.0, 30.0]), "tr_s": np.array([[1.0], [4.0]])}
    swept = nmrdash.design.sweep_bounds(experiment, 0.01, target, changes).sd_2d
    for (row, column), sd in np.ndenumerate(swept):
        times = np.arange(2, 118.5, changes["tr_s"][row, 0])
        alone = plan(model, axis=times, flip_deg=changes["flip_deg"][column])
        assert sd == pytest.approx(nmrdash.crlb(alone, 0.01).sd[target], rel=1e-6)
    with pytest.raises(nmrdash.InputError, match="no tr to vary"):
        nmrdash.design.sweep_bounds(plan("decay"), 0.01, "tau_A", {"tr_s": np.array([1.0])})
