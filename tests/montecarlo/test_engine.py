"""The engine's promises, and its statistics against closed forms and SciPy."""

import sqlite3
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import stats

from nmrdash import InputError
from nmrdash.errors import CancelledError
from nmrdash.studies import montecarlo
from nmrdash.studies.montecarlo import Outcome

TRUTH = {"centre": 3.0}


def location(sd=1.0, pause=0.0):
    def trial(generator):
        if pause:
            time.sleep(pause)
        sample = generator.normal(3.0, sd, 25)
        return {
            "mean/centre": Outcome(sample.mean(), sd / 5),
            "shifted/centre": Outcome(sample.mean() + 0.2, sd / 5),
            "median/centre": np.median(sample),
        }

    return trial


def after(calls):
    asked = iter(range(10**9))
    return lambda: next(asked) >= calls


def test_statistics_match_closed_forms():
    study = montecarlo.run(location(), 4000, truth=TRUTH, workers=1)
    mean, shifted = study.summary("mean/centre"), study.summary("shifted/centre")
    assert mean.bias == pytest.approx(0, abs=0.01)
    assert mean.rmse == pytest.approx(0.2, abs=3 * mean.rmse_stderr)
    assert mean.rmse_stderr == pytest.approx(0.2 / np.sqrt(8000), rel=0.1)
    assert mean.coverage == pytest.approx(0.95, abs=0.012)
    assert (mean.stderr, mean.half_width) == pytest.approx((0.2, 0.392), abs=1e-4)
    assert shifted.rmse == pytest.approx(0.2 * np.sqrt(2), rel=0.03)
    assert shifted.coverage == pytest.approx(stats.norm.cdf(0.96) - stats.norm.cdf(-2.96), abs=0.02)
    assert np.isnan(study.summary("median/centre").coverage)
    effect = study.compare("mean/centre", "shifted/centre").effect_size
    assert effect == pytest.approx(stats.norm.cdf(0.5), abs=0.02)


def test_wilcoxon_is_that_of_the_absolute_errors():
    study = montecarlo.run(location(), 60, truth=TRUTH, workers=1)
    errors = [np.abs(study.values(name) - 3) for name in ("mean/centre", "median/centre")]
    comparison = study.compare("mean/centre", "median/centre")
    assert comparison.p_value == pytest.approx(stats.wilcoxon(*errors).pvalue, rel=0.1)
    assert study.compare("mean/centre", "mean/centre") == montecarlo.Comparison(1, 0.5, 1)


def test_failures_are_counted_and_never_dropped():
    def trial(generator):
        luck = generator.random()
        if luck < 0.2:
            raise np.linalg.LinAlgError("singular")
        flaky = Outcome(None) if luck < 0.3 else Outcome(3.0, 1.0, failed=luck < 0.5)
        return {"flaky/centre": flaky, "sound/centre": Outcome(3.5, low=2.0, high=np.inf)}

    study = montecarlo.run(trial, 1000, truth=TRUTH, workers=1)
    summary = study.summary("flaky/centre")
    assert summary.draws == 1000
    assert summary.failed == pytest.approx(500, abs=50)
    assert summary.coverage == pytest.approx(1 - summary.failed / 1000)
    assert study.errors == {"LinAlgError: singular": study.summary("sound/centre").failed}
    assert study.compare("flaky/centre", "sound/centre").effect_size == pytest.approx(0.6, abs=0.05)


def test_a_mistake_in_the_trial_is_raised():
    with pytest.raises(KeyError):
        montecarlo.run(lambda generator: {}["missing"], 3, workers=1)


@pytest.mark.parametrize("workers", [None, 2, "3"])
def test_results_are_the_same_for_any_workers(workers):
    trials = {sd: location(sd, pause=0.01 if workers is None else 0) for sd in (1.0, 2.0)}
    expected = montecarlo.sweep({sd: location(sd) for sd in trials}, 50, seed=4, workers=1)
    studies = montecarlo.sweep(trials, 50, seed=4, workers=workers)
    for sd in trials:
        assert np.array_equal(studies[sd].values("mean/centre"), expected[sd].values("mean/centre"))


