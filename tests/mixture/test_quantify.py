"""The estimator on mixtures of known composition."""

import dataclasses

import numpy as np
import pytest

from nmrdash.errors import InputError
from nmrdash.estimation.mixture import GaussianPrior, posterior, quantify
from nmrdash.models.mixture import Group, Mixture, SpeciesTable, butanone_mixture
from nmrdash.papers.wilson import simulations as paper
from nmrdash.studies.mixture import fraction_crlb

PROTONS = {"points": 4096, "sweep_width_hz": 4000.0, "frequency_mhz": 400.0, "centre_ppm": 4.5}
ETHANOL = [Group("ethanol", 1.18, 3, (7, 7)), Group("ethanol", 3.65, 2, (7, 7, 7))]
LACTATE = [Group("lactate", 1.33, 3, (7,)), Group("lactate", 4.11, 1, (7, 7, 7))]
BROTH = Mixture(
    SpeciesTable([*ETHANOL, *LACTATE, Group("acetate", 1.92, 3)]),
    {"ethanol": 5.0, "lactate": 3.0, "acetate": 2.0},
    decay_per_s=5.0,
    nucleus="1H",
    **PROTONS,
).randomised(3, shift_ppm=0.02)


def errors_in_bounds(result, truth, noise_sd):
    bounds = fraction_crlb(truth, noise_sd)
    return [abs(result.fractions[s].value - f) / bounds[s] for s, f in truth.fractions.items()]


def with_line(dataset, truth, ppm, amplitude, decay):
    hz = dataset.to_hz(ppm)
    line = np.exp(1j * truth.phase_rad + (2j * np.pi * hz - decay) * truth.times_s)
    return dataset.replace(samples=dataset.samples + amplitude * line)


def test_error_is_near_the_bound_and_intervals_hold():
    study = paper.snr_sweep(16, [6.0], workers=1)[6.0]
    found, bound = study.summary("integrated/butanone"), study.values("crlb").mean()
    assert 2 * bound == pytest.approx(0.035, abs=0.002)
    assert found.rmse < 1.4 * bound
    assert found.coverage >= 14 / 16
    assert found.half_width == pytest.approx(1.96 * bound, rel=0.1)
    assert study.summary("fourier/butanone").rmse > 1.5 * found.rmse


def test_at_low_snr_the_conditional_interval_fails_where_the_integrated_one_holds():
    study = paper.snr_sweep(6, [2.1], workers=1)[2.1]
    integrated, conditional = (
        study.summary(f"{m}/butanone") for m in ("integrated", "conditional")
    )
    assert integrated.coverage >= 5 / 6
    assert conditional.bias > 0.03
    assert integrated.half_width > 1.3 * conditional.half_width


def test_a_weak_line_on_the_shoulder_of_a_strong_one_is_not_biased():
    truth = butanone_mixture(0.05)
    noise = truth.simulate(6, 0).samples - truth.signal()
    # Opposite noise cancels the error to first order, which leaves the bias.
    pair = [truth.simulate(6).replace(samples=truth.signal() + sign * noise) for sign in (1, -1)]
    results = [quantify(dataset, truth.table) for dataset in pair]
    mean = np.mean([result.fractions["butanone"].value for result in results])
    assert abs(mean - 0.05) < 0.5 * fraction_crlb(truth, truth.noise_sd(6))["butanone"]
    assert results[0].groups[2].ppm == pytest.approx(28.43, abs=0.1)


def test_the_chain_and_the_gaussian_shortcut_agree_at_high_snr():
    truth = butanone_mixture()
    result = quantify(truth.simulate(40, 1), truth.table)
    assert result.effective_draws == posterior.DRAWS
    values, generator = result._solution.fit.values, np.random.default_rng(0)
    amplitudes = posterior.integrated_draws(result._problem, values, generator)[:, :2]
    chain, direct = amplitudes[:, 0] / amplitudes.sum(axis=1), result.draws("butanone")
    assert chain.std() == pytest.approx(direct.std(), rel=0.12)
    assert chain.mean() == pytest.approx(direct.mean(), abs=0.2 * direct.std())


def test_multiplets_ratios_and_an_internal_standard():
    result = quantify(BROTH.simulate(40, 1), BROTH.table, standard=("acetate", 4.0))
    assert max(errors_in_bounds(result, BROTH, BROTH.noise_sd(40))) < 3
    assert [group.ppm for group in result.groups] == pytest.approx(BROTH.shifts_ppm, abs=1e-3)
    assert result.concentrations["ethanol"].value == pytest.approx(10, rel=0.02)
    assert result.ratio("lactate", per="ethanol").value == pytest.approx(0.6, rel=0.02)
    assert not result.warnings


def test_unlisted_lines_do_not_bias_the_fractions():
    dataset = BROTH.simulate(40, 2)
    for line in [(4.7, 3000, 20), (1.955, 60, 5), (3.72, 10, 8), (7.0, 30, 4)]:
        dataset = with_line(dataset, BROTH, *line)
    result = quantify(dataset, BROTH.table, tolerance_ppm=0.025)
    assert max(errors_in_bounds(result, BROTH, BROTH.noise_sd(40))) < 3.5
    assert "unlisted" in " ".join(result.notes)


