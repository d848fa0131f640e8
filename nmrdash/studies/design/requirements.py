"""What SNR, or how many subjects, a wanted precision takes."""

import math
from dataclasses import asdict, dataclass
from statistics import NormalDist
from typing import Any

from nmrdash.errors import InputError
from nmrdash.estimation.fisher import crlb
from nmrdash.models.experiment import Experiment
from nmrdash.models.two_peaks import TwoPeaks
from nmrdash.reliability import Finding
from nmrdash.serialise import to_plain
from nmrdash.studies.design.approaches import compare_approaches
from nmrdash.studies.design.sweeps import free_position
from nmrdash.verbs import Result
from nmrdash.warning_classes import warns

Pair = float | tuple[float, float]

_HIGHEST_SNR = 1e7


def snr_needed(
    experiment: Experiment, target: str, sd: float, approach: str = "2d", scatter: float = 0.0
) -> float:
    """The SNR, as in `Experiment.noise_sd`, at which the target's bound is `sd`, in its unit.

    It is infinite if the target is not identifiable, or if the scatter alone exceeds `sd`.

    Args:
        experiment: The true values and the protocol, as from `design.plan`.
        target: The name of the parameter of interest.
        sd: The bound wanted, in the target's unit.
        approach: `"2d"` for a joint fit, or `"1d"` for one frame by frame.
        scatter: The relative scatter of the amplitudes about their curves.
    """
    from scipy.optimize import brentq

    free_position(experiment, target, approach)
    _check_positive("wanted standard deviation", sd)

    def excess(log_snr: float) -> float:
        noise_sd = experiment.noise_sd(math.exp(log_snr))
        return math.log(crlb(experiment, noise_sd, approach, scatter).sd[target] / sd)

    # The bound falls as 1/SNR with no scatter, and more slowly with it.
    plain = crlb(experiment, experiment.noise_sd(1.0), approach).sd[target] / sd
    if not scatter or math.isinf(plain):
        return plain
    if plain > _HIGHEST_SNR or excess(math.log(_HIGHEST_SNR)) > 0:
        return math.inf
    return math.exp(brentq(excess, math.log(plain) - 1, math.log(_HIGHEST_SNR), xtol=1e-6))


def subjects_needed(
    effect: float,
    within_sd: Pair,
    between_sd: Pair = 0.0,
    *,
    alpha: float = 0.05,
    power: float = 0.8,
    two_sided: bool = False,
    two_groups: bool = False,
) -> float:
    """The subjects that show a difference `effect` between two populations; round it up.

    This is Tal's `((z(1 − α) σ_B + z(power) σ_A) / effect)²`, which holds for one group against a
    reference whose mean is known. With `two_groups`, both means are measured, and the number is
    that in each group. Both take the standard deviations as known, so a t-test needs one or two
    subjects more.

    Args:
        effect: The difference of the two means, in the unit of the SDs.
        within_sd: The error of one measurement, such as its bound; or those of `(A, B)`, where B is
            the reference.
        between_sd: The spread of the true values among subjects, likewise.
        alpha: The significance level.
        power: The chance of showing a true effect.
        two_sided: Whether the test is two-sided.
        two_groups: Whether both means are measured.
    """
    _check_positive("effect", abs(effect))
    if not 0 < alpha < 0.5 <= power < 1:
        raise InputError(
            f"The significance is {alpha:g} and the power {power:g}. Give fractions, the first "
            "between 0 and 0.5 and the second between 0.5 and 1."
        )
    spreads = [sd if isinstance(sd, tuple | list) else (sd, sd) for sd in (within_sd, between_sd)]
    if not all(sd >= 0 for pair in spreads for sd in pair):
        raise InputError("A standard deviation cannot be negative.")
    sd_a, sd_b = map(math.hypot, *spreads)
    if two_groups:
        sd_a = sd_b = math.hypot(sd_a, sd_b)
    quantile = NormalDist().inv_cdf
    root = (quantile(1 - alpha / (1 + two_sided)) * sd_b + quantile(power) * sd_a) / effect
    return root * root


@dataclass(frozen=True)
class Needs:
    """What one approach needs. Counts are rounded up, and infinite where nothing suffices.

    Attributes:
        sd: The bound of one measurement at the present SNR.
        snr: At which one measurement has the wanted precision.
        repeats: Measurements of one subject whose mean has it, at the present SNR.
        subjects: Subjects whose mean has it, each measured once.
        against_reference, per_group: Subjects that show the effect; see `subjects_needed`.
    """

    sd: float
    snr: float
    repeats: float
    subjects: float
    against_reference: float
    per_group: float


