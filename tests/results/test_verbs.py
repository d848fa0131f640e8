"""What every result can do: plot, frame, arrays, dictionary, report and notebook view."""

import json
import re
import subprocess
import sys
from multiprocessing.reduction import ForkingPickler

import holoviews as hv
import numpy as np
import pytest
from bokeh.models import Plot

import nmrdash
from nmrdash import design, montecarlo, plots
from nmrdash.estimation.projected import crlb_after_filter
from nmrdash.models.jresolved import JResolvedExperiment, parse_spins
from nmrdash.models.mixture import butanone_mixture
from nmrdash.studies.denoising import filter_grid

HOSTILE = "<img src=x>"
RESULTS = (
    *("fit", "table_fit", "compare", "fits", "batch", "denoised", "hankel", "tensor", "mixture"),
    *("pure_shift", "bounds", "filtered_bounds", "summary", "design", "flips", "confirmed"),
    *("needs", "study", "sweep", "advice", "grid"),
)
DATA = ("data", "table", "bare")


@pytest.fixture(autouse=True, scope="module")
def _set_up_as_in_a_notebook():
    nmrdash.notebook()


def trial(generator):
    sample = generator.normal(3.0, 1.0, 25)
    return {
        "mean/centre": montecarlo.Outcome(sample.mean(), 0.2),
        "median/centre": montecarlo.Outcome(np.median(sample), 0.25),
    }


def make_all(folder):
    plan = design.plan("decay", {"a": 100, "b": -150}, values={"tau_a": 0.08, "tau_b": 0.2})
    noise, path = plan.noise_sd(60), folder / "series.npz"
    series = plan.simulate(snr=60, seed=1).replace(frequency_mhz=100, centre_ppm=4.0)
    nmrdash.save(series, path)
    data = nmrdash.load(path).replace(name=HOSTILE)
    settings = {"model": "decay", "peaks": {"a": 5.0, "b": 2.5}}
    fit = nmrdash.fit(data, **settings)
    table = nmrdash.Dataset(
        fit.measured, times_s=data.times_s, domain="amplitudes", labels=("a", HOSTILE)
    )
    mixture = butanone_mixture(fraction=0.3)
    spins = parse_spins("A -0.1 X:11 Y:4; B 0.2 X:7")
    jres = JResolvedExperiment(spins, shape=(24, 256), sweep_widths_hz=(40.0, 400.0))
    optimised = design.optimise(plan, noise, limits=design.Limits(frames=6))
    pyruvate = nmrdash.pyruvate_experiment(points=128, flip_deg=10)
    once = {"workers": 1}
    return {
        "data": data,
        "table": table,
        "bare": nmrdash.Dataset(data.samples[0]),
        "fit": fit,
        "table_fit": nmrdash.fit(table, model="decay"),
        "compare": nmrdash.compare(data, **settings),
        "fits": nmrdash.fit_file(path, **settings),
        "batch": nmrdash.fit_files([path, folder / "missing.npz"], **settings, **once),
        "denoised": nmrdash.denoise(data, 1),
        "hankel": nmrdash.denoise(nmrdash.Dataset(data.samples[0, :128], data.sweep_width_hz)),
        "tensor": nmrdash.denoise(data, voxels=[2]),
        "mixture": nmrdash.quantify(mixture.simulate(snr=30, seed=1), mixture.table),
        "pure_shift": nmrdash.pure_shift(jres.simulate()),
        "bounds": nmrdash.crlb(plan, noise),
        "filtered_bounds": crlb_after_filter(plan, noise, np.eye(data.frames)[:, :4]),
        "summary": design.BoundsSummary(plan, noise),
        "design": optimised,
        "flips": design.optimise(pyruvate, pyruvate.noise_sd(50), "k_lactate", "flip"),
        "confirmed": optimised.confirm(3, **once),
        "needs": design.needs(plan, noise, "tau_a"),
        "study": montecarlo.run(trial, 200, truth={"centre": 3.0}, **once),
        "sweep": montecarlo.sweep({1: trial, 2: trial}, 20, truth={"centre": 3.0}, **once),
        "advice": nmrdash.would_filtering_help(fit, [2, 3], 4, **once),
        "grid": filter_grid(plan, [32, 128], [2, 3], 3, **once),
    }


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return make_all(tmp_path_factory.mktemp("verbs"))


def rendered(drawing):
    root = hv.render(drawing, backend="bokeh")
    return list(root.select({"type": Plot}))


@pytest.mark.parametrize("name", RESULTS + DATA)
def test_the_main_plot_renders_composes_and_takes_options(made, name):
    drawing = made[name].plot()
    assert isinstance(drawing, hv.Overlay | hv.Layout)
    both = (drawing + hv.Curve([1, 2])).opts(hv.opts.Overlay(width=333))
    widths = sorted(figure.width for figure in rendered(both))
    assert len(widths) > 1 and widths.count(333) == len(widths) - 1


