"""Whole estimates, against the truth of simulations and a measured doublet."""

import numpy as np
import pytest

from nmrdash import Dataset, InputError
from nmrdash.errors import CancelledError
from nmrdash.estimation.pureshift import pure_shift
from nmrdash.io import load
from nmrdash.models.jresolved import JResolvedExperiment, Lines, parse_spins, preset

SMALL = JResolvedExperiment(
    parse_spins("A 2.0 X:11 Y:4; B 2.012 X:7"),
    centre_ppm=2.1,
    shape=(24, 256),
    sweep_widths_hz=(40.0, 400.0),
)
REGION = [(1.96, 2.05)]


def shifts(result):
    return [multiplet.shift_ppm for multiplet in result.multiplets]


def with_lines(data, lines):
    sweeps = data.indirect_sweep_width_hz, data.sweep_width_hz
    return data.replace(samples=data.samples + lines.signal(data.samples.shape, sweeps))


@pytest.mark.parametrize("number", range(1, 6))
def test_the_four_multiplet_examples_need_no_order(number):
    experiment = preset(f"four-multiplets-{number}")
    result = pure_shift(experiment.simulate(0.05, 10 + number), [(-0.07, 0.07)])
    assert shifts(result) == pytest.approx([spin.ppm for spin in experiment.spins], abs=0.02 / 500)
    assert len(result.lines) == 32
    for spin, found in zip(experiment.spins, result.multiplets, strict=True):
        assert sorted(found.couplings_hz) == pytest.approx(
            sorted(spin.couplings_hz.values()), abs=0.1
        )
    assert not result.warnings


@pytest.mark.parametrize(
    "options",
    [
        {"filter": "super-gaussian"},
        {"filter": "rectangular"},
        {"hessian": "exact"},
        {"phase_penalty": 0.0},
        {"order": 6},
        {"order": 20},
        {"order": "first-fid"},
        {"threshold_hz": 1.0},
    ],
    ids=str,
)
def test_every_option_finds_the_same_multiplets_in_unphased_data(options):
    data = SMALL.simulate(0.01)
    result = pure_shift(data.replace(samples=data.samples * np.exp(2.2j)), REGION, **options)
    assert shifts(result) == pytest.approx([2.0, 2.012], abs=1e-4)
    assert [found.pattern for found in result.multiplets] == ["dd", "d"]
    assert [found.integral for found in result.multiplets] == pytest.approx([8, 8], rel=0.05)
    assert result.phase[0] == pytest.approx(2.2, abs=0.03)


@pytest.mark.parametrize(("noise_sd", "scale"), [(0.0, 1.0), (0.05, 1e-12), (0.05, 1e12)])
def test_neither_the_scale_nor_a_lack_of_noise_matters(noise_sd, scale):
    data = SMALL.simulate(noise_sd)
    result = pure_shift(data.replace(samples=scale * data.samples))
    assert shifts(result) == pytest.approx([2.0, 2.012], abs=1e-4)
    assert result.multiplets[0].integral == pytest.approx(8 * scale, rel=0.02)


def test_errors_match_monte_carlo():
    scores = {"shift": [], "coupling": [], "integral": [], "f2": []}
    for seed in range(50):
        first, second = pure_shift(SMALL.simulate(0.3, seed), REGION).multiplets
        for found, hz, couplings in ((first, -50, [11, 4]), (second, -44, [7])):
            scores["shift"].append((found.shift_hz - hz) / found.shift_stderr_hz)
            scores["integral"].append((found.integral - 8) / found.integral_stderr)
            scores["coupling"].extend(
                np.subtract(found.couplings_hz, couplings) / found.coupling_stderr_hz
            )
        for line, hz in zip(second.lines, (-47.5, -40.5), strict=True):
            scores["f2"].append((line.f2_hz - hz) / line.f2_stderr_hz)
    for kind, values in scores.items():
        assert np.sqrt(np.mean(np.square(values))) == pytest.approx(1, abs=0.2), kind


