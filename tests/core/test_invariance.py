"""On measured series, an answer does not depend on what carries no information."""

import numpy as np
import pytest

import nmrdash
from benchmarks.measured_series import CHANGES, hard_cases, measured_cases, with_noise

NAMES = ["rat1-shot3.mat", "T1 at 2.172 ppm", "31P enzyme", "odnp-t1-304", "rat-low-snr"]
NAMES += ["sim-radiation-damping-mild", "sim-shot-phases"]


@pytest.fixture(scope="module")
def cases(measured, hard_series):
    return measured_cases(measured) | hard_cases(hard_series)


@pytest.mark.parametrize("name", NAMES)
def test_estimates_and_verdicts_stay(cases, name):
    case, methods = cases[name], ["hml", "auc"]
    data = case.load()
    first = nmrdash.compare(data, methods=methods, **case.settings)
    for change, vary in CHANGES.items():
        if varied := vary(data, case):
            again = nmrdash.compare(varied[0], methods=methods, **(case.settings | varied[1]))
            for method, result in again.items():
                value, stderr = first[method][case.name][:2]
                assert result[case.name].value == pytest.approx(value, abs=0.6 * stderr), (
                    change,
                    method,
                )
                assert result.reliability == first[method].reliability, (change, method)


@pytest.mark.parametrize(
    ("name", "times"), [("T1 at 2.172 ppm", 30), ("31P enzyme", 2), ("odnp-t1-29", 10)]
)
def test_with_much_more_noise_the_intervals_hold_the_first_answer(cases, name, times):
    case = cases[name]
    data = case.load()
    first = nmrdash.fit(data, **case.settings)[case.name].value
    found = [nmrdash.fit(with_noise(data, times, seed), **case.settings) for seed in range(6)]
    values, stderr = np.array([result[case.name][:2] for result in found]).T
    assert np.count_nonzero(np.abs(values - first) < 1.96 * stderr) >= 5
