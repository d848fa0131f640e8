"""Measured mixtures of known composition, and what must not change their answers."""

import dataclasses

import numpy as np
import pytest

import nmrdash
from nmrdash import Group, SpeciesTable, quantify, read_species
from nmrdash.signal.noise import estimate_noise

TABLES = ("species.csv", "rounded.csv", "methyls.csv")


@pytest.fixture
def ibuprofen(measured):
    """Each sample, with its weighed mole fraction of ibuprofen."""
    folder = measured / "mix-ibuprofen-prednisone"
    rows = [line.split() for line in (folder / "concentration.txt").read_text().splitlines()[1:]]
    return [
        (nmrdash.load(folder / f"{name}.fid"), float(one) / (float(one) + float(other)))
        for name, one, other in filter(None, rows)
    ]


def table_of(measured, name="species.csv"):
    return read_species(measured / "mix-ibuprofen-prednisone" / name)


def case(cases, name, table="species.csv"):
    folder = cases / "mixtures" / name
    return nmrdash.load(next(folder.glob("*.npz"))), read_species(folder / table)


def noisier(dataset, factor, seed):
    noise = np.random.default_rng(seed).standard_normal(2 * dataset.points).view(complex)
    return dataset.replace(
        samples=dataset.samples + factor * estimate_noise(dataset.samples).sd * noise
    )


def verdicts(result):
    return {name: each.verdict for name, each in result.evidence.items()}


@pytest.mark.parametrize("name", TABLES)
def test_ibuprofen_and_prednisone_with_each_table(measured, cases, ibuprofen, name):
    other = cases / "mixtures" / "mix-ibuprofen-tables" / name
    table = read_species(other) if other.exists() else table_of(measured)
    results = [quantify(dataset, table) for dataset, _ in ibuprofen]
    found = [result.fractions["ibuprofen"].value for result in results]
    assert len(found) == 11
    assert found == pytest.approx([truth for _, truth in ibuprofen], abs=0.012)
    assert verdicts(results[-1]) == {"ibuprofen": "not detected", "prednisone": "present"}


def test_with_ten_times_the_noise_the_intervals_hold(measured, ibuprofen):
    rows = [
        (
            *np.subtract(result.fractions["ibuprofen"], truth),
            result.fourier["ibuprofen"].value - truth,
        )
        for seed, (dataset, truth) in enumerate(ibuprofen[1:-1] * 2)
        for result in [quantify(noisier(dataset, 10, seed), table_of(measured))]
    ]
    errors, low, high, fourier = np.transpose(rows)
    assert np.mean((low < 0) & (high > 0)) >= 0.9
    assert np.sqrt(np.mean(errors**2)) < min(0.007, 1.1 * np.sqrt(np.mean(fourier**2)))


def test_the_pure_samples_serve_as_templates(ibuprofen):
    table = nmrdash.template_table(
        [
            nmrdash.template_groups(ibuprofen[0][0], "ibuprofen", 18),
            nmrdash.template_groups(ibuprofen[-1][0], "prednisone", 26),
        ]
    )
    for dataset, truth in ibuprofen[1::3]:
        value, low, high = quantify(dataset, table).fractions["ibuprofen"]
        assert value == pytest.approx(truth, abs=0.01)
        assert low <= truth < high


@pytest.mark.parametrize(
    ("table", "tolerance"), [("species-with-absent.csv", None), ("species.csv", 0.01)]
)
def test_a_culture_medium_has_its_recipe(cases, table, tolerance):
    result = quantify(
        *case(cases, "mix-dmem", table), tolerance_ppm=tolerance, standard=("valine", 0.8)
    )
    recipe = dict.fromkeys(("valine", "isoleucine", "leucine", "threonine", "lysine"), 0.8)
    recipe |= {"tyrosine": 0.4, "phenylalanine": 0.4, "glycine": 0.4, "methionine": 0.2}
    recipe |= {"glucose": 25}
    for name, verdict in verdicts(result).items():
        assert verdict == ("present" if name in recipe else "not detected")
        assert result.concentrations[name].value == pytest.approx(recipe.get(name, 0), rel=0.17)
    assert min(result.fourier[name].value for name in recipe) > 0


def test_unequal_relaxation_does_not_move_methionine(cases):
    result = quantify(*case(cases, "mix-methionine-valine"))
    assert result.fractions["methionine"].value == pytest.approx(0.5, abs=0.03)
    assert result.groups[2].gain == pytest.approx(result.groups[3].gain, rel=0.02)
    assert "valine 3.6 ppm" in " ".join(result.warnings)


def test_all_the_acidic_amino_acids_are_present(cases):
    result = quantify(*case(cases, "mix-amino-acids-acidic"), tolerance_ppm=0.03)
    assert set(verdicts(result).values()) == {"present"}


def test_carbon_lines_among_unlisted_ones(measured):
    """Three protonated carbons of leucine, as three species: equal, but for their relaxation."""
    table = SpeciesTable([Group("a", 26.8, 1), Group("b", 42.6, 1), Group("c", 56.0, 1)])
    result = quantify(nmrdash.load(measured / "c13-bmrb" / "L-Leucine"), table, tolerance_ppm=1)
    found = [each.value for each in result.fractions.values()]
    assert found == pytest.approx([1 / 3] * 3, abs=0.02)


@pytest.mark.parametrize("name", ["mix-methionine-valine", "mix-dmem"])
def test_what_carries_no_information_changes_nothing(cases, name):
    dataset, table = case(cases, name)
    rounded = [dataclasses.replace(row, ppm=round(row.ppm, 2)) for row in table.groups]
    first = quantify(dataset, table)
    for result in (
        quantify(noisier(dataset, 0.01, 0), table),
        quantify(dataset.replace(samples=dataset.samples.astype(np.complex64)), table),
        quantify(dataset.replace(samples=dataset.samples * 1e-7 * np.exp(2j)), table),
        quantify(dataset, SpeciesTable(rounded[::-1])),
        quantify(dataset, table, tolerance_ppm=0.06),
        quantify(dataset, SpeciesTable([*table.groups, Group("absent", 9.4, 1)])),
    ):
        assert result.reliability == first.reliability
        for species, (value, low, high) in first.fractions.items():
            assert result.fractions[species].value == pytest.approx(value, abs=(high - low) / 8)
            assert verdicts(result)[species] == "present"