@pytest.mark.parametrize("name", RESULTS + DATA)
def test_every_figure_has_a_caption_and_ppm_runs_to_the_left(made, name):
    for make in made[name]._view().figures().values():
        found = make()
        for figure in [found] if isinstance(found, plots.Figure) else found:
            assert figure.look.title and figure.look.caption.endswith(".") and figure.elements()
            assert figure.look.reverse_x or "ppm" not in figure.look.x


def test_only_like_axes_are_linked(made):
    fit, data = made["fit"], made["data"]
    figures = rendered(fit.plot("amplitudes", "departures", "spectrum") + data.plot())
    curves, departures, spectrum, raw = (
        next(figure for figure in figures if figure.title.text.startswith(title))
        for title in ("Amplitudes", "Departures", "Spectrum of", "Spectra")
    )
    assert spectrum.x_range is raw.x_range and raw.x_range.start > raw.x_range.end
    assert curves.x_range is departures.x_range is not raw.x_range
    assert len({id(figure.y_range) for figure in figures}) == 4


def test_close_ups_keep_ranges_of_their_own():
    data = nmrdash.pyruvate_experiment(points=256, real_shifts=True).simulate(100, 1)
    fit = nmrdash.fit(data, preset="pyruvate", model="inputless")
    tops = sorted(figure.y_range.end for figure in rendered(fit.plot("amplitudes", "weak_species")))
    assert tops[0] < tops[1] / 3


def test_a_wrong_name_or_option_lists_the_right_ones(made):
    for call, hint in [
        (lambda: made["fit"].plot("nothing"), "amplitudes, "),
        (lambda: made["fit"].plot(width=3), "opts"),
        (lambda: made["compare"].plot(method="joint"), "hml, auc"),
        (lambda: made["data"].plot(frame=0), "from 1 to"),
        (lambda: made["mixture"].to_frame("nothing"), "fractions, groups"),
    ]:
        with pytest.raises(nmrdash.InputError, match=hint):
            call()