class Requirements(dict[str, Needs], Result):
    """What `needs` returns: the `Needs` of each approach, and itself a result."""

    _view_name = "design.RequirementsView"

    settings: dict[str, Any]

    @property
    def warnings(self) -> tuple[Finding, ...]:
        return tuple(
            Finding("not_identifiable", f"A {way.upper()} fit cannot determine the target.")
            for way, each in self.items()
            if math.isinf(each.sd)
        )

    def to_dict(self) -> dict[str, Any]:
        """The same as JSON can hold it; what is out of reach is `None`."""
        return to_plain({approach: asdict(each) for approach, each in self.items()})


@warns
def needs(
    experiment: Experiment | TwoPeaks,
    noise_sd: float,
    target: str,
    precision: float = 0.05,
    *,
    effect: float = 0.1,
    between: float = 0.0,
    alpha: float = 0.05,
    power: float = 0.8,
    two_sided: bool = False,
    scatter: float = 0.0,
) -> Requirements:
    """The needs of the `"2d"` and, for a temporal parameter, the `"1d"` approach.

    Args:
        experiment: An `Experiment`, or `TwoPeaks`, whose `noise_sd` is 1/SNR.
        noise_sd: The SD of the noise in one real component of one sample, in the units of the data.
        target: The name of the parameter of interest.
        precision: The SD wanted of one measurement, as a fraction of the target's true value.
        effect: The difference to be shown, likewise.
        between: The SD among subjects, likewise.
        alpha: The significance level.
        power: The chance of showing a true effect.
        two_sided: Whether the test is two-sided.
        scatter: The relative scatter of the amplitudes about their curves.
    """
    size = abs(true_value(experiment, target))
    _check_positive("precision", precision)
    if not size:
        raise InputError(
            f"{target} is 0, so no precision is relative to it. Give its expected size."
        )
    test: dict[str, Any] = {"alpha": alpha, "power": power, "two_sided": two_sided}
    found = Requirements()
    found.settings = {"noise_sd": noise_sd, "target": target, "precision": precision}
    found.settings |= {"effect": effect, "between": between, **test, "scatter": scatter}
    for approach, sd in target_bounds(experiment, noise_sd, target, scatter).items():
        if isinstance(experiment, TwoPeaks):
            snr = sd / noise_sd / (precision * size)
        else:
            snr = snr_needed(experiment, target, precision * size, approach, scatter)
        spreads = (sd / size, math.hypot(sd / size, between))
        counts = [(spread / precision) * (spread / precision) for spread in spreads]
        counts += [
            subjects_needed(effect, sd / size, between, two_groups=both, **test)
            for both in (False, True)
        ]
        found[approach] = Needs(sd, snr, *(math.ceil(n) if n < 1e15 else math.inf for n in counts))
    return found


def true_value(experiment: Experiment | TwoPeaks, target: str) -> float:
    """The value of a parameter that can be bounded."""
    if not isinstance(experiment, TwoPeaks):
        free_position(experiment, target, "2d")
        return experiment.truth[target]
    if target not in experiment.targets:
        raise InputError(f"The target is {' or '.join(experiment.targets)}, not {target}.")
    return float(experiment.curve_values()[0, experiment.targets.index(target)])


def target_bounds(
    experiment: Experiment | TwoPeaks, noise_sd: float, target: str, scatter: float = 0.0
) -> dict[str, float]:
    """One parameter's bound by each approach that has one."""
    if not isinstance(experiment, TwoPeaks):
        approaches = ("2d", "1d") if target in experiment.parameters else ("2d",)
        return {way: crlb(experiment, noise_sd, way, scatter).sd[target] for way in approaches}
    _check_positive("noise", noise_sd)
    if scatter:
        raise InputError("The paper's peaks have no scatter. Use their `as_experiment()` for that.")
    bounds, peak = compare_approaches(experiment, 1 / noise_sd), experiment.targets.index(target)
    return {"2d": float(bounds.sd_2d[peak]), "1d": float(bounds.sd_1d[peak])}


def needs_table(found: dict[str, Needs]) -> tuple[list[str], list[list[str]]]:
    """The header and rows for the result of `needs`."""
    questions = {
        "sd": "SD of one measurement now",
        "snr": "SNR for the precision in one measurement",
        "repeats": "or repeats of one subject, at the present SNR",
        "subjects": "Subjects for that precision in their mean",
        "against_reference": "Subjects to show the effect against a known value (Tal)",
        "per_group": "Subjects in each of two groups to show it",
    }

    def text(value: float) -> str:
        if math.isinf(value):
            return "out of reach"
        return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:.3g}"

    rows = [[q, *(text(getattr(each, f)) for each in found.values())] for f, q in questions.items()]
    return ["", *(f"{approach.upper()} fit" for approach in found)], rows


def _check_positive(what: str, value: float) -> None:
    if not 1e-100 < value < math.inf:
        raise InputError(f"The {what} is {value:g}; give a positive number.")