def test_errors_are_the_papers_formula_on_all_the_data():
    data, truth = SMALL.simulate(0.1), SMALL.lines()
    truth = truth[np.lexsort((truth.f1_hz, truth.shift_hz.round()))]

    def model(values):
        return Lines(values.reshape(6, -1)).signal(SMALL.shape, SMALL.sweep_widths_hz).ravel()

    here = truth.values.ravel()
    jacobian = np.array([model(here + step) - model(here) for step in 1e-6 * np.eye(36)]) / 1e-6
    hessian = 2 * (jacobian.conj() @ jacobian.T).real
    misfit = np.sum(np.abs(data.samples.ravel() - model(here)) ** 2)
    expected = np.sqrt(misfit * np.diag(np.linalg.inv(hessian)) / (data.samples.size - 1))
    lines = pure_shift(data, REGION, phase_penalty=0).lines
    found = [[line.f1_stderr_hz, line.f2_stderr_hz] for line in lines]
    assert np.ravel(np.transpose(found)) == pytest.approx(expected[24:], rel=0.1)


def test_automatic_regions_and_phase_over_a_wide_spectrum():
    experiment = JResolvedExperiment(
        parse_spins("A 1.0 x3 B:7; B 3.6 x2; C 2.1; D 4.6 X:16 Y:2"),
        centre_ppm=3.0, shape=(32, 2048), sweep_widths_hz=(50.0, 2500.0),
    )  # fmt: skip
    whole = experiment.simulate(0.2)
    # A lost first point turns the phase by a whole circle across the spectrum.
    late = whole.replace(samples=whole.samples[:, 1:] * 1j)
    result = pure_shift(late)
    assert shifts(result) == pytest.approx([1.0, 2.1, 3.6, 4.6], abs=1e-4)
    assert [found.pattern for found in result.multiplets] == ["t", "s", "q", "dd"]
    assert result.noise_sd == pytest.approx(0.2, rel=0.1)
    assert result.phase == pytest.approx((np.pi / 2, 1 / 2500), rel=0.05)
    assert result.first_spectrum().min() > -0.05 * result.first_spectrum().max()


def test_spectra_have_the_areas_and_places_of_their_lines():
    result = pure_shift(SMALL.simulate(0.01), REGION)
    hz = result.dataset.to_hz(result.ppm)

    def lorentzians(*centres, area):
        return sum(2 * area * 5 / (25 + (2 * np.pi * (hz - centre)) ** 2) for centre in centres)

    assert result.spectrum() == pytest.approx(lorentzians(-50, -44, area=8), abs=0.03)
    doublet = result.multiplet_spectrum(result.multiplets[1])
    assert doublet == pytest.approx(lorentzians(-47.5, -40.5, area=4), abs=0.03)
    assert result.fid().samples[0, 0] == pytest.approx(16, rel=0.01)


def test_strays_and_negative_lines_are_left_out_with_their_reasons():
    strays = Lines.of([1, -1], [9, -13], [-25, -80], 3, 5)
    result = pure_shift(with_lines(SMALL.simulate(0.02), strays), [(1.94, 2.07)])
    assert shifts(result) == pytest.approx([2.0, 2.012], abs=1e-4)
    assert [line.f1_hz for line in result.excluded] == pytest.approx([-13, 9], abs=0.1)
    assert result.excluded[1].excluded == "not first order"


def test_strong_coupling_leaves_its_artefact_midway():
    result = pure_shift(preset("ab").replace(shape=(32, 512)).simulate(0.02))
    # Second-order shifts lie at ± half the root of the summed squares of 30 and 10 Hz.
    outer = np.hypot(30, 10) / 2
    tall = [found for found in result.multiplets if found.integral > 4]
    assert [found.shift_hz for found in tall] == pytest.approx([-outer, outer], abs=0.05)
    assert [found.couplings_hz[0] for found in tall] == pytest.approx([10, 10], abs=0.05)
    assert any(abs(line.f2_hz - line.f1_hz) < 0.1 for line in (*result.lines, *result.excluded))


