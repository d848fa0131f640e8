"""Seeded checks that errors hold. The limits allow for the few draws; benchmarks take many."""

import numpy as np
import pytest

import nmrdash

PRESET = nmrdash.pyruvate_experiment()
SMALL = nmrdash.pyruvate_experiment(points=512)
TRUTH = PRESET.truth["k_lactate"]


def errors_and_coverage(snr, scatter, methods, draws=60):
    found = {method: [] for method in methods}
    for seed in range(draws):
        results = nmrdash.compare(SMALL.simulate(snr, seed, scatter), SMALL.analysis(), methods)
        for method, result in results.items():
            found[method].append(result["k_lactate"][:2])
    for value, stderr in (np.array(rows).T for rows in found.values()):
        yield np.sqrt(np.mean((value - TRUTH) ** 2)), np.mean(np.abs(value - TRUTH) < 1.96 * stderr)


@pytest.mark.parametrize(("snr", "lactate", "bicarbonate"), [(8, 0.061, 0.105), (32, 0.015, 0.026)])
def test_bounds_of_the_preset_match_an_independent_calculation(snr, lactate, bicarbonate):
    bounds = nmrdash.crlb(PRESET, PRESET.noise_sd(snr)).sd
    for name, relative in (("k_lactate", lactate), ("k_bicarbonate", bicarbonate)):
        assert bounds[name] / PRESET.truth[name] == pytest.approx(relative, abs=6e-4)


def test_hml_reaches_the_bound_and_auc_does_not():
    bound = nmrdash.crlb(SMALL, SMALL.noise_sd(8)).sd["k_lactate"]
    (hml, coverage), (auc, _) = errors_and_coverage(8, 0.0, ["hml", "auc"])
    assert hml < 1.25 * bound < auc and coverage >= 0.88


def test_under_scatter_hml_covers_and_joint_fails():
    (hml, covered), (joint, missed) = errors_and_coverage(128, 0.05, ["hml", "joint"], 40)
    assert covered >= 0.85 and missed < 0.5 and hml < joint


def test_the_scatter_is_estimated_and_none_is_joint():
    data = SMALL.simulate(128, 0, 0.05)
    assert nmrdash.fit(data, SMALL.analysis()).scatter == pytest.approx(0.05, rel=0.2)
    hml, joint = nmrdash.compare(data, SMALL.analysis(scatter=0), ["hml", "joint"]).values()
    assert hml["k_lactate"][:2] == pytest.approx(joint["k_lactate"][:2], rel=1e-3)
    assert not joint.verdicts.follows_model
