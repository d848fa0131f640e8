"""The comparison of temporal models, and intervals from the profile likelihood."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import nmrdash
from nmrdash.cli import main
from tests.core import reference
from tests.core.test_more_models import T, table

PHOSPHATES = {"pep": -1.46, "pg2": 2.11, "pg3": 2.94}


def spectra(curve, seed, scatter=0.0):
    random = np.random.default_rng(seed)
    sizes = curve * (1 + scatter * random.standard_normal(len(curve)))
    fids = reference.fids(sizes[:, None], [200], 40, points=256)
    noise = random.normal(0, 0.003, (len(curve), 512)).view(complex)
    return nmrdash.Dataset(fids + noise, reference.SWEEP, 100.0, 0.0, times_s=T)


def test_scatter_far_above_the_noise_does_not_pass_for_a_second_component():
    chosen = [
        nmrdash.compare_models(spectra(np.exp(-T / 2), seed, 0.03), peaks={"a": 2.0}).best.model
        for seed in range(20)
    ]
    assert chosen.count("decay") >= 18


def test_the_choice_owes_nothing_to_units_or_to_the_order_of_frames():
    data = table(0.4 * np.exp(-T / 0.2) + 0.6 * np.exp(-T / 2), times_s=T)
    other = data.replace(samples=1e6 * data.samples[::-1], times_s=1e-3 * T[::-1])
    first, second = map(nmrdash.compare_models, (data, other))
    assert [str(s.candidate) for s in first.supports] == [str(s.candidate) for s in second.supports]
    assert first.supports[1].criterion == pytest.approx(second.supports[1].criterion, abs=0.5)
    assert first.best.model == "biexponential_decay" and not first.supports[-1].follows


def test_the_command_says_what_it_chose(tmp_path):
    curve = np.exp(-((T / 1.5) ** 0.6)) + np.random.default_rng(0).normal(0, 0.002, len(T))
    path = tmp_path / "decay.csv"
    np.savetxt(path, np.column_stack([T, curve]), delimiter=",", header="time_s,a", comments="")
    said = CliRunner().invoke(main, ["fit", str(path)])
    assert said.exit_code == 0 and "stretched_decay model was chosen" in " ".join(
        said.output.split()
    )
    told = CliRunner().invoke(main, ["fit", str(path), "--model", "decay", "--compare-models"])
    assert "Criterion" in told.output and "biexponential_decay" in told.output
    record = json.loads(CliRunner().invoke(main, ["fit", str(path), "--json"]).stdout)
    assert record["model"] == "stretched_decay"


def test_a_profile_interval_is_that_of_a_grid_of_least_squares_fits():
    times = np.linspace(0, 1, 40)
    data = table(np.exp(-times / 8), noise=0.04, seed=3, times_s=times)
    interval = nmrdash.fit(data, model="decay", scatter=0).interval("tau_a")
    taus, values = np.geomspace(1, 1000, 4000), data.samples[:, 0].real
    curves = np.exp(-times / taus[:, None])
    squares = values @ values - (curves @ values) ** 2 / np.sum(curves**2, axis=1)
    inside = taus[squares < squares.min() * (1 + 4.1 / 38)]
    assert interval.kind == "profile"
    assert interval[:2] == pytest.approx((inside[0], inside[-1]), rel=0.1)


def test_the_measured_network_misses_by_mass_action_and_a_law_is_found_that_follows(measured):
    data = nmrdash.load(measured / "network-31p-varian")
    found = nmrdash.compare_models(
        data, peaks=PHOSPHATES, options={"reactions": "pep <-> pg2 <-> pg3"}
    )
    plain = next(each for each in found.supports if ":" not in each.candidate.options["reactions"])
    best = found.supports[0]
    assert best.follows and best.departure < 0.03 and not plain.follows
    assert 3 < np.argmax(best.curves[:, found.species.index("pg2")]) < 50
