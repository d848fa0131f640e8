"""The Python warning class of each warning code, and when a result's warnings are issued."""

import functools
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class NmrdashWarning(UserWarning):
    """Any warning of a result. `code` is its short fixed name."""

    code = "other"


class ConvergenceWarning(NmrdashWarning):
    """A search reached no optimum, or a sampler or a study has too few draws."""


class IdentifiabilityWarning(NmrdashWarning):
    """The data do not determine a parameter, or do not separate two lines."""


class MisfitWarning(NmrdashWarning):
    """The data depart from the model of the lines or of their amplitudes."""


class AssumptionWarning(NmrdashWarning):
    """The data contradict a fixed value, a prior, the flip angles or the timing."""


class AssignmentWarning(NmrdashWarning):
    """A line is missing or unlisted, or may belong to another species."""


class DataQualityWarning(NmrdashWarning):
    """The acquisition or the processing has harmed the data."""


class FilterWarning(NmrdashWarning):
    """A low-rank filter removed signal, or moved an estimate."""


class ReproducibilityWarning(NmrdashWarning):
    """A saved analysis gives other numbers than it did."""


_CODES = {
    ConvergenceWarning: "not_converged few_draws failed_draws",
    IdentifiabilityWarning: (
        "not_identifiable at_bound overlap window_overlap too_few_subjects model_undecided"
    ),
    MisfitWarning: (
        "line_shape model_misfit scatter_ignored estimators_disagree groups_disagree "
        "not_first_order error_above_bound common_disagrees basis_misfit"
    ),
    AssumptionWarning: (
        "fixed_value_contradicted prior_conflict flip_angle_contradicted lag_suspected"
    ),
    AssignmentWarning: (
        "axis_direction_open mirrored line_not_found peaks_suggested nothing_detected "
        "standard_not_detected unassigned_line ambiguous_assignment tolerance_edge "
        "tolerance_widened"
    ),
    DataQualityWarning: (
        "outliers signal_step clipping magnitude_spectra aliasing apodised noise_not_white "
        "filtered_before file_failed implausible_value implausible_times implausible_b_values "
        "implausible_diffusion unlike_experiments repeated_axis unknown_encoding fit_left_out "
        "fits_to_check"
    ),
    FilterWarning: "rank_too_low rank_limit nothing_kept filter_effect",
    ReproducibilityWarning: "differs_from_saved",
}
CATEGORIES: Mapping[str, type[NmrdashWarning]] = {
    code: category for category, codes in _CODES.items() for code in codes.split()
}

_quiet = ContextVar("quiet_warnings", default=False)


@contextmanager
def quiet_warnings() -> Iterator[None]:
    """Issue no result's warnings inside this block. Results keep them in `warnings`.

    Unlike `warnings.catch_warnings`, it affects only the thread or task that enters it.
    """
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn_caller(result: Any) -> None:
    """Issue its warnings at the line that called this function's caller, if that is a user's."""
    # Inside the package a result is a step towards another, which has warnings of its own.
    package = sys._getframe(2).f_globals.get("__name__", "").partition(".")[0]
    if _quiet.get() or package == "nmrdash":
        return
    for finding in result.warnings:
        warning = finding.category(str(finding))
        warning.code = finding.code
        warnings.warn(warning, stacklevel=3)


def warns(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make a public function issue the `warnings` of what it returns."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        result = function(*arguments, **keywords)
        warn_caller(result)
        return result

    return call
