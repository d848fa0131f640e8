"""The optimiser against closed forms, exhaustive search, finite differences and its limits."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

from nmrdash import InputError, Schedule, crlb, pyruvate_experiment
from nmrdash.errors import CancelledError
from nmrdash.studies.design import Limits, optimise, plan
from nmrdash.studies.design.objective import Objective, Protocol
from nmrdash.studies.design.protocols import reschedule
from nmrdash.studies.design.pulse_search import flip_gradient

# The variance of a two-point design is least where (x − 1) eˣ = 1, with a share 1/(1 + eˣ) at 0.
BEST_DELAY = 1 + lambertw(1 / np.e).real
SHARE_AT_ZERO = 1 / (1 + np.exp(BEST_DELAY))


def schedule(found):
    return found.optimised.experiment.model.schedule


def bound(experiment, target, axis, flip_deg=None):
    return crlb(experiment.rescheduled(Schedule(axis, flip_deg)), 0.01).sd[target]


@pytest.mark.parametrize(
    ("model", "name", "value", "unit"),
    [("decay", "tau_A", 0.08, 0.08), ("diffusion", "d_A", 2e-9, 5e8)],
)
def test_the_closed_form_optimum_of_one_decay(model, name, value, unit):
    found = optimise(plan(model, values={name: value}), 0.01, limits=Limits(frames=200))
    axis = schedule(found).axis / unit
    assert np.mean(axis == 0) == pytest.approx(SHARE_AT_ZERO, abs=0.005)
    assert axis[axis > 0] == pytest.approx(BEST_DELAY, rel=0.005)


def test_a_vast_range_does_not_hide_the_optimum():
    axis = schedule(optimise(plan("decay"), 0.01, limits=Limits(9, axis=(0, 1e9)))).axis
    assert axis == pytest.approx([0] * 2 + [0.128] * 7, rel=0.01)


def test_with_the_amplitude_known_all_frames_go_to_t2():
    found = optimise(plan("decay", known=["amplitude_A", "r2_A"]), 0.01)
    assert schedule(found).axis == pytest.approx(0.1, rel=1e-3)


def test_no_grid_of_delays_does_better():
    experiment = plan("recovery")
    found = optimise(experiment, 0.01, limits=Limits(frames=4))
    grid = itertools.combinations_with_replacement([0.01, 0.7, 1.1, 1.5, 2.2, 10], 4)
    best = min(bound(experiment, "tau_A", axis) for axis in grid)
    assert 0.95 * best < found.optimised.sd["tau_A"] <= best * 1.0001


def test_the_gain_is_the_ratio_of_the_bounds():
    experiment = plan("mte")
    found = optimise(experiment, 0.01, "tau_B", approach="1d")
    before, after = (
        crlb(e, 0.01, "1d").sd["tau_B"] for e in (experiment, found.optimised.experiment)
    )
    assert found.gain == pytest.approx(before / after)
    assert found.gain > 1.25


@settings(max_examples=4)
@given(st.integers(3, 6), st.floats(0, 0.03), st.floats(0, 0.02), st.floats(1.02, 2))
def test_limits_are_kept(frames, low, spacing, room):
    total = room * frames * (0.1 + low + spacing * frames / 2) + 0.02
    limits = Limits(frames, total, overhead_s=0.1, axis=(low, 0.3), spacing=spacing)
    axis = schedule(optimise(plan("decay"), 0.01, limits=limits)).axis
    assert len(axis) == frames
    assert low <= axis.min() <= axis.max() <= 0.3
    assert np.diff(axis).min() >= spacing - 1e-9
    assert axis.sum() + 0.1 * frames <= total + 1e-9


def test_frames_are_traded_for_time():
    def best(frames):
        return optimise(plan("decay"), 0.01, limits=Limits(frames, 2.0, overhead_s=0.2))

    free = best((7, 9))
    assert free.optimised.frames < 9
    assert free.optimised.criterion < best(9).optimised.criterion


def test_a_robust_design_has_a_better_worst_case():
    experiment, ranges = plan("decay", axis=[0, 0.1, 0.2, 0.35]), {"tau_A": (0.02, 0.3)}
    local = optimise(experiment, 0.01)
    robust = optimise(experiment, 0.01, uncertain=ranges, robust="worst")

    def worst(found):
        cases = {tau: experiment.with_values({"tau_A": tau}) for tau in np.geomspace(0.02, 0.3, 15)}
        return max(bound(case, "tau_A", schedule(found).axis) / tau for tau, case in cases.items())

    assert worst(robust) < 0.2 * worst(local)
    assert worst(robust) == pytest.approx(robust.optimised.worst, rel=0.02)


def test_a_fast_block_fills_half_the_run():
    # The variance of on/off − 1 is least with a share 1/(2 + δ) of the frames in the block.
    experiment = plan("block", values={"rise_A": 0.2}, known=["rise_A"])
    truth = optimise(experiment, 0.01, limits=Limits(rest_s=10)).optimised.experiment.truth
    assert (min(truth["offset"], 119) - truth["onset"]) / 120 == pytest.approx(1 / 2.1, abs=0.02)
    assert truth["onset"] >= 10


@pytest.fixture(scope="module")
def pyruvate():
    return pyruvate_experiment(flip_deg=10.0, points=512)


def test_each_freedom_of_the_flip_angles_gains(pyruvate):
    kinds = ("flip", "flip-by-frame", "flip-by-species", "flip-by-both")
    one, by_frame, by_species, both = (optimise(pyruvate, 0.01, "k_lactate", k) for k in kinds)
    times = pyruvate.model.schedule.axis
    scan = {angle: bound(pyruvate, "k_lactate", times, angle) for angle in np.arange(15, 25, 0.5)}
    assert schedule(one).flip_deg == pytest.approx(min(scan, key=scan.get), abs=0.3)
    assert 1 < one.gain < min(by_frame.gain, by_species.gain)
    assert max(by_frame.gain, by_species.gain) < both.gain


def test_timing_and_angles_keep_their_limits(pyruvate):
    limits = Limits(20, 50.0, tr_s=(1, 5), start_s=(4, 8), flip_deg=(5, 30))
    found = schedule(
        optimise(pyruvate, 0.01, "k_lactate", ["flip-by-frame", "tr", "start"], limits)
    )
    assert 4 <= found.axis[0] <= 8
    assert 1 <= found.axis[1] - found.axis[0] <= 2.5 + 1e-9
    assert 5 <= found.flip_deg.min() < found.flip_deg.max() <= 30


@pytest.mark.parametrize(
    ("model", "options", "target", "approach", "scatter"),
    [
        ("bolus", {}, "k_B", "2d", 0.0),
        ("bolus", {"input": "gamma"}, "r1_B", "1d", 0.03),
        ("exchange", {"polarisation": "hyperpolarized"}, "k_reverse", "2d", 0.0),
        ("decay", {"pulses": True}, "tau_B", "2d", 0.02),
    ],
)
def test_the_adjoint_gradient(model, options, target, approach, scatter):
    times = 4.0 * np.arange(1, 9)
    experiment = plan(model, {"A": 0, "B": 15}, axis=times, options=options)
    objective = Objective([experiment], 0.01, [target], approach, scatter, "mean", lambda: None)
    flips, move = np.random.default_rng(0).uniform(5, 40, (2, 8, 2))
    frames = objective.frames(Protocol(Schedule(times, flips)))
    gradient = flip_gradient(objective, frames, objective.score(frames.root))
    up, down = (objective.cost(Protocol(Schedule(times, flips + s * move))) for s in (1e-4, -1e-4))
    assert np.sum(gradient * move) == pytest.approx((up - down) / 2e-4, rel=1e-3)


def test_a_measured_substrate_carries_over_to_other_angles():
    moved = Schedule(2.0 * np.arange(1, 60), 25.0)
    start = {"flip_deg": np.append(25.0, np.full(58, 10.0))}
    found = reschedule(plan("inputless", **start), moved).amplitudes()
    expected = plan("bolus", flip_deg=25.0, values={"injection_rate": 1.0}).amplitudes()
    assert found == pytest.approx(expected, abs=0.01 * expected.max())


def test_fits_confirm_the_prediction():
    found = optimise(plan("decay"), 0.01)
    checked = found.confirm(50, workers=1)
    for label in ("present", "optimised"):
        assert checked[label]["tau_A"].ratio == pytest.approx(1, abs=0.3)
        assert checked[label]["tau_A"].failed == 0


def test_progress_rises_and_can_stop_the_search():
    seen = []

    def report(fraction):
        seen.append(fraction)
        if len(seen) == 20:
            raise CancelledError

    with pytest.raises(CancelledError):
        optimise(plan("decay"), 0.01, progress=report)
    assert seen == sorted(seen)
    assert 0 < seen[-1] < 1


@pytest.mark.parametrize(
    ("model", "settings", "limits", "words"),
    [
        ("decay", {}, {"frames": 20, "total_time_s": 10, "overhead_s": 1}, "20 frames.*20 s.*10 s"),
        ("decay", {}, {"spacing": 0.1}, "spacing of 0.1 s span 0.7.*0 to 0.35"),
        ("decay", {}, {"frames": 1}, "tau_A and amplitude_A cannot be told apart"),
        ("decay", {}, {"axis": (0.1, 0.1)}, "cannot be told apart"),
        ("decay", {}, {"axis": (0.3, 0.1)}, "lower one first"),
        ("decay", {}, {"frames": 2.5}, "whole number"),
        ("decay", {}, {"flip_deg": (5, 20)}, "limit on flip_deg"),
        ("decay", {"vary": "flip"}, {}, "no flip to vary"),
        ("decay", {"targets": "k"}, {}, "Choose from: tau_A"),
        ("decay", {"uncertain": {"tau_A": (0.2, 0.1)}}, {}, "lower value first"),
        ("diffusion", {}, {"total_time_s": 60}, "overhead"),
        ("block", {}, {"rest_s": 100, "block_s": (30, 60)}, "rest of 100 s.*30 s.*120 s"),
        ("bolus", {}, {"total_time_s": 60}, "59 frames at the present TR of 2 s take 118 s"),
        ("bolus", {}, {"flip_deg": (5, 120)}, "within 0 to 90"),
        ("bolus", {"vary": ["flip", "flip-by-frame"]}, {}, "only one of"),
    ],
)
def test_impossible_requests_name_the_conflict(model, settings, limits, words):
    with pytest.raises(InputError, match=words):
        optimise(plan(model), 0.01, limits=Limits(**limits), **settings)


def test_effective_rates_cannot_predict_other_angles():
    with pytest.raises(InputError, match="flip_deg="):
        optimise(pyruvate_experiment(), 0.01)
