"""The measured path, on simulated data that break the ideal model."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nmrdash
from nmrdash.errors import InputError
from nmrdash.estimation.mixture import GaussianPrior, quantify
from nmrdash.estimation.mixture.measured import amounts
from nmrdash.estimation.mixture.multiplets import proposed_groups, whole_spectrum
from nmrdash.io.species import parse_species, species_text
from nmrdash.models.mixture import Group, Mixture, SpeciesTable
from tests.mixture.test_quantify import BROTH, PROTONS

SHIMS = {
    "skewed": lambda t: 1 / (1 - 2j * np.pi * 2 * t),
    "gaussian": lambda t: np.exp(-((6 * t) ** 2)),
    "two humps": lambda t: 0.6 + 0.4 * np.exp(2j * np.pi * 3 * t),
}
UNLISTED = [(4.7, 300, 20), (1.99, 20, 5), (3.75, 3, 8), (7, 30, 4), (1.26, 2, 5)]


def measured_like(truth, snr=1000, seed=0, shim="skewed", lines=UNLISTED):
    dataset, signal, times = truth.simulate(snr, seed), truth.signal(), truth.times_s
    noise = dataset.samples[0] - signal
    for ppm, amplitude, decay in lines:
        pole = 2j * np.pi * dataset.to_hz(ppm) - decay
        signal = signal + amplitude * np.exp(1j * truth.phase_rad + pole * times)
    return dataset.replace(samples=signal * SHIMS[shim](times) + noise)


def values(result):
    return {name: each.value for name, each in result.fractions.items()}


@pytest.mark.parametrize("shim", SHIMS)
@pytest.mark.parametrize("decays", [5.0, (3.0, 4.0, 6.0, 8.0, 12.0)])
def test_a_bad_shim_and_unlisted_lines_leave_the_areas(shim, decays):
    truth = dataclasses.replace(BROTH, decay_per_s=decays)
    result = quantify(measured_like(truth, shim=shim), truth.table)
    assert values(result) == pytest.approx(truth.fractions, abs=0.012)
    assert all(f.low < truth.fractions[name] < f.high for name, f in result.fractions.items())


def test_intervals_hold_at_low_snr_under_a_bad_shim():
    held = [
        each.low < BROTH.fractions[name] < each.high
        for seed, shim in enumerate([*SHIMS] * 4)
        for name, each in quantify(
            measured_like(BROTH, 15, seed, shim), BROTH.table
        ).fractions.items()
    ]
    assert np.mean(held) > 0.85


def test_one_wrong_row_is_outvoted_and_named():
    table = SpeciesTable([*BROTH.table.groups, Group("ethanol", 5.6, 1), Group("lactate", 8, 1)])
    truth = dataclasses.replace(BROTH, table=table, shifts_ppm=())
    dataset = measured_like(truth, lines=[*UNLISTED, (5.6, 4, 5)])
    result = quantify(dataset, table)
    assert values(result) == pytest.approx(truth.fractions, abs=0.008)
    assert result.warning_codes == ("groups_disagree",)
    assert "ethanol 5.6 ppm has 1.8" in result.warnings[0]


def test_a_row_with_no_line_is_left_out_and_an_absent_species_gets_a_limit():
    extra = [Group("ethanol", 5.6, 1), Group("formate", 8.45, 1)]
    result = quantify(measured_like(BROTH), SpeciesTable([*BROTH.table.groups, *extra]))
    assert values(result) == pytest.approx({**BROTH.fractions, "formate": 0}, abs=0.008)
    assert result.warning_codes == ("line_not_found",)
    assert result.evidence["formate"].verdict == "not detected"
    assert 0 < result.evidence["formate"].upper_limit < 0.005
    assert result.ratio("ethanol", per="formate").high == np.inf


@pytest.mark.parametrize("broadening_hz", [0, 0.5])
def test_a_processed_real_spectrum_gives_the_fractions_of_its_fid(broadening_hz):
    dataset = measured_like(BROTH, 300)
    fid = dataset.samples[0] * np.exp(-np.pi * broadening_hz * BROTH.times_s - 1j * BROTH.phase_rad)
    fid[0] /= 2
    spectrum = np.fft.fftshift(np.fft.fft(fid, 4 * len(fid))).real
    result = quantify(dataset.replace(samples=spectrum, domain="spectrum"), BROTH.table)
    assert values(result) == pytest.approx(values(quantify(dataset, BROTH.table)), abs=0.003)
    assert result.reliability == "ok"


def test_every_view_of_a_measured_result_is_drawn():
    result = quantify(measured_like(BROTH), BROTH.table, prior=GaussianPrior(3, 10))
    ppm, data, fit = result.spectra()
    near = np.abs(ppm - 1.18) < 0.05
    assert np.abs(data - fit)[near].max() < 0.03 * data[near].max()
    profile = result.profile(4)
    assert profile.axis[profile.log_likelihood.argmax()] == pytest.approx(profile.held, abs=0.003)
    assert result.draws("acetate").std() > result.draws("acetate", conditional=True).std()


def test_sixty_rows_are_quantified():
    generator, ppm = np.random.default_rng(0), np.linspace(0.6, 8.4, 60)
    table = SpeciesTable(
        Group(f"s{index % 12}", shift, 1, tolerance_ppm=0.02)
        for index, shift in zip(generator.permutation(60), ppm, strict=True)
    )
    sizes = {name: 1 + 0.2 * index for index, name in enumerate(table.species)}
    truth = Mixture(table, sizes, decay_per_s=4.0, nucleus="1H", **PROTONS).randomised(1, 0.004)
    result = quantify(truth.simulate(100), table)
    assert values(result) == pytest.approx(truth.fractions, rel=0.02)


@settings(max_examples=15)
@given(st.floats(1, 1e6), st.floats(1.5, 5), st.integers(2, 6))
def test_an_outlier_does_not_move_groups_that_agree(amount, factor, count):
    areas = amount * np.r_[np.ones(count), factor]
    species = [amounts.Areas(areas, 0.01 * areas, np.full(count + 1, 0.02))]
    found = amounts.combine(species, 200, np.random.default_rng(0))
    assert np.median(found.draws) == pytest.approx(amount, rel=0.01)


def strongly_coupled(name, ppm, protons):
    """An AB quartet, with its roof."""
    return Group(name, ppm, protons, lines=((-21, 0.1), (-6, 0.4), (6, 0.4), (21, 0.1)))


def test_templates_cover_strong_coupling_and_shift_by_region():
    table = SpeciesTable(
        [*BROTH.table.groups[:4], strongly_coupled("lactate", 2.7, 2), Group("standard", 8.2, 1)]
    )

    def sample(ethanol, lactate, seed):
        sizes = {"ethanol": ethanol, "lactate": lactate, "standard": 4.0}
        truth = dataclasses.replace(BROTH, table=table, amplitudes=sizes, shifts_ppm=())
        truth = truth.randomised(seed, 0.01 if ethanol and lactate else 0)
        return measured_like(truth, 300, seed, lines=UNLISTED[:1])

    ethanol = nmrdash.template_groups(sample(5, 0, 1), "ethanol", 3, at_ppm=1.18)
    lactate = nmrdash.template_groups(sample(0, 5, 2), "lactate", 6)
    found = nmrdash.template_table([ethanol, lactate])
    assert [row.intensity for row in found.groups[:2]] == pytest.approx([2, 3], abs=0.04)
    assert parse_species(species_text(found)) == found
    assert values(quantify(sample(3, 7, 3), found))["ethanol"] == pytest.approx(0.3, abs=0.008)
    with pytest.raises(InputError, match="no multiplet at 6 ppm"):
        nmrdash.template_groups(sample(5, 0, 1), "ethanol", 3, at_ppm=6)
    with pytest.raises(InputError, match="no line of its own"):
        nmrdash.template_table([ethanol, [dataclasses.replace(g, species="b") for g in ethanol]])


def test_proposed_rows_are_the_simulated_multiplets():
    dataset = measured_like(BROTH, 300, lines=[])
    found = proposed_groups(dataset, whole_spectrum(dataset))
    assert [row.ppm for row in found] == pytest.approx(sorted(BROTH.shifts_ppm)[::-1], abs=0.004)
    assert [np.round(row.j_hz).tolist() for row in found] == [[7] * n for n in (3, 3, 0, 1, 2)]


def test_a_known_sample_calibrates_the_excitation():
    def response(ppm):
        return np.exp(-0.02 * (ppm - 4.5) ** 2)

    rows = (dataclasses.replace(row, weight=response(row.ppm)) for row in BROTH.table.groups)
    known = dataclasses.replace(BROTH, table=SpeciesTable(rows))
    profile = nmrdash.calibrate_excitation(known.simulate(500), BROTH.table, BROTH.amplitudes)
    assert profile(1.5) / profile(4) == pytest.approx(response(1.5) / response(4), rel=0.015)
    unknown = dataclasses.replace(known, amplitudes={"ethanol": 1, "lactate": 1, "acetate": 2})
    result = quantify(unknown.simulate(100, 1), profile.apply(BROTH.table))
    assert values(result) == pytest.approx(unknown.fractions, abs=0.004)
    with pytest.raises(InputError, match="shows 1 clear groups"):
        nmrdash.calibrate_excitation(known.simulate(500), BROTH.table, {"acetate": 2})


def test_a_reaction_gives_concentrations_over_time():
    times = np.arange(5) * 60.0
    left = 5 * np.exp(-times / 150)
    frames = [
        measured_like(
            dataclasses.replace(BROTH, amplitudes={"ethanol": 5.5 - a, "lactate": a, "acetate": 2})
        )
        for a in left
    ]
    series = frames[0].replace(samples=np.vstack([each.samples for each in frames]), times_s=times)
    course = nmrdash.quantify_over_time(series, BROTH.table, standard=("acetate", 2.0))
    assert (course.domain, course.labels) == ("amplitudes", ("ethanol", "lactate"))
    assert course.samples == pytest.approx(np.column_stack([5.5 - left, left]), rel=0.04)
