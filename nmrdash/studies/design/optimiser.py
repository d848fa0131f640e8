"""Chooses the protocol that gives the parameters of interest their least bound."""

import functools
import itertools
import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.fisher import check_settings
from nmrdash.models.basis_model import BasisModel
from nmrdash.models.experiment import Experiment
from nmrdash.models.temporal import Block
from nmrdash.studies.design.axis_search import AxisSearch
from nmrdash.studies.design.block_search import BlockSearch, EventSearch
from nmrdash.studies.design.echo_search import EchoSearch
from nmrdash.studies.design.limits import APPLIES, MOST_FRAMES, Limits, Range
from nmrdash.studies.design.objective import Objective, Protocol, uncertain_cases
from nmrdash.studies.design.protocols import chosen_variables
from nmrdash.studies.design.pulse_search import PulseSearch
from nmrdash.studies.design.result import Design, assess
from nmrdash.studies.design.sweeps import main_parameters
from nmrdash.warning_classes import warns

_Search = AxisSearch | EchoSearch | BlockSearch | PulseSearch
_USUAL_EVALUATIONS = 400


@warns
def optimise(
    experiment: Experiment,
    noise_sd: float,
    targets: str | Sequence[str] = (),
    vary: str | Sequence[str] = (),
    limits: Limits | None = None,
    *,
    uncertain: Mapping[str, Range] | None = None,
    robust: str = "mean",
    approach: str = "2d",
    scatter: float = 0.0,
    progress: Callable[[float], object] | None = None,
) -> Design:
    """Find the protocol with the least mean squared relative bound on the targets.

    Args:
        experiment: The expected true values, under the present protocol.
        noise_sd: Of one sample, which no protocol changes; see `Experiment.noise_sd`.
        targets: The parameters of interest. By default the rates, time constants or changes.
        vary: What to choose. `"axis"`: echo times, recovery delays, b-values or sampling times.
            `"block"`: the timing of a stimulus. For hyperpolarized samples any of `"tr"`,
            `"start"`, and one of `"flip"`, `"flip-by-species"`, `"flip-by-frame"` and
            `"flip-by-both"`.
        limits: What the protocol must keep to: frames, time, angles and ranges.
        uncertain: Parameter name to the range of true values that the protocol must serve.
        robust: Minimise the `"mean"` over those ranges, or the `"worst"` case.
        approach: `"2d"` for a joint fit, or `"1d"` for one frame by frame.
        scatter: The relative scatter of the amplitudes about their curves.
        progress: Called every few milliseconds with an estimate of the fraction done. It may raise
            to stop the search.
    """
    started, limits = time.perf_counter(), limits or Limits()
    check_settings(noise_sd, approach, scatter)
    vary = chosen_variables(experiment.model, _names(vary))
    _check_limits_apply(limits, vary)
    if "block" in vary and isinstance(experiment.model, Block):
        experiment = experiment.knowing(*Block.shared)
    targets = tuple(dict.fromkeys(_names(targets) or main_parameters(experiment)))
    evaluations = itertools.count()

    def tick() -> None:
        if progress:
            done = next(evaluations)
            progress(done / (done + _USUAL_EVALUATIONS))

    cases = uncertain_cases(experiment, uncertain or {})
    objective = Objective(cases, noise_sd, targets, approach, scatter, robust, tick)
    search: _Search
    lines = experiment.lines
    if "axis" in vary and isinstance(lines, BasisModel) and lines.basis_set.echo_times_s:
        search = EchoSearch(objective, limits, lines.basis_set.echo_times_s)
    elif "axis" in vary:
        search = AxisSearch(objective, limits)
    elif "block" in vary:
        is_block = isinstance(experiment.model, Block)
        search = (BlockSearch if is_block else EventSearch)(objective, limits)
    else:
        search = PulseSearch(objective, limits, vary)
    with np.errstate(all="ignore"):
        protocol = _best_count(search, *limits.frame_range(len(experiment.model.schedule.axis)))
    return assess(experiment, protocol, objective, vary, limits, robust, started, uncertain)


def _names(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _check_limits_apply(limits: Limits, vary: Sequence[str]) -> None:
    """A limit on what is not varied would be ignored, and the user would think it kept."""
    for field, variables in APPLIES.items():
        if getattr(limits, field) != getattr(Limits, field) and not set(variables) & set(vary):
            raise InputError(
                f"There is a limit on {field}, but what is varied is {' and '.join(vary)}. "
                f"Vary {variables[0]}, or leave that limit out."
            )


def _best_count(search: _Search, fewest: int, most: int) -> Protocol:
    """More frames always help, unless they take time from the others."""
    if most > MOST_FRAMES:
        raise InputError(
            f"A design has at most {MOST_FRAMES} frames, not {most}. Limit the frames."
        )
    if conflict := search.conflict(fewest):
        raise InputError(conflict)
    most = next(count for count in range(most, 0, -1) if not search.conflict(count))
    if isinstance(search, BlockSearch) and (conflict := search.too_few(most)):
        raise InputError(conflict)
    best = functools.cache(search.best)
    low, high = (max(fewest, min(2, most)) if search.trades_frames else most), most
    while high - low > max(2, 0.02 * high):
        # Probe three counts between the ends, and keep the half about the best of all five.
        counts = np.unique(np.geomspace(low, high, 5).round().astype(int)).tolist()
        winner = min(range(len(counts)), key=lambda position: best(counts[position])[0])
        ends = counts[max(winner - 1, 0)], counts[min(winner + 1, len(counts) - 1)]
        if ends == (low, high):
            break
        low, high = ends
    return min(map(best, {low, (low + high) // 2, high}), key=lambda pair: pair[0])[1]