def test_a_group_buried_under_a_solvent_line_does_not_take_it():
    dataset = with_line(BROTH.simulate(12, 3), BROTH, BROTH.shifts_ppm[3] + 0.008, 2000, 5)
    result = quantify(dataset, BROTH.table)
    assert result.fractions["lactate"].value == pytest.approx(0.3, abs=0.02)


def test_each_group_gets_its_own_width_when_it_needs_one():
    truth = dataclasses.replace(BROTH, decay_per_s=(3.0, 4.0, 6.0, 8.0, 12.0))
    result = quantify(truth.simulate(60, 4), truth.table)
    assert result.best.decay_per_s == pytest.approx(truth.decay_per_s, rel=0.08)
    assert max(errors_in_bounds(result, truth, truth.noise_sd(60))) < 3


def test_an_absent_species_gets_an_upper_limit():
    table = SpeciesTable([*BROTH.table.groups, Group("formate", 8.45, 1)])
    result = quantify(BROTH.simulate(20, 5), table)
    assert [each.verdict for each in result.evidence.values()] == [*["present"] * 3, "not detected"]
    assert result.fractions["formate"].low == 0
    assert 0 < result.evidence["formate"].upper_limit < 0.04


def test_noise_alone_gives_no_fraction():
    truth = butanone_mixture()
    dataset = truth.simulate(6, 1)
    result = quantify(dataset.replace(samples=dataset.samples - truth.signal()), truth.table)
    assert "None of the listed species" in result.warnings[0]
    assert result.to_dict()["fractions"]["butanone"] == {"value": None, "low": 0, "high": 1}


def test_species_that_could_swap_lines_are_called_ambiguous():
    table = SpeciesTable([Group("a", 50, 1), Group("b", 50.5, 1)])
    truth = Mixture(table, {"a": 1, "b": 3}, shifts_ppm=(49, 52))
    result = quantify(truth.simulate(30, 1), table)
    assert any("either way round" in warning for warning in result.warnings)
    assert result.fractions["a"].low < 0.25 < 0.75 < result.fractions["a"].high


def test_split_r_hat_tells_a_drifting_chain_from_a_settled_one():
    settled = np.random.default_rng(0).standard_normal(4000)
    assert posterior.split_r_hat(settled) == pytest.approx(1, abs=0.005)
    # Four parts a step of 1 apart have the variance 5/3 between them.
    stepped = settled + np.repeat(np.arange(4), 1000)
    assert posterior.split_r_hat(stepped) == pytest.approx(np.sqrt(1 + 5 / 3), rel=0.03)
    truth = butanone_mixture()
    assert 0.99 < quantify(truth.simulate(6, 1), truth.table).to_dict()["split_r_hat"] < 1.05


def test_the_learnt_scale_of_the_prior_is_the_rms_amplitude():
    result = quantify(BROTH.simulate(40, 1), BROTH.table, prior=GaussianPrior())
    assert result.settings["prior"]["sd"] == pytest.approx(np.sqrt(38 / 3), rel=0.02)
    assert result.fractions["ethanol"].value == pytest.approx(0.5, abs=0.005)


def test_a_tight_prior_decides_the_answer():
    truth = butanone_mixture()
    prior = GaussianPrior((0.35, 0.65), 1e-4)
    result = quantify(truth.simulate(6, 1), truth.table, prior=prior, interval="conditional")
    assert result.fractions["butanone"].value == pytest.approx(0.35, abs=1e-3)


@pytest.mark.parametrize("factor", [1e-12j, -1e9])
def test_scale_and_phase_do_not_matter(factor):
    dataset = BROTH.simulate(40, 1)
    plain, scaled = (
        quantify(dataset.replace(samples=dataset.samples * each), BROTH.table)
        for each in (1, factor)
    )
    assert scaled.fractions["ethanol"] == pytest.approx(plain.fractions["ethanol"], abs=2e-4)


def test_data_without_noise_are_fitted_exactly():
    result = quantify(BROTH.simulate(noise_sd=1e-300), BROTH.table)
    assert result.fractions["ethanol"].value == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"frequency_mhz": None}, {}, "frequency_mhz="),
        ({"centre_ppm": 40.0}, {}, "Row 1 of the species table"),
        ({"samples": np.ones((3, 256), complex)}, {}, "frame="),
        ({"samples": np.zeros(256, complex)}, {}, "not padding"),
        ({}, {"tolerance_ppm": -1}, "positive"),
        ({}, {"standard": ("water", 1)}, "not in the species table"),
        ({}, {"prior": GaussianPrior(1, 0)}, "positive SD"),
    ],
)
def test_bad_input_is_named(changes, settings, message):
    with pytest.raises(InputError, match=message):
        quantify(BROTH.simulate(20).replace(**changes), BROTH.table, **settings)
