"""The page without a browser: in a script, every change is computed before it returns."""

import pytest

from nmrdash import save
from nmrdash.models.jresolved import JResolvedExperiment, parse_spins
from nmrdash.results.pureshift import script
from nmrdash.ui.pureshift import PureShiftPage

SPINS = "A 0.1 X:7; B -0.2 X:11 Y:4"


@pytest.fixture
def page():
    return PureShiftPage(spins=SPINS, increments=24)


def patterns(page):
    return [found.pattern for found in page.result.multiplets]


def test_the_script_reproduces_the_page(page):
    page.state.param.update(snr=7.0, seed=3, width_hz=2.0, frequency_mhz=300.0, order="9")
    page.state.toggle_line(page.result.multiplets[1].lines[0].number)
    again = {}
    exec(script(page.result, page.state.python()), again)  # noqa: S102
    assert patterns(page) == ["dd"]
    assert again["result"].multiplets == page.result.multiplets


def test_a_link_restores_regions_and_removed_lines(page):
    page.state.add_region(0.05, 0.15)
    page.state.add_region(-0.25, -0.15)
    page.state.toggle_line(page.result.multiplets[0].lines[0].number)
    query = {name: str(getattr(page.state, name)) for name in ("removed", "regions", "spins")}
    other = PureShiftPage(spins="A 0", increments=24)
    other.follow_url(query)
    assert other.result.removed == page.result.removed != ()
    assert other.result.multiplets == page.result.multiplets
    page.state.seed = 1
    assert page.result.removed == ()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("regions", "5:6", "outside the spectrum"),
        ("regions", "0,05:0,15", "Decimals take a point"),
        ("order", "many", "order is many"),
        ("spins", "A one", "cannot be read"),
        ("removed", "77", "no line 77"),
        ("shown", "9:10", "must be a stretch within"),
    ],
)
def test_bad_text_gets_a_message_and_the_page_recovers(page, name, text, message):
    before = getattr(page.state, name)
    setattr(page.state, name, text)
    assert message in page.messages.text
    setattr(page.state, name, before)
    assert (page.messages.text, patterns(page)) == ("", ["dd", "d"])


def test_own_data_are_asked_about_and_other_kinds_refused(page, tmp_path):
    data = JResolvedExperiment(parse_spins("A 0.1 X:7 Y:7"), shape=(24, 512)).simulate()
    save(data.replace(indirect_sweep_width_hz=None), tmp_path / "series.npz")
    save(data.replace(frequency_mhz=None), tmp_path / "jres.npz")
    page.loader.open(tmp_path / "series.npz")
    assert "not J-resolved" in page.messages.text
    assert page.result is None
    page.loader.open(tmp_path / "jres.npz")
    assert "frequency_mhz" in page.loader.asked
    page.loader.frequency_mhz = 250.0
    assert page.result.multiplets[0].shift_ppm == pytest.approx(0.2, abs=1e-4)
    assert "frequency_mhz=250.0" in page.state.python()