@pytest.mark.parametrize("name", RESULTS + DATA)
def test_views_and_frames_survive_the_way_from_a_worker(made, name):
    result = made[name]
    view, copy = result._repr_html_(), ForkingPickler.loads(ForkingPickler.dumps(result))
    assert copy._repr_html_() == view
    assert "<script" not in view and "<img" not in view and len(view) < 8000
    for table in result._view().frames():
        assert len(result.to_frame(table)) and result.to_frame(table).equals(copy.to_frame(table))
    assert not any(re.fullmatch(r"dim_\d|index", name) for name in result.to_xarray().dims)


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_has_its_verdict_everywhere(made, name, tmp_path, monkeypatch):
    result = made[name]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) and result.settings
    assert result.to_xarray().attrs["reliability"] == result.reliability
    view = result._repr_html_()
    assert view.index(f"Verdict: {result.reliability}") < view.index("<table")
    assert view.count("Warning:") == len(result.warnings)
    # Drawing is slow, and has tests of its own.
    monkeypatch.setattr(plots.Figure, "svg", lambda _: "<svg></svg>")
    text = result.report(tmp_path / "report.html")
    assert text == (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<svg>" in text and "<table" in text and "import nmrdash" in text
    assert "<script" not in text and "<img" not in text


def test_a_fit_gives_its_own_numbers(made):
    fit = made["fit"]
    frame, arrays = fit.to_frame().set_index("parameter"), fit.to_xarray()
    assert list(frame.index) == list(fit.parameters)
    for name, estimate in fit.parameters.items():
        np.testing.assert_equal(tuple(frame.loc[name, list(estimate._fields)]), tuple(estimate))
        np.testing.assert_equal(arrays.stderr.sel(parameter=name).item(), estimate.stderr)
    assert arrays.covariance.sel(free="tau_b", free_2="tau_b") == pytest.approx(
        fit["tau_b"].stderr ** 2
    )
    assert (arrays.measured.sel(species="b") == fit.measured[:, 1]).all()
    assert (arrays.time == made["data"].times_s).all() and arrays.time.units == "s"
    assert arrays.spectrum.sel(frame=1, ppm=slice(4, 6)).idxmax() == pytest.approx(5.0, abs=0.03)
    arrays.measured[:] = 0
    assert fit.measured.all()
    points = fit.plot().Scatter.values()[1]
    assert (points.dimension_values(1) == fit.measured[:, 1]).all()


def test_a_data_set_gives_its_own_samples(made):
    data, table = made["data"], made["table"]
    frame = data.to_frame()
    assert (frame.samples.to_numpy().reshape(data.samples.shape) == data.samples).all()
    assert frame.fid_time[1] == 1 / data.sweep_width_hz
    assert (table.to_xarray().samples.sel(species=HOSTILE) == table.samples[:, 1]).all()
    ppm, height = data.plot(frame=2).values()[-1].array().T
    assert min(abs(ppm[height.argmax()] - line) for line in (5.0, 2.5)) < 0.03
    assert height.max() == pytest.approx(np.abs(np.fft.fft(data.samples[1])).max())


def test_a_comparison_is_a_dictionary_that_takes_other_fits(made):
    results = nmrdash.compare(made["data"], made["fit"].analysis)
    assert isinstance(results, dict) and list(results) == ["hml", "auc"]
    results["held"] = nmrdash.fit(made["data"], made["fit"].analysis, fix={"tau_b": 0.1})
    frame = results.to_frame().set_index(["method", "parameter"])
    arrays = results.to_xarray()
    for method, result in results.items():
        assert frame.value[method, "tau_b"] == result["tau_b"].value
        assert arrays.value.sel(estimator=method, parameter="tau_b") == result["tau_b"].value
        assert (arrays.curves.sel(estimator=method) == result.curves).all()
    assert results.reliability == results["held"].reliability != "ok"
    assert any(text.startswith("held: ") for text in results.warnings)


def test_the_other_results_give_their_own_numbers(made):
    batch, mixture, shifts = made["batch"], made["mixture"], made["pure_shift"]
    assert batch.to_xarray().value.sel(parameter="tau_a") == batch[0].fits["hml"]["tau_a"].value
    assert list(batch.to_frame("errors").file) == [batch[1].file]
    assert (
        tuple(mixture.to_frame().set_index("species").loc["butanone", "fraction":"fraction_high"])
        == mixture.fractions["butanone"]
    )
    assert (
        mixture.to_xarray().fraction_low.sel(species="butanone")
        == mixture.fractions["butanone"].low
    )
    assert list(shifts.to_frame().shift_ppm) == pytest.approx([0.2, -0.1], abs=1e-3)
    assert (shifts.to_xarray().pure_shift == shifts.spectrum()).all()

    denoised, values = made["denoised"], np.linalg.svd(made["data"].samples, compute_uv=False)
    assert list(denoised.to_frame().singular_value) == pytest.approx(values)
    assert (denoised.to_xarray().filtered == denoised.dataset.samples).all()

    bounds, found, study = made["bounds"], made["design"], made["study"]
    assert dict(bounds.to_frame()[["parameter", "sd"]].values) == bounds.sd
    assert (bounds.to_xarray().correlation == bounds.correlation).all()
    assert made["summary"].to_xarray().sd_2d.sel(parameter="tau_a") == bounds.sd["tau_a"]
    assert made["needs"].to_xarray().sd.sel(approach="2d") == bounds.sd["tau_a"]
    times = found.to_xarray().time_s.sel(protocol="optimised").dropna("frame").values
    assert times == pytest.approx(found.optimised.experiment.model.schedule.axis, rel=1e-5)
    rmse = made["confirmed"].to_xarray().rmse.sel(protocol="present", parameter="tau_b")
    assert rmse == made["confirmed"]["present"]["tau_b"].rmse

    draws = study.to_xarray().value.sel(name="mean/centre")
    assert (draws == study.values("mean/centre")).all()
    assert study.to_frame().rmse[0] == pytest.approx(np.sqrt(np.mean((draws.values - 3) ** 2)))
    assert (
        made["sweep"].to_xarray().bias.sel(cell=2, name="mean/centre")
        == made["sweep"][2].summary("mean/centre").bias
    )
    curve = made["grid"].to_xarray().rmse.sel(parameter="tau_a", fit="ls-svd 3")
    assert (curve == made["grid"].curve("rmse", "tau_a", "ls-svd", 3)).all()
    rmse = made["advice"].to_xarray().rmse.sel(parameter="tau_a", fit="raw")
    assert rmse == made["advice"].study.summary("raw/tau_a").rmse


def test_empty_results_still_have_a_view_and_a_report(tmp_path):
    def failing(_):
        raise ValueError(HOSTILE)

    for result in (
        nmrdash.fit_files([tmp_path / "missing.npz"], model="decay"),
        montecarlo.run(failing, 2, workers=1),
    ):
        assert result.reliability == "unreliable" and result.to_frame().empty
        assert all(
            "Warning:" in page and "<img" not in page
            for page in (result._repr_html_(), result.report())
        )
        with pytest.raises(nmrdash.InputError, match="nothing to plot"):
            result.plot()


def test_fitting_loads_no_library_of_the_verbs():
    program = (
        "import sys; from nmrdash import *; print(sys.modules.keys() & "
        "{'panel', 'bokeh', 'holoviews', 'matplotlib', 'xarray', 'pandas'})"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.strip() == "set()", done.stderr