def test_seeds_and_cells_have_noise_of_their_own():
    cells = montecarlo.sweep({"a": location(), "b": location()}, 20, workers=1)
    other = montecarlo.run(location(), 20, seed=1, workers=1)
    values = [study.values("mean/centre") for study in (*cells.values(), other)]
    assert len(np.unique(values)) == 60


def test_progress_and_cancelling():
    seen = []
    part = montecarlo.run(location(), 10**5, workers=1, progress=seen.append, cancelled=after(3))
    assert not part.complete
    assert 0 < seen[0].draws < seen[-1].draws == part.draws
    whole = montecarlo.run(location(), part.draws, workers=1)
    assert np.array_equal(part.values("mean/centre"), whole.values("mean/centre"))
    nothing = montecarlo.run(location(), 5, truth=TRUTH, cancelled=lambda: True)
    assert nothing.summary("mean/centre").draws == 0


def test_an_exception_from_progress_keeps_the_finished_draws(tmp_path):
    def progress(study):
        raise CancelledError

    options = {"workers": 1, "checkpoint": tmp_path / "study"}
    with pytest.raises(CancelledError):
        montecarlo.run(location(), 99, progress=progress, **options)
    assert montecarlo.run(location(), 99, cancelled=lambda: True, **options).draws == 1


def test_a_killed_run_resumes_to_the_same_table(tmp_path):
    path = tmp_path / "study.sqlite"
    script = f"""
import os, time
from nmrdash.studies import montecarlo
def trial(generator):
    time.sleep(0.002)
    return {{"x": generator.normal()}}
def die(study):
    if study.draws > 20:
        os._exit(9)
montecarlo.run(trial, 5000, workers=1, checkpoint={str(path)!r}, progress=die)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    calls = []

    def trial(generator):
        calls.append(1)
        return {"x": generator.normal()}

    kept = montecarlo.run(trial, 900, workers=1, checkpoint=path, cancelled=lambda: True).draws
    calls.clear()
    resumed = montecarlo.run(trial, 900, workers=1, checkpoint=path)
    assert kept > 0
    assert len(calls) == 900 - kept + 1
    assert np.array_equal(resumed.values("x"), montecarlo.run(trial, 900, workers=1).values("x"))


@pytest.mark.parametrize(("trial", "seed"), [(location(), 1), (location(sd=2.0), 0)])
def test_the_checkpoint_of_another_study_is_refused(tmp_path, trial, seed):
    montecarlo.run(location(), 5, workers=1, checkpoint=tmp_path / "study")
    with pytest.raises(InputError, match="other settings"):
        montecarlo.run(trial, 9, seed=seed, workers=1, checkpoint=tmp_path / "study")


def test_a_write_protected_checkpoint_is_used_and_left_as_it_is(tmp_path):
    path = tmp_path / "study"
    montecarlo.run(location(), 5, workers=1, checkpoint=path)
    path.chmod(0o444)
    before = path.read_bytes()
    with pytest.warns(UserWarning, match="write-protected"):
        longer = montecarlo.run(location(), 9, workers=1, checkpoint=path)
    assert (longer.draws, path.read_bytes()) == (9, before)


def test_other_files_are_not_overwritten(tmp_path):
    (tmp_path / "notes").write_text("my notes " * 200)
    database = sqlite3.connect(tmp_path / "database")
    database.execute("CREATE TABLE mine (x)")
    database.close()
    for path in tmp_path.iterdir():
        before = path.read_bytes()
        with pytest.raises(InputError, match="cannot serve as a checkpoint"):
            montecarlo.run(location(), 5, workers=1, checkpoint=path)
        assert path.read_bytes() == before


@pytest.mark.parametrize("options", [{"draws": 0}, {"seed": -1}, {"workers": 0}, {"workers": "x"}])
def test_bad_settings(options):
    with pytest.raises(InputError, match="Give"):
        montecarlo.run(location(), **{"draws": 3} | options)
