"""The page on files, driven from Python."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nmrdash
from nmrdash.estimation.series.suggestions import suggest_peaks
from nmrdash.ui.kinetics import scene, sheets
from nmrdash.ui.kinetics.state import KineticsState
from tests.kinetics.series import (
    B_VALUES,
    COURSES,
    TIMES_S,
    fids,
    opened,
    rerun,
    results,
    said,
    write,
    write_model,
)

RAT_R1 = {"pyruvate": "1/30", "lactate": "1/25", "alanine": "1/25", "bicarbonate": "1/15"}


def fix(page, **values):
    """Type into the table of parameters."""
    rules = page.own.rules
    rules.value = [[n, unit, values.get(n, was), *rest] for n, unit, was, *rest in rules.value]


@pytest.mark.parametrize("model", COURSES)
def test_each_model_is_recognised_and_fitted_by_every_estimator(tmp_path, model):
    _, name, truth = COURSES[model]
    page = opened(write_model(tmp_path, model))
    assert page.own.settings.model == model
    page.own.settings.methods = list(nmrdash.METHODS)
    for result in results(page).values():
        assert result[name].value == pytest.approx(truth, rel=0.05), result
    assert page.own.settings.quantity == name
    page.state.tab = scene.DETAILS
    assert name in [row[0] for row in page.parameters.rows]


def test_a_bolus_of_pyruvate_is_found_by_the_preset(tmp_path):
    (tmp_path / "shot.npz").write_bytes(KineticsState(snr=80).example_file())
    page = opened(tmp_path / "shot.npz")
    assert (page.own.settings.preset, page.loader.asked) == ("pyruvate", [])
    page.own.settings.model = "bolus"
    assert results(page)["hml"]["k_lactate"].value == pytest.approx(0.02, rel=0.06)

    page.own.picker.toggle(176.6)
    assert "preset always has alanine" in page.own.picker.messages.text
    assert results(page)["hml"].species == ("pyruvate", "lactate", "hydrate", "bicarbonate")
    assert page.own.preset == "none"
    page.own.preset = "pyruvate"
    assert "alanine" in results(page)["hml"].species


def test_it_asks_for_what_the_file_lacks_and_for_nothing_else(tmp_path):
    page = opened(write_model(tmp_path, "decay", sweep_width_hz=1000.0, times_s=None))
    assert page.loader.asked == ["tr_s"]
    assert "time between frames" in said(page)
    assert "--tr" not in said(page)
    page.own.settings.times = "0.5 1 2"
    assert "There are 3 times" in said(page)
    page.own.settings.times = "0.5:40:32"
    assert results(page)["hml"]["tau_a"].value == pytest.approx(9, rel=0.02)

    page.own.settings.model = "diffusion"
    assert "b-values" in said(page)
    assert not page.own.frames.collapsed
    page.own.settings.b_values = " ".join(map(str, B_VALUES))
    assert results(page)["hml"]["d_a"].value == pytest.approx(39.5 / 9 / 3e9, rel=0.02)


def test_clicks_add_and_remove_peaks_and_drags_add_regions(tmp_path):
    page = opened(write_model(tmp_path, "decay"))
    page.own.picker.toggle(7.01)
    assert results(page)["hml"].species == ("b",)
    page.own.picker.toggle(7.0)
    assert "Decay time of a (7.00 ppm)" in page.headline.html
    page.own.picker.toggle(7.0)
    page.own.picker.toggle(3.5)
    assert "No peak is chosen" in said(page)
    page.own.picker.toggle(6.99)
    assert float(page.own.peaks.value[0][1]) == pytest.approx(7.0, abs=0.003)
    page.own.picker.add_region(6.0, 8.0)
    result = results(page)["hml"]
    assert result.analysis.regions_ppm == ((6.0, 8.0),)
    assert result["tau_a"].value == pytest.approx(9, rel=0.02)
    page.own.picker.suggest()
    assert "in none of the regions" in said(page)


def test_remedies_name_the_page_and_not_the_command(tmp_path):
    page = opened(write_model(tmp_path, "decay", centre_ppm=None))
    page.own.peaks.value = [["a", "70", ""]]
    assert "outside the spectrum" in said(page)
    assert "the shift at the centre" in said(page)
    assert "--" not in said(page)


def test_a_slip_in_a_table_is_named_and_loses_nothing(tmp_path):
    page = opened(write_model(tmp_path, "decay"))
    fix(page, tau_a="9,5", tau_b="twenty")
    assert "tau_b is “twenty”" in said(page)
    assert not page.headline.html
    fix(page, tau_b="")
    assert results(page)["hml"]["tau_a"].value == 9.5
    assert page.own.settings.quantity == "tau_b"


def test_python_and_saved_analysis_repeat_an_edited_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = opened(write_model(tmp_path, "inputless", flip_deg=5.0))
    page.own.settings.param.update(first_frame=3, last_frame=28, flips="a=8", methods=["joint"])
    page.own.peaks.value = [*page.own.peaks.value[:1], ["a", "3.5", ""]]
    fix(page, r1_a="1/17")
    page.state.tab = scene.DETAILS
    result = results(page)["joint"]
    assert result.dataset.times_s == pytest.approx(TIMES_S[2:28])
    assert result.dataset.flip_deg[0] == pytest.approx([5, 8])
    expected = pytest.approx(result["k_a"][:2], rel=1e-6)
    assert rerun(page.code.code)["results"]["joint"]["k_a"][:2] == expected

    page.headline.fitted.fits.save("kept.nmrdash")
    again = opened("kept.nmrdash")
    assert results(again)["joint"]["k_a"][:2] == expected
    again.state.tab = scene.DETAILS
    assert rerun(again.code.code)["results"]["joint"]["k_a"][:2] == expected


def test_the_next_shot_keeps_the_settings_and_other_data_do_not(tmp_path):
    page = opened(write_model(tmp_path, "decay"))
    fix(page, tau_b="20")
    page.loader.open(write(tmp_path / "next.npz", fids(COURSES["decay"][0], noise_sd=0.02)))
    assert results(page)["hml"]["tau_b"].status == "fixed"
    assert "settings of decay.npz were kept" in said(page)
    page.loader.open(write_model(tmp_path, "recovery", nucleus="31P"))
    assert results(page)["hml"]["tau_b"].value == pytest.approx(4, rel=0.03)


def test_a_table_goes_straight_to_the_kinetics_and_its_names_stay_text(tmp_path):
    substrate, product = COURSES["inputless"][0] + np.random.default_rng(0).normal(
        0, 0.002, (2, 32)
    )
    rows = np.column_stack([TIMES_S, product, substrate])
    np.savetxt(tmp_path / "t.csv", rows, "%.5f", ",", header="time,<b>x</b>,=1+1", comments="")
    page = opened(tmp_path / "t.csv")
    page.own.settings.methods = ["hml", "mle-svd"]
    assert results(page)["hml"]["k_<b>x</b>"].value == pytest.approx(0.03, rel=0.03)
    assert "k to &lt;b&gt;x&lt;/b&gt;" in page.headline.html
    assert "no spectra to filter" in page.notes.text
    page.monte_carlo.start()
    assert "Replicas need" in said(page)


def _noise(shape):
    return np.random.default_rng(2).normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (_noise((32, 256)), "above the noise"),
        (np.zeros((32, 256), complex), "zeros"),
        (np.where(np.eye(32, 256), np.nan, fids(COURSES["decay"][0])), "NaN"),
    ],
)
def test_bad_data_get_a_message_and_leave_no_old_result(tmp_path, samples, message):
    page = opened(write_model(tmp_path, "decay"))
    page.loader.open(write(tmp_path / "bad.npz", samples))
    assert message in said(page)
    assert not page.headline.html


def test_a_single_spectrum_gives_its_amplitudes(tmp_path):
    page = opened(write(tmp_path / "one.npz", fids([[2.0], [1.0]])[0], times_s=None))
    assert results(page)["hml"]["amplitude_a"].value == pytest.approx(2, rel=0.01)


def test_cut_and_transposed_files_are_refused_or_read_right(tmp_path):
    samples = fids(COURSES["decay"][0])
    page = opened(write(tmp_path / "turned.npz", samples.T))
    assert results(page)["hml"]["tau_a"].value == pytest.approx(9, rel=0.02)
    for size in (0, 3000):
        (tmp_path / "cut.npz").write_bytes((tmp_path / "turned.npz").read_bytes()[:size])
        page.loader.open(tmp_path / "cut.npz")
        assert "cut.npz" in page.loader.messages.text
        assert not page.headline.html


def test_suggestions_put_the_substrate_first_and_keep_to_regions(tmp_path):
    substrate, product = COURSES["inputless"][0]
    data = nmrdash.load(write(tmp_path / "a.npz", fids([substrate, 8 * product])))
    assert [peak.name for peak in suggest_peaks(data)] == ["3.50ppm", "7.00ppm"]
    assert suggest_peaks(data, substrate=True)[0].ppm == pytest.approx(7.0, abs=0.003)
    assert [peak.name for peak in suggest_peaks(data, regions_ppm=[(8, 6)])] == ["7.00ppm"]
    with pytest.raises(nmrdash.InputError, match="no line in the regions"):
        suggest_peaks(data, regions_ppm=[(1, 2)])


_NUMBERS = st.floats(-1e6, 1e6)


@given(st.text("ab<=é", min_size=1), _NUMBERS, st.booleans(), st.lists(_NUMBERS, max_size=2))
def test_a_peak_survives_its_row(name, position, in_hz, j_hz):
    peak = nmrdash.Peak(name, **{"hz" if in_hz else "ppm": position}, j_hz=tuple(j_hz))
    assert sheets.read_peak(sheets.peak_row(peak)) == peak


def test_the_rat_shots_match_the_library_and_the_reference(measured):
    folder, page = measured / "rat-kidney-pyruvate", None
    for row in csv.DictReader((folder / "reference.csv").read_text().splitlines()):
        if page is None:
            page = opened(folder / row["file"])
            assert page.loader.asked == ["frequency_mhz"]
            fix(page, **{f"r1_{name}": value for name, value in RAT_R1.items()})
            page.loader.frequency_mhz = 32.13
        else:
            page.loader.open(folder / row["file"])
        found, reference = results(page), float(row["k_lactate"])
        assert found["hml"]["k_lactate"].value == pytest.approx(reference, rel=0.2)
        assert found["auc"]["k_lactate"].value == pytest.approx(reference, rel=0.1)
    rates = {f"r1_{name}": sheets.number(value, name) for name, value in RAT_R1.items()}
    data = nmrdash.load(folder / row["file"], frequency_mhz=32.13)
    direct = nmrdash.fit(data, model="inputless", preset="pyruvate", fix=rates)
    assert found["hml"]["k_lactate"] == direct["k_lactate"]


def test_inversion_recovery_and_the_enzyme_series(measured):
    page = opened(measured / "ir-t1ir-topspin" / "1")
    page.own.settings.peaks = [["a", "4.338", ""]]
    assert results(page)["hml"]["tau_a"].value == pytest.approx(1.397, rel=0.05)
    page.loader.open(measured / "kinetics-pgi-31p-varian")
    result = results(page)["hml"]
    assert result["k_forward"].value + result["k_reverse"].value == pytest.approx(0.0018, rel=0.2)


def test_priors_and_lags_are_typed_restored_and_judged_on_the_page(tmp_path):
    (tmp_path / "shot.npz").write_bytes(KineticsState(snr=80).example_file())
    page = opened(tmp_path / "shot.npz")
    rules, typed = page.own.rules, {"r1_lactate": "0,04 ± 0,02", "flip_scale": "1, 15%"}
    rules.value = [[*row[:-1], typed.get(row[0], "")] for row in rules.value]
    page.own.settings.lags = "lactate=0.1"
    result = results(page)["hml"]
    assert result.analysis.priors == {"r1_lactate": (0.04, 0.02), "flip_scale": (1.0, 0.15)}
    assert result.analysis.lags_s == {"lactate": 0.1}
    assert f'class="verdict {result.reliability}"' in page.headline.html
    page.use(result.analysis.replace(moving=False))
    assert results(page)["hml"].analysis == result.analysis.replace(moving=False)