def test_a_line_removed_by_hand_is_recorded_and_takes_its_mirror_image_with_it():
    result = pure_shift(SMALL.simulate(), REGION)
    number = result.multiplets[1].lines[0].number
    edited = result.without([number])
    assert shifts(edited) == shifts(result)[:1]
    assert {line.excluded for line in edited.excluded} == {"removed by hand", "not first order"}
    assert f"Line {number} " in edited.notes[-1]
    with pytest.raises(InputError, match="no line 99"):
        result.without([99])


@pytest.mark.parametrize("options", [{}, {"order": 8}, {"order": "first-fid"}], ids=str)
@pytest.mark.parametrize("region", [(2.3, 2.4), (2.08, 2.14)], ids=["far", "beside"])
def test_an_empty_region_gives_no_lines(region, options):
    result = pure_shift(SMALL.simulate(), [region], **options)
    assert not result.multiplets
    assert not result.spectrum().any()


@pytest.mark.parametrize("noise_sd", [0.0, 1.0])
@pytest.mark.parametrize("regions", [[], REGION])
def test_noise_alone_gives_no_lines(noise_sd, regions):
    result = pure_shift(SMALL.replace(scale=0).simulate(noise_sd), regions)
    assert result.to_dict()["multiplets"] == result.to_dict()["excluded"] == []
    assert "No lines" in result.notes[-1]


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({}, {"regions_ppm": [(7, 8)]}, "outside the spectrum. Choose one within 1.7 to 2.49"),
        ({}, {"regions_ppm": [(2, 2)]}, "no width"),
        ({}, {"regions_ppm": (1.9, 2.1)}, "pairs"),
        ({}, {"order": 0}, "order is 0"),
        ({}, {"filter": "box"}, "no filter 'box'"),
        ({"indirect_sweep_width_hz": None}, {}, "not J-resolved"),
        ({"indirect_sweep_width_hz": 8000}, {}, "not J-resolved"),
        ({"frequency_mhz": None}, {}, "frequency_mhz="),
        ({"samples": np.ones((3, 64), complex)}, {}, "3 increments"),
    ],
)
def test_bad_input_is_named(changes, arguments, message):
    with pytest.raises(InputError, match=message):
        pure_shift(SMALL.simulate().replace(**changes), **arguments)


def test_progress_sees_each_region_and_can_cancel():
    seen = []

    def progress(result, waiting):
        seen.append((len(result.multiplets), len(waiting)))
        if result.regions:
            raise CancelledError

    with pytest.raises(CancelledError):
        pure_shift(SMALL.simulate(), [*REGION, (2.3, 2.4)], progress=progress)
    assert (seen[0], seen[-1]) == ((0, 2), (2, 1))


@pytest.fixture(scope="module")
def coffee(measured) -> Dataset:
    return load(measured / "jres-coffee-a" / "23")


@pytest.mark.parametrize("region", [(1.14, 1.165), (1.1, 1.2)])
def test_the_measured_doublet(coffee, region):
    found = max(pure_shift(coffee, [region]).multiplets, key=lambda each: each.integral)
    assert found.shift_ppm == pytest.approx(1.152, abs=0.001)
    assert (found.pattern, found.couplings_hz) == ("d", pytest.approx([6.1], abs=0.15))


def test_a_saturated_solvent_is_kept_and_its_t1_noise_is_flagged(coffee):
    result = pure_shift(coffee, [(3.3, 3.4)])
    found = max(result.multiplets, key=lambda each: each.integral)
    assert found.shift_ppm == pytest.approx(3.355, abs=0.005)
    assert "t1 noise" in result.warnings[0]
