"""Fits to filtered data against dense least squares, and the studies that are built on them."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import nmrdash
from nmrdash import InputError
from nmrdash.estimation.filters import decompose, shrunk_svd, truncated_svd
from nmrdash.estimation.projected import ProjectedModel, Projection, crlb_after_filter
from nmrdash.estimation.projected_bolus import BolusModel, fastest_model
from nmrdash.studies import montecarlo
from nmrdash.studies.denoising import Advice, filter_grid, powell_study, would_filtering_help
from nmrdash.studies.denoising.trials import FilterTrial

SMALL = nmrdash.pyruvate_experiment({"phase": 0.4}, times_s=np.arange(2.0, 80, 5), points=128)
NOISE_SD = SMALL.noise_sd(200)
DATA = SMALL.simulate(200, 1)
KEPT = Projection.onto(decompose(DATA.samples).basis(4), DATA.samples)
TOLERANCE = 1e-6 * NOISE_SD**2


def signal(names, values):
    return SMALL.with_values(dict(zip(names, values, strict=True))).signal()


@pytest.mark.parametrize("method", ["least_squares", "maximum_likelihood"])
def test_fits_and_information_equal_those_of_the_full_residual(method):
    projector, general = KEPT.mixing.conj().T @ KEPT.mixing, ProjectedModel(SMALL)
    on_model = projector if method == "maximum_likelihood" else np.eye(len(projector))

    def residual(values):
        misfit = projector @ DATA.samples - on_model @ signal(general.names, values)
        return misfit.ravel().view(float) / NOISE_SD

    dense = least_squares(residual, general.values, x_scale="jac", ftol=1e-12)
    stderr = np.sqrt(np.diag(np.linalg.inv(dense.jac.T @ dense.jac)))
    for model in (general, BolusModel(SMALL)):
        fit = getattr(model, method)(KEPT, TOLERANCE)
        assert fit.converged
        assert np.all(np.abs(fit.values - dense.x) < 0.01 * stderr)
        found = NOISE_SD * np.sqrt(np.diag(np.linalg.inv(fit.information)))
        assert found == pytest.approx(stderr, rel=2e-3)
    cost = BolusModel(SMALL).cost(KEPT, method == "maximum_likelihood")
    for values in (dense.x, general.values, 1.01 * general.values):
        whole = cost(values) + np.linalg.norm(KEPT.scores) ** 2
        assert whole / NOISE_SD**2 == pytest.approx(np.sum(residual(values) ** 2), rel=1e-6)


@pytest.mark.parametrize(
    "values", [{"r1_lactate": 1 / 19.998}, {"r1_alanine": 0.0}, {"arrival": 7.0, "duration": 3.0}]
)
def test_closed_forms_hold_at_equal_rates_no_relaxation_and_a_late_bolus(values):
    experiment = SMALL.with_values(values)
    fit = BolusModel(experiment).least_squares(experiment.signal(), np.inf)
    assert np.allclose(fit.curves, experiment.amplitudes(), rtol=2e-4, atol=1e-12)


def test_only_the_papers_kind_of_experiment_is_compiled():
    assert type(fastest_model(SMALL)) is BolusModel
    others = [
        nmrdash.pyruvate_experiment(flip_deg=10),
        nmrdash.pyruvate_experiment(input="gamma"),
        SMALL.knowing("r1_lactate"),
        SMALL.with_values({"g2_lactate": 30}),
    ]
    assert {type(fastest_model(other)) for other in others} == {ProjectedModel}


def test_shrinkage_and_truncation_have_the_same_maximum_likelihood_estimate():
    shrunk = shrunk_svd(DATA.samples)
    truncated = truncated_svd(DATA.samples, shrunk.rank)
    assert not np.allclose(shrunk.filtered, truncated.filtered, atol=1e-4 * NOISE_SD)
    first, second = (
        ProjectedModel(SMALL).maximum_likelihood(Projection.whitened(made), TOLERANCE).values
        for made in (shrunk, truncated)
    )
    assert first == pytest.approx(second, rel=1e-6)


def test_the_bound_falls_with_the_rank_to_that_of_the_raw_data():
    parts = decompose(DATA.samples)
    bounds = [crlb_after_filter(SMALL, NOISE_SD, parts.basis(r)).sd for r in (2, 4, 8, 16)]
    assert np.all(np.diff([list(bound.values()) for bound in bounds], axis=0) <= 1e-12)
    assert bounds[-1] == pytest.approx(nmrdash.crlb(SMALL, NOISE_SD).sd, rel=1e-6)


@pytest.mark.parametrize("method", ["ls-svd", "mle-svd"])
def test_a_rank_too_low_says_so_and_the_full_rank_is_the_raw_fit(method):
    experiment = nmrdash.pyruvate_experiment(times_s=np.arange(2.0, 80, 5), points=512)
    data = experiment.simulate(200, 1)
    low = nmrdash.fit(data, experiment.analysis(rank=1), method)
    assert low["k_lactate"].status == "not identifiable"
    assert any("too low to identify" in warning for warning in low.warnings)
    full = nmrdash.compare(data, experiment.analysis(rank=16), ["joint", method])
    assert full[method]["k_lactate"][:2] == pytest.approx(full["joint"]["k_lactate"][:2], rel=0.01)


def test_filtered_fits_own_up_to_their_distance_from_the_raw_fit():
    experiment = nmrdash.pyruvate_experiment()
    methods = ["joint", "ls-svd", "mle-svd"]
    fits = nmrdash.compare(experiment.simulate(8, 3), experiment.analysis(rank=4), methods)
    for name in ("k_lactate", "k_bicarbonate", "r1_lactate", "r1_bicarbonate"):
        raw, *filtered = (fits[method][name] for method in methods)
        for found in filtered:
            assert not found.stderr < 0.99 * np.hypot(raw.stderr, found.value - raw.value)


def test_the_raw_fit_sits_on_the_bound_and_the_error_bars_of_all_fits_hold():
    grid = filter_grid(SMALL, [100], [1, 4, 16], 120, workers=1)
    raw = grid.curve("rmse", "k_lactate")[0]
    assert raw == pytest.approx(grid.bound("k_lactate")[0], rel=0.15)
    assert grid.curve("rmse", "k_lactate", "mle-svd", 16)[0] == pytest.approx(raw, rel=0.01)
    assert grid.curve("rmse", "k_lactate", "ls-svd", 1)[0] > 3 * raw
    for fit in (("raw",), ("ls-svd", 4), ("mle-svd", 4)):
        assert grid.curve("coverage", "k_lactate", *fit)[0] > 0.9
    assert grid.spectrum_error(4)[0] < 0.4 * grid.spectrum_error()[0]
    assert grid.spectrum_error(16)[0] == pytest.approx(grid.spectrum_error()[0], rel=0.01)


def test_a_trials_spectrum_error_is_that_of_the_filtered_simulation():
    outcomes = FilterTrial(SMALL, NOISE_SD, [2])(np.random.default_rng(1))
    error = np.mean(np.abs(truncated_svd(DATA.samples, 2).filtered - SMALL.signal()) ** 2)
    assert outcomes["ls-svd 2/spectrum_mse"] == pytest.approx(error)


def test_powell_stops_short_on_raw_data_unless_the_noise_is_taken_off_its_cost():
    study = powell_study([512], draws=1, workers=1)[512]
    bounds = nmrdash.crlb(truth := nmrdash.pyruvate_experiment(), truth.noise_sd(512)).sd

    def distance(fit):
        gaps = [
            (study.values(f"{fit}/{n}") - study.values(f"raw/{n}")) / sd for n, sd in bounds.items()
        ]
        return np.linalg.norm(gaps)

    assert distance("powell raw") > distance("powell control")


@pytest.mark.parametrize("scatter", [0.0, 0.05])
def test_replicas_of_a_fit_say_that_filtering_does_not_help(scatter):
    experiment = nmrdash.pyruvate_experiment(times_s=np.arange(2.0, 80, 5), points=256)
    result = nmrdash.fit(experiment.simulate(150, 2, scatter), experiment.analysis(scatter=scatter))
    advice = would_filtering_help(result, [1, 4], 40, workers=1)
    rows = {(r["method"], r["rank"]): r for r in advice.rows if r["parameter"] == "k_lactate"}
    assert advice.helps is False
    assert advice.verdict.startswith("No: fit the raw data")
    assert rows["raw", None]["rmse"] == pytest.approx(result["k_lactate"].stderr, rel=0.35)
    assert rows["raw", None]["coverage"] > 0.85
    assert rows["ls-svd", 1]["effect"] == rows["mle-svd", 1]["effect"] == "worse"
    assert (("raw joint", None) in rows) == (scatter > 0)


@pytest.mark.parametrize(("draws", "helps", "start"), [(100, True, "Yes"), (4, None, "Too early")])
def test_advice_sees_a_filter_that_does_help(draws, helps, start):
    def trial(generator):
        error, spectra = generator.normal(), {"raw/spectrum_mse": 1, "ls-svd 2/spectrum_mse": 0.1}
        sizes = {"raw/k": 1, "ls-svd 2/k": 2, "mle-svd 2/k": 0.5}
        return spectra | {name: montecarlo.Outcome(s * error, s) for name, s in sizes.items()}

    advice = Advice(montecarlo.run(trial, draws, truth={"k": 0}, workers=1), ("k",), (2,), 0.0)
    assert advice.helps is helps
    assert advice.verdict.startswith(start)
    assert ("mle-svd at rank 2 lowers the error of k by 50%" in advice.verdict) == bool(helps)


@pytest.mark.parametrize("options", [{"snrs": [0]}, {"snrs": []}, {"ranks": [60]}, {"draws": 0}])
def test_bad_grids(options):
    with pytest.raises(InputError, match="Give at least"):
        filter_grid(**options)
