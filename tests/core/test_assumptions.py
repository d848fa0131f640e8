"""Priors, lags and fixed values, in fits and in bounds."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import nmrdash
from benchmarks import misfits
from nmrdash.estimation.inputs import best_curves
from nmrdash.estimation.series.curves import acquired, temporal_parameters
from nmrdash.models.temporal import MODELS, Schedule
from tests.core.reference import agrees

SMALL = nmrdash.pyruvate_experiment(points=256, times_s=np.arange(2.0, 60, 4), flip_deg=15)
R1 = {"r1_lactate": 1 / 25, "r1_alanine": 1 / 25}


def conversion(snr=60, seed=0, **truth):
    scene = misfits.conversion(**truth)
    return scene.dataset(snr, np.random.default_rng(seed)), scene.settings


def test_a_prior_gives_the_optimum_and_errors_of_scipy_with_one_more_residual():
    data, noise_sd = SMALL.simulate(30, 1), SMALL.noise_sd(30)
    mean, sd = 1.05 * SMALL.truth["r1_lactate"], 0.002
    result = nmrdash.fit(data, SMALL.analysis(priors={"r1_lactate": (mean, sd)}), "joint")
    names = result.covariance_names

    def residual(values):
        moved = SMALL.with_values(dict(zip(names, values, strict=True)))
        misses = (moved.signal() - data.samples).view(float).ravel() / noise_sd
        return np.append(misses, (moved.truth["r1_lactate"] - mean) / sd)

    peer = least_squares(residual, [SMALL.truth[n] for n in names], x_scale="jac", xtol=1e-12)
    stderr = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)))
    assert np.abs(([result[n].value for n in names] - peer.x) / stderr).max() < 0.1
    np.testing.assert_allclose([result[n].stderr for n in names], stderr, rtol=0.04)


def test_a_prior_adds_its_precision_to_the_bounds():
    plain = nmrdash.crlb(SMALL, 0.1).sd["r1_lactate"]
    told = nmrdash.crlb(SMALL, 0.1, priors={"r1_lactate": (0.04, plain / 2)})
    assert told.sd["r1_lactate"] == pytest.approx(plain / np.sqrt(5))


def test_uncertain_flip_angles_widen_the_bound_by_their_effect():
    known = SMALL.knowing(*(name for name in SMALL.truth if name.startswith("r1_")))
    exact, rough = (
        nmrdash.crlb(known, 0.01, priors={"flip_scale": (1, sd)}).sd["k_lactate"]
        for sd in (1e-9, 0.15)
    )
    assert exact == pytest.approx(nmrdash.crlb(known, 0.01).sd["k_lactate"], rel=1e-4)
    free = nmrdash.crlb(known, 0.01, priors={"flip_scale": (1, 1e3)}).sd["k_lactate"]
    assert 1.01 * exact < rough < free


@pytest.mark.parametrize("method", ["hml", "joint", "varpro", "piecewise", "auc", "ls-svd"])
def test_every_estimator_takes_lags_and_a_prior_on_the_flips(method):
    data, settings = conversion(flip_scale=1.15, lag_s=1.0)
    told = {"lags_s": {"lactate": 1, "alanine": 1}, "priors": {"flip_scale": (1, 0.15)}, "fix": R1}
    result = nmrdash.fit(data, method=method, **settings, **told)
    assert agrees(result["k_lactate"], 0.02) and agrees(result["flip_scale"], 1.15)


def test_lags_give_the_curves_of_an_event_by_event_simulation():
    scene = misfits.conversion(lag_s=0.7)
    schedule = Schedule(scene.metadata["times_s"], scene.metadata["flip_deg"])
    analysis = nmrdash.Analysis("bolus", lags_s={"lactate": 0.7, "alanine": 0.7})
    model = acquired(MODELS["bolus"](list(scene.settings["peaks"]), schedule), analysis)
    values = np.array([0.02, 0.008, 1 / 30, 1 / 25, 1 / 25, 1.0, 0.0, 8.0])
    np.testing.assert_allclose(model.amplitudes(values), scene.amplitudes, atol=1e-7)


def test_the_smoother_solves_for_the_inputs_as_dense_least_squares_does():
    random, analysis = np.random.default_rng(0), nmrdash.Analysis("inputless")
    schedule = Schedule(np.cumsum(random.uniform(1, 3, 9)), random.uniform(5, 40, (9, 3)))
    model = acquired(MODELS["inputless"](["p", "a", "b"], schedule), analysis)
    parameters = temporal_parameters(model, analysis)
    roots, observed = random.standard_normal((9, 3, 3)), random.standard_normal((9, 3, 1))
    precision = roots.mT @ roots
    best = best_curves(
        model, parameters, parameters.free_field("value"), precision, (precision @ observed)[..., 0]
    )
    empty, slopes = model.jacobian(np.append(parameters.values, np.zeros(9)))
    design, target = roots @ slopes[..., -9:], roots @ (observed - empty[..., None])
    np.testing.assert_allclose(
        best.inputs, np.linalg.lstsq(design.reshape(27, 9), target.ravel())[0], rtol=1e-6
    )


def test_the_slope_by_a_fixed_value_is_that_of_a_refit():
    data, settings = conversion()
    first, second = (
        nmrdash.fit(data, **settings, fix=R1 | {"r1_lactate": r1}, scatter=0)
        for r1 in (0.04, 0.0404)
    )
    known = first.sensitivities["r1_lactate"]
    change = second["k_lactate"].value - first["k_lactate"].value
    assert known.slopes["k_lactate"] == pytest.approx(change / 0.0004, rel=0.05)
    assert not known.contradicted and first.reliability == "ok"


def test_a_wrong_fixed_value_is_contradicted_and_a_prior_restores_the_interval():
    data, settings = conversion()
    fixed = nmrdash.fit(data, **settings, fix={"r1_lactate": 1 / 15})
    known = fixed.sensitivities["r1_lactate"]
    assert "fixed_value_contradicted" in fixed.warning_codes and fixed.reliability == "check"
    assert known.preferred == pytest.approx(1 / 25, abs=3 * known.preferred_stderr)
    rough = nmrdash.fit(data, **settings, priors={"r1_lactate": (1 / 15, 0.02)})
    assert agrees(rough["k_lactate"], 0.02, 3) and rough.reliability == "ok"


def test_a_prior_that_the_data_contradict_is_named():
    data, settings = conversion()
    result = nmrdash.fit(data, **settings, priors={"r1_lactate": (1 / 15, 0.002)})
    assert "prior_conflict" in result.warning_codes


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"priors": {"r1_lactate": (0.04, 0)}}, "positive"),
        ({"priors": {"r1_lactate": 0.04}}, "pair"),
        ({"priors": {"r1_urea": (0.04, 0.01)}}, "no parameter r1_urea"),
        ({"lags_s": {"urea": 1}}, "no species urea"),
        ({"prior": {}}, "priors"),
        ({"fix": 3}, "dictionary"),
    ],
)
def test_bad_settings_are_named_in_the_words_of_python(settings, cause):
    data, usual = conversion()
    with pytest.raises(nmrdash.InputError, match=cause) as caught:
        nmrdash.fit(data, **usual, **settings)
    assert "--" not in str(caught.value)


def test_a_model_may_be_given_as_its_class():
    data, settings = conversion()
    by_class, by_name = (
        nmrdash.fit(data, peaks=settings["peaks"], model=model)
        for model in (MODELS["bolus"], "bolus")
    )
    assert by_class["k_lactate"] == by_name["k_lactate"]
